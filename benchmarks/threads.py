"""How well threads are used on an image that comes from disk."""

import sys
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from time import thread_time
from typing import NamedTuple
from unittest.mock import patch

from numba.extending import is_jitted

from benchmarks.harness import Table
from benchmarks.labelling import NOISE, seeded
from benchmarks.phantoms import spheres
from brickwalk.executors.threads import ThreadExecutor
from brickwalk.io.convert import convert

REPEATS = 3


class Cost(NamedTuple):
    seconds: float
    kernels: float  # shares of the threads' time
    back_end: float


class Quantised:
    """A phantom's level as a camera would store it."""

    ndim, dtype = 3, "uint8"

    def __init__(self, level) -> None:
        self._level, self.shape = level, level.shape

    def __getitem__(self, key):
        return (255 * self._level[key]).clip(0, 255).astype(self.dtype)


def thread_table(quick: bool) -> Table:
    size, rows = 64 if quick else 1000, []
    phantom = spheres(size, NOISE)
    with TemporaryDirectory() as folder:
        store = Path(folder, "spheres.zarr")
        executor = ThreadExecutor(2)
        convert(Quantised(phantom.levels[0]), store, run=executor.run)
        executor.close()
        for weights in ("auto",) if quick else ("auto", "local", "ttest"):
            settings = {"image": store, "weights": weights, "backend": "cpu"}
            with seeded(phantom, **settings) as segmentation:
                segmentation.update()  # which compiles
            turns = range(1 if quick else REPEATS)
            runs = [[_solve(phantom, workers=n, **settings) for n in (1, 2)] for _ in turns]
            one, two = map(min, zip(*runs, strict=True))
            shares = (f"{share:.0%}" for share in (one.kernels, two.kernels, two.back_end))
            rows.append([weights, one.seconds, two.seconds, one.seconds / two.seconds, *shares])
    method = (
        f"Spheres at {size}³ as 8-bit OME-Zarr from `brickwalk convert`, in the system's file "
        f"cache. One and two threads take turns, and the best of {REPEATS} runs counts. The shares "
        "are CPU time inside Brickwalk's compiled kernels over the threads' wall time. Blosc and "
        "SQLite count as outside. The goals, for `local` on two threads: 1.7 and 70%."
    )
    columns = ["weights", "1 thread (s)", "2 threads (s)", "speed-up"]
    columns += ["in kernels, 1 thread", "2 threads", "weights and solver alone"]
    return Table("Threads, from disk", method, columns, rows)


def _solve(phantom, workers: int, **settings) -> Cost:
    with seeded(phantom, workers=workers, **settings) as segmentation, _timed_kernels() as spent:
        seconds = segmentation.update().seconds
    shares = {module: sum(times) / (workers * seconds) for module, times in spent.items()}
    back_end = sum(share for module, share in shares.items() if ".backends." in module)
    return Cost(seconds, sum(shares.values()), back_end)


@contextmanager
def _timed_kernels():
    """The CPU time of each call from Python to a compiled kernel, by the kernel's module."""
    spent = defaultdict(list)

    def timed(kernel):
        def call(*arguments):
            start = thread_time()
            answer = kernel(*arguments)
            spent[kernel.__module__].append(thread_time() - start)
            return answer

        return call

    with ExitStack() as stack:
        for module in [m for name, m in sys.modules.items() if name.startswith("brickwalk.")]:
            for name, value in list(vars(module).items()):
                if is_jitted(value):
                    stack.enter_context(patch.object(module, name, timed(value)))
        yield spent
