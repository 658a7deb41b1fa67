"""Edge weights for one block: a pipeline that runs along z, from intensities to edges."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from brickwalk.backends.contract import (
    FLAT_CUT,
    FLAT_STEP,
    FLAT_WEIGHT,
    WEIGHT_FLOOR,
    ImageBlock,
    Weights,
)
from brickwalk.backends.cpu.buffers import Padded, read_only, scratch
from brickwalk.backends.cpu.choice import choose_boxes, describe_boxes, find_flattest
from brickwalk.backends.cpu.fields import (
    BOX_SIZE,
    CHOICE,
    CHOSEN_MEAN,
    CHOSEN_VARIANCE,
    FIELD_ROWS,
    FLATTEST,
    PASSES,
    RING,
    Parameters,
    Planes,
    planes_of,
    slot,
)
from brickwalk.backends.cpu.samples import compare_samples, split_samples
from brickwalk.compiled import compiling, inlined, kernel_including, stage
from brickwalk.compiled.memory import clear, load, load_part, store, store_part
from brickwalk.compiled.vectors import (
    LANES,
    exp2,
    floats,
    lane_numbers,
    log2,
    maximum,
    minimum,
    where,
)
from brickwalk.volume.box import Float3, Int3
from brickwalk.weights import MODELS
from brickwalk.weights.fitting import FittedModel
from brickwalk.weights.model import SAMPLES, VOXELS, Edge, WeightModel

BAND_VOXELS = 2**15  # larger planes are done in bands of rows, which bounds the scratch memory
LEAST_BAND = 16

# Every model's weight is 2^EXPONENT BASE^POWER. Working that out in several short loops lets the
# processor overlap their iterations, which one long chain of dependent steps would not.
EXPONENT, BASE, POWER = PASSES, PASSES + 1, PASSES + 2
_JOINED = math.log2(FLAT_WEIGHT)


def padded_weights(given: Weights) -> Padded:
    if isinstance(given, Padded):
        return given
    if not isinstance(given, ImageBlock):
        weights = Padded(given.shape)
        weights.array[...] = given
        return weights
    given.check()
    (fitted, voxels, openness), (_, depth, height, width) = given, given.shape
    first, *others = voxels.reshape(-1, *voxels.shape[-3:])
    weights = _component_weights(fitted, first, depth, height, width)
    for other in others:
        own = _component_weights(fitted, other, depth, height, width)
        np.minimum(weights.flat, own.flat, out=weights.flat)
    if openness is not None:
        _close_membranes(read_only(openness), _parameters(fitted).axis_factors, weights.flat)
    return weights


def _component_weights(
    fitted: FittedModel, block: np.ndarray, depth: int, height: int, width: int
) -> Padded:
    band = max(BAND_VOXELS // width, LEAST_BAND)
    if height <= band + 1:
        return _band_weights(fitted, block, (depth, height, width))

    weights = Padded((3, depth, height, width))
    for y in range(0, height - 1, band):
        rows = min(band + 1, height - y)  # the extra row is the next band's first
        part = block[:, y : y + rows + 2 * fitted.halo[1]]
        weights.array[:, :, y : y + rows] = _band_weights(fitted, part, (depth, rows, width)).array
    return weights


def _band_weights(fitted: FittedModel, block: np.ndarray, shape: Int3) -> Padded:
    planes, weights = planes_of(shape, fitted.radius), Padded((3, *shape))
    memory = scratch(BOX_SIZE + (FIELD_ROWS + len(block) + 2) * planes.plane)
    with compiling(_run):
        _run(read_only(block), memory, planes, _parameters(fitted), weights.flat)
    return weights


@lru_cache(maxsize=64)
def _parameters(fitted: FittedModel) -> Parameters:
    z, y, x = map(float, fitted.axis_factors)
    return Parameters(
        model=list(MODELS).index(fitted.model.name),
        compares=fitted.model.compares,
        noise=fitted.model.noise,
        strength=float(fitted.strength),
        offset=float(fitted.offset),
        scale=float(fitted.scale),
        limits=fitted.limits,
        noise_variance=float(fitted.noise_variance),
        variance_floor=float(fitted.variance_floor),
        axis_factors=(z, y, x),
    )


@kernel_including("backends/contract.py", "backends/cpu/*.py", "weights/*.py")
def _run(
    block: np.ndarray, memory: np.ndarray, planes: Planes, params: Parameters, weights: np.ndarray
) -> None:
    rows = memory[BOX_SIZE + planes.origin :]
    fields = rows[: FIELD_ROWS * planes.plane].reshape(FIELD_ROWS, planes.plane)
    image = rows[(FIELD_ROWS + 2 * planes.z_radius + 1) * planes.plane :]
    # Choices index a table, so they must be valid even beyond the block.
    clear(fields, CHOICE * planes.plane, (CHOICE + RING) * planes.plane)
    _map_intensities(block, image, planes, params)

    compares, depth, area = params.compares, planes.depth, planes.height * planes.width
    last_flat = -2  # the latest plane with a voxel in a flat box
    flat_until = -1  # the last plane that the flat boxes so far can reach
    for z in range(-1 - 2 * planes.z_radius, depth):
        # Boxes are chosen one plane ahead of the edges, and described ahead of that.
        if compares != VOXELS and z + 1 < depth:
            if describe_boxes(image, fields, planes, params, z + 1 + planes.z_radius):
                flat_until = z + 1 + 2 * planes.z_radius
            if z + 1 >= 0:
                choose_boxes(image, fields, planes, params, z + 1)
                if find_flattest(fields, planes, params, z + 1, z + 1 <= flat_until):
                    last_flat = z + 1
        if z < 0:
            continue
        if compares == SAMPLES:
            split_samples(image, fields, memory, planes, z)
        for axis in range(0 if z else 1, 3):
            _apply_model(image, fields, planes, params, z, axis)
            if last_flat >= z - 1:
                _apply_flat_rule(image, fields, planes, params, z, axis)
            start = (axis * depth + z - (axis == 0)) * area
            _store_weights(fields, planes, axis, params.axis_factors[axis], weights, start)
    clear(weights, (depth - 1) * area, depth * area)


@kernel_including("backends/contract.py")
def _close_membranes(openness: np.ndarray, factors: Float3, weights: np.ndarray) -> None:
    (_, height, width), size = openness.shape, openness.size
    strides = (height * width, width, 1)
    for axis in range(3):
        edges, floor = size - strides[axis], WEIGHT_FLOOR * factors[axis]
        for i in range(0, edges, LANES):
            weight, part = load(weights, axis * size + i), edges - i
            here, there = load_part(openness, i, part), load_part(openness, i + strides[axis], part)
            weight = maximum(weight * minimum(here, there), minimum(weight, floor))
            store_part(weights, axis * size + i, part, weight)


@stage
def _map_intensities(
    block: np.ndarray, image: np.ndarray, planes: Planes, params: Parameters
) -> None:
    (depth, height, width), (low, high) = block.shape, params.limits
    halo = 2 * planes.radius
    for z in range(depth):
        for y in range(height):
            start = (z - 2 * planes.z_radius) * planes.plane + (y - halo) * planes.row - halo
            for x in range(0, width, LANES):
                i = (z * height + y) * width + x
                value = (load_part(block, i, block.size - i) - params.offset) * params.scale
                store(image, start + x, minimum(maximum(value, low), high))


@inlined
def _ends(planes: Planes, z: int, axis: int) -> tuple[int, int]:
    """The plane of p, for a q in plane z, and how far q is ahead of p within a plane."""
    return (z - 1, 0) if axis == 0 else (z, planes.row if axis == 1 else 1)


def _formula_stage(model: WeightModel) -> Callable[..., None]:
    """A loop with this model's expression in it. It leaves log2 of the weights in EXPONENT."""
    compares, expression = model.compares, model.cpu

    def apply(
        image: np.ndarray, fields: np.ndarray, planes: Planes, params: Parameters, z: int, axis: int
    ) -> None:
        z_p, ahead = _ends(planes, z, axis)
        slot_p, slot_q, raised = slot(z_p), slot(z), False
        level = params.strength, params.noise_variance, planes.z_radius == 0
        for p in range(0, planes.height * planes.row, LANES):
            q, n = p + ahead, floats(params.strength)
            a, b = load(image, z_p * planes.plane + p), load(image, z * planes.plane + q)
            if compares == SAMPLES:
                shift, difference, variance_p, variance_q, n = compare_samples(
                    fields, z, axis, p, q, b - a, params.variance_floor
                )
                a += shift
                b = a - difference
            elif compares == VOXELS:
                difference, variance_p, variance_q = a - b, floats(0), floats(0)
            else:
                a = load(fields, (CHOSEN_MEAN + slot_p, p))
                b = load(fields, (CHOSEN_MEAN + slot_q, q))
                variance_p = load(fields, (CHOSEN_VARIANCE + slot_p, p))
                variance_q = load(fields, (CHOSEN_VARIANCE + slot_q, q))
                difference = a - b
            edge = Edge(difference, a, b, variance_p, variance_q, n, *level)
            exponent, base, power, raised = expression(edge)
            store(fields, (EXPONENT, p), exponent)
            if raised:
                store(fields, (BASE, p), base)
                store(fields, (POWER, p), power)
        if raised:
            _raise_to_power(fields, planes)

    return stage(apply)


def _switch(models: list[WeightModel]) -> Callable[..., None]:
    """The stage of whichever model is asked for, so that one compiled kernel serves them all."""
    number, last = len(models) - 1, _formula_stage(models[-1])
    if not number:
        return last
    earlier = _switch(models[:-1])

    def choose(
        image: np.ndarray, fields: np.ndarray, planes: Planes, params: Parameters, z: int, axis: int
    ) -> None:
        if params.model == number:
            last(image, fields, planes, params, z, axis)
        else:
            earlier(image, fields, planes, params, z, axis)

    return inlined(choose)


_apply_model = _switch(list(MODELS.values()))


@stage
def _raise_to_power(fields: np.ndarray, planes: Planes) -> None:
    for p in range(0, planes.height * planes.row, LANES):
        scaled = load(fields, (POWER, p)) * log2(load(fields, (BASE, p)))
        store(fields, (EXPONENT, p), load(fields, (EXPONENT, p)) + scaled)


@stage
def _apply_flat_rule(
    image: np.ndarray, fields: np.ndarray, planes: Planes, params: Parameters, z: int, axis: int
) -> None:
    z_p, ahead = _ends(planes, z, axis)
    row_p, row_q = FLATTEST + slot(z_p), FLATTEST + slot(z)
    for p in range(0, planes.height * planes.row, LANES):
        q = p + ahead
        flat = minimum(load(fields, (row_p, p)), load(fields, (row_q, q))) <= params.variance_floor
        step = load(image, z * planes.plane + q) - load(image, z_p * planes.plane + p)
        alike = step * step <= FLAT_STEP * params.variance_floor
        unlike = step * step > FLAT_CUT * params.noise_variance
        exponent = load(fields, (EXPONENT, p))
        direct = where(alike, maximum(exponent, _JOINED), where(unlike, -np.inf, exponent))
        store(fields, (EXPONENT, p), where(flat, direct, exponent))


@stage
def _store_weights(
    fields: np.ndarray, planes: Planes, axis: int, factor: float, out: np.ndarray, start: int
) -> None:
    """Write one plane of weights to out[start:]. The last row or column along the axis gets 0."""
    columns = planes.width - (axis == 2)
    for y in range(planes.height):
        scale = 0.0 if axis == 1 and y == planes.height - 1 else factor
        for x in range(0, planes.width, LANES):
            weight = maximum(exp2(load(fields, (EXPONENT, y * planes.row + x))), WEIGHT_FLOOR)
            weight = where(lane_numbers() < columns - x, weight * scale, 0)
            at = y * planes.width + x  # what spills into the next row is written over
            store_part(out, start + at, planes.height * planes.width - at, weight)
