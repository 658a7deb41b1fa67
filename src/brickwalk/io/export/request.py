"""What every writer is given."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from brickwalk.progress import OnProgress, Progress
from brickwalk.seeds.seed import LabelStyle, Seed
from brickwalk.volume.image import Image
from brickwalk.volume.labelling import Labelling
from brickwalk.volume.streaming import run_ahead
from brickwalk.volume.tiled import Run

Task = TypeVar("Task")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Request:
    labelling: Labelling
    image: Image
    styles: Mapping[int, LabelStyle]
    measure: Callable[[], list[dict[str, Any]]]
    seeds: Sequence[Seed]
    on_progress: OnProgress
    run: Run | None
    threads: int
    of_objects: bool = False  # whether the labelling numbers connected objects

    @property
    def objects(self) -> list[int]:
        """Every label but the background."""
        return [label for label in self.labelling.label_values if label]

    def name_of(self, label: int) -> str:
        style = self.styles.get(label)
        return style.name if style else f"label {label}"

    def rgb_of(self, label: int) -> tuple[int, ...]:
        style = self.styles.get(label)
        return tuple(bytes.fromhex(style.color[1:7])) if style else (255, 255, 255)

    def in_threads(
        self, function: Callable[[Task], Result], tasks: Iterable[Task]
    ) -> Iterator[Result]:
        """Unlike `run`, this keeps the order and stays in this process, with the result."""
        with ThreadPoolExecutor(self.threads, "brickwalk-export") as pool:
            yield from run_ahead(pool, function, tasks, self.threads + 1, in_order=True)

    def counted(self, name: str, items: Iterable[Task], total: int) -> Iterator[Task]:
        """Pass `items` on, and tell of the progress."""
        self.on_progress(Progress(name, 0, total))
        for done, item in enumerate(items, 1):
            self.on_progress(Progress(name, done, total))
            yield item
