"""Which voxels of a mask belong to something thin."""

from functools import lru_cache

import numpy as np

from brickwalk.compiled import kernel, kernel_including
from brickwalk.compiled.memory import load_part
from brickwalk.compiled.vectors import LANES, lane_bits
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.levels import Level

HALF_WIDTH = 2  # what holds a cube of five voxels is thick


@lru_cache(maxsize=64)
def half_widths(level: Level) -> Int3:
    """The cube's, along each axis. It is a cube in space, so long voxels need fewer."""
    axes = list(zip(level.shape, level.spacing, strict=True))
    finest = min((step for size, step in axes if size > 1), default=1.0)
    z, y, x = (round(HALF_WIDTH * finest / step) if size > 1 else 0 for size, step in axes)
    return (z, y, x)


def thin(mask: np.ndarray, half: Int3, porous: bool = False, part: Box | None = None) -> np.ndarray:
    """The (n, 3) voxels of the mask, or a `part` of it, that are not in its thick parts or rims.

    If it is `porous`, as a threshold leaves a noisy object, small holes do not make a part thin.
    The answer is exact from `reach` inside the array on.
    """
    start, stop = part or Box.of(mask.shape)
    return _thin(np.ascontiguousarray(mask).view(np.uint8), half, porous, start, stop)


def reach(half: Int3) -> Int3:
    return (3 * half[0] + 2, 3 * half[1] + 2, 3 * half[2] + 2)


@kernel_including()
def _thin(voxels: np.ndarray, half: Int3, porous: bool, start: Int3, stop: Int3) -> np.ndarray:
    """Works on 64 voxels at a time. Spare rows and planes make every step one flat loop."""
    depth, height, width = voxels.shape
    row = (width + 63) // 64 + 1
    plane = (height + 2 * half[1] + 1) * row
    mask, within = np.zeros(depth * plane, np.uint64), np.zeros(depth * plane, np.uint64)
    for z in range(depth):
        for y in range(height):
            for word in range(row - 1):
                count, bits = min(width - 64 * word, 64), np.uint64(0)
                for bit in range(0, count, LANES):
                    i = (z * height + y) * width + 64 * word + bit
                    bits |= lane_bits(load_part(voxels, i, voxels.size - i) > 0) << np.uint64(bit)
                place = z * plane + y * row + word
                within[place] = ~np.uint64(0) >> np.uint64(64 - count)
                mask[place] = bits & within[place]
    strides, pores = (plane, row), int(porous)
    outside = _beyond(mask, (pores, pores, pores), strides, within)
    thick = _beyond(outside, (half[0] + pores, half[1] + pores, half[2] + pores), strides, within)
    left = _beyond(thick, (2 * half[0], 2 * half[1], 2 * half[2]), strides, mask)
    words = 0
    for place in range(len(left)):
        words += left[place] != 0
    found, total = np.empty((64 * words, 3), np.int64), 0
    for place in range(len(left) if words else 0):
        for bit in range(64 if left[place] else 0):
            if left[place] >> np.uint64(bit) & np.uint64(1):
                voxel, kept = (place // plane, place % plane // row, 64 * (place % row) + bit), True
                for axis in range(3):
                    found[total, axis] = voxel[axis]
                    kept &= start[axis] <= voxel[axis] < stop[axis]
                total += kept
    return found[:total]


@kernel
def _beyond(
    bits: np.ndarray, radii: Int3, strides: tuple[int, int], among: np.ndarray
) -> np.ndarray:
    """Those of the voxels `among` that are further than `radii` from all of `bits`."""
    grown, size = bits.copy(), len(bits)
    for step in range(1, radii[2] + 1):
        near, far = np.uint64(step), np.uint64(64 - step)
        for place in range(size):
            grown[place] |= bits[place] << near | bits[place] >> near
        for place in range(size - 1):
            grown[place] |= bits[place + 1] << far
        for place in range(size - 1):
            grown[place + 1] |= bits[place] >> far
    for axis in (1, 0):
        before, stride = grown.copy(), strides[axis]
        for step in range(stride, radii[axis] * stride + 1, stride):
            ahead, later = grown[step:], before[step:]
            for place in range(len(ahead)):
                ahead[place] |= before[place]
            for place in range(len(ahead)):
                grown[place] |= later[place]
    for place in range(size):
        grown[place] = among[place] & ~grown[place]
    return grown
