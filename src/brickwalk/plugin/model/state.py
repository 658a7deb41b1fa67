"""Everything that the widget shows, as one value that is replaced and never changed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from queue import SimpleQueue
from threading import Lock
from typing import Any

from brickwalk.plugin.model.autosave import EarlierWork
from brickwalk.plugin.model.bookmark import Bookmark
from brickwalk.plugin.model.contrast import Contrast
from brickwalk.plugin.model.source import Source
from brickwalk.progress import Progress
from brickwalk.seeds.seed import Seed
from brickwalk.seeds.styles import LabelStyle, default_style
from brickwalk.segmentation import Report, Segmentation
from brickwalk.settings import Settings


@dataclass(frozen=True, eq=False)
class Session:
    """One image with one open project."""

    seg: Segmentation
    source: Source
    fingerprint: str  # of the first channel
    contrast: Contrast
    bookmark: Bookmark | None  # as it was when the project was opened
    size_in_doubt: bool  # the file's voxel size is missing or absurd
    sync_keys: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class State:
    session: Session | None = None
    opening: str | None = None  # the name of the image that is being opened
    earlier: tuple[EarlierWork, ...] = ()  # on offer, until it is taken or declined
    seeds: tuple[Seed, ...] = ()
    can_undo: bool = False
    can_redo: bool = False
    styles: Mapping[int, LabelStyle] = field(default_factory=dict)
    locked: frozenset[int] = frozenset()
    region: tuple[slice, ...] | None = None  # that the work is confined to
    start: str | None = None  # the segmentation that it started from
    starts: int = 0  # how often that has changed
    counted_start: int = -1  # which of those was last measured
    highest_id: int = 0  # that any measuring has found
    asked: Settings = field(default_factory=Settings)
    settings: Settings = field(default_factory=Settings)  # with what `auto` chose
    backend: str = "cpu"
    progress: Progress | None = None  # None while no long work runs
    revision: int = 0  # grows whenever the result may have changed; 0 until there is one
    edits: int = 0  # how often the seeds or settings have changed
    answered_edits: int = 0  # how many of those the result has begun to follow
    solved_edits: int = -1  # how many of those the last finished solve had seen when it began
    report: Report | None = None
    volumes: Mapping[int, float] = field(default_factory=dict)
    volumes_are_rough: bool = False
    centroids: Mapping[int, tuple[float, ...]] = field(default_factory=dict)
    problem: str | None = None  # why the last opening or update failed

    @cached_property
    def labels(self) -> dict[int, LabelStyle]:
        """In order. The background and one object are always there to paint with."""
        return {label: self.style(label) for label in sorted({0, 1, *self.styles})}

    def style(self, label: int) -> LabelStyle:
        return self.styles.get(label) or default_style(label)

    @cached_property
    def seeded_labels(self) -> set[int]:
        return {seed.label for seed in self.seeds if seed.label is not None}

    @property
    def ids_known(self) -> bool:
        """Only measuring tells which ids a start holds."""
        return self.start is None or self.counted_start == self.starts

    @property
    def current(self) -> bool:
        """Whether the result follows from these seeds and settings."""
        return self.solved_edits == self.edits

    @property
    def solvable(self) -> bool:
        return len(self.seeded_labels) > 1 or bool(self.locked or self.start)


class Store:
    """Where background threads leave the state and their calls for the thread that draws."""

    def __init__(self) -> None:
        self.state = State()
        self._lock = Lock()
        self._calls: SimpleQueue[Callable[[], object]] = SimpleQueue()

    @property
    def empty(self) -> bool:
        return self._calls.empty()

    def update(self, **changes: Any) -> None:
        with self._lock:
            self.state = replace(self.state, **changes)

    def reset(self, **values: Any) -> None:
        with self._lock:
            self.state = State(**values)

    def post(self, call: Callable[[], object]) -> None:
        self._calls.put(call)

    def deliver(self) -> None:
        """Make the posted calls, on this thread."""
        while not self._calls.empty():
            self._calls.get()()
