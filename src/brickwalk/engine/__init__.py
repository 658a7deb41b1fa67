"""The one owner of a segmentation's changing state, and the update loop.

Seeds, annotation, styles and settings are an immutable `EngineState`, which a request replaces as
a whole. Reading it never waits. The tree of solved bricks is changed in turns, each about one batch
long. Between its turns a call holds no lock, and only then does it run the user's callback.

Locks are taken in this order: `_turn`, `_changing`, and then those that guard one object and take
no other, such as a cache's or a database's. An executor's threads take neither of the first two.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from threading import Lock, get_ident
from typing import Any, TypeVar

from brickwalk.annotating import edits
from brickwalk.annotating.annotated import AnnotatedResult
from brickwalk.annotating.finishing import Places
from brickwalk.annotating.start_labels import Starts
from brickwalk.engine import learning
from brickwalk.engine.calls import Call, FairLock
from brickwalk.engine.resources import Resources
from brickwalk.engine.state import EngineState
from brickwalk.engine.work import Work
from brickwalk.errors import BrickwalkWarning, Cancelled, ProjectError, SeedError
from brickwalk.hierarchy.provisional import in_crop
from brickwalk.hierarchy.queue import Focus
from brickwalk.hierarchy.result import Result
from brickwalk.hierarchy.traversal import Counts
from brickwalk.priors.guide import is_outdated
from brickwalk.progress import OnProgress, Progress, Report
from brickwalk.project import Project, source
from brickwalk.project.choices import Choices
from brickwalk.project.opening import Opened
from brickwalk.seeds.history import Draft, Edit, History
from brickwalk.seeds.seed import Seed
from brickwalk.seeds.styles import LabelStyle
from brickwalk.volume.box import Box

Answer = TypeVar("Answer")


@dataclass(eq=False)
class Descent:
    """One way down the hierarchy, for one state. Updates that run at once share it."""

    region: Box | None
    outdated: Callable[[], bool]
    steps: Iterator[Progress] = field(init=False)
    stopped: bool = False
    complete: bool = False
    error: Exception | None = None  # kept for those updates, whoever was there to meet it

    def interrupted(self) -> bool:
        return self.stopped or self.outdated()


class Engine:
    def __init__(
        self, opened: Opened, stack: ExitStack, start_from: Any = None, starts: Starts | None = None
    ) -> None:
        """Takes over what `stack` would close. See `Segmentation.open` for `start_from`."""
        self.project, self._opened = opened.project, opened
        self._turn, self._changing = FairLock(), Lock()
        self._calls: frozenset[Call] = frozenset()
        self._replaced = stack.enter_context(ExitStack())  # executors that a call may still use
        self._descent: Descent | None = None
        # For each thread in an `edit` block: its edits, and a draft on which they were tried.
        self._blocks: dict[int, tuple[list[Edit], Draft]] = {}
        self._closed = False
        self.focus: Focus | None = None

        image, choices, records = opened.image, opened.choices, self.project.records
        self._save_facts(choices, opened.describe(image))
        self._history = History(records)
        folder, budget = self.project.levels / "start", choices.in_force.cache_bytes // 2
        self.starts = starts or stack.enter_context(
            closing(Starts(image, self.project.path, folder, budget))
        )
        if start_from is not None:
            self._name_start(start_from)
        revision = self._history.revision
        region = revision.annotation.region
        resources = Resources.of(image, choices.in_force, region, self.project.levels)
        self.state = EngineState(revision, records.styles(), choices, resources)
        with ExitStack() as on_failure:
            on_failure.callback(resources.executor.close)
            self.work = Work(self.project, self.starts, self.state)
            on_failure.pop_all()
        self._stack = stack.pop_all()

    @property
    def result(self) -> Result | AnnotatedResult:
        self._check_open()
        return self.work.live_result(self.state)

    # Edits, which wait for the disk, but never for a solve.

    def edit(self, edit: Edit) -> None:
        """In a block, an edit is tried out now, and made at the end on the seeds of that time."""
        if block := self._blocks.get(get_ident()):
            edit(draft := self.draft())
            block[0].append(edit)
            self._blocks[get_ident()] = block[0], draft
        else:
            self.change_history(lambda history: history.commit([edit]))

    @contextmanager
    def block(self) -> Iterator[None]:
        if self.in_block:
            yield
            return
        thread, gathered = get_ident(), list[Edit]()
        self._blocks[thread] = gathered, self.draft()
        try:
            yield
        finally:
            del self._blocks[thread]
        self.change_history(lambda history: history.commit(gathered))

    @property
    def in_block(self) -> bool:
        return get_ident() in self._blocks

    def draft(self) -> Draft:
        """The seeds and the annotation, with what this thread's block has done to them so far."""
        _, earlier = self._blocks.get(get_ident(), (None, None))
        return self.state.revision.draft(earlier)

    def foresee(self, stroke: Seed) -> None:
        with self.call():
            state = self.state
            if state.is_cropped and state.resources.pyramid.ready:
                self.work.foresight.solve(state, stroke, self.work.provisional, self.focus)

    def walk(self, direction: int) -> bool:
        if self.in_block:
            raise SeedError("Undo and redo cannot be part of an edit.")
        return self.change_history(lambda history: history.walk(direction))

    def change_history(self, change: Callable[[History], Answer]) -> Answer:
        with self._changing:
            self._check_open()
            answer = change(self._history)
            if self._history.revision is not self.state.revision:
                self.state = replace(self.state, revision=self._history.revision)
            return answer

    def restyle(self, label: int, change: Callable[[LabelStyle | None], LabelStyle | None]) -> None:
        with self._changing:
            self._check_open()
            styles = dict(self.state.styles)
            if style := change(styles.pop(label, None)):
                styles[label] = style
            self.project.records.save_style(label, style)
            self.state = replace(self.state, styles=styles)

    # Requests that take turns.

    def choose(self, change: Callable[[Choices], Choices]) -> None:
        """Change the settings. If that fails, they are as they were."""
        with self.call():
            self._interrupt()
            with self._turn:
                self._halt()
                self._adopt(change(self.state.choices))

    def prepare(self, call: Call) -> None:
        """Build the levels that the image lacks. That can take hours, so it takes no turn."""

        def tell(step: Progress) -> None:
            call.tell(step)
            if self.state.resources.pyramid is not resources.pyramid or not self.state.is_cropped:
                raise _OtherImage

        while True:
            with self._turn:
                self._follow_region()
                resources = self.state.resources
                resources.executor.check(resources.pyramid)
            with suppress(_OtherImage):
                return resources.pyramid.prepare(tell, partial(call.run, resources.executor))

    def update(self, call: Call, region: Box | None = None) -> Report:
        started, before = time.perf_counter(), replace(self.work.counts)
        descent, finished = None, False
        outdated = is_outdated(self.state.choices.in_force.guide)
        try:
            with suppress(Cancelled):
                while not finished:
                    call.check()
                    descent = self._join(call, region)
                    while step := self._step(descent):
                        call.tell(_since(before, step))
                    finished = descent.complete and descent.region == region
        finally:
            with self._turn:
                last = self._halt()
                if not finished:  # nothing would follow to replace them
                    self.work.provisional.forget()
                    self.work.foresight.forget()
            for each in (descent, last):
                if each and each.error:
                    raise each.error
        if outdated and not is_outdated(self.state.choices.in_force.guide):
            warnings.warn(learning.NEW_MODEL, BrickwalkWarning, stacklevel=3)
        resources, counts = self.state.resources, self.work.counts
        return Report(
            solved=counts.solved - before.solved,
            reused=max(len(self.work.traversal.tree.nodes) - counts.solved + before.solved, 0),
            pruned=counts.pruned - before.pruned,
            seconds=time.perf_counter() - started,
            unconverged=counts.unconverged - before.unconverged,
            nonfinite=resources.pyramid.nonfinite,
            cancelled=not finished,
            backend="+".join(sorted(resources.executor.backends)) or resources.backend.name,
        )

    def snapshot(self, call: Call, finish: bool) -> tuple[EngineState, Result | AnnotatedResult]:
        """A state and its result, which stay as they are until the call ends."""
        while True:
            if finish:
                self._finish(call)
            with self._turn:
                self._halt()
                state = self.state
                if not finish or self.work.is_done(state):
                    return state, self.work.frozen_result(state, call, finish)

    def snapshot_to_lock(self, call: Call) -> tuple[Result | AnnotatedResult, Places]:
        """Labels that are locked in a row come from one solve, and are found in one pass."""
        if self.in_block and not (draft := self.draft()).only_locks(self.state.revision):
            return self._rehearsal(call, draft).snapshot_to_lock(call)
        while True:
            with self._turn:
                self._halt()
                state = self.state
                if (places := self.work.places_to_lock(state)) is not None:
                    return self.work.frozen_result(state, call, True), places
            self._finish(call)

    @contextmanager
    def call(self, progress: OnProgress | None = None) -> Iterator[Call]:
        """Work that `cancel` stops and `close` waits for."""
        call = Call(progress)
        with self._changing:
            self._check_open()
            self._calls |= {call}
        try:
            with call:
                yield call
        finally:
            with self._changing:
                self._calls -= {call}
                unused = ExitStack() if self._calls else self._replaced.pop_all()
            call.idle.set()
            unused.close()

    def cancel(self) -> None:
        for call in self._calls:
            call.cancelled = True

    def close(self) -> None:
        """A callback that is running is not waited for: it may well be the caller."""
        with self._changing:
            self._closed = True
        self.cancel()
        for call in self._calls:
            call.idle.wait()
        with self._turn, self._stack, closing(self.state.resources.executor):
            self._halt()
            self.state.resources.cache.clear()

    def _finish(self, call: Call) -> None:
        if self.update(call).cancelled:
            raise Cancelled("The work was cancelled.")

    def _rehearsal(self, call: Call, draft: Draft) -> "Engine":
        """Another engine, on a temporary project, in which the draft has taken effect."""

        def copy(other: Draft) -> None:
            other.seeds.update(draft.seeds)
            other.annotation = draft.annotation

        with ExitStack() as stack:
            project, state = stack.enter_context(closing(Project(None))), self.state
            project.levels, image = self.project.levels, state.resources.whole.image
            opened = replace(self._opened, project=project, image=image, choices=state.choices)
            engine = call.enter_context(closing(Engine(opened, stack, starts=self.starts)))
        engine.edit(copy)
        return engine

    # The update loop.

    def _join(self, call: Call, region: Box | None) -> Descent:
        """The descent that is under way, if it is of use, or else a new one."""
        state = self.state
        state.check_enough()
        if not state.revision.annotation.start:
            self.prepare(call)
        with self._turn:
            self._follow_region()
            running = self._descent
            if running and not running.interrupted() and region in (None, running.region):
                return running
            self._drain()
            focus = self.focus
            self._descent = descent = Descent(
                region, lambda: call.cancelled or self.state is not state or self.focus is not focus
            )
            descent.steps = self._descend(descent, state, focus)
            return descent

    def _descend(
        self, descent: Descent, state: EngineState, focus: Focus | None
    ) -> Iterator[Progress]:
        """Take up the seeds. Then learn from them if that is due, or else solve."""
        if descent.interrupted() or not state.is_cropped:
            return
        resources, work = state.resources, self.work
        seeds, counts = work.take_seeds(state), work.counts
        if patching := work.patching:
            yield from patching.descend(
                seeds, descent.region, focus.box if focus else None, descent.interrupted
            )
            descent.complete = not descent.interrupted()
            return
        foreseen = work.foresight.awaited(state)
        if foreseen.root and not work.provisional.has_root:
            yield Progress("Solving", counts.visited, counts.visited + 1, resources.solver.grid.top)
        if learning.is_due(state, work.traversal):
            yield Progress("Learning", 0, 1)
            if not descent.interrupted():
                self._adopt(learning.learnt(state, seeds))
            return
        solve = partial(resources.executor.solve, resources.solver)
        region = descent.region and (descent.region & seeds.box).seen_from(seeds.box)
        focus = in_crop(focus, seeds)
        provisional = work.provisional
        steps = provisional.descend(solve, region, focus, descent.interrupted, foreseen)
        for level in () if seeds.are_spent else steps:
            if self.state is state:  # the first step after an edit is its answer
                total = counts.visited + len(work.traversal.queue)
                yield Progress("Solving", counts.visited, total, level, provisional.in_focus)
        descent.complete = not descent.interrupted()

    def _step(self, descent: Descent) -> Progress | None:
        with self._turn:
            step = self._advance(descent)
        if descent.error:
            raise descent.error
        return step

    def _interrupt(self) -> None:
        if descent := self._descent:
            descent.stopped = True

    def _check_open(self) -> None:
        if self._closed:
            raise ProjectError("This segmentation has been closed.")

    # The rest runs only during a turn.

    def _advance(self, descent: Descent) -> Progress | None:
        step = None
        with self._guarded(descent):
            step = next(descent.steps, None)
        descent.stopped |= step is None
        return step

    def _drain(self) -> None:
        """Let the bricks in hand finish. Until then, an executor's threads change the tree."""
        self._interrupt()
        while self._descent and self._advance(self._descent):
            pass

    def _halt(self) -> Descent | None:
        """End the descent, if there is one, and save what it has solved."""
        self._drain()
        descent, self._descent = self._descent, None
        if descent:
            with self._guarded(descent):
                self.work.save(self.state)
        return descent

    @contextmanager
    def _guarded(self, descent: Descent) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            descent.stopped = True
            self.work.recover(self.state)
            if not isinstance(error, Exception):
                raise
            descent.error = descent.error or error

    def _follow_region(self) -> None:
        """An edit does not wait for a solve, so the crop is made only when it is needed."""
        if not self.state.is_cropped:
            self._halt()
            self._adopt(self.state.choices)

    def _adopt(self, choices: Choices) -> None:
        """Put other settings and the present region in force, and keep what they leave good."""
        state = self.state
        before, old, revision = state.choices, state.resources, state.revision
        image, asked = old.whole.image, choices.asked
        same_image = all(asked[name] == before.asked[name] for name in ("channel", "timepoint"))
        if not same_image:
            image = source.open_source(self._opened.source, self._opened.spacing, asked)
            self._stack.callback(image.close)
        new = Resources.of(
            image, choices.in_force, revision.annotation.region, self.project.levels, old
        )
        with ExitStack() as on_failure:
            if new.executor is not old.executor:
                on_failure.callback(new.executor.close)
            saved = self.project.records.fact("image")
            self._save_facts(choices, saved if same_image else self._opened.describe(image))
            on_failure.callback(self._save_facts, before, saved)
            on_failure.callback(self.work.recover, state)
            self.work.take_resources(state, replace(state, choices=choices, resources=new))
            on_failure.pop_all()
        if new.pyramid is not old.pyramid or new.backend is not old.backend:
            old.cache.clear()
        new.cache.budget = new.settings.cache_bytes
        with self._changing:
            self.state = replace(self.state, choices=choices, resources=new)
            if new.executor is not old.executor:
                self._replaced.callback(old.executor.close)
        self.work.note_if_done(self.state)

    def _name_start(self, given: Any) -> None:
        """That is an edit, unless these are the project's own labels in their old place."""
        old = self._history.revision.annotation.start
        new = None if given is False else self.starts.add(given, bool(old and old.refine), iter)
        if not (old and new and old.content == new.content):
            self._history.commit([partial(edits.start_from, new)])
        elif old.location != new.location:
            self._history.commit([partial(edits.move_start, new)])
        else:
            self.starts.serve(old, new)

    def _save_facts(self, choices: Choices, image: object) -> None:
        self.project.records.save_facts(settings=choices.saved, image=image)


class _OtherImage(Exception):
    """The levels that are being built are no longer wanted."""


def _since(before: Counts, step: Progress) -> Progress:
    if step.level is None:
        return step
    return replace(step, done=step.done - before.visited, total=step.total - before.visited)
