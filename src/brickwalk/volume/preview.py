"""A rough picture of a coarse level, for the time until it has been built."""

from math import ceil, prod

import numpy as np

from brickwalk.volume.box import Box, Int3
from brickwalk.volume.image import Blocks
from brickwalk.volume.views import read_at

_VOXELS_TO_DECODE = 2**26
_MOST_READS = 256


def strided(source: Blocks, ratio: Int3, box: Box) -> np.ndarray:
    """Every `ratio`-th voxel under `box`, at a bounded cost.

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
