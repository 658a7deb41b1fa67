"""The first run after installing, beside a later one."""

import compileall
import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from time import perf_counter

from benchmarks.harness import Table
from brickwalk.compiled.ahead import LIST
from scripts.build_kernels import SOURCE, build

SAMPLE = SOURCE.parent / "sample_data"


def run(quick: bool) -> list[Table]:
    if quick:
        with TemporaryDirectory() as folder:
            return [Table("The sample", "", ["seconds"], [[_segment(Path(folder), os.environ)]])]
    files = build()
    installs = {
        "built on this machine": files,
        "built for another processor, Python or numba": [f for f in files if f.name == LIST.name],
        "with nothing compiled, which is what a build takes": [],
    }
    rows = []
    for name, built in installs.items():
        first, later = _first_and_later(built)
        rows.append([name, first, later, first / later])
    method = (
        "`brickwalk segment` on the sample, as a whole process, from a new copy of the package. "
        "Every run has a new home folder and a new temporary one. The goal is a ratio of 3."
    )
    columns = ["package", "first run (s)", "later (s)", "ratio"]
    return [Table("The first run", method, columns, rows)]


def _first_and_later(built: list[Path]) -> tuple[float, float]:
    with TemporaryDirectory() as name:
        site = Path(name, "site")
        shutil.copytree(
            SOURCE, site, ignore=shutil.ignore_patterns("__pycache__", LIST.parent.name)
        )
        compileall.compile_dir(site, quiet=1)  # as pip does
        for file in built:
            (copy := site / file.relative_to(SOURCE)).parent.mkdir(exist_ok=True)
            shutil.copy(file, copy)
        times = []
        for _ in range(3):
            home = mkdtemp(dir=name)
            places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "TMPDIR"], home)
            places |= {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": ""}
            times.append(_segment(Path(home), os.environ | places))
    return times[0], min(times[1:])


def _segment(folder: Path, environment) -> float:
    command = [sys.executable, "-c", "from brickwalk.cli import main; main()", "segment"]
    command += [SAMPLE / "cells.zarr", "--seeds", SAMPLE / "seeds.csv", "--out", folder / "a.zarr"]
    start = perf_counter()
    subprocess.run(command, env=environment, check=True, capture_output=True)
    return perf_counter() - start
