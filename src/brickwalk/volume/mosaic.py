"""Filling boxes from the tiles that meet them."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numba import carray

from brickwalk.compiled import kernel_including
from brickwalk.compiled.memory import pointer
from brickwalk.volume.box import Box, Int3

MOST_BYTES = 2**23  # of tiles that are held for one call
UNKNOWN_TO_NUMBA = "eg"  # half and extended precision

Tile = tuple[np.ndarray, Int3]
"""Voxels, and where they begin. They are contiguous and aligned, or one value that is broadcast."""


def mosaic(boxes: Sequence[Box], dtype: Any, tiles: Iterable[Tile]) -> list[np.ndarray]:
    """The tiles are of one type, and cover the boxes.

    NumPy would release the GIL for every overlap, and wait to get it back.
    """
    blocks = [(np.empty(box.shape, dtype), box.start) for box in boxes]
    targets = _table(blocks)
    for group in _groups(tiles):
        if (stored := group[0][0].dtype).char not in UNKNOWN_TO_NUMBA:
            _paste(targets, np.empty(0, dtype), _table(group), np.empty(0, stored))
            continue
        for (block, _), box in zip(blocks, boxes, strict=True):
            for tile, start in group:
                if (part := box & (place := Box.at(start, tile.shape))).size:
                    block[part.within(box)] = tile[part.within(place)]
    return [block for block, _ in blocks]


def plain(array: np.ndarray) -> np.ndarray:
    """Contiguous, aligned and read-only, which is one type for numba."""
    flags = array.flags
    if flags.c_contiguous and flags.aligned and not flags.writeable:
        return array
    array = array.view() if flags.c_contiguous and flags.aligned else array.copy()
    array.flags.writeable = False
    return array


def _groups(tiles: Iterable[Tile]) -> Iterator[list[Tile]]:
    group, nbytes = [], 0
    for tile in tiles:
        group.append(tile)
        if (nbytes := nbytes + tile[0].nbytes) >= MOST_BYTES:
            yield group
            group, nbytes = [], 0
    if group:
        yield group


def _table(tiles: list[Tile]) -> np.ndarray:
    rows = ((it.ctypes.data, *it.shape, *start, it.flags.c_contiguous) for it, start in tiles)
    return np.fromiter(chain.from_iterable(rows), np.int64).reshape(-1, 8)


@kernel_including()
def _paste(targets: np.ndarray, wanted: np.ndarray, tiles: np.ndarray, stored: np.ndarray) -> None:
    """`wanted` and `stored` only give the types."""
    for target in targets:
        depth, height, width = target[1], target[2], target[3]
        block = carray(pointer(target[0]), (depth, height, width), wanted.dtype)
        for row in tiles:
            tile = carray(pointer(row[0]), (row[1], row[2], row[3]), stored.dtype)
            z0, y0, x0 = row[4] - target[4], row[5] - target[5], row[6] - target[6]
            into, out_of = np.uint64(max(x0, 0)), np.uint64(max(-x0, 0))
            run = np.uint64(max(min(x0 + row[3], width) - max(x0, 0), 0))
            for z in range(max(z0, 0), min(z0 + row[1], depth) if run else 0):
                for y in range(max(y0, 0), min(y0 + row[2], height)):
                    if row[7]:
                        for x in range(run):
                            block[z, y, into + x] = tile[z - z0, y - y0, out_of + x]
                    else:
                        for x in range(run):
                            block[z, y, into + x] = tile[0, 0, 0]
