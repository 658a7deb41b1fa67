"""Getting any voxel type into finite float32 without losing its contrast."""

from dataclasses import dataclass
from math import frexp, ldexp

import numpy as np

from brickwalk.volume.fingerprint import sampled_blocks
from brickwalk.volume.image import Image


@dataclass(frozen=True)
class Rescaling:
    """(value - offset) * scale. It is the identity unless float32 would flatten the image."""

    offset: float = 0.0
    scale: float = 1.0

    @classmethod
    def of(cls, image: Image) -> "Rescaling":
        if np.can_cast(image.dtype, np.float32):
            return cls()
        low, high = finite_range(image)
        spread = high - low
        # A flat sample says nothing of the contrast: then only whole steps are protected.
        offset = low if abs(low) >= (4096 * spread or 2**16) else 0.0
        exponent = frexp(max(abs(low - offset), abs(high - offset)))[1]
        return cls(offset, ldexp(1.0, min(-exponent, 1000)) if abs(exponent) > 64 else 1.0)

    def apply(self, block: np.ndarray) -> np.ndarray:
        if block.dtype.itemsize < 8 and not self.offset:
            return np.ascontiguousarray(block, np.float32)
        with np.errstate(over="ignore"):
            if self.offset or self.scale != 1:
                block = (block - np.float64(self.offset)) * self.scale
            return np.ascontiguousarray(block, np.float32)

    def undo(self, block: np.ndarray) -> np.ndarray:
        return block if self == Rescaling() else block / np.float64(self.scale) + self.offset


def finite_range(image: Image) -> tuple[float, float]:
    """The least and the greatest finite value in the image's fixed sample."""
    ends: list[float] = []
    for block in sampled_blocks(image):
        low, high = block.min(), block.max()
        if np.isfinite(low) and np.isfinite(high):
            ends += [float(low), float(high)]
        elif (finite := block[np.isfinite(block)]).size:
            ends += [float(finite.min()), float(finite.max())]
    return min(ends, default=0.0), max(ends, default=0.0)


def fill_holes(block: np.ndarray, fallback: float) -> np.ndarray:
    """Each non-finite voxel becomes the median of its finite face neighbours, or `fallback`."""
    finite = np.isfinite(block)
    padded = np.pad(np.where(finite, block, np.float32(np.nan)), 1, constant_values=np.nan)
    _, height, width = padded.shape
    steps = np.array([-height * width, -width, -1, 1, width, height * width])
    holes = np.flatnonzero(np.pad(~finite, 1))
    neighbours = np.sort(padded.ravel()[holes[:, None] + steps], axis=1)  # NaN sorts last
    known = np.count_nonzero(~np.isnan(neighbours), axis=1)
    medians = neighbours[np.arange(len(holes)), known // 2]
    filled = block.copy()
    filled[~finite] = np.where(known, medians, fallback)
    return filled
