"""A segmentation to start from: saving where it is, finding it again, and reading it."""

import os
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from hashlib import sha256
from math import prod
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np

from brickwalk.errors import ImageError
from brickwalk.io.images.labels import PlacedLabels, open_labels
from brickwalk.progress import Pace
from brickwalk.project import source as sources
from brickwalk.seeds.annotation import Start
from brickwalk.seeds.checks import LABEL_RULE
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.cache import Cache
from brickwalk.volume.fingerprint import fingerprint, fixed_boxes
from brickwalk.volume.image import Blocks, Geometry, Image, StoredLevel
from brickwalk.volume.labelling import distinct_in
from brickwalk.volume.lazy import LazyArray
from brickwalk.volume.levels import Level
from brickwalk.volume.pyramid.tiled import Kept, Tiled, chunk_tile
from brickwalk.volume.sparse import SparseArray, tile_shape

WAY_OUT = (
    "The seeds and the locked labels are safe. Name the labels again with "
    "Segmentation.open(project, start_from=path), or go on without them with start_from=False."
)


class StartLabels:
    """The labels on the image's grid, from any thread. They are only ever read."""

    def __init__(self, placed: PlacedLabels, name: str, cache: Cache, folder: Path) -> None:
        self.placed, self.name = placed, name  # equal names hold equal labels
        self.dtype, self.tile = _unsigned(placed.dtype), tile_shape(placed.shape)
        self._finest, self._ids = placed, dict[Int3, list[int]]()
        if placed.source.chunks and not isinstance(placed.source, SparseArray):
            chunk = chunk_tile(placed.source)
            small = prod(chunk) * placed.dtype.itemsize <= cache.budget // 8
            source = placed.source
            tiled = Tiled(source, cache, chunk) if small else Kept(source, cache, folder / name)
            self._finest = replace(placed, source=tiled)

    def read(self, box: Box) -> np.ndarray:
        return _checked(self._finest.read(box), self.placed)

    def sample(self, level: Level, box: Box) -> np.ndarray:
        """The labels at the centres of a level's voxels, from the file's levels if it can."""
        placed, steps = self.placed, np.eye(4)
        steps[:3, :3], steps[:3, 3] = np.diag(level.factors), np.array(level.factors) // 2
        first, *coarser = placed.stored.levels
        source, matrix = placed.source, placed.matrix @ steps
        for stored in coarser if source is first.blocks else ():
            own = np.linalg.solve(stored.geometry.affine, first.geometry.affine)
            if (np.abs((own @ placed.matrix @ steps)[:3, :3]).sum(axis=1) > 0.75).all():
                source, matrix = stored.blocks, own @ placed.matrix @ steps
        return _checked(PlacedLabels(source, matrix, level.shape, placed.stored).read(box), placed)

    def ids(self, index: Int3) -> list[int]:
        """Those in one tile, which is read for this only once."""
        if index not in self._ids:
            block = self.read(Box.of(self.placed.shape).tile(index, self.tile))
            self._ids[index] = distinct_in(block).tolist()
        return self._ids[index]

    def known_ids(self, index: Int3) -> list[int] | None:
        return self._ids.get(index)


class Starts:
    """Opens each start of a project's history once, when it is first needed."""

    def __init__(self, image: Image, project: Path, folder: Path, cache_bytes: int) -> None:
        self._image, self._project, self._folder = image, project, folder
        self._cache, self._open = Cache(cache_bytes), dict[Start, StartLabels]()
        self._lock = Lock()

    def add(self, given: Any, refine: bool, pace: Pace) -> Start:
        """An array in memory is copied, since it may change or be lost. So is a result of ours."""
        with ExitStack() as stack:
            placed = stack.enter_context(closing(open_labels(given, self._image, stretch=True)))
            source, matrix = placed.source, placed.matrix.tolist()
            for box in fixed_boxes(source.shape):
                _checked(source.read(box), placed)
            first = given[0] if isinstance(given, list | tuple) else given
            if type(first) in (np.ndarray, LazyArray):
                return Start(matrix, None, _copied(placed, first, pace), refine)
            file = sources.image_record(placed.stored, None, self._project)
            start = Start(matrix, file, None, refine)
            stack.pop_all()
        with self._lock:
            self._open[start] = self._labels(start, placed)
        return start

    def serve(self, start: Start, same: Start) -> None:
        """Read one start from another with the same content."""
        labels = self[same]
        with self._lock:
            self._open[start] = labels

    def __getitem__(self, start: Start) -> StartLabels:
        with self._lock:
            if start not in self._open:
                self._open[start] = self._labels(start, self._find(start))
            return self._open[start]

    def close(self) -> None:
        for labels in self._open.values():
            labels.placed.close()

    def _labels(self, start: Start, placed: PlacedLabels) -> StartLabels:
        stored = placed.stored
        voxels: object = start.copy.digest if start.copy else (fingerprint(stored), stored.stamp)
        if (
            not start.copy
            and not stored.stamp
            and stored.shape != fixed_boxes(stored.shape)[0].shape
        ):
            voxels = os.urandom(16).hex()  # a large array, of which only a sample is known
        name = sha256(repr([voxels, start.matrix]).encode()).hexdigest()[:24]
        return StartLabels(placed, name, self._cache, self._folder)

    def _find(self, start: Start) -> PlacedLabels:
        matrix, saved = np.array(start.matrix), start.file or {}
        if start.copy:
            stored = Image((StoredLevel(start.copy, Geometry()),))
            return PlacedLabels(start.copy, matrix, self._image.shape, stored)

        def open_at(location: str) -> PlacedLabels | None:
            placed = open_labels(location, self._image, matrix=matrix)
            is_same = partial(sources.has_fingerprint, saved)
            return placed if sources.closed_unless(is_same, placed.stored) else None

        subject = f"The segmentation that the project {self._project} starts from"
        return sources.look_for(saved, self._project, open_at, subject, WAY_OUT)


def _copied(placed: PlacedLabels, array: Any, pace: Pace) -> SparseArray:
    source: Blocks = placed.source
    whole, tile, dtype = Box.of(source.shape), tile_shape(source.shape), _unsigned(source.dtype)
    if isinstance(array, np.ndarray):
        dtype = np.min_scalar_type(int(_checked(np.array([array.max()]), placed)[0]))
    indices = pace(list(whole.coarser(tile).indices()))
    blocks = ((at, _checked(source.read(whole.tile(at, tile)), placed)) for at in indices)
    return SparseArray.of(source.shape, blocks, dtype)


def _unsigned(dtype: np.dtype) -> np.dtype:
    return np.dtype(f"u{4 if dtype.kind == 'f' else min(dtype.itemsize, 4)}")


def _checked(block: np.ndarray, placed: PlacedLabels) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        labels = block.astype(_unsigned(block.dtype), copy=False)
    if labels is not block and (wrong := labels != block).any():
        name = placed.stored.location or "The label array"
        raise ImageError(f"{name} holds {block[wrong][0]}, but {LABEL_RULE}.")
    return labels
