"""One thread's weights and solves, beside SciPy's sparse matrices on the same problems."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage, sparse, special
from scipy.sparse.linalg import cg

from benchmarks.harness import Goal, Table, best_seconds
from brickwalk.backends.contract import FIXED, FREE, ImageBlock, Problem, Solution
from brickwalk.backends.cpu import CpuBackend, warm_up
from brickwalk.hierarchy.problem import BRICK_TOLERANCE, ROOT_TOLERANCE
from brickwalk.settings import Settings
from brickwalk.weights import MODELS
from brickwalk.weights.fitting import FittedModel, fit_model

BRICK, ROOT = 40, 48
BACKEND = CpuBackend()


def distance_to_border(size: int, rng: np.random.Generator) -> np.ndarray:
    """Roughly the signed distance, positive inside, to the surface of a lumpy object."""
    direction = rng.normal(size=3)
    centre = size / 2 + size * direction / np.linalg.norm(direction)
    radii = np.linalg.norm(np.moveaxis(np.indices((size,) * 3), 0, -1) - centre, axis=-1)
    return size - radii + lumps(size, 3, rng)


def lumps(size: int, width: float, rng: np.random.Generator) -> np.ndarray:
    smooth = ndimage.gaussian_filter(rng.normal(size=(size,) * 3), width, mode="wrap")
    return smooth / smooth.std()


def fitted(name: str, block: np.ndarray) -> FittedModel:
    strength = Settings()[MODELS[name].strength_setting]
    return fit_model(MODELS[name], strength, [block], (1, 1, 1), block.shape)


def brick(noise: float, seed: int) -> tuple[np.ndarray, Problem]:
    """A block across a border, and a problem whose parent has that border blurred and misplaced."""
    rng = np.random.default_rng(seed)
    distance = distance_to_border(BRICK + 4, rng)
    block = ((distance > 0) + rng.normal(0, noise, distance.shape)).astype(np.float32)
    parent = special.expit(2 * (distance + 0.5 * lumps(BRICK + 4, 2, rng)))
    state = np.pad(np.full((BRICK - 2,) * 3, FREE, np.uint8), 1, constant_values=FIXED)
    values = parent[np.newaxis, 2:-2, 2:-2, 2:-2].astype(np.float32)
    weights = BACKEND.prepare(ImageBlock(fitted("ttest", block), block))
    return block, Problem(weights, state, values, BRICK_TOLERANCE)


def root(seed: int) -> Problem:
    """Blobs in weak noise, as a coarse level has, with five point seeds for each of two labels."""
    rng = np.random.default_rng(seed)
    block = ndimage.gaussian_filter((lumps(ROOT + 4, 3, rng) > 0.7).astype(np.float32), 0.5)
    block += rng.normal(0, 0.03, block.shape).astype(np.float32)
    places = rng.choice(ROOT**3, 10, replace=False)
    state = np.full((ROOT,) * 3, FREE, np.uint8)
    values = np.full((1, *state.shape), 0.5, np.float32)
    state.flat[places], values.flat[places] = FIXED, np.arange(10) % 2
    weights = BACKEND.prepare(ImageBlock(fitted("ttest", block), block))
    return Problem(weights, state, values, ROOT_TOLERANCE)


def solve_with_scipy(problem: Problem) -> np.ndarray:
    """Scaled by its diagonal, which is Jacobi's preconditioner and gives the same stopping test."""
    weights, free = BACKEND.download(problem.weights), problem.state.ravel() == FREE
    strides = problem.state[0].size, problem.state.shape[2], 1
    bands = [weights[axis].ravel()[:-stride] for axis, stride in enumerate(strides)]
    adjacency = sparse.diags_array(bands * 2, offsets=[*strides, *(-s for s in strides)]).tocsr()
    degree = adjacency @ np.ones(free.size, np.float32)
    scale = degree[free] ** -0.5
    matrix = adjacency[free][:, free]
    matrix.data *= -np.repeat(scale, np.diff(matrix.indptr)) * scale[matrix.indices]
    matrix += sparse.eye_array(len(scale), dtype=np.float32, format="csr")

    values = problem.values.copy()
    for plane in values.reshape(len(values), -1):
        residual = scale * (adjacency @ plane - degree * plane)[free]
        correction, _ = cg(matrix, residual, rtol=0, atol=problem.tolerance, maxiter=5000)
        plane[free] += scale * correction
    return values


def mean_milliseconds(work, inputs: list, repeats: int) -> float:
    return 1e3 * float(np.mean([best_seconds(partial(work, each), repeats) for each in inputs]))


def solve(problem: Problem) -> Solution:
    return BACKEND.solve([problem])[0]


def solver_row(title: str, problems: list[Problem], repeats: int) -> list:
    ours = mean_milliseconds(solve, problems, 3 * repeats)
    theirs = mean_milliseconds(solve_with_scipy, problems, repeats)
    solutions = [solve(problem) for problem in problems]
    differences = [
        np.abs(solution.values - solve_with_scipy(problem)).mean()
        for solution, problem in zip(solutions, problems, strict=True)
    ]
    steps = round(np.mean([solution.steps for solution in solutions]))
    return [title, steps, ours, theirs, theirs / ours, float(np.mean(differences))]


def weights_row(name: str, bricks: list[tuple[np.ndarray, Problem]], repeats: int) -> list:
    if name == "poisson":
        bricks = [((20 + 20 * block).clip(0), problem) for block, problem in bricks]
    inputs = [ImageBlock(fitted(name, block), block) for block, _ in bricks]
    problems = [
        replace(problem, weights=BACKEND.prepare(each))
        for each, (_, problem) in zip(inputs, bricks, strict=True)
    ]
    weighing = mean_milliseconds(BACKEND.prepare, inputs, 3 * repeats)
    solving = mean_milliseconds(solve, problems, 3 * repeats)
    return [f"`{name}`", weighing, solving, weighing / solving]


def run(quick: bool) -> list[Table | Goal]:
    warm_up()
    count, repeats = (1, 1) if quick else (3, 5)
    bricks = {noise: [brick(noise, seed) for seed in range(count)] for noise in (0.1, 0.3)}
    solver_rows = [
        solver_row(f"brick, noise {noise}", [problem for _, problem in group], repeats)
        for noise, group in bricks.items()
    ]
    if not quick:
        solver_rows.append(solver_row(f"{ROOT}³ root", [root(0), root(1)], 2))
    every_brick = [each for group in bricks.values() for each in group]
    weighed = {name: weights_row(name, every_brick, repeats) for name in MODELS}
    return [
        Table(
            "Assembly and solve",
            f"One thread, `ttest` weights. A brick is {BRICK}³ voxels across the border of an "
            "object of contrast 1; its outer layer and first guess come from a blurred, slightly "
            "misplaced parent. A root has point seeds only. SciPy builds a float32 CSR matrix and "
            "runs `cg` from the same guess to the same residual. Times are the best of several "
            "runs, averaged over the problems.",
            ["problem", "steps", "ms", "SciPy ms", "times as fast", "mean difference"],
            solver_rows,
            in_manual=False,
        ),
        Table(
            "Weights",
            "One thread, the same bricks. Each model is set beside the solve with its own weights.",
            ["model", "weights ms", "solve ms", "weights / solve"],
            list(weighed.values()),
            in_manual=False,
        ),
        Goal("one brick's solve: SciPy's `cg` over ours", solver_rows[0][4], "at least", 10),
        Goal("its `local` weights, over its solve", weighed["local"][3], "at most", 0.5),
        Goal("its `ttest` weights, over its solve", weighed["ttest"][3], "at most", 2),
    ]
