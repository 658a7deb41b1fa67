"""What the walker asks of whoever does the work."""

from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Protocol, TypeVar

from brickwalk.volume.pyramid import Pyramid
from brickwalk.walker.job import Job, Outcome
from brickwalk.walker.solver import BrickSolver

Task = TypeVar("Task")
Answer = TypeVar("Answer")
Record = Callable[[Outcome], None]


class Executor(Protocol):
    """Both calls draw on their input only as fast as they work, and answer in any order.

    They leave nothing running when they end, however they end.
    """

    backends: set[str]
    """The back ends that other machines have solved with."""

    def check(self, pyramid: Pyramid) -> None:
        """Raise if those who do the work cannot read this. Cheap after the first time."""

    def solve(self, solver: BrickSolver, jobs: Iterator[Job], record: Record) -> Generator[None]:
        """Solve bricks of one level, given in Z-order, and yield now and then as they come in.

        Any thread may draw on `jobs` and call `record`, but only one at a time.
        """

    def run(self, function: Callable[[Task], Answer], tasks: Iterable[Task]) -> Generator[Answer]:
        """Any other work that can be pickled, such as building levels or exporting."""

    def close(self) -> None: ...
