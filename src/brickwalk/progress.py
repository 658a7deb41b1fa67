"""How long work tells of its progress, and what it has done."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Progress:
    """One step of a task such as "Building levels", "Solving" or "Exporting".

    A solve discovers its work as it goes, so `total` may grow.
    """

    task: str
    done: int
    total: int
    level: int | None = None
    in_focus: bool = True  # False once a solve has finished its focus and works elsewhere


@dataclass(frozen=True)
class Report:
    """What one update did."""

    solved: int  # bricks
    reused: int  # solved bricks that were still good
    pruned: int  # bricks that were looked at and needed no solve
    seconds: float
    unconverged: int  # solves that ran out of steps
    nonfinite: int  # NaN and infinite voxels met so far, which were filled from their neighbours
    cancelled: bool
    backend: str


OnProgress = Callable[[Progress], None]
"""Called often, on the thread that began the work, under no lock. It may raise `Cancelled`."""

Pace = Callable[[list[Any]], Iterable[Any]]
"""Passes tiles or boxes on, and may tell of the progress or raise to stop it."""


def ignore_progress(progress: Progress) -> None:
    """The default listener."""
