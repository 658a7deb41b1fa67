"""Masks and label images that are held in memory, at a cost that follows their surface."""

import struct
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import cached_property, lru_cache, reduce
from hashlib import blake2b
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np

from brickwalk.volume.box import Box, Int3
from brickwalk.volume.pooling import is_constant
from brickwalk.volume.subsampling import part_in, picked

TILE_HEADER = struct.Struct("<4I")  # its (z, y, x) index, and the length of its bytes
NOWHERE = Box.of((0, 0, 0))
MASK_DTYPE = np.dtype(bool)


def tile_shape(shape: Int3) -> Int3:
    """Part of the project format."""
    return (1, 512, 512) if shape[0] == 1 else (64, 64, 64)


class SparseArray:
    """Immutable `Blocks` of compressed tiles. A tile of zeros is left out.

    A tile with one value is that value's bytes. Any other is deflated, a mask's as packed bits.
    """

    def __init__(self, shape: Int3, dtype: Any, tiles: Mapping[Int3, bytes]) -> None:
        self.shape, self.dtype, self.tiles = shape, np.dtype(dtype), tiles
        self.chunks = tile_shape(shape)

    @classmethod
    def of(
        cls, shape: Int3, blocks: Iterable[tuple[Int3, np.ndarray]], dtype: Any = bool
    ) -> "SparseArray":
        """From the index and the voxels of each tile that may hold more than zeros."""
        return cls(shape, dtype, {}).changed(blocks)

    @classmethod
    def holding(cls, shape: Int3, box: Box, block: np.ndarray) -> "SparseArray":
        """A mask that is `block` in a box."""
        empty = cls(shape, bool, {})

        def tile(index: Int3) -> np.ndarray:
            place = empty.place(index)
            voxels = np.zeros(place.shape, bool)
            voxels[(place & box).within(place)] = block[(place & box).within(box)]
            return voxels

        return empty.changed((at, tile(at)) for at in box.coarser(empty.chunks).indices())

    def changed(self, blocks: Iterable[tuple[Int3, np.ndarray]]) -> "SparseArray":
        """A copy with these tiles in place of its own."""
        tiles = dict(self.tiles)
        for index, block in blocks:
            tiles[index] = _encoded(block, self.dtype)
            if not any(tiles[index]):
                del tiles[index]
        return SparseArray(self.shape, self.dtype, tiles)

    @classmethod
    def unpack(cls, shape: Int3, dtype: Any, packed: bytes) -> "SparseArray":
        tiles, offset = {}, 0
        while offset < len(packed):
            z, y, x, length = TILE_HEADER.unpack_from(packed, offset)
            offset += TILE_HEADER.size + length
            tiles[z, y, x] = packed[offset - length : offset]
        return cls(shape, dtype, tiles)

    def pack(self) -> bytes:
        return b"".join(TILE_HEADER.pack(*at, len(t)) + t for at, t in sorted(self.tiles.items()))

    @cached_property
    def digest(self) -> str:
        return blake2b(self.pack(), digest_size=16).hexdigest()

    @cached_property
    def bounds(self) -> Box:
        """The smallest box around all but the zeros. Only the outermost tiles are read."""
        if not self.tiles:
            return NOWHERE
        indices, corners = np.array(list(self.tiles)), list[np.ndarray]()
        is_outermost = (indices == indices.min(axis=0)) | (indices == indices.max(axis=0))
        for z, y, x in indices[is_outermost.any(axis=1)].tolist():
            block, start = self.tile((z, y, x)), self.place((z, y, x)).start
            spans = [np.flatnonzero(block.any(axis=rest)) for rest in ((1, 2), (0, 2), (0, 1))]
            corners += [np.add(start, [span[end] for span in spans]) for end in (0, -1)]
        return Box.around(np.array(corners))

    def place(self, index: Int3) -> Box:
        return Box.of(self.shape).tile(index, self.chunks)

    def meeting(self, box: Box, among: Collection[Int3] | None = None) -> list[Int3]:
        """The tiles in a box that hold more than zeros. It is quicker to say `among` which."""
        among = self.tiles if among is None else among
        cells = box.coarser(self.chunks) if box.size else NOWHERE
        if cells.size < len(among):
            return [index for index in cells.indices() if index in self.tiles]
        (z0, y0, x0), (z1, y1, x1) = cells
        return [i for i in among if z0 <= i[0] < z1 and y0 <= i[1] < y1 and x0 <= i[2] < x1]

    def is_uniform(self, index: Int3) -> bool:
        return len(self.tiles.get(index, b"")) <= self.dtype.itemsize

    def tile(self, index: Int3) -> np.ndarray:
        """Read-only."""
        return decoded(self.tiles.get(index, b""), self.place(index).shape, self.dtype)

    def read(self, box: Box) -> np.ndarray:
        """Zeros beyond the array's own shape."""
        block = np.zeros(box.shape, self.dtype)
        for index in self.meeting(box):
            place = self.place(index)
            if (part := place & box).size:
                block[part.within(box)] = self.tile(index)[part.within(place)]
        return block

    def sample(self, index: Int3, axes: list[np.ndarray]) -> tuple[tuple[slice, ...], np.ndarray]:
        """One tile's part of the grid that ascending coordinates along each axis span."""
        spans, picks = part_in(axes, self.place(index))
        if not all(map(len, picks)):
            return spans, np.zeros([len(pick) for pick in picks], self.dtype)
        return spans, picked(self.tile(index), picks)

    def covers(self, voxels: np.ndarray) -> np.ndarray:
        """Which of the (n, 3) voxels belong to this mask."""
        local, found = voxels % self.chunks, np.zeros(len(voxels), np.uint8)
        _, height, width = np.minimum(self.shape - (voxels - local), self.chunks).T
        bits = (local[:, 0] * height + local[:, 1]) * width + local[:, 2]
        for index, rows in by_tile(voxels, self.chunks):
            if tile := self.tiles.get(index):
                found[rows] = _inflated(tile)[bits[rows] >> 3] if len(tile) > 1 else 255
        return found << (bits & 7) & 128 > 0

    def __sub__(self, other: "SparseArray") -> "SparseArray":
        shared = [index for index in self.tiles if index in other.tiles]
        return self.changed((index, self.tile(index) & ~other.tile(index)) for index in shared)


def _encoded(block: np.ndarray, dtype: np.dtype = MASK_DTYPE) -> bytes:
    stored = dtype.newbyteorder("<")
    if is_constant(block):
        return np.array(block.flat[0], stored).tobytes()
    voxels = np.ascontiguousarray(block, stored)
    return zlib.compress(np.packbits(voxels).data if dtype == MASK_DTYPE else voxels.data, 1)


def decoded(tile: bytes, shape: Int3, dtype: np.dtype = MASK_DTYPE) -> np.ndarray:
    stored = dtype.newbyteorder("<")
    if len(tile) <= stored.itemsize:
        return np.broadcast_to(np.frombuffer(tile or bytes(stored.itemsize), stored)[0], shape)
    if dtype == MASK_DTYPE:
        return np.unpackbits(_inflated(tile), count=prod(shape)).view(bool).reshape(shape)
    return np.frombuffer(zlib.decompress(tile), stored).reshape(shape)


def mask_union(masks: list[SparseArray]) -> SparseArray:
    """Of one or more masks."""
    layers = defaultdict(list)
    for mask in masks:
        for index, tile in mask.tiles.items():
            layers[index].append(tile)
    first = masks[0]
    tiles = {i: _joined(first.place(i).shape, *it) if it[1:] else it[0] for i, it in layers.items()}
    return SparseArray(first.shape, bool, tiles)


@lru_cache(maxsize=2048)
def _joined(shape: Int3, *tiles: bytes) -> bytes:
    """Remembered, since all locked labels are joined anew when one is added."""
    return _encoded(reduce(np.logical_or, (decoded(tile, shape) for tile in tiles)))


def by_tile(voxels: np.ndarray, tile: Int3) -> Iterator[tuple[Int3, np.ndarray]]:
    """The index of each tile that holds some of the (n, 3) voxels, and their rows."""
    indices = voxels // tile
    order = np.lexsort(indices.T)
    firsts = np.flatnonzero(np.diff(indices[order], axis=0, prepend=-1).any(axis=1))
    spans = pairwise([*firsts.tolist(), len(order)])
    for (z, y, x), (first, last) in zip(indices[order[firsts]].tolist(), spans, strict=True):
        yield (z, y, x), order[first:last]


@lru_cache(maxsize=256)
def _inflated(tile: bytes) -> np.ndarray:
    return np.frombuffer(zlib.decompress(tile), np.uint8)
