"""The first run after installing, beside a later one."""

import compileall
import os
import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from time import perf_counter
from unittest.mock import patch

from benchmarks.harness import Goal, Table
from scripts.build_kernels import ROOT, build_wheel

SAMPLE = ROOT / "sample_data"


def run(quick: bool) -> list[Table | Goal]:
    if quick:  # the tests install a wheel and run it
        return []
    with TemporaryDirectory() as name:
        code = install(site := Path(name, "site"))
        compileall.compile_dir(site, quiet=1)  # as pip does
        # A copy's run gives the dependencies their bytecode, which pip writes and uv does not.
        segment(shutil.copytree(site, Path(name, "copy")))
        rows = [_row("a wheel that was built on this machine", site)]
        shutil.rmtree(code)
        with patch.dict(os.environ, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=name):
            install(site)
        compileall.compile_dir(site, quiet=1)
        rows.append(_row("a wheel for another processor", site))
        for file in code.glob("*-v?"):
            file.unlink()
        rows.append(_row("that wheel without its code for x86-64-v3 and v4, as on ARM", site))
        for file in code.glob("*-*"):
            file.unlink()
        rows.append(_row("a wheel for another Python or numba", site))
        shutil.rmtree(code)
        rows.append(_row("editable", site))
    method = (
        "`brickwalk segment` on the sample, as a whole process. Every run has a new home folder "
        "and a new temporary one."
    )
    columns = ["install", "first run (s)", "later (s)", "ratio"]
    work = "[the first run](#the-first-run) after installing a wheel, over a later one"
    slowest = max(row[3] for row in rows[:2])
    return [Table("The first run", method, columns, rows), Goal(work, slowest, "at most", 3)]


def _row(name: str, site: Path) -> list:
    first, later = segment(site), min(segment(site), segment(site))
    return [name, first, later, first / later]


def install(site: Path) -> Path:
    """Build a wheel and unpack it. Returns the folder of its machine code."""
    site.mkdir(exist_ok=True)
    with chdir(ROOT):
        shutil.unpack_archive(site / build_wheel(str(site)), site, "zip")
    return site / "brickwalk" / "compiled" / "machine_code"


def segment(site: Path) -> float:
    """The seconds that the sample takes, with no kernels but those in the installed package."""
    home = mkdtemp(dir=site)
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "TMPDIR"], home)
    environment = os.environ | places | {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": ""}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, "-m", "brickwalk", "segment", SAMPLE / "cells.zarr"]
    command += ["--seeds", SAMPLE / "seeds.csv", "--out", "labels.zarr"]
    start = perf_counter()
    subprocess.run(command, cwd=home, env=environment, check=True, capture_output=True)
    return perf_counter() - start
