"""The host's side of bricks.cu: one batch, on one stream."""

from collections.abc import Sequence
from itertools import accumulate
from math import prod

import numpy as np

from brickwalk.backends.contract import CLOSE_CALL, MOST_STEPS, Brick, SolvedBrick
from brickwalk.backends.cuda.device import DeviceArray, GpuStream, address
from brickwalk.backends.cuda.solver import DeviceProblem, solve_on_device
from brickwalk.backends.cuda.weights import make_weights

_POINTERS = "parent channels gains table labels places seeded zones_z zones_y zones_x "
_POINTERS += "state values leak source planes tally summary"
_TRIPLES = "shape parent_shape ratio corner image_shape image_corner core_start core_shape zones"
BRICK = np.dtype(
    [
        *((name, np.uint64) for name in _POINTERS.split()),
        *((name, np.int32, 3) for name in _TRIPLES.split()),
        *((f"{name}_count", np.int32) for name in ("plane", "channel", "bin", "seed")),
        ("offset", np.float32),
    ],
    align=True,
)


def solve_bricks(stream: GpuStream, bricks: Sequence[Brick]) -> list[SolvedBrick]:
    weights = make_weights(stream, [brick.weights for brick in bricks])
    staged = [_Staged(stream, *pair) for pair in zip(bricks, weights, strict=True)]
    table = np.array([each.row for each in staged], BRICK)
    stream.sweep(table, "inherit", "fix_seeds")
    _, converged = solve_on_device(stream, [each.problem for each in staged])
    stream.sweep(table, "quantise", "tally_core", "summarise")
    fetched = [(stream.fetch(each.planes), stream.fetch(each.summary)) for each in staged]
    stream.wait()
    return [
        _solved(brick, planes.copy(), summary.copy(), done)
        for brick, (planes, summary), done in zip(bricks, fetched, converged, strict=True)
    ]


class _Staged:
    """A brick's arrays on the device, and its row of the table."""

    def __init__(self, stream: GpuStream, brick: Brick, weights: DeviceArray) -> None:
        shape, count, prior = brick.state.shape, len(brick.parent), brick.prior
        zones = tuple(map(len, brick.zones))
        # The short lists travel together.
        lists = [brick.labels, *brick.seeds, *(axis.ravel() for axis in brick.zones)]
        first = address(stream.send(np.concatenate(lists), np.int64))
        starts = accumulate((8 * len(each) for each in lists[:-1]), initial=first)
        state, values = stream.send(brick.state, np.uint8), stream.empty((count, *shape))
        leak = source = channels = gains = table = None
        if prior:
            leak, source = stream.empty(shape), stream.empty(values.shape)
            channels, gains, table = map(stream.share, (prior.channels, prior.gains, prior.table))
        self.problem = DeviceProblem(
            weights, state, values, leak, source, brick.tolerance, MOST_STEPS
        )
        self.planes = stream.empty(values.shape, np.uint16)
        self.summary = stream.empty((1 + prod(zones), 2), np.int64)
        tally = stream.empty((CLOSE_CALL + count + 1 + 3 * prod(zones),), np.uint32)
        self.row = (
            *map(address, (stream.send(brick.parent), channels, gains, table)),
            *starts,
            *map(address, (state, values, leak, source, self.planes, tally, self.summary)),
            *(shape, brick.parent.shape[1:], brick.ratio, brick.corner),
            *((prior.channels.shape[1:], prior.corner) if prior else (0, 0)),
            *(brick.core.start, brick.core.shape, zones, count),
            *((len(prior.gains), len(prior.table)) if prior else (0, 0)),
            brick.seeds.shape[1],
            prior.offset if prior else 0,
        )


def _solved(brick: Brick, planes: np.ndarray, summary: np.ndarray, converged: bool) -> SolvedBrick:
    label, slack = summary[0].tolist()
    core = planes[(slice(None), *brick.core.slices)]
    return SolvedBrick(planes, core, label, slack, summary[1:], converged)
