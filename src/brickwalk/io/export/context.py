"""What every writer is given."""

from collections.abc import Callable, Collection, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from brickwalk.progress import OnProgress, Progress
from brickwalk.seeds.seed import Seed
from brickwalk.seeds.styles import LabelStyle
from brickwalk.volume.image import Image
from brickwalk.volume.labelling import Labelling
from brickwalk.volume.streaming import Answer, Run, Task, in_threads


@dataclass(frozen=True)
class Export:
    labelling: Labelling
    image: Image
    styles: Mapping[int, LabelStyle]
    measure: Callable[[Labelling], list[dict[str, Any]]]
    seeds: Sequence[Seed]
    on_progress: OnProgress
    run: Run  # for work that needs no result, and may go to a cluster
    threads: int
    of_objects: bool = False  # whether the labelling numbers connected objects

    @property
    def foreground(self) -> list[int]:
        """Every label but the background."""
        return [label for label in self.labelling.label_values if label]

    def name_of(self, label: int) -> str:
        style = self.styles.get(label)
        return style.name if style else f"label {label}"

    def rgb_of(self, label: int) -> tuple[int, ...]:
        style = self.styles.get(label)
        return tuple(bytes.fromhex(style.color[1:7])) if style else (255, 255, 255)

    def stream(
        self, name: str, function: Callable[[Task], Answer], tasks: Collection[Task]
    ) -> Iterator[Answer]:
        """The answers in order, with their progress under `name`."""
        answers = in_threads(function, tasks, self.threads)
        return counted(name, answers, len(tasks), self.on_progress)


def counted(
    name: str, answers: Generator[Answer], total: int, on_progress: OnProgress
) -> Iterator[Answer]:
    """If `on_progress` raises, the work behind `answers` has ended before that is passed on."""
    with closing(answers):
        on_progress(Progress(name, 0, total))
        for done, answer in enumerate(answers, 1):
            on_progress(Progress(name, done, total))
            yield answer
