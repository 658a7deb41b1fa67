"""Compiling, or loading, the kernels before they are waited for."""

from functools import cache

import numpy as np

from brickwalk.backends import cpu
from brickwalk.segmentation import Segmentation


@cache
def warm_up() -> None:
    """Segment a toy and read it back, which compiles every loop that a first edit waits for."""
    toy = np.random.default_rng(0).random((16, 16, 16), np.float32)
    toy[..., 8:] += 2
    with Segmentation(toy, brick_size=8, backend="cpu", workers=1) as seg:
        seg.add_stroke([(8, 2, 2), (8, 12, 2)], 0, radius=1, plane=0)
        seg.add_points([(8, 8, 13)], 1)
        seg.update()
        seg.add_points([(4, 4, 7)], 1)
        seg.update()
        for levels in (seg.labels, seg.probability(1), seg.uncertainty, seg.pending):
            np.asarray(levels[0][8])
    cpu.warm_up()
