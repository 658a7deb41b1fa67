"""A coarser level, computed from a finer one as it is read."""

from math import lcm, prod
from typing import cast

import numpy as np

from brickwalk.volume.box import Box, Int3, grow
from brickwalk.volume.image import Blocks
from brickwalk.volume.pooling import pool
from brickwalk.volume.pyramid.intensity import Rescaling

_PIECE_VOXELS = 2**21  # small enough for the processor's cache, large enough to hide Python
_ALIGNED_VOXELS = 2**25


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
