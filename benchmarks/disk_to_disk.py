"""A volume that is larger than memory, through `convert`, `segment` and `export`."""

import csv
from concurrent.futures import ThreadPoolExecutor
from math import ceil
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import psutil
import tensorstore as ts

from benchmarks.harness import Table, in_fresh_process, peak_megabytes
from benchmarks.phantoms import Phantom, spheres
from brickwalk.cli import main
from brickwalk.io.zarr_array import ZarrArray
from brickwalk.volume.box import Box

DTYPE = np.dtype(np.uint16)
DARK, BRIGHT = 300, 700
CHUNK = 128


def run(quick: bool) -> list[Table]:
    installed = psutil.virtual_memory().total
    size = 64 if quick else 100 * ceil((1.05 * installed / DTYPE.itemsize) ** (1 / 3) / 100)
    phantom = spheres(size, noise=0)
    with TemporaryDirectory() as name:
        folder = Path(name)
        source, copy, project = folder / "source.zarr", folder / "copy.zarr", folder / "project"
        labels, seeds, sizes = folder / "labels.zarr", folder / "seeds.csv", folder / "sizes.csv"
        write_source(source, phantom)
        points = np.column_stack([phantom.points, phantom.labels])
        np.savetxt(seeds, points, "%d", ",", header="z,y,x,label", comments="")
        commands = [
            (["convert", source, copy], copy),
            (["segment", copy, "--seeds", seeds, "--project", project, "--out", sizes], project),
            (["export", project, labels], labels),
        ]
        rows = []
        for command, output in commands:
            cost = _command(command) if quick else in_fresh_process(_command, command)
            rows.append([command[0], *cost, _megabytes(output)])
        with sizes.open(encoding="utf-8-sig") as table:
            found = sum(int(row["voxels"]) for row in csv.DictReader(table) if row["label"] != "0")
        overlap = phantom.dice(_exported(labels), found)
        packed = _megabytes(source)
    method = (
        f"Spheres without noise at {size}³ and 16 bits: {DTYPE.itemsize * size**3 / 2**30:.1f} GiB "
        f"of voxels on a machine with {installed / 2**30:.1f} GiB. The source is a plain zarr of "
        f"{packed:.0f} MB with no pyramid. Most chunks hold only the background, and are copied "
        "without being decoded again. Each command runs in a process of its own with the default "
        "settings, and the peak is that of the whole process. The exported labels reach a Dice of "
        f"{overlap:.4f}."
    )
    return [
        Table(
            "From disk to disk", method, ["command", "time (s)", "peak (MB)", "written (MB)"], rows
        )
    ]


def write_source(path: Path, phantom: Phantom) -> None:
    shape = phantom.levels[0].shape
    array = ZarrArray(path, shape, (CHUNK,) * 3, DTYPE)
    array.create()
    background = array.encode(np.full(array.chunks, DARK, DTYPE))
    shades = np.array([DARK, BRIGHT], DTYPE)
    centres, radii = phantom.capsules[:, :3], phantom.capsules[:, 6]

    def write(box: Box) -> None:
        touched = (np.linalg.norm(np.clip(centres, *box) - centres, axis=1) <= radii).any()
        chunk = array.encode(shades[phantom.truth(box).view("u1")]) if touched else background
        array.store(box.coarser(array.chunks).start, chunk)

    with ThreadPoolExecutor() as threads:
        list(threads.map(write, Box.of(shape).tiles(array.chunks)))


def _exported(path: Path) -> ts.TensorStore:
    """The labels, as a reader other than ours finds them."""
    store = {"driver": "file", "path": str(path / "labels" / "segmentation" / "0")}
    return ts.open({"driver": "zarr", "kvstore": store}).result()


def _command(arguments: list) -> tuple[float, float]:
    start = perf_counter()
    try:
        main(list(map(str, arguments)))
    except SystemExit as stop:
        if stop.code:
            raise RuntimeError(f"brickwalk {arguments[0]} failed") from stop
    return perf_counter() - start, peak_megabytes()


def _megabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6
