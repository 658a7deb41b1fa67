"""A brick in one call without the GIL: pose its problem, solve it, and finish the solution."""

import numpy as np

from brickwalk.backends.contract import (
    FIXED,
    FREE,
    MOST_STEPS,
    UNTIED,
    Brick,
    SolvedBrick,
    Zones,
    check_shapes,
)
from brickwalk.backends.cpu.buffers import read_only, scratch
from brickwalk.backends.cpu.planes import finish, upsample
from brickwalk.backends.cpu.solver import ABSENT, solve_planes, solver_floats
from brickwalk.backends.cpu.weights import padded_weights
from brickwalk.compiled import kernel_including, stage
from brickwalk.compiled.memory import clear, load, load_part, load_runs, store, store_part
from brickwalk.compiled.vectors import (
    LANES,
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
    state, (channels, *prior) = read_only(brick.state, np.uint8), brick.prior or _NO_PRIOR
    weights, own = padded_weights(brick.weights), solver_floats(*state.shape)
    pads = 3 * (state.size // len(state) + LANES)
    solved = _solve_brick(
        np.array(brick.labels),
        weights.flat,
        state,
        (brick.parent, brick.ratio, brick.corner),
        brick.seeds,
        (read_only(channels), *prior),
        (brick.tolerance, MOST_STEPS),
        (brick.core.start, brick.core.shape, brick.zones),
        scratch(own + (2 * len(brick.labels) - 1) * state.size + pads),
        own,
    )
    return SolvedBrick(*solved)


@kernel_including("backends/contract.py", "backends/cpu/*.py")
def _solve_brick(
    labels: np.ndarray,
    weights: np.ndarray,
    given: np.ndarray,
    parent: tuple[np.ndarray, Int3, Int3],
    seeds: np.ndarray,
    prior: tuple,
    limits: tuple[float, int],
    core: tuple[Int3, Int3, Zones],
    memory: np.ndarray,
    used: int,
) -> tuple:
    """The solver has the first `used` of the memory. Then come values, leak and source, padded."""
    (depth, height, width), size, count = given.shape, given.size, len(labels) - 1
    pad, tied = height * width + LANES, len(prior[0]) > 0
    flat, rest = memory[used + pad :][: count * size], memory[used + 2 * pad + count * size :]
    leak, source = rest[: tied * size], rest[size + pad :][: tied * count * size]
    clear(flat, -pad, 0)
    clear(flat, len(flat), len(flat) + pad)

    values, state = flat.reshape(count, depth, height, width), np.empty(given.shape, np.uint8)
    upsample(parent[0], parent[1], parent[2], values)
    if tied:
        channels, corner, gains, offset, table = prior
        _find_bins(channels, corner, gains, offset, table, given.shape, leak)
        _apply_prior(table, given, values, leak, source)
    _fix_seeds(labels, given, seeds, state, flat)
    _, converged = solve_planes(weights, leak, source, state, flat, memory, limits[0], limits[1])
    return (*finish(labels, values, core[0], core[1], core[2]), converged)


@stage
def _fix_seeds(
    labels: np.ndarray, given: np.ndarray, seeds: np.ndarray, state: np.ndarray, values: np.ndarray
) -> None:
    size = state.size
    for i in range(0, size, LANES):
        kind = load_part(given, i, size - i)
        store_part(state, i, size - i, where(kind == UNTIED, FREE, kind))
    for n in range(seeds.shape[1]):
        state.flat[seeds[0, n]] = FIXED
        for plane in range(len(labels) - 1):
            values[plane * size + seeds[0, n]] = seeds[1, n] == labels[plane + 1]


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
