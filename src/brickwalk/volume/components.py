"""The connected components of a mask of any size. Voxels are joined by their faces."""

from functools import lru_cache

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from brickwalk.progress import Pace
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.sparse import SparseArray, by_tile


class Components:
    """Numbered from 1. Each tile is labelled alone, and its pieces are joined across its faces."""

    def __init__(self, mask: SparseArray, pace: Pace = iter) -> None:
        self.mask = mask
        self._spans: dict[Int3, slice] = {}  # of each tile's pieces, among all
        faces: dict[tuple[Int3, int], np.ndarray] = {}  # that wait for the next tile along an axis
        pairs, total = [np.empty((2, 0), np.int64)], 0
        for index in pace(sorted(mask.tiles)):
            pieces, count = self._pieces(index)
            for axis in range(3):
                if (before := faces.pop((index, axis), None)) is not None:
                    pairs.append(_touching(before, _face(pieces, axis, 0, total)))
                z, y, x = (at + (n == axis) for n, at in enumerate(index))
                if (z, y, x) in mask.tiles:
                    faces[(z, y, x), axis] = _face(pieces, axis, -1, total)
            self._spans[index] = slice(total, total + count)
            total += count
        first, second = np.hstack(pairs) - 1
        graph = coo_array((np.ones(len(first), bool), (first, second)), (total, total))
        self.count, numbers = connected_components(graph, directed=False)
        self._numbers = numbers + 1

    def in_tile(self, index: Int3) -> np.ndarray:
        """The component of each of a tile's pieces."""
        return self._numbers[self._spans.get(index, slice(0))]

    def tile(self, index: Int3) -> np.ndarray:
        """Each voxel's component, or 0."""
        numbers = np.append(0, self.in_tile(index)).astype(np.int32)
        if self.mask.is_uniform(index):
            return np.broadcast_to(numbers[-1], self.mask.place(index).shape)
        return numbers[self._pieces(index)[0]]

    def at(self, voxels: np.ndarray) -> np.ndarray:
        numbers = np.zeros(len(voxels), np.int64)
        for index, rows in by_tile(voxels, self.mask.chunks):
            numbers[rows] = self.tile(index)[tuple((voxels[rows] - self.mask.place(index).start).T)]
        return numbers

    def select(self, chosen: np.ndarray, pace: Pace = iter) -> SparseArray:
        """The mask of some components. Only the tiles that they share with others are read."""
        wanted = np.zeros(self.count + 1, bool)
        wanted[chosen] = True
        wanted[0] = False
        tiles = {i: t for i, t in self.mask.tiles.items() if wanted[self.in_tile(i)].any()}
        shared = [index for index in tiles if not wanted[self.in_tile(index)].all()]
        whole = SparseArray(self.mask.shape, bool, tiles)
        return whole.changed((index, wanted[self.tile(index)]) for index in pace(shared))

    def _pieces(self, index: Int3) -> tuple[np.ndarray, int]:
        return _labelled(self.mask.tiles[index], self.mask.place(index).shape)


@lru_cache(maxsize=16)
def _labelled(tile: bytes, shape: Int3) -> tuple[np.ndarray, int]:
    alone = SparseArray(shape, bool, {(0, 0, 0): tile})
    alone.chunks = shape
    if alone.is_uniform((0, 0, 0)):
        return np.broadcast_to(np.int32(1), shape), 1
    return ndimage.label(alone.read(Box.of(shape)))


def _face(pieces: np.ndarray, axis: int, end: int, earlier: int) -> np.ndarray:
    """The pieces on a face, numbered on from those of earlier tiles. One, if it fills the tile."""
    face = pieces[(slice(None),) * axis + (end,)] if any(pieces.strides) else pieces.flat[:1]
    return np.where(face > 0, face + np.int64(earlier), 0)


def _touching(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The pairs of pieces that meet across a face, as (2, n)."""
    pairs = np.unique((before << 32 | after)[(before > 0) & (after > 0)])
    return np.stack([pairs >> 32, pairs & (2**32 - 1)])
