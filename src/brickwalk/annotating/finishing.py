"""A label's voxels as a mask, and the last touches to it. Only tiles on its border are read."""

from collections import defaultdict
from math import ceil

import numpy as np
from scipy import ndimage

from brickwalk.errors import SeedError
from brickwalk.progress import Pace
from brickwalk.seeds.index import SeedIndex
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.components import Components
from brickwalk.volume.labelling import Labelling, distinct_in
from brickwalk.volume.levels import Level
from brickwalk.volume.pooling import is_constant
from brickwalk.volume.sparse import SparseArray, mask_union, tile_shape

LARGEST_SMOOTHING = 16  # voxels

Places = dict[int, list[Box]]
"""For each label but 0, boxes that hold all of it."""


def places_of_labels(result: Labelling, pace: Pace) -> Places:
    places = defaultdict(list)
    for part, label in pace(list(result.partition(result.levels[0].box))):
        for found in distinct_in(result.labels(0, part)).tolist() if label is None else [label]:
            places[found].append(part)
    return {label: parts for label, parts in places.items() if label}


def mask_of(result: Labelling, label: int, places: Places, pace: Pace) -> SparseArray:
    whole = result.levels[0].box
    tile = tile_shape(whole.shape)
    indices = {index for part in places.get(label, ()) for index in part.coarser(tile).indices()}
    blocks = ((at, result.labels(0, whole.tile(at, tile)) == label) for at in pace(sorted(indices)))
    return SparseArray.of(whole.shape, blocks)


def in_background(
    mask: SparseArray, old: SparseArray, result: Labelling, pace: Pace
) -> SparseArray:
    """The mask, less what it has gained over `old` at the cost of other labels."""
    changed = [index for index, tile in mask.tiles.items() if tile != old.tiles.get(index)]
    return mask.changed(
        (index, mask.tile(index) & (old.tile(index) | (result.labels(0, mask.place(index)) == 0)))
        for index in pace(changed)
    )


def without_holes(mask: SparseArray, pace: Pace) -> SparseArray:
    """A hole is a connected component of the rest that does not reach the mask's surroundings."""
    cells = mask.bounds.coarser(mask.chunks)
    everything = SparseArray(mask.shape, bool, dict.fromkeys(cells.indices(), b"\1"))
    rest = Components(everything - mask, pace)
    is_hole = np.ones(rest.count + 1, bool)
    for index in rest.mask.tiles:
        faces = [
            (slice(None),) * axis + (end,)
            for axis in range(3)
            for end, last in ((0, cells.start[axis]), (-1, cells.stop[axis] - 1))
            if index[axis] == last and mask.shape[axis] > 1
        ]
        numbers = rest.tile(index) if faces else np.empty(0, int)
        for face in faces:
            is_hole[numbers[face]] = False
    return mask_union([mask, rest.select(np.flatnonzero(is_hole), pace)])


def without_islands(
    mask: SparseArray, label: int, seeds: SeedIndex, finest: Level, pace: Pace
) -> SparseArray:
    raster, components = seeds.rasterise(mask.bounds, finest), Components(mask, pace)
    seeded = components.at(raster.witnesses[raster.labels == label])
    if not seeded.any():
        raise SeedError(f"No seed of label {label} lies in it. Put one in each part to keep.")
    return components.select(seeded, pace)


def smoothed(radius: float, finest: Level, mask: SparseArray, pace: Pace) -> SparseArray:
    """Where a Gaussian blur of the mask is above a half."""
    steps = np.array(finest.spacing)
    long = np.greater(finest.shape, 1)
    sigmas = np.where(long, radius * steps[long].min(initial=np.inf) / steps, 0)
    z, y, x = reach = [ceil(3 * sigma) for sigma in sigmas]

    def around(index: Int3) -> Box:
        return mask.place(index).grown((z, y, x)) & finest.box

    def is_inside(index: Int3) -> bool:
        cells = around(index).coarser(mask.chunks).indices()
        return all(at in mask.tiles and mask.is_uniform(at) for at in cells)

    def tile(index: Int3) -> np.ndarray:
        block = mask.read(around(index))
        if not is_constant(block):
            block = ndimage.gaussian_filter(block.astype(np.float32), sigmas, radius=reach) > 0.5
        return block[mask.place(index).within(around(index))]

    near = {at for index in mask.tiles for at in around(index).coarser(mask.chunks).indices()}
    border = sorted(index for index in near if not is_inside(index))
    return mask.changed((index, tile(index)) for index in pace(border))
