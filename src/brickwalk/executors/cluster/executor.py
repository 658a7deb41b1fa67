"""The executor that `scheduler=` selects."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, suppress
from functools import partial
from itertools import islice
from typing import Any

from brickwalk.executors.base import Answer, Task
from brickwalk.executors.cluster.connection import Connection
from brickwalk.executors.cluster.remote import RemoteFunction, Traffic
from brickwalk.executors.cluster.worker import Batch, WorkerSolver, check_worker
from brickwalk.hierarchy.job import Frontier
from brickwalk.hierarchy.solver import BrickSolver
from brickwalk.settings import Settings
from brickwalk.volume.fingerprint import fingerprint
from brickwalk.volume.pyramid import Pyramid

# A dask task costs milliseconds, like a brick. In Z-order, these many bricks lie close together.
SMALLEST_BATCH, ATTENDED_BATCH, USUAL_BATCH = 8, 64, 256


class ClusterExecutor:
    def __init__(self, address: str, settings: Settings) -> None:
        self.backends: set[str] = set()
        self.traffic = Traffic()
        self._settings = settings
        self._connection = Connection(address)
        self._wanted = 0  # the most that a worker's back end takes in one call
        self._checked: Pyramid | None = None
        self._solving: tuple[BrickSolver, RemoteFunction] | None = None

    def check(self, pyramid: Pyramid) -> None:
        """Raise now, and not after hours of building levels, if workers cannot do their part."""
        if pyramid is self._checked:
            return
        if pyramid.folder:
            with suppress(OSError):  # the check itself then fails
                pyramid.folder.mkdir(parents=True, exist_ok=True)
        image = pyramid.image
        check = self._remote(partial(check_worker, image, fingerprint(image), pyramid.folder))
        for _ in check.map([self._settings.backend] * len(self._connection.workers())):
            pass
        self._checked = pyramid

    def solve(self, solver: BrickSolver, frontier: Frontier) -> Generator[None]:
        self._reconnect()
        if self._solving is None or self._solving[0] is not solver:
            self._solving = solver, self._remote(WorkerSolver(solver.pyramid, solver.settings))
        with closing(self._solving[1].map(self._batches(frontier))) as answers:
            for solved in answers:
                self.backends.add(solved.backend)
                self._wanted = max(self._wanted, solved.batch_size)
                solver.pyramid.add_holes(solved.holes)
                for outcome in solved.outcomes:
                    frontier.record(outcome)
                yield

    def run(self, function: Callable[[Task], Answer], tasks: Iterable[Task]) -> Generator[Answer]:
        return self._remote(function).map(tasks)

    def close(self) -> None:
        self._solving = None
        self._connection.close()

    def _batches(self, frontier: Frontier) -> Iterator[Batch]:
        """The jobs may be few. So batches start small, for all workers to get some."""
        sent, size, usual = 0, SMALLEST_BATCH, ATTENDED_BATCH if frontier.attended else USUAL_BATCH
        while jobs := list(islice(frontier.jobs, size)):
            yield Batch(jobs, frontier.tree.excerpt([job.key for job in jobs]))
            sent += len(jobs)
            share = sent // sum(self._connection.workers().values())
            size = min(max(share // 2, SMALLEST_BATCH), max(usual, self._wanted))

    def _remote(self, function: Callable[[Any], Any]) -> RemoteFunction:
        self._reconnect()
        return RemoteFunction(self._connection, function, self._settings.memory_bytes, self.traffic)

    def _reconnect(self) -> None:
        if not self._connection.alive:
            self.close()
            self._connection = Connection(self._connection.address)
