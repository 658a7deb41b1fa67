"""Borders that are thin bright or dark sheets, between things that look alike.

A voxel is as hard to enter as it looks like a membrane. Its edges' weights are multiplied by

    exp(-SHARPNESS * max(z + OFFSET, 0))

where z is its intensity in standard deviations from the level's median, signed so that membranes
are high. A coarser level thins a membrane's contrast, but averages the noise away faster still,
and z is measured in each level anew. So a membrane of one voxel holds at every level.

An edge takes the lesser factor of its two voxels, and stays at or above the weights' floor.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from brickwalk.compiled import kernel
from brickwalk.volume.mixing import mixed

SHARPNESS = 4.0
OFFSET = 1.0  # so that the inside of a cell is easier still than the median voxel
SIGNS = {"bright": 1, "dark": -1}
TALLEST = 5.0  # in standard deviations: how far off the highest hundredth may lie


@dataclass(frozen=True, eq=False)
class Relief:
    """z = mix . channels - centre, smoothed along some axes."""

    mix: np.ndarray
    centre: float
    smoothed: tuple[int, ...]

    @classmethod
    def fitted(
        cls, edges: str, samples: Sequence[np.ndarray], smoothed: tuple[int, ...]
    ) -> "Relief":
        """From (c, z, y, x) blocks. A channel counts as far as it is more than noise."""
        voxels = np.hstack([block.reshape(len(block), -1) for block in samples], dtype=float)
        variances = np.maximum(voxels.var(axis=1), np.finfo(float).tiny)
        signal = np.clip(1 - np.diff(voxels).var(axis=1) / 2 / variances, 1e-3, 1)
        mix = SIGNS[edges] * signal / np.sqrt(variances) * np.ptp(voxels, axis=1).astype(bool)
        rough = cls(mix, 0.0, smoothed)
        heights = np.concatenate([rough.heights(block).ravel() for block in samples])
        low, middle, high, top = np.quantile(heights, [0.25, 0.5, 0.75, 0.99])
        deviation = max((high - low) / 1.35, (top - middle) / TALLEST, 1e-3)
        return cls(mix / deviation, middle / deviation, smoothed)

    def mixed(self, channels: np.ndarray) -> np.ndarray:
        return mixed(self.mix, channels) - self.centre

    def heights(self, channels: np.ndarray) -> np.ndarray:
        heights, shape = self.mixed(channels).ravel(), channels.shape[1:]
        for axis in self.smoothed:
            heights = _smoothed(heights, shape[axis], prod(shape[axis + 1 :]))
        return heights.reshape(shape)

    def openness(self, channels: np.ndarray) -> np.ndarray:
        """Each voxel's factor, which is exact but for the block's outermost layer."""
        exponent = self.heights(channels)
        exponent += OFFSET
        np.clip(exponent, 0, 5, out=exponent)
        exponent *= -SHARPNESS
        return np.exp(exponent.astype(np.float32))


@kernel
def _smoothed(flat: np.ndarray, length: int, stride: int) -> np.ndarray:
    """By 1/4, 1/2, 1/4 along one axis, mirrored at its ends. SciPy takes several times as long."""
    smooth = np.empty_like(flat)
    here, after, inner = flat[stride:], flat[2 * stride :], smooth[stride:]
    for i in range(len(after)):
        inner[i] = here[i] / 2 + (flat[i] + after[i]) / 4
    step = stride if length > 1 else 0
    for start in range(0, len(flat), length * stride):
        for i in range(start, start + stride):
            last = i + (length - 1) * stride
            smooth[i] = flat[i] / 2 + (flat[i] + flat[i + step]) / 4
            smooth[last] = flat[last] / 2 + (flat[last - step] + flat[last]) / 4
    return smooth
