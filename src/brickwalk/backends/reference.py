"""The back end that defines the others: plain NumPy and SciPy in float64, written to be read."""

from collections.abc import Sequence
from itertools import product
from typing import cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, sparse, special
from scipy.sparse.linalg import cg

from brickwalk.backends.boxes import candidate_centres, kept_voxels
from brickwalk.backends.contract import (
    CLOSE_CALL,
    EXCLUDED,
    FIXED,
    FLAT_CUT,
    FLAT_STEP,
    FLAT_WEIGHT,
    FREE,
    MIXED,
    ONE,
    SHARE_AT_RISK,
    UNTIED,
    WEIGHT_FLOOR,
    Brick,
    ImageBlock,
    Problem,
    Solution,
    SolvedBrick,
    Weights,
)
from brickwalk.priors.appearance import Prior
from brickwalk.volume.box import Box, Int3
from brickwalk.weights.fitting import FittedModel
from brickwalk.weights.model import (
    CHOSEN_BOXES,
    CONSTANT_NOISE,
    POISSON_NOISE,
    SAMPLES,
    VOXELS,
    Edge,
)


class ReferenceBackend:
    name = "reference"
    batch_size = 1

    def solve(self, problems: Sequence[Problem]) -> list[Solution]:
        return [_solve(problem) for problem in problems]

    def solve_bricks(self, bricks: Sequence[Brick]) -> list[SolvedBrick]:
        return [_finish(brick, _solve(pose(brick))) for brick in bricks]

    def prepare(self, weights: Weights) -> Weights:
        return _array(weights)

    def download(self, weights: Weights) -> np.ndarray:
        return _array(weights)


def _array(given: Weights) -> np.ndarray:
    if not isinstance(given, ImageBlock):
        return np.array(given, np.float32)
    fitted, voxels, openness = given
    components = voxels.reshape(-1, *voxels.shape[-3:])
    weights = np.min([_weights(fitted, each) for each in components], axis=0)
    if openness is not None:
        for axis, own in enumerate(weights):
            p, q = _edge_ends(axis)
            least = np.minimum(own[p], WEIGHT_FLOOR * fitted.axis_factors[axis])
            own[p] = np.maximum(own[p] * np.minimum(openness[p], openness[q]), least)
    return weights


class _Boxes:
    """Every box of a block, and the one that each voxel chooses. Positions are (..., 3) arrays."""

    def __init__(self, fitted: FittedModel, block: np.ndarray) -> None:
        self.fitted = fitted
        self.image = np.clip((block.astype(float) - fitted.offset) * fitted.scale, *fitted.limits)
        # Padding lets a box be indexed by its centre. No box that reaches into it is ever used.
        padded = np.pad(self.image, [(r, r) for r in fitted.radius])
        windows = sliding_window_view(padded, [2 * r + 1 for r in fitted.radius])
        self.voxels = windows.reshape(*block.shape, -1)
        self.mean = self.voxels.mean(axis=-1)
        self.variance = np.maximum(self.voxels.var(axis=-1, ddof=1), fitted.variance_floor)

    def chosen(self, voxels: np.ndarray) -> np.ndarray:
        """The centre of the box that fits each voxel best."""
        offsets = candidate_centres(self.fitted.radius)
        centres = voxels[..., np.newaxis, :] + offsets
        intensity = _at(self.image, voxels)[..., np.newaxis]
        mean, variance = _at(self.mean, centres), _at(self.variance, centres)
        if self.fitted.model.noise == CONSTANT_NOISE:
            fit = -((intensity - mean) ** 2)
        elif self.fitted.model.noise == POISSON_NOISE:
            fit = special.xlogy(intensity, mean) - mean
        else:
            fit = -((intensity - mean) ** 2) / (2 * variance) - np.log(variance) / 2
        return voxels + offsets[fit.argmax(axis=-1)]

    def flat(self, voxels: np.ndarray) -> np.ndarray:
        """Whether each voxel lies in some box whose variance is at the floor."""
        centres = voxels[..., np.newaxis, :] + candidate_centres(self.fitted.radius)
        return _at(self.variance, centres).min(axis=-1) <= self.fitted.variance_floor

    def sample(self, centres: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of the kept voxels of each box."""
        voxels = _at(self.voxels, centres)
        variance = voxels.var(axis=-1, ddof=1, where=kept)
        return voxels.mean(axis=-1, where=kept), np.maximum(variance, self.fitted.variance_floor)


def _at(array: np.ndarray, positions: np.ndarray) -> np.ndarray:
    return array[tuple(np.moveaxis(positions, -1, 0))]


def _edge_ends(axis: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """Slices for the first and the second voxel of every edge along an axis."""
    before = (slice(None),) * axis
    return (*before, slice(None, -1)), (*before, slice(1, None))


def _weights(fitted: FittedModel, block: np.ndarray) -> np.ndarray:
    boxes = _Boxes(fitted, block)
    shape = np.subtract(block.shape, 2 * np.array(fitted.halo))
    voxels = np.moveaxis(np.indices(shape), 0, -1) + fitted.halo
    centres = boxes.chosen(voxels) if fitted.model.compares in (CHOSEN_BOXES, SAMPLES) else voxels
    flat = boxes.flat(voxels) & (fitted.model.compares != VOXELS)

    weights = np.zeros((3, *shape), np.float32)
    for axis in np.flatnonzero(shape > 1).tolist():
        p, q = _edge_ends(axis)
        step = _at(boxes.image, voxels[q]) - _at(boxes.image, voxels[p])
        weight = fitted.model.reference(_edges(boxes, centres[p], centres[q], axis))
        alike = step**2 <= FLAT_STEP * fitted.variance_floor
        unlike = step**2 > FLAT_CUT * fitted.noise_variance
        direct = np.select([alike, unlike], [np.maximum(weight, FLAT_WEIGHT), 0], weight)
        weight = np.where(flat[p] | flat[q], direct, weight)
        weights[axis][p] = np.maximum(weight, WEIGHT_FLOOR) * fitted.axis_factors[axis]
    return weights


def _edges(boxes: _Boxes, p: np.ndarray, q: np.ndarray, axis: int) -> Edge:
    """What the model compares, for edges whose voxels have their boxes at p and q."""
    fitted, n = boxes.fitted, boxes.fitted.strength
    if fitted.model.compares == SAMPLES:
        kept = kept_voxels(fitted.radius, q - p, np.eye(3, dtype=int)[axis])
        (a, var_a), (b, var_b) = boxes.sample(p, kept), boxes.sample(q, kept[..., ::-1])
        n = kept.sum(axis=-1)
    else:
        means = boxes.image if fitted.model.compares == VOXELS else boxes.mean
        a, b, var_a, var_b = (_at(x, at) for x in (means, boxes.variance) for at in (p, q))
    return Edge(a - b, a, b, var_a, var_b, n, fitted.strength, fitted.noise_variance, fitted.planar)


def _operator(problem: Problem) -> sparse.csr_array:
    """L + diag(leak) over all voxels, without the edges of the excluded ones."""
    weights, size = _array(problem.weights).astype(float), problem.state.size
    index = np.arange(size).reshape(problem.state.shape)
    included = problem.state != EXCLUDED
    adjacency = sparse.csr_array((size, size))
    for axis in range(3):
        p, q = _edge_ends(axis)
        weight = weights[axis][p] * (included[p] & included[q])
        ends = index[p].ravel(), index[q].ravel()
        adjacency += sparse.csr_array((weight.ravel(), ends), shape=(size, size))
    adjacency += adjacency.T
    diagonal = adjacency.sum(axis=1) + (0 if problem.leak is None else problem.leak.ravel())
    return (sparse.diags_array(diagonal) - adjacency).tocsr()


def _solve(problem: Problem) -> Solution:
    operator = _operator(problem)
    free = np.flatnonzero((problem.state.ravel() == FREE) & (operator.diagonal() > 0))
    # Scaling both sides by the diagonal's root is Jacobi's preconditioner, and it makes the plain
    # norm of the residual the one that the tolerance is about.
    scale = sparse.diags_array(operator.diagonal()[free] ** -0.5)
    scaled = scale @ operator[free][:, free] @ scale

    values = problem.values.reshape(len(problem.values), problem.state.size).astype(float)
    steps: list[None] = []
    converged = True
    for k, plane in enumerate(values):
        source = 0 if problem.source is None else problem.source[k].ravel()
        residual = scale @ (source - operator @ plane)[free]
        if np.linalg.norm(residual) > problem.tolerance:
            correction, _ = cg(
                scaled,
                residual,
                rtol=0,
                atol=problem.tolerance,
                maxiter=problem.max_steps,
                callback=lambda _: steps.append(None),
            )
            plane[free] += scale @ correction
            converged &= bool(np.linalg.norm(residual - scaled @ correction) <= problem.tolerance)
    return Solution(values.reshape(problem.values.shape).astype(np.float32), len(steps), converged)


def pose(brick: Brick) -> Problem:
    box = Box.at(brick.corner, cast(Int3, brick.state.shape))
    centres = (np.mgrid[box.slices].T + 0.5) / brick.ratio - 0.5
    values = np.array(
        [
            ndimage.map_coordinates(p, centres.T, float, order=1, mode="nearest")
            for p in brick.parent
        ]
    )
    leak = source = None
    if brick.prior:
        shares, priors = apply_prior(brick.prior, values)
        priors *= brick.state != UNTIED
        values, leak, source = shares[1:], priors.sum(axis=0), priors[1:]
    state, (places, labels) = np.where(brick.state == UNTIED, FREE, brick.state), brick.seeds
    state.flat[places] = FIXED
    for plane, label in zip(values, brick.labels[1:], strict=True):
        plane.flat[places] = labels == label
    return Problem(brick.weights, state, values, brick.tolerance, leak=leak, source=source)


def apply_prior(prior: Prior, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For every label, the first too: t and g of `priors/appearance.py`."""
    box = Box.at(prior.corner, cast(Int3, values.shape[1:]))
    places = np.tensordot(prior.gains, prior.channels.astype(float), 1)[box.slices] + prior.offset
    gains, ties = prior.table.T[..., places.clip(0, len(prior.table) - 1).astype(int)]
    shares = np.array([np.maximum(1 - values.sum(axis=0), 0), *values]) ** 2 * gains
    shares /= shares.sum(axis=0)
    return shares, ties * np.maximum(2 * shares - 1, 0)


def _finish(brick: Brick, solution: Solution) -> SolvedBrick:
    planes = np.floor(solution.values.clip(0, 1) * ONE + 0.5).astype(int)
    planes = (planes * ONE // np.maximum(planes.sum(axis=0), ONE)).astype(np.uint16)
    core = planes[(slice(None), *brick.core.slices)]
    return SolvedBrick(planes, core, *summary(brick, core), solution.converged)


def summary(brick: Brick, core: np.ndarray) -> tuple[int, int, np.ndarray]:
    shares = np.array([ONE - core.sum(axis=0, dtype=int), *core])
    leaders = np.take(brick.labels, shares.argmax(axis=0))
    second, best = np.sort(shares, axis=0)[-2:]
    leads = best - second

    def verdict(zone: tuple[slice, ...]) -> tuple[int, int]:
        label, *others = np.unique(leaders[zone]).tolist()
        return MIXED if others else label, leads[zone].min()

    verdicts = [verdict(tuple(slice(*ends) for ends in zone)) for zone in product(*brick.zones)]
    objects = leaders.size - np.unique(leaders, return_counts=True)[1].max()
    lead = np.sort(leads, axis=None)[int(SHARE_AT_RISK * objects)]
    # A solution moves by no more than its border does, and a lead by twice that.
    slack = int(min(lead, CLOSE_CALL)) // 2
    return verdict(())[0], slack, np.array(verdicts, np.int64).reshape(-1, 2)
