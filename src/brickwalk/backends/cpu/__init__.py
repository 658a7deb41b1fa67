"""The default back end: vectorised numba kernels, which run without the GIL."""

from collections.abc import Sequence

import numpy as np

from brickwalk.backends.contract import Brick, ImageBlock, Problem, Solution, SolvedBrick, Weights
from brickwalk.backends.cpu.bricks import solve_brick
from brickwalk.backends.cpu.solver import solve
from brickwalk.backends.cpu.weights import padded_weights
from brickwalk.weights import MODELS
from brickwalk.weights.fitting import fit_model


class CpuBackend:
    name = "cpu"
    batch_size = 1

    def solve(self, problems: Sequence[Problem]) -> list[Solution]:
        return [solve(problem) for problem in problems]

    def solve_bricks(self, bricks: Sequence[Brick]) -> list[SolvedBrick]:
        return [solve_brick(brick) for brick in bricks]

    def prepare(self, weights: Weights) -> Weights:
        return padded_weights(weights)

    def download(self, weights: Weights) -> np.ndarray:
        return padded_weights(weights).array.copy()


def warm_up() -> None:
    """Compile the kernels, or load them from disk. One compiled kernel serves every model."""
    voxels = np.zeros((5, 5, 5), np.float32)
    block = ImageBlock(fit_model(MODELS["local"], 27, [voxels], (1, 1, 1), (5, 5, 5)), voxels)
    solve(Problem(block, np.zeros((1, 1, 1), np.uint8), np.zeros((1, 1, 1, 1), np.float32), 1.0))
