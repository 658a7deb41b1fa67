"""What the walker asks of whoever does the work."""

from collections.abc import Callable, Generator, Iterable
from typing import Protocol, TypeVar

from brickwalk.hierarchy.job import Frontier
from brickwalk.hierarchy.solver import BrickSolver
from brickwalk.volume.pyramid import Pyramid

Task = TypeVar("Task")
Answer = TypeVar("Answer")

BATCH = 16  # bricks that share their tiles and sources, unless a back end wants more
BYTES_PER_VOXEL = 32  # of a brick in hand: its image, values and state, and their staged copies


class Executor(Protocol):
    """Both calls draw on their input only as fast as they work, and answer in any order.

    However they end, they leave nothing running, and raise what a worker has raised.
    """

    backends: set[str]
    """The back ends that other machines have solved with."""

    def check(self, pyramid: Pyramid) -> None:
        """Raise if those who do the work cannot read this. Cheap after the first time."""

    def solve(self, solver: BrickSolver, frontier: Frontier) -> Generator[None]:
        """Yield whenever outcomes have been recorded."""

    def run(self, function: Callable[[Task], Answer], tasks: Iterable[Task]) -> Generator[Answer]:
        """Any other work that can be pickled, such as building levels or exporting."""

    def close(self) -> None: ...


def bricks_at_once(solver: BrickSolver) -> int:
    """For one call of the solver, if all threads' batches fit a quarter of the budget."""
    settings = solver.settings
    brick_bytes = BYTES_PER_VOXEL * (settings.brick_size * settings.expansion) ** 3
    fitting = int(settings.memory_bytes / 4 / settings.threads / brick_bytes)
    return max(1, min(max(solver.backend.batch_size, BATCH), fitting))
