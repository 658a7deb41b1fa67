"""The seeds and the annotation that are in force, and every edit that led to them."""

from collections import ChainMap, Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from numbers import Integral
from typing import Any, Protocol

from brickwalk.errors import SeedError
from brickwalk.seeds.annotation import Annotation
from brickwalk.seeds.seed import MOST_LABELS, MOST_POINTS, Seed


@dataclass
class Draft:
    """What an edit works on."""

    seeds: ChainMap[int, Seed | None]  # by id; None takes one away
    annotation: Annotation

    @property
    def changed(self) -> Mapping[int, Seed | None]:
        return self.seeds.maps[0]

    def labelled(self, *labels: int) -> list[Seed]:
        return [seed for seed in self.seeds.values() if seed and seed.label in labels]

    def only_locks(self, revision: "Revision") -> bool:
        """Whether all that it does to the revision is to lock labels."""
        return not self.changed and self.annotation.only_locks_more(revision.annotation)


Edit = Callable[[Draft], None]


@dataclass(frozen=True)
class Step:
    """One edit. A seed that was moved or relabelled is in both parts, under one id."""

    removed: tuple[Seed, ...]
    added: tuple[Seed, ...]
    before: Annotation
    after: Annotation


class Journal(Protocol):
    """Where edits are made safe. A call that raises has changed nothing."""

    def load_steps(self) -> tuple[list[Step], int]:
        """All steps, and how many of them are in force."""

    def save_step(self, position: int, step: Step) -> None:
        """Put this step in force, in place of those from `position` on."""

    def save_position(self, position: int) -> None: ...


@dataclass(frozen=True, eq=False)
class Revision:
    """The seeds and the annotation after some number of steps."""

    by_id: Mapping[int, Seed]
    vertices: Counter[int | None]  # by label
    annotation: Annotation
    can_undo: bool = False
    can_redo: bool = False

    @cached_property
    def seeds(self) -> tuple[Seed, ...]:
        return tuple(self.by_id[seed_id] for seed_id in sorted(self.by_id))

    @cached_property
    def labels(self) -> tuple[int, ...]:
        """Those that have seeds or are locked."""
        seeded = (label for label in self.vertices if label is not None)
        return tuple(sorted({*seeded, *self.annotation.locked}))

    def draft(self, earlier: Draft | None = None) -> Draft:
        """A view that keeps its changes to itself, and starts with those of `earlier`."""
        seeds = ChainMap[int, Seed | None](earlier.changed if earlier else {}, self.by_id)  # type: ignore[arg-type]
        return Draft(seeds, (earlier or self).annotation)

    def after(self, steps: Iterable[Step], can_undo: bool, can_redo: bool) -> "Revision":
        by_id, vertices = {**self.by_id}, self.vertices.copy()
        annotation = self.annotation
        for step in steps:
            annotation = step.after
            for seed in step.removed:
                del by_id[seed.id]
                vertices[seed.label] -= len(seed.vertices)
            for seed in step.added:
                by_id[seed.id] = seed
                vertices[seed.label] += len(seed.vertices)
        return Revision(by_id, +vertices, annotation, can_undo, can_redo)


class History:
    """Each edit reaches the journal before it takes effect. One thread at a time may use this."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._steps, self._position = journal.load_steps()
        self._ids = count(1 + max((s.id for step in self._steps for s in step.added), default=0))
        first = self._steps[0].before if self._steps else Annotation()
        self.revision = Revision({}, Counter(), first).after(
            self._steps[: self._position], self._position > 0, self._position < len(self._steps)
        )

    def numbered(self, seeds: Iterable[Seed]) -> list[Seed]:
        return [replace(seed, id=next(self._ids)) for seed in seeds]

    def commit(self, edits: Iterable[Edit]) -> None:
        """Make the edits as one step, or if one of them raises, none."""
        draft, live = self.revision.draft(), self.revision.by_id
        for edit in edits:
            edit(draft)
        step = Step(
            removed=tuple(live[seed_id] for seed_id in draft.changed if seed_id in live),
            added=tuple(seed for seed in draft.changed.values() if seed is not None),
            before=self.revision.annotation,
            after=draft.annotation,
        )
        if not step.removed and not step.added and not any(step.after.changes_from(step.before)):
            return
        revision = self.revision.after([step], can_undo=True, can_redo=False)
        if len(revision.vertices.keys() - {None}) > MOST_LABELS:
            raise SeedError(f"A segmentation takes at most {MOST_LABELS} labels.")
        if revision.vertices.total() > MOST_POINTS:
            raise SeedError(f"A segmentation takes at most {MOST_POINTS:,} seed points.")
        self._journal.save_step(self._position, step)
        self._steps[self._position :] = [step]
        self._position, self.revision = self._position + 1, revision

    def walk(self, direction: int) -> bool:
        """Undo with -1, and redo with +1. False if there is no such step."""
        position = self._position + direction
        if not 0 <= position <= len(self._steps):
            return False
        step = self._steps[min(position, self._position)]
        if direction < 0:
            step = Step(step.added, step.removed, step.after, step.before)
        self._journal.save_position(position)
        self._position = position
        self.revision = self.revision.after([step], position > 0, position < len(self._steps))
        return True


def find_seed(draft: Draft, seed_id: Any) -> Seed:
    seed = draft.seeds.get(int(seed_id)) if isinstance(seed_id, Integral) else None
    if seed is None:
        raise SeedError(f"There is no seed with the id {seed_id!r}.")
    return seed
