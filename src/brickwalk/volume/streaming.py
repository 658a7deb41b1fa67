"""Streaming tasks through a pool of threads, with only a few in hand at a time."""

from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from threading import Semaphore
from typing import Any, TypeVar

Task = TypeVar("Task")
Answer = TypeVar("Answer")


Run = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""Like `map`, on threads or on a cluster. Results may come in any order."""


class Gate(Semaphore):
    """Lets only as many threads work as there is memory for. Another process gets its own."""

    def __init__(self, places: int) -> None:
        super().__init__(max(1, places))
        self._places = places

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Gate, (self._places,)


def run_ahead(
    pool: ThreadPoolExecutor,
    function: Callable[[Task], Answer],
    tasks: Iterable[Task],
    window: int,
    in_order: bool = False,
) -> Generator[Answer]:
    """At most `window` tasks are drawn and not yet answered. None runs on when this ends."""
    running: list[Future[Answer]] = []

    def awaited() -> list[Future[Answer]]:
        return running[:1] if in_order else running

    def next_answer() -> Answer:
        future = wait(awaited(), return_when=FIRST_COMPLETED).done.pop()
        running.remove(future)
        return future.result()

    try:
        for task in tasks:
            running.append(pool.submit(function, task))
            while len(running) >= window or any(future.done() for future in awaited()):
                yield next_answer()
        while running:
            yield next_answer()
    finally:
        wait_and_raise([future for future in running if not future.cancel()])


def in_threads(
    function: Callable[[Task], Answer], tasks: Iterable[Task], threads: int
) -> Generator[Answer]:
    """Unlike a `Run`, this keeps the order and stays in this process."""
    with ThreadPoolExecutor(threads, "brickwalk-stream") as pool:
        yield from run_ahead(pool, function, tasks, threads + 1, in_order=True)


def wait_and_raise(futures: list[Future[Answer]]) -> None:
    """Nobody wants their answers any more, but an error must not be lost with them."""
    wait(futures)
    for future in futures:
        future.result()
