"""Connected components in a volume of any size. Voxels are joined by their faces.

Each tile is labelled alone, and its pieces are then joined to those of its neighbours.
"""

from collections.abc import Container
from functools import lru_cache

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from brickwalk.progress import Pace
from brickwalk.volume.box import Int3
from brickwalk.volume.pooling import is_broadcast
from brickwalk.volume.sparse import SparseArray, by_tile, decoded


class Adjacency:
    """Which pieces touch across the faces of tiles. They are counted from 0, tile after tile."""

    def __init__(self, tiles: Container[Int3]) -> None:
        self.count = 0
        self.spans: dict[Int3, slice] = {}  # of each tile's pieces, among all
        self._tiles, self._pairs = tiles, [np.empty((2, 0), np.int64)]
        self._faces: dict[tuple[Int3, int], tuple[np.ndarray, int]] = {}  # that wait for a tile

    def add(self, index: Int3, pieces: np.ndarray, count: int) -> None:
        """`pieces` numbers its voxels from 1. Tiles must come in C order or in Z-order."""
        for axis in range(3):
            if waiting := self._faces.pop((index, axis), None):
                before, first = waiting
                after = _face(pieces, axis, 0)
                codes = np.unique(
                    (before.astype(np.int64) << 32 | after)[(before > 0) & (after > 0)]
                )
                self._pairs.append(np.stack(np.divmod(codes, 2**32)) - 1 + [[first], [self.count]])
            z, y, x = (at + (n == axis) for n, at in enumerate(index))
            if (z, y, x) in self._tiles:
                self._faces[(z, y, x), axis] = _face(pieces, axis, -1).copy(), self.count
        self.spans[index] = slice(self.count, self.count + count)
        self.count += count

    @property
    def pairs(self) -> np.ndarray:
        """As (2, n)."""
        return np.hstack(self._pairs)


def _face(pieces: np.ndarray, axis: int, end: int) -> np.ndarray:
    """A single voxel, if one piece fills the tile."""
    return pieces.flat[:1] if is_broadcast(pieces) else pieces[(slice(None),) * axis + (end,)]


def components_of(pairs: np.ndarray, count: int) -> tuple[int, np.ndarray]:
    """How many components a graph with these (2, n) edges has, and each node's, from 0."""
    graph = coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), (count, count))
    return connected_components(graph, directed=False)


class Components:
    """Those of a mask, numbered from 1."""

    def __init__(self, mask: SparseArray, pace: Pace = iter) -> None:
        self.mask, adjacency = mask, Adjacency(mask.tiles)
        for index in pace(sorted(mask.tiles)):
            adjacency.add(index, *self._pieces(index))
        self.count, numbers = components_of(adjacency.pairs, adjacency.count)
        self._spans, self._numbers = adjacency.spans, numbers + 1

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
    if is_broadcast(voxels := decoded(tile, shape)):
        return np.broadcast_to(np.int32(1), shape), 1
    return ndimage.label(voxels)
