"""Solving an OME-Zarr on disk: what threads and a GPU can gain, and what awkward chunks cost."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter, process_time

import numpy as np
import zarr
from numcodecs import Blosc

from benchmarks import cases, kernels
from benchmarks.harness import Goal, Table
from benchmarks.labelling import NOISE, clicked, compile_kernels, dice, head, seeded
from benchmarks.phantoms import Phantom, spheres
from benchmarks.shares import SEES_GIL, back_end_seconds, gil_samples
from brickwalk import Segmentation
from brickwalk.executors.threads import ThreadExecutor
from brickwalk.io.convert import convert
from brickwalk.volume.box import Box

REPEATS = 3
NEURON = 18


def run(quick: bool) -> list[Table | Goal]:
    compile_kernels()
    size = 64 if quick else 1000
    phantom = spheres(size, NOISE)
    with TemporaryDirectory() as folder:
        write_planes(planes := Path(folder, "planes.zarr"), phantom)
        cubes = _converted(planes, Path(folder, "cubes.zarr"))
        opened = partial(seeded, phantom, image=cubes)
        spheres_row = _threads(opened, partial(dice, phantom), 1 if quick else REPEATS)
        rows, ceiling = [[f"spheres, {size}³", *spheres_row]], _solver_gain(5 if quick else 2000)
        for make in (_neurons, head) if cases.data_folder() and not quick else ():
            case = make()
            store = _converted(case.image, Path(folder, f"{len(rows)}.zarr"), case.spacing)
            opened = partial(clicked, case, store)
            rows.append([case.name, *_threads(opened, lambda it, c=case: c.dice(it.labels[0]), 1)])
        chunks = _chunk_table(phantom, cubes, planes)
    gain, inside, held = rows[0][4:7]
    work = f"[{size}³ from disk](#threads-and-the-back-end): one thread's time over two's"
    return [
        _thread_table(rows, ceiling),
        chunks,
        Goal(work, gain, "at least", 1.85),
        Goal("its share inside the back end", inside, "at least", 0.8, "{:.0%}"),
        *([Goal("its share with the GIL held", held, "at most", 0.05, "{:.1%}")] * SEES_GIL),
        Goal("[chunks of planes](#awkward-chunks), over cubes", chunks.rows[1][2], "at most", 3),
    ]


def _thread_table(rows: list[list], ceiling: float) -> Table:
    method = (
        "Each image is an OME-Zarr from `brickwalk convert`, in the system's file cache. One and "
        f"two threads take turns; for the spheres the best of {REPEATS} runs counts. The neurons "
        "are a FIB-SEM crop, mirrored out, in which one neuron and its mirror images are labelled. "
        "They and the whole [head](#mri-head) get 250 random clicks. **In the back end** is the "
        "share of the process's CPU time, with one thread, that a GPU would take over. "
        "**GIL held** is the share of two threads' solve in which any thread holds it, sampled "
        "every 2 ms. That needs Python 3.11. The solver's kernel alone, repeating one brick, "
        f"gained {ceiling:.2f} times from the second thread."
    )
    columns = ["image", "bricks", "1 thread (s)", "2 threads (s)", "speed-up"]
    columns += ["in the back end", "GIL held", "Dice"]
    shown = [[*row, f"{inside:.0%}", f"{held:.1%}", score] for *row, inside, held, score in rows]
    return Table("Threads and the back end", method, columns, shown)


def _threads(opened: Callable[..., Segmentation], score: Callable, repeats: int) -> list:
    alone, together = [], []
    for turn in range(repeats):
        with opened(workers=1, backend="cpu") as segmentation, back_end_seconds() as spent:
            start, report = process_time(), segmentation.update()
            alone.append((report.seconds, sum(spent) / (process_time() - start)))
        with opened(workers=2, backend="cpu") as segmentation:
            with gil_samples() as counts:
                report = segmentation.update()
            together.append((report.seconds, *counts))
            if not turn:
                overlap = score(segmentation)
    (one, inside), (two, held, looked) = min(alone), min(together)
    shares = inside, held / looked if looked else np.nan
    return [report.solved, one, two, one / two, *shares, f"{overlap:.3f}"]


def _solver_gain(count: int) -> float:
    """What the machine itself allows: its two cores may be one, or shared with others."""
    problems, seconds = [kernels.brick(NOISE, 0)[1]] * count, []
    kernels.solve(problems[0])
    for threads in (1, 2):
        with ThreadPoolExecutor(threads) as pool:
            start = perf_counter()
            list(pool.map(lambda _: sum(kernels.solve(it).steps for it in problems), range(2)))
            seconds.append(perf_counter() - start)
    return seconds[0] / seconds[1]


def _chunk_table(phantom: Phantom, cubes: Path, planes: Path) -> Table:
    stores = {
        "64³ chunks, mean pyramid": cubes,
        "planes, halved in y and x": planes,
        "planes, no pyramid": planes / "0",
    }
    rows = []
    for name, store in stores.items():
        start = perf_counter()
        with seeded(phantom, image=store) as segmentation:
            segmentation.update()
            seconds = perf_counter() - start
        rows.append([name, seconds, seconds / rows[0][1] if rows else 1])
    method = (
        "The same spheres, from opening to a finished update in a new project. The store of planes "
        "is laid out as bioformats2raw does by default, and the first store is `brickwalk "
        "convert`'s copy of it."
    )
    return Table("Awkward chunks", method, ["store", "time (s)", "ratio"], rows)


def _neurons() -> cases.Case:
    crop, numbers = (cases.read(f"fib_neurons/volume.h5:{name}") for name in ("image", "labels"))
    image, truth = (np.pad(it, 160, "symmetric") for it in (crop, numbers == NEURON))
    clicks = cases.clicks(truth, np.random.default_rng(0))
    return cases.Case(f"neurons, {len(image)}³", "clicks", image, (1.0, 1.0, 1.0), truth, *clicks)


def _converted(source, store: Path, spacing=None) -> Path:
    with closing(ThreadExecutor(2)) as executor:
        convert(source, store, spacing=spacing, run=executor.run)
    return store


def write_planes(path: Path, phantom: Phantom) -> None:
    """tczyx in chunks of one plane, with every second pixel picked down to 256 a side."""
    size = phantom.levels[0].shape[0]
    steps = [2**n for n in range(16) if n < 2 or size // 2 ** (n - 1) > 256]
    datasets = [
        {"path": str(n), "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 1, s, s]}]}
        for n, s in enumerate(steps)
    ]
    axes = [{"name": name} for name in "tczyx"]
    attributes = {"multiscales": [{"version": "0.4", "axes": axes, "datasets": datasets}]}
    group = zarr.create_group(path, zarr_format=2, attributes=attributes)
    arrays = []
    for number, side in enumerate(size // step for step in steps):
        layout = {"shape": (1, 1, size, side, side), "chunks": (1, 1, 1, side, side)}
        arrays.append(group.create_array(str(number), dtype="u1", compressors=Blosc(), **layout))
    for z in range(0, size, 32):
        box = Box((z, 0, 0), (min(z + 32, size), size, size))
        band = np.empty(box.shape, "u1")
        for tile in box.tiles((32, 128, 128)):  # the phantom is quicker in small blocks
            band[tile.within(box)] = (255 * phantom.levels[0][tile.slices]).clip(0, 255)
        for array, step in zip(arrays, steps, strict=True):
            array[0, 0, z : z + 32] = band[:, ::step, ::step]
