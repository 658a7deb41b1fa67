"""Where the weight kernels find a voxel's boxes and samples, for one size of plane."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from brickwalk.backends.boxes import box_offsets, candidate_centres, kept_voxels
from brickwalk.backends.cpu.buffers import whole_vectors
from brickwalk.backends.cpu.vectors import LANES
from brickwalk.volume.box import Int3

RING = 3  # planes that are kept of each field: plane z is in slot z % RING
SIZE_SHIFT = 27  # a sample is a bit for each voxel of the box, with its size above them
CODE_BITS = 4  # a chosen box is coded as its offset plus the radius, in this many bits for an axis
_CODE_STRIDES = (1 << 2 * CODE_BITS, 1 << CODE_BITS, 1)

CORNERS = 27 * LANES  # a box is a vector for each voxel, and one that says where it starts
BOX_SIZE = CORNERS + LANES


class Grid(NamedTuple):
    """A block's planes, flattened. In each, index 0 is the first voxel that gets weights."""

    depth: int  # without the halo
    height: int
    width: int
    plane: int
    row: int
    origin: int  # how much of a plane lies before index 0: the halo, and room for loops to overrun
    z_radius: int
    radius: int
    codes: np.ndarray  # for each candidate box
    candidates: np.ndarray  # [slot, candidate]: the offset to its centre, within a field's ring
    samples: np.ndarray  # [axis, q's code - p's code + middle]: p's sample, for the edge to q


@lru_cache(maxsize=256)
def make_grid(shape: Int3, radius: Int3) -> Grid:
    depth, height, width = shape
    halo = 2 * radius[1]
    row = width + 2 * halo
    origin = whole_vectors(halo * row) + 2 * LANES
    plane = (origin + whole_vectors((height + halo) * row) + LANES) | LANES
    offsets = candidate_centres(radius)
    in_plane = offsets[:, 1:] @ (row, 1)
    slots = (np.arange(RING)[:, np.newaxis] + offsets[:, 0]) % RING
    return Grid(
        depth=depth,
        height=height,
        width=width,
        plane=plane,
        row=row,
        origin=origin,
        z_radius=radius[0],
        radius=radius[1],
        codes=((offsets + radius) @ _CODE_STRIDES).astype(np.int32),
        candidates=slots * plane + in_plane,
        samples=_samples(radius),
    )


@cache
def _samples(radius: Int3) -> np.ndarray:
    differences = box_offsets((2 * radius[0], 2 * radius[1], 2 * radius[2]))
    codes = differences @ _CODE_STRIDES
    table = np.zeros((3, 2 * codes.max() + 1), np.uint32)
    for axis, edge in enumerate(np.eye(3, dtype=int)):
        kept = kept_voxels(radius, differences + edge, edge)
        bits = kept @ (1 << np.arange(kept.shape[1]))
        table[axis, codes + codes.max()] = bits + (kept.sum(axis=1) << SIZE_SHIFT)
    return table.view(np.int32)
