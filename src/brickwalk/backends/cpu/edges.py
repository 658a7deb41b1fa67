"""The weights of one plane's edges along one axis. Each joins a voxel p to the next one, q."""

import math

import numpy as np

from brickwalk.backends.contract import FLAT_CUT, FLAT_STEP, FLAT_WEIGHT, WEIGHT_FLOOR
from brickwalk.backends.cpu.compiling import inlined, stage
from brickwalk.backends.cpu.fields import (
    CHOSEN_MEAN,
    CHOSEN_VARIANCE,
    CONSTANT_GAUSSIAN,
    FLATTEST,
    GLOBAL_GAUSSIAN,
    GRADY,
    LOCAL,
    PASSES,
    TTEST,
    VARIABLE_GAUSSIAN,
    Formula,
    slot,
)
from brickwalk.backends.cpu.formulas import LOG2_E, exp2, log2, overlap, student
from brickwalk.backends.cpu.memory import load, store, store_part
from brickwalk.backends.cpu.samples import compare_samples
from brickwalk.backends.cpu.tables import Grid
from brickwalk.backends.cpu.vectors import (
    LANES,
    floats,
    lane_numbers,
    maximum,
    minimum,
    sqrt,
    where,
)

# Every model's weight is 2^EXPONENT BASE^POWER. Working that out in several short loops lets the
# processor overlap their iterations, which one long chain of dependent steps would not.
EXPONENT, BASE, POWER = PASSES, PASSES + 1, PASSES + 2
_JOINED = math.log2(FLAT_WEIGHT)


@inlined
def _ends(grid: Grid, z: int, axis: int) -> tuple[int, int]:
    """The plane of p, for a q in plane z, and how far q is ahead of p within a plane."""
    return (z - 1, 0) if axis == 0 else (z, grid.row if axis == 1 else 1)


@stage
def apply_model(
    image: np.ndarray, fields: np.ndarray, grid: Grid, formula: Formula, z: int, axis: int
) -> None:
    """Leave the logarithm of the model's weights in the row EXPONENT."""
    model, coefficient, stop = formula.model, formula.coefficient, grid.height * grid.row
    z_p, ahead = _ends(grid, z, axis)
    slot_p, slot_q = slot(z_p), slot(z)
    for p in range(0, stop, LANES):
        q = p + ahead
        intensity = load(image, z_p * grid.plane + p)
        step = load(image, z * grid.plane + q) - intensity
        exponent = base = power = floats(0)
        if model == GRADY:
            exponent = coefficient * step * step
        elif model in (LOCAL, GLOBAL_GAUSSIAN):
            mean = load(fields, (CHOSEN_MEAN + slot_p, p))
            difference = mean - load(fields, (CHOSEN_MEAN + slot_q, q))
            if model == LOCAL:
                variance_p = load(fields, (CHOSEN_VARIANCE + slot_p, p))
                variance_q = load(fields, (CHOSEN_VARIANCE + slot_q, q))
                base, power = overlap(difference, variance_p, variance_q, floats(coefficient))
            else:
                exponent = coefficient * difference * difference
        else:
            shift, difference, variance_p, variance_q, n = compare_samples(
                fields, z, axis, p, q, step, formula.variance_floor
            )
            if model == TTEST:
                exponent, base, power = student(difference, variance_p, variance_q, n)
            elif model == VARIABLE_GAUSSIAN:
                base, power = overlap(difference, variance_p, variance_q, n)
            elif model == CONSTANT_GAUSSIAN:
                exponent = coefficient * n * difference * difference
            else:
                mean = intensity + shift
                roots = sqrt(maximum(mean, 0)) - sqrt(maximum(mean - difference, 0))
                exponent = -LOG2_E / 2 * n * roots * roots
        store(fields, (EXPONENT, p), exponent)
        store(fields, (BASE, p), base)
        store(fields, (POWER, p), power)

    if model <= VARIABLE_GAUSSIAN:
        for p in range(0, stop, LANES):
            scaled = load(fields, (POWER, p)) * log2(load(fields, (BASE, p)))
            store(fields, (EXPONENT, p), load(fields, (EXPONENT, p)) + scaled)


@stage
def apply_flat_rule(
    image: np.ndarray, fields: np.ndarray, grid: Grid, formula: Formula, z: int, axis: int
) -> None:
    z_p, ahead = _ends(grid, z, axis)
    row_p, row_q = FLATTEST + slot(z_p), FLATTEST + slot(z)
    for p in range(0, grid.height * grid.row, LANES):
        q = p + ahead
        flat = minimum(load(fields, (row_p, p)), load(fields, (row_q, q))) <= formula.variance_floor
        step = load(image, z * grid.plane + q) - load(image, z_p * grid.plane + p)
        alike = step * step <= FLAT_STEP * formula.variance_floor
        unlike = step * step > FLAT_CUT * formula.noise_variance
        exponent = load(fields, (EXPONENT, p))
        direct = where(alike, maximum(exponent, _JOINED), where(unlike, -np.inf, exponent))
        store(fields, (EXPONENT, p), where(flat, direct, exponent))


@stage
def store_weights(
    fields: np.ndarray, grid: Grid, axis: int, factor: float, out: np.ndarray, start: int
) -> None:
    """Write one plane of weights to out[start:]. The last row or column along the axis gets 0."""
    columns = grid.width - (axis == 2)
    for y in range(grid.height):
        scale = 0.0 if axis == 1 and y == grid.height - 1 else factor
        for x in range(0, grid.width, LANES):
            weight = maximum(exp2(load(fields, (EXPONENT, y * grid.row + x))), WEIGHT_FLOOR)
            weight = where(lane_numbers() < columns - x, weight * scale, 0)
            at = y * grid.width + x  # what spills into the next row is written over
            store_part(out, start + at, grid.height * grid.width - at, weight)
