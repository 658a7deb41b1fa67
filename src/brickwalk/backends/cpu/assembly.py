"""From a problem's arrays to the checkerboard, scaled by the diagonal, and back.

The weights, values and scales are padded, so a neighbour beyond the faces can be read. Its weight
is always 0.
"""

from typing import NamedTuple

import numpy as np

from brickwalk.backends.contract import FREE
from brickwalk.backends.cpu.compiling import inlined, stage
from brickwalk.backends.cpu.gradients import UNKNOWNS
from brickwalk.backends.cpu.layout import Layout, load_split, store_split
from brickwalk.backends.cpu.memory import load, load_part, store
from brickwalk.backends.cpu.vectors import LANES, Vector, floats, lane_numbers, sqrt, total, where


class Graph(NamedTuple):
    weights: np.ndarray
    leak: np.ndarray  # empty if there is none
    size: int  # voxels in all, in a plane and in a row
    plane: int
    row: int


@inlined
def _row_starts(graph: Graph, layout: Layout, z: int, y: int) -> tuple[int, int]:
    """Where a row of the free box starts in the problem's arrays, and on the checkerboard."""
    return layout.first + z * graph.plane + y * graph.row, z * layout.plane + y * layout.row


@inlined
def _optional(array: np.ndarray, i: int) -> Vector:
    return load_part(array, i, array.size - i) if array.size else floats(0)


@stage
def assemble(
    graph: Graph, state: np.ndarray, scales: np.ndarray, work: np.ndarray, layout: Layout
) -> None:
    """Store the scaled weights. A scale is 1 / sqrt(diagonal), or 0 if the voxel is not solved."""
    weights, size, strides = graph.weights, graph.size, (graph.plane, graph.row, 1)
    scaled = layout.first
    for z in range(layout.depth):
        # The scales stay one plane ahead, so that the weights are read again from the cache.
        while scaled < layout.first + (z + 2) * graph.plane + LANES:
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

        for y in range(layout.height):
            start, number = _row_starts(graph, layout, z, y)
            for x in range(0, layout.width, LANES):
                i = start + x
                scale = where(lane_numbers() < layout.width - x, load(scales, i), 0)
                for axis in range(3):
                    weight = load(weights, axis * size + i) * scale
                    store_split(
                        work, 2 * axis, number + x, weight * load(scales, i + strides[axis])
                    )


@stage
def store_residual(
    graph: Graph,
    source: np.ndarray,
    values: np.ndarray,
    scales: np.ndarray,
    work: np.ndarray,
    layout: Layout,
) -> tuple[float, float]:
    """Store the scaled residual. Return its norm and that of the scaled values."""
    weights, strides = graph.weights, (graph.plane, graph.row, 1)
    residuals = magnitudes = floats(0)
    for z in range(layout.depth):
        for y in range(layout.height):
            start, number = _row_starts(graph, layout, z, y)
            for x in range(0, layout.width, LANES):
                i = start + x
                value, scale = load(values, i), load(scales, i)
                flow = _optional(source, i) - _optional(graph.leak, i) * value
                # Differences first: this is exact where the solution is flat.
                for axis in range(3):
                    edge, stride = axis * graph.size + i, strides[axis]
                    flow += load(weights, edge) * (load(values, i + stride) - value)
                    flow += load(weights, edge - stride) * (load(values, i - stride) - value)
                solved = (lane_numbers() < layout.width - x) & (scale > 0)
                residual, magnitude = (
                    where(solved, flow * scale, 0),
                    where(solved, value / scale, 0),
                )
                store_split(work, UNKNOWNS, number + x, residual)
                residuals += residual * residual
                magnitudes += magnitude * magnitude
    return total(residuals) ** 0.5, total(magnitudes) ** 0.5


@stage
def add_correction(
    graph: Graph, values: np.ndarray, scales: np.ndarray, work: np.ndarray, layout: Layout
) -> float:
    """Add the checkerboard's solution to the values, and return its norm."""
    squares = floats(0)
    for z in range(layout.depth):
        for y in range(layout.height):
            start, number = _row_starts(graph, layout, z, y)
            for x in range(0, layout.width, LANES):
                i, inside = start + x, lane_numbers() < layout.width - x
                correction = where(inside, load_split(work, UNKNOWNS, number + x), 0)
                store(values, i, load(values, i) + correction * where(inside, load(scales, i), 0))
                squares += correction * correction
    return total(squares) ** 0.5
