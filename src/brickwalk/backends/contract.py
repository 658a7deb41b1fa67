"""What the walker asks of a back end: pure calls, each on a batch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from brickwalk.priors.appearance import Prior
from brickwalk.volume.box import Box, Int3
from brickwalk.weights.fitting import FittedModel

WEIGHT_FLOOR = 1e-5

# Beside a flat box there is no noise to measure, so the two voxels are compared directly.
FLAT_STEP = 64.0  # in variance floors: above any squared difference within a flat box
FLAT_WEIGHT = 1e-2  # the least weight between two voxels that are within that step
FLAT_CUT = 9.0  # in noise variances: a greater squared difference gets the floor weight

FREE = 0
FIXED = 1
EXCLUDED = 2  # masked out: the voxel keeps its value, and its edges are cut
UNTIED = 3  # in a brick only: free, and with no prior

MOST_STEPS = 5000
ROUNDING = 2.0**-24  # float32's relative error
AIM = 0.97  # of the tolerance, which leaves the true residual room to differ from the updated one

ONE = 2**15
"""Probability 1 in fixed point. A power of two, so that a tie at 0.5 stays a tie."""

MIXED = -1
"""In place of a label, where several may lead."""

SHARE_AT_RISK = 0.001
"""Reuse may put this share of a brick's object voxels within reach of flipping."""

CLOSE_CALL = 2**11  # a lead of 1/16; larger ones are not told apart

Zones = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Along each axis, int64 (n, 2): the stretch of a brick's core that each dependent reads."""


class Weights(Protocol):
    """Edge weights: an array, an `ImageBlock`, or what a back end has prepared from either.

    The array is float32 (3, z, y, x). [axis, p] joins p to the next voxel along that axis, or is 0.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def nbytes(self) -> int: ...


class ImageBlock(NamedTuple):
    """Weights as the voxels that they come from, so that a solve works them out where it runs.

    An edge gets the least of the components' weights: a border in any of them is a border.
    """

    fitted: FittedModel
    voxels: np.ndarray  # finite float32 (z, y, x), or (k, z, y, x) components, with `fitted.halo`
    openness: np.ndarray | None = None  # float32 (z, y, x), without it: see `weights/membranes.py`

    @property
    def shape(self) -> tuple[int, ...]:
        (depth, height, width), (z, y, x) = self.voxels.shape[-3:], self.fitted.halo
        return (3, depth - 2 * z, height - 2 * y, width - 2 * x)

    @property
    def nbytes(self) -> int:
        return self.voxels.nbytes + (0 if self.openness is None else self.openness.nbytes)

    def check(self) -> None:
        shape = self.shape[1:]
        if min(shape) < 1 or (self.fitted.planar and shape[0] > 1):
            raise ValueError(f"A block of shape {self.voxels.shape} does not fit the model's halo.")
        if self.openness is not None and self.openness.shape != shape:
            raise ValueError(f"A block's openness does not fit its shape of {shape}.")


@dataclass(frozen=True)
class Problem:
    """Solve (L + diag(leak)) x = source on the free voxels, once for each plane of `values`.

    L is the Laplacian of the six-neighbour graph. Preconditioned conjugate gradients stop when
    sqrt(r . r / diagonal) is at most `tolerance`, or after `max_steps` for each plane. r is the
    true residual, and need not get below the values' rounding. A free voxel with no edge and no
    leak keeps its value. All arrays are C-contiguous, and none is changed.
    """

    weights: Weights
    state: np.ndarray  # uint8 (z, y, x): FREE, FIXED or EXCLUDED
    values: np.ndarray  # float32 (k, z, y, x): the fixed values, and the first guess elsewhere
    tolerance: float
    max_steps: int = MOST_STEPS
    leak: np.ndarray | None = None  # float32 (z, y, x), not negative
    source: np.ndarray | None = None  # float32 (k, z, y, x)


@dataclass(frozen=True)
class Solution:
    values: np.ndarray  # float32 (k, z, y, x), finite, not clipped
    steps: int  # summed over the k planes
    converged: bool


@dataclass(slots=True)
class Brick:
    """A problem that the back end poses itself, from a coarser level's solution.

    The parent is interpolated trilinearly. With a prior, the result is replaced by the labels'
    shares of that. These values hold on the fixed voxels, and are the first guess elsewhere.
    """

    labels: tuple[int, ...]  # at least two; the first has no plane, and gets what the others leave
    weights: Weights
    state: np.ndarray  # uint8 (z, y, x), before the seeds are fixed
    parent: np.ndarray  # float32 (len(labels) - 1, z, y, x); beyond its faces it stays as it is
    ratio: Int3  # how many voxels one of the parent's spans: 1 or 2
    corner: Int3  # the brick's first voxel, counted from where the parent begins
    seeds: np.ndarray  # int64 (2, n): distinct flat indices, and their labels
    prior: Prior | None
    tolerance: float
    core: Box  # the part that is kept, in the brick's own voxels
    zones: Zones


class SolvedBrick(NamedTuple):
    planes: np.ndarray  # uint16 (len(labels) - 1, z, y, x), in units of 1 / ONE
    core: np.ndarray  # that part of them
    label: int  # this and the next two sum up the core, as the fields of `Node` explain
    slack: int
    verdicts: np.ndarray
    converged: bool = True


def check_shapes(task: Problem | Brick) -> None:
    """Kernels check no index, so they must never be given arrays that do not fit each other."""
    shape = task.state.shape
    if isinstance(task, Problem):
        stack = (len(task.values), *shape)
        pairs = (task.values, stack), (task.leak, shape), (task.source, stack)
        fits = all(array is None or array.shape == wanted for array, wanted in pairs)
    else:
        fits = len(task.parent) == len(task.labels) - 1 > 0
    if not fits or task.weights.shape != (3, *shape):
        raise ValueError(f"A problem's arrays do not fit its state's shape of {shape}.")


class Backend(Protocol):
    """Calls may come from several threads at once, and a batch may mix shapes."""

    @property
    def name(self) -> str:
        """One of cpu, cuda and reference."""

    @property
    def batch_size(self) -> int:
        """How many 40^3 bricks one call should get to keep the device busy."""

    def solve(self, problems: Sequence[Problem]) -> list[Solution]: ...

    def solve_bricks(self, bricks: Sequence[Brick]) -> list[SolvedBrick]: ...

    def prepare(self, weights: Weights) -> Weights:
        """The same weights, in the form that is best kept for further solves."""

    def download(self, weights: Weights) -> np.ndarray:
        """The same weights, as a new array."""
