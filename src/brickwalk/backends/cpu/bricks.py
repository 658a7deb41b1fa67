"""A brick in three calls without the GIL: pose its problem, solve it, and finish the solution."""

import numpy as np

from brickwalk.backends.contract import (
    EXCLUDED,
    FIXED,
    FREE,
    MOST_STEPS,
    UNTIED,
    Brick,
    SolvedBrick,
    check_shapes,
)
from brickwalk.backends.cpu.buffers import Padded, read_only, scratch
from brickwalk.backends.cpu.planes import finish, upsample
from brickwalk.backends.cpu.solver import ABSENT, cut, solve_in_place
from brickwalk.backends.cpu.weights import padded_weights
from brickwalk.compiled import kernel_including, stage
from brickwalk.compiled.memory import load, load_part, load_runs, store, store_part
from brickwalk.compiled.vectors import (
    LANES,
    any_lane,
    floats,
    from_bits,
    maximum,
    minimum,
    to_ints,
    where,
)
from brickwalk.priors.appearance import Prior
from brickwalk.volume.box import Int3

_NO_PRIOR = Prior(ABSENT.reshape(0, 0, 0, 0), (0, 0, 0), ABSENT, 0.0, ABSENT.reshape(0, 0, 0))


def solve_brick(brick: Brick) -> SolvedBrick:
    check_shapes(brick)
    weights = padded_weights(brick.weights)
    shape, size, prior = brick.state.shape, brick.state.size, brick.prior or _NO_PRIOR
    values, state = Padded((len(brick.parent), *shape)), np.empty(shape, np.uint8)
    leak = source = ABSENT
    if brick.prior:
        ties = scratch(len(brick.labels) * size + LANES, "ties")
        leak, source = ties[:size], ties[size + LANES :]  # `_find_bins` spills into the gap
    planes = values.array
    masked = _pose(
        np.array(brick.labels),
        read_only(brick.state, np.uint8),
        brick.parent,
        brick.ratio,
        brick.corner,
        brick.seeds,
        (read_only(prior.channels), *prior[1:]),
        state,
        planes,
        leak,
        source,
    )
    if masked:
        weights = cut(weights, state != EXCLUDED)
    _, converged = solve_in_place(weights, state, values, leak, source, brick.tolerance, MOST_STEPS)
    return SolvedBrick(*finish(brick.labels, planes, brick.core, brick.zones), converged)


@kernel_including("backends/contract.py", "backends/cpu/planes.py")
def _pose(
    labels: np.ndarray,
    given: np.ndarray,
    parent: np.ndarray,
    ratio: Int3,
    corner: Int3,
    seeds: np.ndarray,
    prior: tuple,
    state: np.ndarray,
    values: np.ndarray,
    leak: np.ndarray,
    source: np.ndarray,
) -> bool:
    """Fill the last four, and say whether any voxel may be excluded."""
    upsample(parent, ratio, corner, values)
    if len(leak):
        channels, start, gains, offset, table = prior
        _find_bins(channels, start, gains, offset, table, state.shape, leak)
        _apply_prior(table, given, values, leak, source)
    size, masked = state.size, False
    for i in range(0, size, LANES):
        kind = load_part(given, i, size - i)
        store_part(state, i, size - i, where(kind == UNTIED, FREE, kind))
        masked |= any_lane(kind == EXCLUDED)
    for n in range(seeds.shape[1]):
        state.flat[seeds[0, n]] = FIXED
        for plane in range(len(values)):
            values.flat[plane * size + seeds[0, n]] = seeds[1, n] == labels[plane + 1]
    return masked


@stage
def _find_bins(
    channels: np.ndarray,
    corner: Int3,
    gains: np.ndarray,
    offset: float,
    table: np.ndarray,
    shape: Int3,
    bins: np.ndarray,
) -> None:
    """Where each voxel's row of the table starts, as the bits of a float32."""
    (count, depth, height, width), at = channels.shape, 0
    for z in range(corner[0], corner[0] + shape[0]):
        for y in range(corner[1], corner[1] + shape[1]):
            for x in range(0, shape[2], LANES):
                place = floats(offset)
                for c in range(count):
                    i = ((c * depth + z) * height + y) * width + corner[2] + x
                    place += gains[c] * load_part(channels, i, channels.size - i)
                row = to_ints(minimum(maximum(place, 0), len(table) - 1))
                store(bins, at + x, from_bits(row * (2 * table.shape[1])))
            at += shape[2]
    store(bins, at, floats(0))


@stage
def _apply_prior(
    table: np.ndarray, state: np.ndarray, values: np.ndarray, leak: np.ndarray, source: np.ndarray
) -> None:
    """The parent's values become the priors' shares, and the bins in `leak` become the leak."""
    size = state.size
    for i in range(0, size, LANES):
        first, total, part = floats(1), floats(0), size - i
        first_gain = first_tie = floats(0)
        for plane in range(len(values)):
            at = plane * size + i
            gain_before, tie_before, gain, tie = load_runs(table, 2 * plane, leak, i)
            if not plane:
                first_gain, first_tie = gain_before, tie_before
            share = load(values, at)
            first, share = first - share, share * share * gain
            store_part(values, at, part, share)
            store_part(source, at, part, tie)
            total += share
        first = maximum(first, 0) * first * first_gain
        scale, tied = 1 / (total + first), where(load_part(state, i, part) == UNTIED, 0, floats(1))
        total = tied * first_tie * maximum(2 * first * scale - 1, 0)
        for at in range(i, values.size, size):
            share = load(values, at) * scale
            tie = tied * load_part(source, at, part) * maximum(2 * share - 1, 0)
            store_part(values, at, part, share)
            store_part(source, at, part, tie)
            total += tie
        store(leak, i, total)
