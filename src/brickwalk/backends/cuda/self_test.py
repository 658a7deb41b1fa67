"""A small brick with a known answer, which a GPU must solve before it is trusted."""

import numpy as np

from brickwalk.backends.contract import FIXED, FREE, UNTIED, Backend, Brick, ImageBlock, Problem
from brickwalk.backends.reference import ReferenceBackend, summary
from brickwalk.errors import ComputeError
from brickwalk.priors.appearance import Prior
from brickwalk.volume.box import Box
from brickwalk.weights import MODELS
from brickwalk.weights.fitting import FittedModel

SHAPE = (10, 11, 12)  # more voxels than one block has threads
WEIGHED_SHAPE = (3, 4, 5)


def check(backend: Backend) -> None:
    """Raises `ComputeError` if a weight model, the solver or a brick gives a wrong answer."""
    _check_weights(backend)
    # One problem alone is spread over several blocks. With this many planes each gets only one.
    for planes in (1, backend.batch_size):
        _check_ramp(backend, planes)
    _check_brick(backend)


def _check_weights(backend: Backend) -> None:
    reference = ReferenceBackend()
    random = np.random.default_rng(0)
    voxels = random.random((2, *np.add(WEIGHED_SHAPE, 4)), np.float32)
    openness = 0.5 + random.random(WEIGHED_SHAPE, np.float32) / 2
    for name, model in MODELS.items():
        fitted = FittedModel(model, 10.0, 0.0, 1.0, 0.1, 1e-8, (0.25, 1.0, 1.0), planar=False)
        found, right = (
            b.download(ImageBlock(fitted, voxels, openness)) for b in (backend, reference)
        )
        # Where two boxes nearly tie, rounding may choose the other one.
        if np.isclose(found, right, rtol=1e-2, atol=1e-6).mean() < 0.9:
            raise ComputeError(f"its {name} weights for a known brick are wrong")


def _check_ramp(backend: Backend, planes: int) -> None:
    """With equal weights and the two end planes fixed, the answer is a straight line."""
    right = np.broadcast_to(np.linspace(0, 1, SHAPE[0])[:, None, None], (planes, *SHAPE))
    state = np.zeros(SHAPE, np.uint8)
    state[[0, -1]] = FIXED
    guess = np.where(state == FIXED, right, 0).astype(np.float32, order="C")
    problem = Problem(_equal_weights(SHAPE), state, guess, tolerance=1e-4, max_steps=100)
    (solution,) = backend.solve([problem])
    if not (solution.converged and np.allclose(solution.values, right, atol=1e-3)):
        raise ComputeError("its solution for a known brick is wrong")


def _check_brick(backend: Backend) -> None:
    """Three labels and a prior, on random numbers."""
    random, shape = np.random.default_rng(0), WEIGHED_SHAPE
    parent, channels, table = (
        0.1 + 0.4 * random.random(size, np.float32)
        for size in ((2, 2, 2, 3), (1, *shape), (4, 3, 2))
    )
    state = random.choice(np.array([FREE, FIXED, UNTIED], np.uint8), shape)
    prior = Prior(channels, (0, 0, 0), np.array([8], np.float32), 0.0, table)
    seeds, zones = np.array([[3, 40], [0, 7]]), (np.array([[0, 1], [0, 3]]),) * 3
    weights, place, core = _equal_weights(shape), ((2, 2, 2), (1, 0, 1)), Box.of(shape)
    brick = Brick((0, 2, 7), weights, state, parent, *place, seeds, prior, 1e-5, core, zones)
    (right,), (found,) = (each.solve_bricks([brick]) for each in (ReferenceBackend(), backend))
    label, slack, verdicts = summary(brick, found.core)
    alike = (found.label, found.slack) == (label, slack) and (found.verdicts == verdicts).all()
    if not (np.allclose(found.planes, right.planes, atol=8) and alike):
        raise ComputeError("its solution for a known brick with a prior is wrong")


def _equal_weights(shape: tuple[int, ...]) -> np.ndarray:
    weights = np.ones((3, *shape), np.float32)
    weights[0, -1] = weights[1, :, -1] = weights[2, :, :, -1] = 0
    return weights
