"""Taking some of a block's voxels, with no averaging."""

from collections.abc import Callable
from math import ceil, prod

import numpy as np

from brickwalk.volume.box import Box, Int3
from brickwalk.volume.image import Blocks

_VOXELS_TO_DECODE = 2**26
_MOST_READS = 256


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


def part_in(axes: list[np.ndarray], box: Box) -> tuple[tuple[slice, ...], list[np.ndarray]]:
    """Where such a grid lies in a box, and its coordinates there, from the box's start."""
    spans = tuple(slice(*axis.searchsorted(ends)) for axis, *ends in zip(axes, *box, strict=True))
    return spans, [axis[span] - low for axis, span, low in zip(axes, spans, box.start, strict=True)]


def strided(source: Blocks, ratio: Int3, box: Box) -> np.ndarray:
    """Every `ratio`-th voxel under `box`, at a bounded cost: a level's picture until it is built.

    Where that would decode too many chunks, each one that is read stands in for its neighbours.
    """
    chunks = source.chunks or (1, 1024, 1024)
    reads = max(1, min(_MOST_READS, _VOXELS_TO_DECODE // prod(chunks)))
    places = [
        np.minimum(np.arange(start, stop) * step + step // 2, size - 1)
        for start, stop, step, size in zip(*box, ratio, source.shape, strict=True)
    ]
    groups = [
        np.split(np.arange(len(at)), np.flatnonzero(np.diff(at // chunk)) + 1)
        for at, chunk in zip(places, chunks, strict=True)
    ]
    counts = [len(each) for each in groups]
    while prod(counts) > reads:
        counts[counts.index(max(counts))] = ceil(max(counts) / 2)
    chosen = [
        [each[(2 * n + 1) * len(each) // (2 * count)] for n in range(count)]
        for each, count in zip(groups, counts, strict=True)
    ]
    z_groups, y_groups, x_groups = (
        [at[group] for group in each] for at, each in zip(places, chosen, strict=True)
    )

    def read(*axes: np.ndarray) -> np.ndarray:
        return read_at(source.read, list(axes)).astype(np.float32)

    picture = np.block([[[read(z, y, x) for x in x_groups] for y in y_groups] for z in z_groups])
    for axis, each in enumerate(chosen):
        known = np.concatenate(each)
        nearest = np.searchsorted((known[1:] + known[:-1]) / 2, np.arange(box.shape[axis]))
        picture = picture.take(nearest, axis)
    return np.nan_to_num(picture, nan=0, posinf=0, neginf=0)
