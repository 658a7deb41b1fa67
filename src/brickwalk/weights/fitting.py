"""What a weight model needs to know about a whole level, estimated from a sample of blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import prod

import numpy as np

from brickwalk.compiled import kernel, stage
from brickwalk.volume.box import Float3, Int3
from brickwalk.volume.mixing import mixed, products
from brickwalk.volume.mosaic import plain
from brickwalk.weights.channels import Whitening, principal_axes
from brickwalk.weights.model import POISSON_NOISE, WeightModel

INTENSITY_LIMIT = 1e7  # mapped intensities are clipped to this, so that squares stay finite
COUNT_LIMIT = 1e15  # the same for `poisson`
VARIANCE_FLOOR = 1e-10  # of the squared intensity range
CONSTANT_VARIANCE_FLOOR = 1e-16  # the sample showed no range, so any contrast may be the object's
FLOAT32_RANGE = 1e37  # a scale beyond this, or its inverse, is not a normal float32
LEAST_CHANNEL_NOISE = 1e-8  # of its squared range, so that a clean channel cannot drown the others
LEAST_UNSHARED_NOISE = 1e-4  # of a channel's noise variance; a copy of another has none


@dataclass(frozen=True)
class FittedModel:
    """How one level's intensities become edge weights.

    Intensities are first mapped to (I - offset) * scale, which brings the level to about [0, 1]
    and keeps float32 exact enough. The two variances are in those mapped units. For `poisson`,
    which needs counts, the scale is 1 and a count below 0 is taken as 0.
    """

    model: WeightModel
    strength: float  # n for `local`, beta for `grady`; the other models ignore it
    offset: float
    scale: float
    noise_variance: float  # sigma^2, above 0
    variance_floor: float  # every box's and sample's variance is raised to this, above 0
    axis_factors: Float3  # multiply each axis's weights, after the floor
    planar: bool  # blocks are one z plane, and the boxes are 5x5 instead of 3x3x3
    # For several channels. The other fields are then about their components.
    whitening: Whitening | None = field(default=None, compare=False)

    def components(self, block: np.ndarray) -> np.ndarray:
        """What a back end weighs, for (c, z, y, x) channels that are not yet mirrored."""
        if self.whitening is None:
            return block
        return self.whitening.components(block, rotate=self.model.noise != POISSON_NOISE)

    @property
    def radius(self) -> Int3:
        """How far a box reaches from its centre."""
        return (0, 2, 2) if self.planar else (1, 1, 1)

    @property
    def limits(self) -> tuple[float, float]:
        """What the mapped intensities are clipped to."""
        if self.model.noise == POISSON_NOISE:
            return 0.0, COUNT_LIMIT
        return -INTENSITY_LIMIT, INTENSITY_LIMIT

    @property
    def halo(self) -> Int3:
        """The voxels that a block needs on each side, beyond those that get weights."""
        return (0, 4, 4) if self.planar else (2, 2, 2)


def fit_model(
    model: WeightModel, strength: float, samples: Sequence[np.ndarray], spacing: Float3, shape: Int3
) -> FittedModel:
    """The model for a level of this spacing and shape. The samples are finite.

    They are (z, y, x) or (c, z, y, x) blocks.
    """
    samples = [block.reshape(-1, *block.shape[-3:]) for block in samples]
    if len(samples[0]) > 1:
        return _fit_to_channels(model, strength, samples, spacing, shape)
    low = min(float(block.min()) for block in samples)
    high = max(float(block.max()) for block in samples)
    if model.noise == POISSON_NOISE:
        offset, scale = min(low, 0.0), 1.0
    else:
        offset, scale = low, 1 / _extent(low, high)

    # Differences in the last bits of a float32 are rounding, not contrast.
    rounding = float(np.finfo(np.float32).eps) * max(-low, high) * scale / 4
    least = VARIANCE_FLOOR if high > low else CONSTANT_VARIANCE_FLOOR
    floor = min(max(rounding**2, least), 1.0)

    planar = shape[0] == 1
    noise = _noise_covariance(samples, planar).item() * scale**2
    return FittedModel(
        model=model,
        strength=float(strength),
        offset=offset,
        scale=scale,
        noise_variance=min(max(noise, floor), FLOAT32_RANGE),
        variance_floor=floor,
        axis_factors=_axis_factors(spacing, shape),
        planar=planar,
    )


def _fit_to_channels(
    model: WeightModel, strength: float, samples: list[np.ndarray], spacing: Float3, shape: Int3
) -> FittedModel:
    """Fit to the leading component. Counts cannot be mixed, so they are only lifted to 0."""
    if model.noise == POISSON_NOISE:
        lows = np.min([block.min(axis=(1, 2, 3)) for block in samples], axis=0)
        whitening = Whitening(np.minimum(lows, 0, dtype=float), np.eye(len(lows)))
        parts = [channel for block in samples for channel in whitening.apply(block)]
    else:
        whitening = fit_whitening(samples, planar=shape[0] == 1)
        leading = Whitening(whitening.centre, whitening.matrix[:1])
        parts = [leading.apply(block) for block in samples]
    return replace(fit_model(model, strength, parts, spacing, shape), whitening=whitening)


def fit_whitening(samples: Sequence[np.ndarray], planar: bool) -> Whitening:
    """From (c, z, y, x) blocks. Its rows are the sample's principal axes, the strongest first."""
    voxels = np.hstack([block.reshape(len(block), -1) for block in samples], dtype=float)
    centre, covariance = voxels.mean(axis=1), _noise_covariance(samples, planar)
    extents = np.array([_extent(channel.min(), channel.max()) for channel in voxels])
    deviations = np.sqrt(np.maximum(covariance.diagonal(), LEAST_CHANNEL_NOISE * extents**2))
    correlation = covariance / np.outer(deviations, deviations)
    np.fill_diagonal(correlation, 1)
    variances, axes = np.linalg.eigh(correlation)
    matrix = (axes / np.sqrt(np.maximum(variances, LEAST_UNSHARED_NOISE))).T / deviations
    voxels -= centre[:, np.newaxis]
    whitened = np.array([mixed(row, voxels) for row in matrix])
    return Whitening(centre, principal_axes(whitened) @ matrix)


def _extent(low: float, high: float) -> float:
    return min(max(high - low or min(abs(low), 1.0) or 1.0, 1 / FLOAT32_RANGE), FLOAT32_RANGE)


def _axis_factors(spacing: Float3, shape: Int3) -> Float3:
    """(h_min / h)^2. An axis of length 1 has no edges, so its spacing does not count."""
    steps = [float(step) if size > 1 else None for step, size in zip(spacing, shape, strict=True)]
    finest = min((step for step in steps if step), default=1.0)
    z, y, x = ((finest / step) ** 2 if step else 1.0 for step in steps)
    return z, y, x


def _noise_covariance(samples: Sequence[np.ndarray], planar: bool) -> np.ndarray:
    """n / (n - 1) mean((I - m) (I - m)'), over the boxes that lie wholly inside a block."""
    side, channels = 5 if planar else 3, len(samples[0])
    total, count = np.zeros((channels, channels)), 0
    for block in samples:
        sides = [side if length >= side else 1 for length in block.shape[1:]]
        if (size := prod(sides)) > 1:
            rows = _residuals(plain(block), *sides).reshape(channels, -1)
            # NumPy's plain sum rounds alike on every machine.
            total += (products(rows) if channels > 1 else np.square(rows).sum()) * size / (size - 1)
            count += rows.shape[1]
    return total / max(count, 1)


@kernel
def _residuals(block: np.ndarray, deep: int, high: int, wide: int) -> np.ndarray:
    """I - m at the centre of each whole box of these sides. Sums run along z, then y, then x."""
    channels, depth, height, width = block.shape
    residuals = np.empty((channels, depth - deep + 1, height - high + 1, width - wide + 1))
    voxels, sums = block.reshape(channels, -1), np.empty((3, height * width))
    for c in range(channels):
        first = np.float64(voxels[c, 0])
        for z in range(residuals.shape[1]):
            for i in range(height * width):
                sums[0, i] = sums[1, i] = sums[2, i] = 0.0
            for k in range(deep):
                _add(sums[0], voxels[c, (z + k) * height * width :], first)
            for k in range(high):
                _add(sums[1], sums[0, k * width :], 0.0)
            for k in range(wide):
                _add(sums[2], sums[1, k:], 0.0)
            for y in range(residuals.shape[2]):
                centres = block[c, z + deep // 2, y + high // 2, wide // 2 :]
                row, boxes = residuals[c, z, y], sums[2, y * width :]
                for x in range(len(row)):
                    row[x] = centres[x] - first - boxes[x] / (deep * high * wide)
    return residuals


@stage
def _add(sums: np.ndarray, values: np.ndarray, offset: float) -> None:
    for i in range(min(len(sums), len(values))):
        sums[i] += values[i] - offset
