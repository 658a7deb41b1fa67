"""The default back end: vectorised numba kernels, which run without the GIL."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from brickwalk.backends.contract import Brick, Problem, Solution, SolvedBrick, Weights
from brickwalk.backends.cpu.bricks import solve_brick
from brickwalk.backends.cpu.buffers import Padded
from brickwalk.backends.cpu.solver import solve
from brickwalk.backends.cpu.weights import edge_weights
from brickwalk.weights import MODELS
from brickwalk.weights.fitting import FittedModel, fit_model


class CpuBackend:
    name = "cpu"
    batch_size = 1

    def weights(self, fitted: FittedModel, blocks: Sequence[np.ndarray]) -> list[Weights]:
        return [edge_weights(fitted, block) for block in blocks]

    def solve(self, problems: Sequence[Problem]) -> list[Solution]:
        return [solve(problem, cast(Padded, problem.weights)) for problem in problems]

    def solve_bricks(self, bricks: Sequence[Brick]) -> list[SolvedBrick]:
        return [solve_brick(brick, cast(Padded, brick.weights)) for brick in bricks]

    def download(self, weights: Weights) -> np.ndarray:
        return cast(Padded, weights).array.copy()

    def upload(self, weights: np.ndarray) -> Weights:
        padded = Padded(weights.shape)
        padded.array[...] = weights
        return padded


def warm_up() -> None:
    """Compile the kernels, or load them from disk. One compiled kernel serves every model."""
    block = np.zeros((5, 5, 5), np.float32)
    weights = edge_weights(fit_model(MODELS["local"], 27, [block], (1, 1, 1), (5, 5, 5)), block)
    state, values = np.zeros((1, 1, 1), np.uint8), np.zeros((1, 1, 1, 1), np.float32)
    solve(Problem(weights, state, values, 1.0), weights)
