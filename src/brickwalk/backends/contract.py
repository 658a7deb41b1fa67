"""What the walker asks of a back end: two pure calls, each on a batch of bricks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from brickwalk.settings import WEIGHT_MODELS
from brickwalk.volume.box import Float3, Int3

WEIGHT_FLOOR = 1e-5
INTENSITY_LIMIT = 1e7  # mapped intensities are clipped to this, so that squares stay finite
COUNT_LIMIT = 1e15  # the same for `poisson`

# Beside a flat box there is no noise to measure, so the two voxels are compared directly.
FLAT_MODELS = tuple(name for name in WEIGHT_MODELS if name != "grady")
FLAT_STEP = 64.0  # in variance floors: above any squared difference within a flat box
FLAT_WEIGHT = 1e-2  # the least weight between two voxels that are within that step
FLAT_CUT = 9.0  # in noise variances: a greater squared difference gets the floor weight

FREE = 0
FIXED = 1
EXCLUDED = 2  # masked out: the voxel keeps its value, and its edges are cut


@dataclass(frozen=True)
class WeightModel:
    """How one level's intensities become edge weights. docs/method.md has the formulas.

    Intensities are first mapped to (I - offset) * scale, which brings the level to about [0, 1]
    and keeps float32 exact enough. The two variances are in those mapped units. For `poisson`,
    which needs counts, the scale is 1 and a count below 0 is taken as 0.
    """

    name: str
    strength: float  # n for `local`, beta for `grady`; the other models ignore it
    offset: float
    scale: float
    noise_variance: float  # sigma^2, above 0
    variance_floor: float  # every box's and sample's variance is raised to this, above 0
    axis_factors: Float3  # multiply each axis's weights, after the floor
    planar: bool  # blocks are one z plane, and the boxes are 5x5 instead of 3x3x3

    @property
    def radius(self) -> Int3:
        """How far a box reaches from its centre."""
        return (0, 2, 2) if self.planar else (1, 1, 1)

    @property
    def limits(self) -> tuple[float, float]:
        """What the mapped intensities are clipped to."""
        if self.name == "poisson":
            return 0.0, COUNT_LIMIT
        return -INTENSITY_LIMIT, INTENSITY_LIMIT

    @property
    def halo(self) -> Int3:
        """The voxels that a block needs on each side, beyond those that get weights."""
        return (0, 4, 4) if self.planar else (2, 2, 2)


class Weights(Protocol):
    """A brick's edge weights, in whatever form and on whatever device its back end likes."""

    @property
    def nbytes(self) -> int: ...


@dataclass(frozen=True)
class Problem:
    """Solve (L + diag(leak)) x = source on the free voxels, once for each plane of `values`.

    L is the Laplacian of the six-neighbour graph. Preconditioned conjugate gradients stop when
    sqrt(r . r / diagonal) is at most `tolerance`, or after `max_steps` for each plane. A free voxel
    with no edge and no leak keeps its value. All arrays are C-contiguous, and none is changed.
    """

    weights: Weights
    state: np.ndarray  # uint8 (z, y, x): FREE, FIXED or EXCLUDED
    values: np.ndarray  # float32 (k, z, y, x): the fixed values, and the first guess elsewhere
    tolerance: float
    max_steps: int = 5000
    leak: np.ndarray | None = None  # float32 (z, y, x), not negative
    source: np.ndarray | None = None  # float32 (k, z, y, x)


@dataclass(frozen=True)
class Solution:
    values: np.ndarray  # float32 (k, z, y, x), finite, not clipped
    steps: int  # summed over the k planes
    converged: bool


class Backend(Protocol):
    """Both calls may come from several threads at once, and a batch may mix shapes."""

    @property
    def name(self) -> str:
        """One of cpu, cuda and reference."""

    @property
    def batch_size(self) -> int:
        """How many 40^3 bricks one call should get to keep the device busy."""

    def weights(self, model: WeightModel, blocks: Sequence[np.ndarray]) -> list[Weights]:
        """Weights from finite, C-contiguous float32 blocks that include `model.halo`."""

    def solve(self, problems: Sequence[Problem]) -> list[Solution]: ...

    def download(self, weights: Weights) -> np.ndarray:
        """As float32 (3, z, y, x): [axis, p] joins p to the next voxel along that axis, or is 0."""

    def upload(self, weights: np.ndarray) -> Weights:
        """The inverse of `download`."""
