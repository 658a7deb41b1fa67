"""Work on this machine's cores. The kernels release the GIL, so threads are enough."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import SimpleQueue
from threading import Lock
from time import perf_counter

from brickwalk.executors.base import Answer, Task, bricks_at_once
from brickwalk.hierarchy.job import Frontier, Job, Outcome
from brickwalk.hierarchy.solver import BrickSolver
from brickwalk.volume.pyramid import Pyramid
from brickwalk.volume.streaming import run_ahead, wait_and_raise

BATCH_SECONDS, ATTENDED_SECONDS = 0.2, 0.02  # an interruption waits while a batch is read
MOST_BYTES_PER_TURN = 2**20  # of the jobs' seeds and walls


class ThreadExecutor:
    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="brickwalk")
        self.backends: set[str] = set()

    def check(self, pyramid: Pyramid) -> None:
        """Threads see all that their process sees."""

    def solve(self, solver: BrickSolver, frontier: Frontier) -> Generator[None]:
        pipeline = Pipeline(solver, frontier, self._threads)
        return pipeline.work() if self._threads == 1 else self._share(pipeline)

    def _share(self, pipeline: "Pipeline") -> Generator[None]:
        news: SimpleQueue[Future[None] | None] = SimpleQueue()

        def work() -> None:
            for _ in pipeline.work():
                news.put(None)

        workers = [self._pool.submit(work) for _ in range(self._threads)]
        try:
            for worker in workers:
                worker.add_done_callback(news.put)
            for _ in workers:
                while (ended := news.get()) is None:
                    yield
                ended.result()
        finally:
            pipeline.stop()
            wait_and_raise(workers)

    def run(self, function: Callable[[Task], Answer], tasks: Iterable[Task]) -> Generator[Answer]:
        # Two for each, so that a thread finds its next task waiting.
        return run_ahead(self._pool, function, tasks, 2 * self._threads)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


class Pipeline:
    """A frontier's bricks on their way through any number of threads, and back into the tree.

    The threads take turns at planning. A thread for that alone would cost them the GIL.
    Batches start small, so that the first outcomes come soon, and end small, so that all threads
    finish together.
    """

    def __init__(self, solver: BrickSolver, frontier: Frontier, threads: int) -> None:
        self._solver, self._frontier, self._threads = solver, frontier, threads
        self._largest = bricks_at_once(solver)
        self._smallest = min(solver.backend.batch_size, self._largest)
        self._planned: deque[Job] = deque()
        self._solved: deque[Outcome] = deque()
        self._turn = Lock()  # under it, only caches and the store take locks
        self._recorded = 0
        self._seconds = 0.0  # for one brick, lately
        self._stopped = self._unreported = False

    def work(self) -> Generator[None]:
        """Solve until nothing is left, and yield when the tree has changed.

        Each yield wakes the caller's thread, which then wants the GIL.
        """
        try:
            batch = self._next_batch()
            while batch:
                self._solve(batch)
                batch = self._next_batch()
                if self._unreported:
                    self._unreported = False
                    yield
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        """What has been solved is still recorded. The other bricks stay in the queue."""
        self._stopped = True

    def _solve(self, batch: list[Job]) -> None:
        started = perf_counter()
        self._solved.extend(self._solver.solve(batch, self._frontier.tree, self._is_stopped))
        self._seconds = (perf_counter() - started) / len(batch)

    def _is_stopped(self) -> bool:
        if self._frontier.interrupted():
            self.stop()
        return self._stopped

    def _next_batch(self) -> list[Job]:
        if self._turn.acquire(blocking=False):
            try:  # before the other threads run dry
                self._take_turn()
            finally:
                self._turn.release()
        while not (batch := self._take()):
            with self._turn:
                if not self._take_turn():
                    return self._take()
        return batch

    def _take(self) -> list[Job]:
        size = len(self._planned) // self._threads
        longest = ATTENDED_SECONDS if self._frontier.attended else BATCH_SECONDS
        if size * self._seconds > longest:
            size = int(longest / self._seconds)
        batch: list[Job] = []
        with suppress(IndexError):
            while len(batch) < max(size, self._smallest):
                batch.append(self._planned.popleft())
        return [] if self._is_stopped() else batch

    def _take_turn(self) -> bool:
        """Record and plan. False once there is nothing more to plan."""
        for _ in range(len(self._solved)):
            self._frontier.record(self._solved.popleft())
            self._recorded, self._unreported = self._recorded + 1, True
        least, nbytes = self._threads * self._smallest, 0
        most = min(self._recorded, self._threads * self._largest)
        while len(self._planned) < (max(least, most) if nbytes < MOST_BYTES_PER_TURN else least):
            if self._stopped or (job := next(self._frontier.jobs, None)) is None:
                return False
            self._planned.append(job)
            nbytes += job.nbytes
        return True
