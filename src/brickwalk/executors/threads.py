"""Work on this machine's cores. The kernels release the GIL, so threads are enough."""

from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from queue import SimpleQueue
from threading import Event

from brickwalk.executors.base import Answer, Task, Wave
from brickwalk.executors.belt import Belt
from brickwalk.volume.pyramid import Pyramid
from brickwalk.walker.solver import BrickSolver

REPORT_SECONDS = 0.02


class ThreadExecutor:
    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="brickwalk")
        self.backends: set[str] = set()

    def check(self, pyramid: Pyramid) -> None:
        """Threads see all that their process sees."""

    def solve(self, solver: BrickSolver, wave: Wave) -> Generator[None]:
        belt, begun = Belt(solver, wave, self._threads), Event()

        def work() -> None:
            try:
                for _ in belt.work():
                    begun.set()
            finally:
                begun.set()

        if self._threads == 1:
            yield from belt.work()
            yield
            return
        shifts = [self._pool.submit(work) for _ in range(self._threads)]
        try:
            begun.wait()
            yield
            while wait(shifts, REPORT_SECONDS).not_done:
                yield
        finally:
            belt.stop()
            wait(shifts)
        for shift in shifts:
            shift.result()
        yield

    def run(self, function: Callable[[Task], Answer], tasks: Iterable[Task]) -> Generator[Answer]:
        running: set[Future[Answer]] = set()
        finished: SimpleQueue[Future[Answer]] = SimpleQueue()
        window = 2 * self._threads  # so that a thread finds its next task waiting

        def next_answer() -> Answer:
            future = finished.get()
            running.remove(future)
            return future.result()

        try:
            for task in tasks:
                future = self._pool.submit(function, task)
                running.add(future)
                future.add_done_callback(finished.put)
                while len(running) >= window or not finished.empty():
                    yield next_answer()
            while running:
                yield next_answer()
        finally:
            wait([future for future in running if not future.cancel()])

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
