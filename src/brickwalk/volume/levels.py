"""The resolutions at which the walker sees an image."""

from dataclasses import dataclass
from functools import cached_property
from math import prod, sqrt
from typing import cast

import numpy as np

from brickwalk.volume.box import Box, Float3, Int3


@dataclass(frozen=True)
class Level:
    """Voxel i of a level is the mean of the full-resolution voxels from i * factors on.

    Shapes round up, so every voxel has a parent.
    """

    shape: Int3
    factors: Int3
    spacing: Float3

    @cached_property
    def box(self) -> Box:
        return Box.of(self.shape)

    def halved(self) -> "Level":
        """The next level: only the finest axes are halved, so that voxels approach cubes."""
        axes = list(zip(self.shape, self.spacing, strict=True))
        finest = min(step for size, step in axes if size > 1)
        z, y, x = (2 if size > 1 and step <= finest * sqrt(2) else 1 for size, step in axes)
        return Level(
            self.box.coarser((z, y, x)).shape,
            (self.factors[0] * z, self.factors[1] * y, self.factors[2] * x),
            (self.spacing[0] * z, self.spacing[1] * y, self.spacing[2] * x),
        )

    def ratio_to(self, finer: "Level") -> Int3:
        """How many of `finer`'s voxels one of this level's spans."""
        return cast(Int3, tuple(a // b for a, b in zip(self.factors, finer.factors, strict=True)))


def plan_levels(shape: Int3, spacing: Float3, brick_size: int = 32) -> tuple[Level, ...]:
    """Levels from full resolution down to a root of about one brick, finest first."""
    root_voxels = (3 * brick_size // 2) ** 3
    levels = [Level(shape, (1, 1, 1), spacing)]
    while prod(levels[-1].shape) > root_voxels:
        levels.append(levels[-1].halved())
    return tuple(levels)


def centres(levels: tuple[Level, ...], level: int, box: Box) -> list[np.ndarray]:
    """Along each axis, the full-resolution voxel in the middle of each of a box's voxels."""
    axes = zip(*box, levels[level].factors, levels[0].shape, strict=True)
    return [np.minimum(np.arange(a, b) * step + step // 2, size - 1) for a, b, step, size in axes]


def guess_factor(full: int, reduced: int) -> float:
    """The factor between two lengths: a power of two, or whole, if rounding explains the rest."""
    likely = [*(2**exponent for exponent in range(full.bit_length() + 1)), round(full / reduced)]
    return next(
        (each for each in likely if each and abs(full / each - reduced) < 1), full / reduced
    )
