"""The back end that shares batches out among the GPUs."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice
from queue import SimpleQueue
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from brickwalk.backends.contract import Brick, Problem, Solution, SolvedBrick, Weights, check_shapes
from brickwalk.backends.cuda.bricks import solve_bricks
from brickwalk.backends.cuda.device import Gpu, GpuStream
from brickwalk.backends.cuda.solver import device_bytes, solve_problems
from brickwalk.backends.cuda.weights import components, make_weights
from brickwalk.errors import ComputeError

STREAMS_PER_GPU = 2  # while one computes, the other copies
MEMORY_SHARE = 0.5  # of what is free at the start; the viewer may need the rest
MOST_SYSTEMS = 2**15  # in one part; a grid has at most 65535 rows

Solve = Callable[[GpuStream, Any], list]


class Part(NamedTuple):
    """As much of one call's batch as fits a stream."""

    solve: Solve
    tasks: list
    load: np.ndarray  # tasks, bytes and systems
    answers: Future[list]
    first: bool  # of its call; the others were split off to go elsewhere


class CudaBackend:
    """While all streams are busy, the parts of different calls wait, and then share a launch.

    So a batch's size follows the GPU, however many threads bring a brick each.
    """

    name = "cuda"

    def __init__(self, gpus: Sequence[Gpu]) -> None:
        self._gpus = tuple(gpus)
        self._streams: SimpleQueue[GpuStream] = SimpleQueue()
        for gpu in self._gpus * STREAMS_PER_GPU:
            self._streams.put(GpuStream(gpu))
        self._threads = ThreadPoolExecutor(self._streams.qsize(), "brickwalk-gpu")
        stream_bytes = int(min(gpu.free_bytes for gpu in gpus) * MEMORY_SHARE / STREAMS_PER_GPU)
        processors = min(gpu.processors for gpu in gpus)
        self._capacity = np.array([processors, stream_bytes, MOST_SYSTEMS])
        fitting = max(1, stream_bytes // device_bytes(40**3, planes=1))
        self.batch_size = min(fitting, processors) * STREAMS_PER_GPU * len(gpus)
        self._waiting: deque[Part] = deque()
        self._taking = Lock()

    def prepare(self, weights: Weights) -> Weights:
        """Each solve works them out on its GPU, which costs a few solver steps.

        In return nothing stays on a device: any GPU can take any brick, and no cache can fill one.
        """
        return weights

    def download(self, weights: Weights) -> np.ndarray:
        with self._stream() as stream:
            fetched = stream.fetch(make_weights(stream, [weights])[0])
        return fetched.copy()

    def solve(self, problems: Sequence[Problem]) -> list[Solution]:
        solved = iter(self._share(solve_problems, [p for p in problems if p.values.size]))
        return [
            next(solved) if problem.values.size else Solution(problem.values.copy(), 0, True)
            for problem in problems
        ]

    def solve_bricks(self, bricks: Sequence[Brick]) -> list[SolvedBrick]:
        return self._share(solve_bricks, bricks)

    def _share(self, solve: Solve, tasks: Sequence[Problem | Brick]) -> list:
        parts = list(self._parts(solve, tasks))
        self._waiting.extend(parts)
        for _ in parts:
            self._threads.submit(self._serve)
        return [answer for part in parts for answer in part.answers.result()]

    def _parts(self, solve: Solve, tasks: Sequence[Problem | Brick]) -> Iterator[Part]:
        """Enough of them for every GPU."""
        most, part = -(-len(tasks) // len(self._gpus)), None
        for task in tasks:
            check_shapes(task)
            planes = len(task.values if isinstance(task, Problem) else task.parent)
            nbytes = device_bytes(task.state.size, planes, components(task.weights))
            load = np.array([1, nbytes, planes])
            if part and len(part.tasks) < most and all(part.load + load <= self._capacity):
                part.tasks.append(task)
                part.load[:] += load
            else:
                yield (part := Part(solve, [task], load, Future(), first=not part))

    def _serve(self) -> None:
        """Called once for each part, which an earlier call may have taken along."""
        parts: list[Part] = []
        with self._taking:
            while self._waiting and self._joins(parts, self._waiting[0]):
                parts.append(self._waiting.popleft())
        if not parts:
            return
        try:
            with self._stream() as stream:
                answers = iter(parts[0].solve(stream, [t for part in parts for t in part.tasks]))
        except BaseException as error:  # its callers would wait for ever
            for part in parts:
                part.answers.set_exception(error)
        else:
            for part in parts:
                part.answers.set_result(list(islice(answers, len(part.tasks))))

    def _joins(self, parts: list[Part], part: Part) -> bool:
        if not parts:
            return True
        load = sum((each.load for each in parts), part.load)
        return part.first and part.solve is parts[0].solve and all(load <= self._capacity)

    @contextmanager
    def _stream(self) -> Iterator[GpuStream]:
        """The stream that has been idle longest."""
        stream = self._streams.get()
        try:
            with stream.turn():
                yield stream
        except (MemoryError, RuntimeError) as error:  # the bases of CuPy's errors at run time
            raise ComputeError(f"GPU {stream.gpu.index} failed: {describe(error)}") from error
        finally:
            self._streams.put(stream)


def describe(error: BaseException) -> str:
    """One line about one of CuPy's errors, some of which fill a screen."""
    lines = [line.strip() for line in str(error).splitlines() if line.strip(" =")]
    return " ".join(lines[:3]).rstrip(".") or type(error).__name__
