"""The result as the user sees it: locked labels over what was found in the region."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from brickwalk.annotating.cropped import CroppedResult
from brickwalk.annotating.started import StartedResult
from brickwalk.seeds.annotation import Annotation
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.levels import Level, centres
from brickwalk.volume.sparse import SparseArray, tile_shape
from brickwalk.volume.subsampling import part_in

Found = CroppedResult | StartedResult


class AnnotatedResult:
    """A `Labelling`. With nothing `found`, all but the locked labels is 0.

    In a coarse level, a voxel is locked or outside the region if its centre is.
    """

    def __init__(
        self,
        found: Found | None,
        annotation: Annotation,
        levels: tuple[Level, ...],
        labels: tuple[int, ...],
    ) -> None:
        self.found, self._annotation, self.levels, self._labels = found, annotation, levels, labels
        self.walked = found.walked if found else None
        self._region, self._tile = annotation.region, tile_shape(levels[0].shape)
        self.dtype = np.min_scalar_type(max(labels, default=0))
        if isinstance(found, StartedResult):
            self.dtype = np.promote_types(self.dtype, found.dtype)

    @cached_property
    def label_values(self) -> tuple[int, ...]:
        """With a start, the first call reads all of that within the region."""
        if not isinstance(self.found, StartedResult):
            return self._labels
        return tuple(sorted({0, *self._labels, *self.found.labels_in(self.found.box)}))

    def labels(self, level: int, box: Box) -> np.ndarray:
        return self._stacked(level, box, self.dtype, lambda found: found.labels(level, box), int)

    def probability(self, label: int, level: int, box: Box) -> np.ndarray:
        def read(found: Found) -> np.ndarray:
            return found.probability(label, level, box)

        return self._stacked(level, box, np.float32, read, lambda fixed: fixed == label)

    def uncertainty(self, level: int, box: Box) -> np.ndarray:
        return self._stacked(level, box, np.float32, lambda found: found.uncertainty(level, box))

    def pending(self, level: int, box: Box) -> np.ndarray:
        return self._stacked(level, box, np.uint8, lambda found: found.pending(level, box))

    def partition(self, box: Box) -> Iterator[tuple[Box, int | None]]:
        taken, mask = self._annotation.taken, self._region and self._region.mask
        for part, label in self._unlocked_parts(box):
            for piece, inside in _cut(part, mask) if mask and label != 0 else [(part, True)]:
                found = 0 if inside is False else label if inside else None
                for tile, locked in _cut(piece, taken) if taken else [(piece, False)]:
                    yield tile, found if locked is False else self._sole_label(tile, locked)

    def _unlocked_parts(self, box: Box) -> Iterator[tuple[Box, int | None]]:
        inner = box & self._region.box if self._region else box
        if not self.found or not inner.size:
            yield box, 0
            return
        yield from ((part, 0) for part in box.without(inner))
        yield from self.found.partition(inner)

    def _sole_label(self, tile: Box, filled: bool | None) -> int | None:
        first, *others = self._annotation.locked_in[tile.coarser(self._tile).start]
        return first if filled and not others else None

    def _stacked(
        self,
        level: int,
        box: Box,
        dtype: Any,
        read: Callable[[Found], np.ndarray],
        value_of: Callable[[int], Any] = lambda label: 0,
    ) -> np.ndarray:
        """`value_of` gives the value at a voxel whose label is fixed."""
        annotation, axes = self._annotation, centres(self.levels, level, box)
        extent, inside = Box.spanning(axes), self._inside(axes)
        if self.found and (inside is None or inside.any()):
            block = read(self.found).astype(dtype, copy=False)
            if inside is not None:
                block[~inside] = value_of(0)
        else:
            block = np.full(box.shape, value_of(0), dtype)
        for index in annotation.taken.meeting(extent) if annotation.taken else ():
            for label in annotation.locked_in[index]:
                spans, locked = annotation.locked[label].sample(index, axes)
                block[spans][locked] = value_of(label)
        return block

    def _inside(self, axes: list[np.ndarray]) -> np.ndarray | None:
        """Which of the voxels that these coordinates span lie in the region. None if all do."""
        region, extent = self._region, Box.spanning(axes)
        if not region or (not region.mask and extent & region.box == extent):
            return None
        inside = np.zeros([len(axis) for axis in axes], bool)
        if region.mask:
            for index in region.mask.meeting(extent):
                spans, part = region.mask.sample(index, axes)
                inside[spans] = part
        else:
            inside[part_in(axes, region.box)[0]] = True
        return inside


def _cut(
    box: Box, mask: SparseArray, tiles: list[Int3] | None = None
) -> Iterator[tuple[Box, bool | None]]:
    """Large parts that lie outside the mask, and parts of one tile: inside it, or for None both."""
    cells = box.coarser(mask.chunks)
    if not (tiles := mask.meeting(box, tiles)):
        yield box, False
    elif cells.size == 1:
        yield box, mask.is_uniform(tiles[0]) or None
    else:
        for half in cells.halves():
            yield from _cut(half.finer(mask.chunks) & box, mask, tiles)
