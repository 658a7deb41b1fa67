"""From several channels to the few components that show something, which the models then weigh.

The channels are whitened by their noise covariance, so units do not count and a copy adds nothing.
Each block is then turned to its principal components, and those that are pure noise there are
dropped. One border between two things is a single component, however many channels show it.

This is the minimum noise fraction transform, for one block at a time: Green, Berman, Switzer and
Craig, IEEE Transactions on Geoscience and Remote Sensing 26(1), 1988.
"""

from dataclasses import dataclass
from math import prod, sqrt
from typing import cast

import numpy as np

from brickwalk.compiled import kernel, stage
from brickwalk.volume.box import Int3, grow
from brickwalk.volume.mixing import products
from brickwalk.volume.mosaic import plain

CELL_VOXELS = 64  # a block is judged by the means and variances of cells of this size
FEWEST_CELLS = 16  # with fewer, nothing can be told from noise
SIGNIFICANT = 5.5  # standard errors; Gaussian noise gets there in under one block in a thousand
ROUNDING = 1e-5  # in noise variances: what is left of a copy
LIMIT = 1e15  # on a component, so that its squares stay finite


@dataclass(frozen=True, eq=False)
class Whitening:
    """matrix @ (channels - centre) has uncorrelated noise of variance 1 in each row."""

    centre: np.ndarray
    matrix: np.ndarray

    def apply(self, block: np.ndarray) -> np.ndarray:
        """From (c, z, y, x) to the same, in float32."""
        mixed = np.empty((len(self.matrix), *block.shape[1:]), np.float32)
        flat = plain(block).reshape(len(block), -1)
        _mix(flat, self.centre, np.ascontiguousarray(self.matrix), mixed.reshape(len(mixed), -1))
        return mixed

    def components(self, block: np.ndarray, rotate: bool) -> np.ndarray:
        """As (k, z, y, x), with k at least 1."""
        cell, whitening = grow((1, 1, 1), cast(Int3, block.shape[1:]), CELL_VOXELS), self
        if block[0].size < FEWEST_CELLS * CELL_VOXELS:
            return self.apply(block)
        if rotate:
            means = _cell_moments(block, cell)[0]
            centre = means.mean(axis=1)
            axes = principal_axes(self.matrix @ (means - centre[:, np.newaxis]))
            whitening = Whitening(centre, axes @ self.matrix)
        mixed = whitening.apply(block)
        means, variances = _cell_moments(mixed, cell)
        shown = [
            k for k, own in enumerate(means) if _shows_something(own, variances[k], prod(cell))
        ]
        return mixed[shown or [0]]


def principal_axes(centred: np.ndarray) -> np.ndarray:
    """For (c, n) values: a row for each axis, by falling variance."""
    return np.linalg.eigh(products(centred))[1].T[::-1]


@kernel
def _shows_something(means: np.ndarray, variances: np.ndarray, size: int) -> bool:
    """Whether the cells differ by more than noise: in their means overall, or any one."""
    centre, noise = means.mean(), variances.mean() + ROUNDING
    total = furthest = most = 0.0
    least = np.inf
    for cell in range(len(means)):
        square = (means[cell] - centre) ** 2 * (size / noise)
        total, furthest = total + square, max(furthest, square)
        least, most = min(least, variances[cell]), max(most, variances[cell])
    overall = _standard_errors(total / len(means), len(means) - 1)
    calmest = _standard_errors((least + ROUNDING) / noise, size - 1)
    roughest = _standard_errors((most + ROUNDING) / noise, size - 1)
    return max(overall, sqrt(furthest), abs(calmest), abs(roughest)) > SIGNIFICANT


@stage
def _standard_errors(ratio: float, freedom: int) -> float:
    """How far a variance over its expectation is from 1, by Wilson and Hilferty's cube root."""
    spread = 2 / (9 * freedom)
    return (ratio ** (1 / 3) - 1 + spread) / sqrt(spread)


def _cell_moments(block: np.ndarray, cell: Int3) -> np.ndarray:
    """The means and the variances, each as (c, cells)."""
    counts = (-(-length // side) for length, side in zip(block.shape[1:], cell, strict=True))
    moments = np.empty((2, len(block), *counts))
    _measure_cells(plain(block), *cell, moments[0], moments[1], np.empty((2, block.shape[3])))
    return moments.reshape(2, len(block), -1)


@kernel
def _measure_cells(
    block: np.ndarray,
    deep: int,
    high: int,
    wide: int,
    means: np.ndarray,
    variances: np.ndarray,
    rows: np.ndarray,
) -> None:
    """The last cell along each axis overlaps the one before, so that all are whole."""
    channels, depth, height, width = block.shape
    sums, squares, size = rows[0], rows[1], deep * high * wide
    for c, k, j in np.ndindex(channels, means.shape[1], means.shape[2]):
        z0, y0 = min(k * deep, depth - deep), min(j * high, height - high)
        for x in range(width):
            sums[x] = squares[x] = 0.0
        for z in range(z0, z0 + deep):
            for y in range(y0, y0 + high):
                row = block[c, z, y]
                for x in range(width):
                    value = np.float64(row[x])
                    sums[x] += value
                    squares[x] += value * value
        for i in range(means.shape[3]):
            x0, total, total_squares = min(i * wide, width - wide), 0.0, 0.0
            for x in range(x0, x0 + wide):
                total += sums[np.uint64(x)]
                total_squares += squares[np.uint64(x)]
            means[c, k, j, i] = total / size
            variances[c, k, j, i] = max(total_squares - total * total / size, 0.0) / (size - 1)


@kernel
def _mix(channels: np.ndarray, centre: np.ndarray, matrix: np.ndarray, mixed: np.ndarray) -> None:
    """In float64, a run of voxels at a time, which stays in the cache."""
    run = 512
    centred, sums = np.empty((len(channels), run)), np.empty(run)
    for start in range(0, channels.shape[1], run):
        for c in range(len(channels)):
            values, offset = channels[c, start : start + run], centre[c]
            for i in range(len(values)):
                centred[c, i] = values[i] - offset
        for k in range(len(matrix)):
            result, gain = mixed[k, start : start + run], matrix[k, 0]
            for i in range(len(result)):
                sums[i] = gain * centred[0, i]
            for c in range(1, len(channels)):
                gain = matrix[k, c]
                for i in range(len(result)):
                    sums[i] += gain * centred[c, i]
            for i in range(len(result)):
                result[i] = min(max(sums[i], -LIMIT), LIMIT)
