"""Solve a problem: assemble it once, then correct each plane until its true residual is small.

The weights, values and scales are padded, so a neighbour beyond the faces can be read. Its weight
is always 0.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from brickwalk.backends.contract import (
    AIM,
    EXCLUDED,
    FREE,
    ROUNDING,
    Problem,
    Solution,
    check_shapes,
)
from brickwalk.backends.cpu.buffers import Padded, scratch
from brickwalk.backends.cpu.checkerboard import (
    UNKNOWNS,
    WORK_ROWS,
    Checkerboard,
    conjugate_gradients,
    lay_out,
    lay_out_free,
    load_split,
    store_split,
)
from brickwalk.backends.cpu.weights import padded_weights
from brickwalk.compiled import compiling, inlined, kernel_including, stage
from brickwalk.compiled.memory import clear, load, load_part, store, store_part
from brickwalk.compiled.vectors import (
    LANES,
    Vector,
    any_lane,
    floats,
    lane_numbers,
    sqrt,
    total,
    where,
)

DRIFT = 16 * ROUNDING  # of the correction's norm: how far the true residual is from the updated one

ABSENT = np.empty(0, np.float32)


def solve(problem: Problem) -> Solution:
    check_shapes(problem)
    weights, values = padded_weights(problem.weights), Padded(problem.values.shape)
    values.array[...] = problem.values
    leak, source = (
        ABSENT if array is None else np.require(array, np.float32, ("C", "A", "W")).ravel()
        for array in (problem.leak, problem.source)
    )
    state = np.array(problem.state, np.uint8, order="C")
    memory = scratch(solver_floats(*state.shape))
    limits = float(problem.tolerance), int(problem.max_steps)
    with compiling(solve_planes):
        ending = solve_planes(weights.flat, leak, source, state, values.flat, memory, *limits)
    return Solution(values.array, *ending)


@lru_cache(maxsize=256)
def solver_floats(depth: int, height: int, width: int) -> int:
    """The scratch memory for the checkerboard and the scales."""
    largest = lay_out(0, depth, height, width)
    return WORK_ROWS * largest.pitch + 2 * largest.margin + (depth + 2) * height * width + 2 * LANES


@kernel_including("backends/contract.py", "backends/cpu/*.py")
def solve_planes(
    weights: np.ndarray,
    leak: np.ndarray,
    source: np.ndarray,
    state: np.ndarray,
    values: np.ndarray,
    memory: np.ndarray,
    tolerance: float,
    max_steps: int,
) -> tuple[int, bool]:
    """Correct the values in place. Return the steps taken, and whether it converged."""
    board = lay_out_free(state)
    if board.depth <= 0:
        return 0, True
    work = memory[board.margin :][: WORK_ROWS * board.pitch].reshape(WORK_ROWS, board.pitch)
    clear(memory, 0, board.margin)
    for row in range(1, WORK_ROWS + 1):
        end = board.margin + row * board.pitch
        clear(memory, end - board.pitch + board.length - LANES, end)
    clear(memory, end, end + board.margin)

    (_, height, width), scales = state.shape, memory[end + board.margin :]
    graph = Graph(_without_excluded(weights, state), leak, state.size, height * width, width)
    _assemble(graph, state, scales, work, board)

    steps, converged, target = 0, True, AIM * tolerance
    for start in range(0, len(values), state.size):
        plane, limit = values[start:], steps + max_steps
        while True:
            residual, norm = _store_residual(graph, source[start:], plane, scales, work, board)
            noise = ROUNDING * norm  # no float32 values can be sure of a smaller residual
            if residual <= max(tolerance, noise):
                break
            if steps >= limit or not residual < np.inf:
                converged = False
                break
            steps += conjugate_gradients(work, board, target, limit - steps)
            correction = _add_correction(graph, plane, scales, work, board)
            if steps < limit and target + DRIFT * correction + noise <= tolerance:
                break
    return steps, converged


@kernel_including("backends/contract.py")
def _without_excluded(weights: np.ndarray, state: np.ndarray) -> np.ndarray:
    (_, height, width), size, masked = state.shape, state.size, False
    for i in range(0, size, LANES):
        masked |= any_lane(load_part(state, i, size - i) == EXCLUDED)
    if not masked:
        return weights
    pad, strides = height * width + LANES, (height * width, width, 1)
    cut = np.empty(3 * size + 2 * pad, np.float32)
    clear(cut, 0, len(cut))
    for axis in range(3):
        edges = size - strides[axis]
        for i in range(0, edges, LANES):
            here, there = (
                load_part(state, i, edges - i),
                load_part(state, i + strides[axis], edges - i),
            )
            weight = where(
                (here == EXCLUDED) | (there == EXCLUDED), 0, load(weights, axis * size + i)
            )
            store_part(cut, pad + axis * size + i, edges - i, weight)
    return cut[pad:-pad]


class Graph(NamedTuple):
    weights: np.ndarray
    leak: np.ndarray  # empty if there is none
    size: int  # voxels in all, in a plane and in a row
    plane: int
    row: int


@inlined
def _row_starts(graph: Graph, board: Checkerboard, z: int, y: int) -> tuple[int, int]:
    """Where a row of the free box starts in the problem's arrays, and on the checkerboard."""
    return board.first + z * graph.plane + y * graph.row, z * board.plane + y * board.row


@inlined
def _optional(array: np.ndarray, i: int) -> Vector:
    return load_part(array, i, array.size - i) if array.size else floats(0)


@stage
def _assemble(
    graph: Graph, state: np.ndarray, scales: np.ndarray, work: np.ndarray, board: Checkerboard
) -> None:
    """Store the scaled weights. A scale is 1 / sqrt(diagonal), or 0 if the voxel is not solved."""
    weights, size, strides = graph.weights, graph.size, (graph.plane, graph.row, 1)
    scaled = board.first
    for z in range(board.depth):
        # The scales stay one plane ahead, so that the weights are read again from the cache.
        while scaled < board.first + (z + 2) * graph.plane + LANES:
            scale = floats(0)
            if scaled < size:
                diagonal = _optional(graph.leak, scaled)
                for axis in range(3):
                    edge = axis * size + scaled
                    diagonal += load(weights, edge) + load(weights, edge - strides[axis])
                free = load_part(state, scaled, size - scaled) == FREE
                solved = free & (diagonal > 0) & (lane_numbers() < min(size - scaled, LANES))
                scale = where(solved, 1 / sqrt(diagonal), 0)
            store(scales, scaled, scale)
            scaled += LANES

        for y in range(board.height):
            start, number = _row_starts(graph, board, z, y)
            for x in range(0, board.width, LANES):
                i = start + x
                scale = where(lane_numbers() < board.width - x, load(scales, i), 0)
                for axis in range(3):
                    weight = load(weights, axis * size + i) * scale
                    store_split(
                        work, 2 * axis, number + x, weight * load(scales, i + strides[axis])
                    )


@stage
def _store_residual(
    graph: Graph,
    source: np.ndarray,
    values: np.ndarray,
    scales: np.ndarray,
    work: np.ndarray,
    board: Checkerboard,
) -> tuple[float, float]:
    """Store the scaled residual. Return its norm and that of the scaled values."""
    weights, strides = graph.weights, (graph.plane, graph.row, 1)
    residuals = magnitudes = floats(0)
    for z in range(board.depth):
        for y in range(board.height):
            start, number = _row_starts(graph, board, z, y)
            for x in range(0, board.width, LANES):
                i = start + x
                value, scale = load(values, i), load(scales, i)
                flow = _optional(source, i) - _optional(graph.leak, i) * value
                # Differences first: this is exact where the solution is flat.
                for axis in range(3):
                    edge, stride = axis * graph.size + i, strides[axis]
                    flow += load(weights, edge) * (load(values, i + stride) - value)
                    flow += load(weights, edge - stride) * (load(values, i - stride) - value)
                solved = (lane_numbers() < board.width - x) & (scale > 0)
                residual, magnitude = (
                    where(solved, flow * scale, 0),
                    where(solved, value / scale, 0),
                )
                store_split(work, UNKNOWNS, number + x, residual)
                residuals += residual * residual
                magnitudes += magnitude * magnitude
    return total(residuals) ** 0.5, total(magnitudes) ** 0.5


@stage
def _add_correction(
    graph: Graph, values: np.ndarray, scales: np.ndarray, work: np.ndarray, board: Checkerboard
) -> float:
    """Add the checkerboard's solution to the values, and return its norm."""
    squares = floats(0)
    for z in range(board.depth):
        for y in range(board.height):
            start, number = _row_starts(graph, board, z, y)
            for x in range(0, board.width, LANES):
                i, inside = start + x, lane_numbers() < board.width - x
                correction = where(inside, load_split(work, UNKNOWNS, number + x), 0)
                store(values, i, load(values, i) + correction * where(inside, load(scales, i), 0))
                squares += correction * correction
    return total(squares) ** 0.5
