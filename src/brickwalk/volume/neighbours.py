"""The voxels next to others.

A neighbourhood is a row of 27 values in C order, with NaN for what lies outside the image.
"""

import numpy as np

from brickwalk.volume.box import Box, Int3
from brickwalk.volume.pyramid import Pyramid

OFFSETS = np.argwhere(np.ones((3, 3, 3))) - 1
CENTRE = 13


def read_neighbourhood(pyramid: Pyramid, voxel: Int3) -> np.ndarray:
    """Of a full-resolution voxel, in each channel."""
    z, y, x = voxel
    box = Box((z - 1, y - 1, x - 1), (z + 2, y + 2, x + 2))
    inside = box & pyramid.levels[0].box
    block = pyramid.read_channels(0, inside)
    if inside != box:
        known, block = block, np.full((len(block), 3, 3, 3), np.nan, np.float32)
        block[:, *inside.within(box)] = known
    return block.reshape(len(block), -1)


def neighbourhoods(image: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    """Of (n, 3) voxels in an array."""
    around = (voxels[:, None] + OFFSETS).reshape(-1, 3)
    values = image.take(np.ravel_multi_index(tuple(around.T), image.shape, "clip"))
    return np.where(Box.of(image.shape).holds(around), values, np.nan).reshape(len(voxels), -1)


def middles(rows: np.ndarray) -> np.ndarray:
    """Each neighbourhood's two middle values, as (2, n). `np.nanmedian` is far slower."""
    counts = np.count_nonzero(~np.isnan(rows), axis=1)
    return np.sort(rows)[np.arange(len(rows)), [(counts - 1) // 2, counts // 2]]


def dilated(mask: np.ndarray, steps: int = 1) -> np.ndarray:
    """By steps across faces. SciPy takes several times as long."""
    for _ in range(steps):
        before, mask = mask, mask.copy()
        for axis in range(mask.ndim):
            old, new = before.swapaxes(0, axis), mask.swapaxes(0, axis)
            new[1:] |= old[:-1]
            new[:-1] |= old[1:]
    return mask
