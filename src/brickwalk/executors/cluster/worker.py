"""What runs on a worker."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from threading import Lock
from typing import NamedTuple

from brickwalk.backends.select import select_backend
from brickwalk.errors import ImageError, ProjectError
from brickwalk.executors.base import bricks_at_once
from brickwalk.hierarchy.gathering import Excerpt
from brickwalk.hierarchy.grid import Key
from brickwalk.hierarchy.job import Job, Outcome
from brickwalk.hierarchy.solver import BrickSolver
from brickwalk.settings import Settings
from brickwalk.volume.box import Box
from brickwalk.volume.cache import Cache
from brickwalk.volume.fingerprint import fingerprint
from brickwalk.volume.image import Image
from brickwalk.volume.pyramid import Pyramid


class Batch(NamedTuple):
    jobs: list[Job]
    sources: dict[Key, bytes]  # see `Tree.excerpt`


@dataclass(frozen=True)
class Outcomes:
    outcomes: list[Outcome]
    holes: dict[tuple[int, Box], int]  # where the worker has met non-finite voxels
    backend: str
    batch_size: int  # how many bricks would keep its back end busy


class WorkerSolver:
    """Solves batches with the worker's own back end, cache and view of the image."""

    def __init__(self, pyramid: Pyramid, settings: Settings) -> None:
        self._pyramid, self._settings = pyramid, settings
        self._starting = Lock()

    def __reduce__(self) -> tuple[type, tuple[Pyramid, Settings]]:
        return WorkerSolver, (self._pyramid, self._settings)

    @cached_property
    def _solver(self) -> BrickSolver:
        pyramid = self._pyramid
        _check_folder(pyramid.folder)
        backend = select_backend(self._settings.backend)
        # The pyramid has brought a cache of its own. This one is for weights.
        return BrickSolver(pyramid, self._settings, backend, Cache(self._settings.reader_bytes))

    def __call__(self, batch: Batch) -> Outcomes:
        with self._starting:
            solver = self._solver
        size, outcomes = bricks_at_once(solver), []
        coarser = Excerpt(solver.grid, batch.sources)
        for first in range(0, len(batch.jobs), size):
            outcomes += solver.solve(batch.jobs[first : first + size], coarser)
        return Outcomes(outcomes, self._pyramid.holes(), solver.backend.name, size)


def check_worker(image: Image, expected: str, folder: Path | None, backend: str) -> None:
    """Raises unless this worker sees the image whose fingerprint is `expected`, and can solve."""
    if fingerprint(image) != expected:
        raise ImageError(f"It reads other voxels from {image.location or 'the array'}.")
    _check_folder(folder)
    select_backend(backend)


def _check_folder(folder: Path | None) -> None:
    if folder is not None and not folder.is_dir():
        raise ProjectError(
            f"It cannot see {folder}, where this image's levels are kept. Put the project "
            "(`project=` or `--project`) on a file system that the workers share, or let "
            "`brickwalk convert` write an image that needs no such levels."
        )
