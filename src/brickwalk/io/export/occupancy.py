"""Which chunks of a result hold more than background, found without reading a voxel."""

from collections import Counter
from math import prod
from typing import cast

import numpy as np

from brickwalk.volume.box import Int3, z_order
from brickwalk.volume.labelling import Labelling

SIDE = 64


def chunk_shape(shape: Int3) -> Int3:
    """Cubes of `SIDE`, made wider where the volume is too thin for them."""
    side = SIDE
    while side < max(shape) and 2 * prod(min(side, size) for size in shape) < SIDE**3:
        side *= 2
    return cast(Int3, tuple(min(side, size) for size in shape))


def occupied_chunks(labelling: Labelling, chunks: Int3, background: int) -> dict[Int3, int | None]:
    """The full-resolution chunks that may hold another label than `background`.

    Each maps to its one label, or to None if it has to be read. They come in Z-order, so that
    the chunks under a coarser one follow each other.
    """
    whole = labelling.levels[0].box
    found: dict[Int3, int | None] = {}
    covered: Counter[Int3] = Counter()
    for box, label in labelling.partition(whole):
        if label is None:
            found.update(dict.fromkeys(box.coarser(chunks).indices()))
        elif label != background:
            for tile in box.tiles(chunks):
                index = tile.coarser(chunks).start
                found[index] = label if found.get(index, label) == label else None
                covered[index] += tile.size
    for index, size in covered.items():
        if size < whole.tile(index, chunks).size:
            found[index] = None
    items = [*found.items()]
    return dict(items[row] for row in z_order(np.array([*found], int).reshape(-1, 3)))
