"""What every benchmark shares: timing, and the tables and goals that it returns."""

import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Literal


@dataclass(frozen=True)
class Plot:
    """A figure of a table's columns."""

    x: str
    y: list[str]
    log: bool = True  # on both axes
    unit: str = ""  # of y


@dataclass(frozen=True)
class Table:
    title: str
    method: str
    columns: list[str]
    rows: list[list]
    plot: Plot | None = None
    in_manual: bool = True  # else it is only printed

    def markdown(self) -> str:
        lines = [self.columns, ["---"] * len(self.columns), *self.rows]
        grid = "\n".join("| " + " | ".join(map(_cell, line)) + " |" for line in lines)
        return f"### {self.title}\n\n{self.method}\n\n{grid}\n"


@dataclass(frozen=True)
class Goal:
    """A row of the manual's table of goals. `form` formats both figures."""

    work: str
    measured: float
    bound: Literal["at least", "at most"]
    target: float
    form: str = "{:.3g}"

    def markdown(self) -> str:
        is_floor = self.bound == "at least"
        is_met = self.measured >= self.target if is_floor else self.measured <= self.target
        target, measured = map(self.form.format, (self.target, self.measured))
        verdict = "" if is_met else ", **missed**"
        return f"| {self.work} | {'≥' if is_floor else '≤'} {target} | {measured}{verdict} |"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest wall time of several runs, which is the one least disturbed."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # Linux's getrusage would include the peak of the parent process
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def in_fresh_process(function: Callable, *arguments: object):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
