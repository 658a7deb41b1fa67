"""Filling a box from the tiles or bricks that meet it."""

from collections.abc import Iterable
from itertools import islice

import numpy as np

from brickwalk.compiled import kernel
from brickwalk.volume.box import Int3

AT_ONCE = 8  # a brick seldom meets more, and a fixed number is compiled only once


def paste(target: np.ndarray, start: Int3, pieces: Iterable[tuple[np.ndarray, Int3]]) -> None:
    """Copy each piece's overlap, in order. Arrays are (k, z, y, x), and each has its start.

    NumPy would release the GIL for every piece, and wait to get it back.
    """
    waiting = ((plain(array), at) for array, at in pieces)
    while group := list(islice(waiting, AT_ONCE)):
        arrays, starts = zip(*group, *group[:1] * (AT_ONCE - len(group)), strict=True)
        _paste(target, start, arrays, starts, len(group))


def plain(array: np.ndarray) -> np.ndarray:
    """Contiguous, aligned and read-only, so that all pieces have one type for numba."""
    flags = array.flags
    if flags.c_contiguous and flags.aligned and not flags.writeable:
        return array
    array = array.view() if flags.c_contiguous and flags.aligned else array.copy()
    array.flags.writeable = False
    return array


@kernel
def _paste(
    target: np.ndarray,
    start: Int3,
    arrays: tuple[np.ndarray, ...],
    starts: tuple[Int3, ...],
    count: int,
) -> None:
    planes, depth, height, width = target.shape
    for n in range(count):
        piece, at = arrays[n], starts[n]
        z0, y0, x0 = at[0] - start[0], at[1] - start[1], at[2] - start[2]
        into, out_of = np.uint64(max(x0, 0)), np.uint64(max(-x0, 0))
        run = np.uint64(max(min(x0 + piece.shape[3], width) - max(x0, 0), 0))
        for k in range(planes):
            for z in range(max(z0, 0), min(z0 + piece.shape[1], depth)):
                for y in range(max(y0, 0), min(y0 + piece.shape[2], height)):
                    for x in range(run):
                        target[k, z, y, into + x] = piece[k, z - z0, y - y0, out_of + x]
