"""Blocks that are computed from other blocks."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, lcm, prod
from typing import cast

import numpy as np

from brickwalk.volume.box import Box, Float3, Int3
from brickwalk.volume.image import Blocks
from brickwalk.volume.intensity import Rescaling
from brickwalk.volume.pooling import pool

_PIECE_VOXELS = 2**21  # small enough for the processor's cache, large enough to hide Python
_ALIGNED_VOXELS = 2**25


def grow(unit: Int3, shape: Int3, voxels: int) -> Int3:
    """`unit`, doubled along its shortest axis for as long as it holds no more than `voxels`."""
    cell = [min(size, limit) for size, limit in zip(unit, shape, strict=True)]
    while short := [axis for axis in (2, 1, 0) if cell[axis] < shape[axis]]:
        axis = min(short, key=cell.__getitem__)
        size = min(2 * cell[axis], shape[axis])
        if prod(cell) // cell[axis] * size > voxels:
            break
        cell[axis] = size
    return cast(Int3, tuple(cell))


def picked(block: np.ndarray, picks: list[np.ndarray]) -> np.ndarray:
    """`block[np.ix_(*picks)]`, but a view along an axis whose indices follow each other."""
    for axis, pick in enumerate(picks):
        if (np.diff(pick) == 1).all():
            block = block[(slice(None),) * axis + (slice(pick[0], pick[-1] + 1),)]
        else:
            block = block.take(pick, axis)
    return block


def read_at(read: Callable[[Box], np.ndarray], axes: list[np.ndarray]) -> np.ndarray:
    """The voxels on the grid that ascending coordinates along each axis span."""
    return picked(read(Box.spanning(axes)), [axis - axis[0] for axis in axes])


@dataclass(frozen=True)
class Regridded:
    """The nearest voxels of `source` on a grid whose voxels span `steps` of its own.

    Past its end the last voxel repeats, which completes a level that was rounded down.
    """

    source: Blocks
    shape: Int3
    steps: Float3

    @property
    def dtype(self) -> np.dtype:
        return self.source.dtype

    @property
    def chunks(self) -> Int3 | None:
        if self.source.chunks is None:
            return None
        axes = zip(self.source.chunks, self.steps, self.source.shape, self.shape, strict=True)
        z, y, x = (new if chunk >= old else ceil(chunk / step) for chunk, step, old, new in axes)
        return (z, y, x)

    def read(self, box: Box) -> np.ndarray:
        axes = [
            np.minimum(((np.arange(start, stop) + 0.5) * step).astype(int), size - 1)
            for start, stop, step, size in zip(*box, self.steps, self.source.shape, strict=True)
        ]
        return read_at(self.source.read, axes)


class Reduced:
    """Means over cells of `ratio` voxels. The source is read a few whole chunks at a time."""

    dtype = np.dtype(np.float32)

    def __init__(self, source: Blocks, ratio: Int3, rescaling: Rescaling) -> None:
        self.source, self.ratio, self._rescaling = source, ratio, rescaling
        self.shape = Box.of(source.shape).coarser(ratio).shape
        stored = source.chunks or (1, 1, min(source.shape[2], 256))  # long rows are read faster
        aligned = Box.of(cast(Int3, tuple(map(lcm, stored, ratio)))) & Box.of(source.shape)
        unit = aligned if aligned.size <= _ALIGNED_VOXELS else Box.of(stored)
        self.chunks = unit.coarser(ratio).shape
        self._piece = grow(self.chunks, self.shape, _PIECE_VOXELS // prod(ratio))

    @property
    def working_bytes(self) -> int:
        """About what one read needs beside its result."""
        return prod(self._piece) * (3 * prod(self.ratio) * self.source.dtype.itemsize + 16)

    def read(self, box: Box) -> np.ndarray:
        return self.read_and_count(box)[0]

    def read_and_count(self, box: Box) -> tuple[np.ndarray, int]:
        """The means, and how many of the voxels under them are not finite."""
        result, nonfinite = np.empty(box.shape, np.float32), 0
        for piece in box.tiles(self._piece):
            block = self.source.read(piece.finer(self.ratio) & Box.of(self.source.shape))
            means, count = pool(block, self.ratio)
            result[piece.within(box)] = self._rescaling.apply(means)
            nonfinite += count
        return result, nonfinite
