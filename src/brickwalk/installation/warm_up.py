"""Compiling, or loading, the kernels before they are waited for."""

from functools import cache

import numpy as np

from brickwalk.seeds.index import SeedIndex
from brickwalk.segmentation import Segmentation


@cache
def warm_up() -> None:
    """Segment a toy and read it back, which compiles every loop that a first edit waits for."""
    toy = np.random.default_rng(0).random((16, 16, 16), np.float32)
    toy[..., 8:] += 2
    with Segmentation(toy, brick_size=8, backend="cpu", workers=1) as seg:
        seg.add_stroke([(8, 2, 2), (8, 12, 2)], 0, radius=1, plane=0)
        seg.add_points([(8, 8, 13)], 1)
        seg.prepare()
        seg.foresee(seg.seeds[0])
        seg.update()
        seg.focus(np.s_[8, :, :])
        seg.add_points([(8, 4, 7)], 1)
        seg.update()
        seg.erase([(8, 12, 2), (8, 12, 13)], radius=1, plane=0)
        seg.update()
        for levels in (seg.labels, seg.probability(1), seg.uncertainty, seg.pending):
            np.asarray(levels[0][8])
        # The widget draws seeds with the plain walker's raster.
        finest = seg.levels[0]
        SeedIndex(seg.seeds, finest.shape, finest.spacing).rasterise(finest.box, finest)
