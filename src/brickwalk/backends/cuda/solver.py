"""The host's side of solver.cu: one batch, on one stream."""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

import numpy as np

from brickwalk.backends.contract import Problem, Solution
from brickwalk.backends.cuda.device import DeviceArray, Gpu, GpuStream, address
from brickwalk.backends.cuda.source import CONVERGED, PAUSED, SOLVER_THREADS, UNSTARTED, WARP
from brickwalk.backends.cuda.weights import make_weights

_POINTERS = "weights state leak inverse source values correction residual direction product"
SYSTEM = np.dtype(
    [
        *((name, np.uint64) for name in _POINTERS.split()),
        ("squared_tolerance", np.float64),
        ("shape", np.int32, 3),
        ("steps_left", np.int32),
        ("allowed_steps", np.int32),
        ("arrivals", np.uint32),
        ("steps", np.int32),
        ("status", np.int32),
    ],
    align=True,
)

# A GPU that drives a display kills any kernel that runs for about two seconds. This many voxels
# times steps make each multiprocessor move 0.6 GB, which leaves even a slow one a wide margin.
WORK_PER_LAUNCH = 2**23
MOST_STEPS_PER_LAUNCH = 512


def device_bytes(voxels: int, planes: int, components: int = 1) -> int:
    """About what a problem takes on the device, with the scratch space for its weights."""
    return voxels * (28 + 26 * (planes + components))


class DeviceProblem(NamedTuple):
    """A `Problem` on the device, where its weights and values are changed."""

    weights: DeviceArray
    state: DeviceArray
    values: DeviceArray
    leak: DeviceArray | None
    source: DeviceArray | None
    tolerance: float
    max_steps: int


def solve_problems(stream: GpuStream, problems: Sequence[Problem]) -> list[Solution]:
    """Every problem must have at least one plane."""
    weights = make_weights(stream, [problem.weights for problem in problems])
    sent = [
        DeviceProblem(
            made,
            stream.send(problem.state, np.uint8),
            stream.send(problem.values),
            None if problem.leak is None else stream.send(problem.leak),
            None if problem.source is None else stream.send(problem.source),
            problem.tolerance,
            problem.max_steps,
        )
        for problem, made in zip(problems, weights, strict=True)
    ]
    steps, converged = solve_on_device(stream, sent)
    fetched = [stream.fetch(problem.values) for problem in sent]
    stream.wait()
    return [
        Solution(array.copy(), taken, done)
        if np.isfinite(array).all()
        else Solution(problem.values.copy(), taken, False)
        for problem, array, taken, done in zip(problems, fetched, steps, converged, strict=True)
    ]


def solve_on_device(
    stream: GpuStream, problems: Sequence[DeviceProblem]
) -> tuple[list[int], list[bool]]:
    """Each problem's steps, and whether it converged."""
    rows = [_rows(stream, problem) for problem in problems]
    table = np.array([row for planes in rows for row in planes], SYSTEM)
    firsts = np.cumsum([0, *map(len, rows)])[:-1]
    stream.sweep(table[firsts], "assemble")
    _iterate(stream, table)
    converged = np.logical_and.reduceat(table["status"] == CONVERGED, firsts)
    return np.add.reduceat(table["steps"], firsts).tolist(), converged.tolist()


def _rows(stream: GpuStream, problem: DeviceProblem) -> list[tuple]:
    shape, stack = problem.state.shape, problem.values.shape
    shared = [
        address(a) for a in (problem.weights, problem.state, problem.leak, stream.empty(shape))
    ]
    stacks = [address(array) for array in (problem.source, problem.values)]
    stacks += [address(stream.empty(stack)) for _ in range(4)]
    return [
        (
            *shared,
            *(start + 4 * plane * prod(shape) if start else 0 for start in stacks),
            *(problem.tolerance**2, shape, problem.max_steps, 0, 0, 0, UNSTARTED),
        )
        for plane in range(stack[0])
    ]


def _iterate(stream: GpuStream, table: np.ndarray) -> None:
    """Launch until every system has ended. Those that are left share out the whole device."""
    active = np.arange(len(table))
    while active.size:
        rows = table[active]
        team_size, threads, most_steps = plan_launch(stream.gpu, rows["shape"].prod(axis=1))
        rows["steps_left"] -= rows["steps"]
        rows["allowed_steps"] = most_steps
        sent, blocks = stream.send_table(rows), len(rows) * team_size
        arguments = sent, stream.empty((2 * blocks,), np.float64), np.int32(team_size)
        stream.launch("iterate", (blocks,), threads, arguments, cooperative=team_size > 1)
        outcome = stream.fetch(sent).view(SYSTEM)
        stream.wait()
        table["steps"][active] += outcome["steps"]
        table["status"][active] = outcome["status"]
        active = active[outcome["status"] == PAUSED]


def plan_launch(gpu: Gpu, voxels: np.ndarray) -> tuple[int, int, int]:
    """For systems of these sizes: the blocks in a team, their threads, and the steps to allow."""
    largest, team_size = int(voxels.max()), 1
    if gpu.cooperative:
        # The launch bounds see to it that one block fits a multiprocessor. More might not.
        team_size = max(1, min(gpu.processors // len(voxels), -(-largest // SOLVER_THREADS)))
    busiest = max(largest / team_size, int(voxels.sum()) / gpu.processors)
    threads = min(SOLVER_THREADS, -(-largest // WARP) * WARP)
    return team_size, threads, int(np.clip(WORK_PER_LAUNCH / busiest, 1, MOST_STEPS_PER_LAUNCH))
