"""The root's prior between membranes: each voxel is tied to the label of the nearest seed.

Cells look alike, so only what lies between them can tell them apart. Distances are geodesic, and
are taken one level below the root, where thin cells and their membranes still show. A step costs

    its length * max(exp(STEEPNESS * (h - the height of a cell's inside)), 1)

where h joins the relief with its curvature across a sheet, which a faint membrane has too. With
a background, what is beyond every seed's reach is the background's, as far as it looks like the
inside of a cell. The walker then parts the membranes, and lets a stroke spread in a dark cell.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy import ndimage

from brickwalk.priors.geodesic import DEAREST, WALL, degrees, distances, mean_side
from brickwalk.volume.levels import Level

BLUR = 0.6  # voxels
STEEPNESS = 6.6
INSIDE = 0.05  # the share of the voxels that are low enough to cost only their length
REACH, ROUGH = 1.5, 0.6  # in the volume's sides: in all, and for each unit that an easy step costs
USUAL = 10.0  # the cost of a step in a cell
TIE = 5.0  # times a voxel's degree, so the walker only smooths the borders


class Territories:
    def __init__(self, relief: np.ndarray, level: Level, root: Level, weights: np.ndarray) -> None:
        """The `relief` is of that `level`, and high on membranes. The `weights` are the root's."""
        self._level = level
        steps = np.where(np.greater(level.shape, 1), level.spacing, np.inf)
        lengths = steps / steps.min()
        relief = ndimage.gaussian_filter(relief.astype(np.float32), BLUR / lengths)
        heights = _standardised(_standardised(relief) + _standardised(_sheets(relief, lengths)))
        heights -= np.quantile(heights, INSIDE)
        each = np.exp(np.clip(STEEPNESS * heights, 0, np.log(DEAREST)))
        self._reach = (REACH + ROUGH * np.quantile(each, 0.25)) * mean_side(level.shape, lengths)
        self._insides = np.minimum(USUAL / each, 1, dtype=np.float32)
        axes = zip(level.shape, root.ratio_to(level), strict=True)
        cells = np.ix_(*(np.arange(size) // ratio for size, ratio in axes))
        self._cells = np.ravel_multi_index(cells, root.shape)  # each voxel's, in the root
        self._ties = TIE * degrees(weights) / np.bincount(self._cells.ravel()).reshape(root.shape)
        self._costs = np.empty((3, *level.shape), np.float32)
        for axis, costs in enumerate(self._costs):
            costs[...] = np.minimum(lengths[axis] * (each + np.roll(each, -1, axis)) / 2, DEAREST)
            leaving = self._cells != np.roll(self._cells, -1, axis)
            costs[leaving & (weights[axis] == 0).take(self._cells)] = WALL
            costs.swapaxes(0, axis)[-1] = WALL

    def prior(self, voxels: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """A plane of g for each label, from (n, 3) seeded voxels at full resolution."""
        values, numbers = np.unique(labels, return_inverse=True)
        places = np.ravel_multi_index(tuple((voxels // self._level.factors).T), self._level.shape)
        reach = np.float32(WALL if values[0] else self._reach)
        distance, nearest = distances(self._costs, places, limit=float(reach))
        reached = distance < reach
        owners, votes = numbers[nearest] * reached, np.maximum(self._insides, reached)
        shares = np.zeros((len(values), *self._ties.shape), np.float32)
        np.add.at(shares.ravel(), (owners * self._ties.size + self._cells).ravel(), votes.ravel())
        shares *= self._ties
        return shares


def _sheets(relief: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """A bound on the greatest downward curvature, from the Hessian's trace and norm.

    It is exact on a sheet, and in 2D.
    """
    axes = np.flatnonzero(np.isfinite(lengths)).tolist()
    slopes = {axis: np.gradient(relief, float(lengths[axis]), axis=axis) for axis in axes}
    trace, squares = np.zeros_like(relief), np.zeros_like(relief)
    for first, second in combinations_with_replacement(axes, 2):
        curvature = np.gradient(slopes[first], float(lengths[second]), axis=second)
        trace += curvature * (first == second)
        squares += curvature**2 * (1 if first == second else 2)
    count = len(axes)
    return np.sqrt((count - 1) / count * (squares - trace**2 / count).clip(0)) - trace / count


def _standardised(heights: np.ndarray) -> np.ndarray:
    """From 0 at the median to 1 on the membranes, which the highest hundredth stands for."""
    middle, top = np.quantile(heights, [0.5, 0.99]).tolist()
    return (heights - middle) / (top - middle or 1)
