"""The one owner of a segmentation's changing state, and the update loop.

Seeds, annotation, styles and settings are an immutable `EngineState`, which a request replaces as
a whole. Reading it never waits. The tree of solved bricks is changed in turns, each about one batch
long. Between its turns a call holds no lock, and only then does it run the user's callback.

Locks are taken in this order: `_turn`, `_changing`, and then those that guard one object and take
no other, such as a cache's or a database's. An executor's threads take neither of the first two.
"""

import json
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from threading import Lock
from typing import Any, TypeVar

from brickwalk import auto
from brickwalk.annotating import edits
from brickwalk.annotating.annotated import Annotated
from brickwalk.annotating.correcting import Patching
from brickwalk.annotating.correcting.window import Walker
from brickwalk.annotating.cropped import CroppedResult
from brickwalk.annotating.finishing import Places
from brickwalk.annotating.start_labels import Starts
from brickwalk.annotating.started import Started
from brickwalk.engine.calls import Call, FairLock
from brickwalk.engine.resources import Resources
from brickwalk.engine.state import EngineState
from brickwalk.errors import BrickwalkWarning, Cancelled, ProjectError
from brickwalk.hierarchy.confined_seeds import ConfinedSeeds
from brickwalk.hierarchy.provisional import Provisional
from brickwalk.hierarchy.queue import Focus
from brickwalk.hierarchy.result import Guess, Result
from brickwalk.hierarchy.search.traversal import Search
from brickwalk.hierarchy.traversal import Counts, Traversal
from brickwalk.hierarchy.tree import FrozenTree, Tree
from brickwalk.priors.guide import is_outdated
from brickwalk.progress import OnProgress, Progress, Report
from brickwalk.project import Project, source
from brickwalk.project.choices import Choices
from brickwalk.project.opening import Opened
from brickwalk.seeds.annotation import Annotation
from brickwalk.seeds.history import Draft, History
from brickwalk.seeds.seed import Seed
from brickwalk.seeds.styles import LabelStyle
from brickwalk.settings import Settings
from brickwalk.volume.box import Box

Answer = TypeVar("Answer")
NEW_MODEL = (
    "This work was begun with Brickwalk 0.1. It is now solved with a newer model, so the labels "
    "may differ from those that you saw. Your seeds and their history are unchanged."
)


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
    def __init__(self, opened: Opened, stack: ExitStack, start_from: Any = None) -> None:
        """Takes over what `stack` would close. See `Segmentation.open` for `start_from`."""
        self.project, self._opened = opened.project, opened
        self._turn, self._changing = FairLock(), Lock()
        self._calls: frozenset[Call] = frozenset()
        self._replaced = stack.enter_context(ExitStack())  # executors that a call may still use
        self._descent: Descent | None = None
        self._patching: Patching | None = None  # in the traversal's place, if there is a start
        self._places: Places = {}  # in the present result, once a lock has looked for them
        self._counts = Counts()
        self._solved: tuple | None = None  # the settings, image and seeds that the tree is done for
        self._closed = False
        self.focus: Focus | None = None

        image, choices, records = opened.image, opened.choices, self.project.records
        self._save_facts(choices, opened.describe(image))
        self._history = History(records)
        budget = choices.in_force.cache_bytes // 2
        self.starts = Starts(image, self.project.path, self.project.levels / "start", budget)
        stack.callback(self.starts.close)
        if start_from is not None:
            self._name_start(start_from)
        revision = self._history.revision
        region = revision.annotation.region
        resources = Resources.of(image, choices.in_force, region, self.project.levels)
        self.state = EngineState(revision, records.styles(), choices, resources)
        with ExitStack() as on_failure:
            on_failure.callback(resources.executor.close)
            self._load(resources, resources.index(revision.seeds, revision.annotation))
            self._patch(resources, choices.asked, self.traversal.seeds)
            self._note_if_solved()
            on_failure.pop_all()
        self._stack = stack.pop_all()

    # Reading, which never waits.

    @property
    def result(self) -> Result | Annotated:
        """A live view: each brick is seen before or after its next change, or under a guess."""
        self._check_open()
        provisional = self._provisional
        traversal = provisional.traversal
        return self._result(self.state, traversal, traversal.tree, False, provisional.guesses)

    @property
    def traversal(self) -> Traversal:
        return self._provisional.traversal

    def is_solved(self, state: EngineState) -> bool:
        return self._solved == _inputs(state, state.revision.seeds, state.revision.annotation)

    def seeds(self, state: EngineState) -> ConfinedSeeds:
        """The state's resources must fit its region."""
        known, revision = self.traversal.seeds, state.revision
        if known.given == revision.seeds and known.annotation is revision.annotation:
            return known
        return state.resources.index(revision.seeds, revision.annotation, known)

    def rehearsal(self, draft: Draft) -> "Engine":
        """Another engine, on a temporary project, in which the draft has taken effect."""

        def copy(other: Draft) -> None:
            other.seeds.update(draft.seeds)
            other.annotation = draft.annotation

        with ExitStack() as stack:
            project, state = Project(None), self.state
            stack.callback(project.close)
            project.levels, image = self.project.levels, state.resources.whole.image
            opened = replace(self._opened, project=project, image=image, choices=state.choices)
            engine = Engine(opened, stack)
            stack.callback(engine.close)
            engine.starts = self.starts
            engine.edit(lambda history: history.commit([copy]))
            stack.pop_all()
        return engine

    def _result(
        self,
        state: EngineState,
        traversal: Traversal,
        tree: Tree,
        finished: bool,
        guesses: tuple[Guess, ...] = (),
    ) -> Result | Annotated:
        """A tree or a patch is shown only with the region and the start that it is for."""
        annotation, labels = state.revision.annotation, state.revision.labels
        seeds, levels, patching = traversal.seeds, state.resources.whole.levels, self._patching
        if annotation.start:
            started = Started(self.starts[annotation.start], annotation, levels)
            if patching and (patching.start, patching.box) == (annotation.start, started.box):
                started = patching.view(annotation, labels, finished)
            return Annotated(started, annotation, levels, labels)
        current = seeds.annotation.region is annotation.region and not seeds.are_spent
        if annotation.is_plain and current:
            return Result(tree, traversal.queue, labels, guesses)
        unlocked = {0, *labels}.difference(annotation.locked) if annotation.locked else labels
        walked = Result(tree, traversal.queue, (*unlocked,), guesses)
        found = CroppedResult(walked, seeds, levels) if current and not walked.empty else None
        return Annotated(found, annotation, levels, labels)

    # Requests.

    def edit(self, change: Callable[[History], Answer]) -> Answer:
        """Change the seeds or the annotation. This waits for the disk, but never for a solve."""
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
        started, before = time.perf_counter(), replace(self._counts)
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
                    self._provisional.forget()
            for each in (descent, last):
                if each and each.error:
                    raise each.error
        if outdated and not is_outdated(self.state.choices.in_force.guide):
            warnings.warn(NEW_MODEL, BrickwalkWarning, stacklevel=3)
        resources, counts = self.state.resources, self._counts
        return Report(
            solved=counts.solved - before.solved,
            reused=max(len(self.traversal.tree.nodes) - counts.solved + before.solved, 0),
            pruned=counts.pruned - before.pruned,
            seconds=time.perf_counter() - started,
            unconverged=counts.unconverged - before.unconverged,
            nonfinite=resources.pyramid.nonfinite,
            cancelled=not finished,
            backend="+".join(sorted(resources.executor.backends)) or resources.backend.name,
        )

    def snapshot(self, call: Call, finish: bool) -> tuple[EngineState, Result | Annotated]:
        """A state and its result, which stay as they are until the call ends."""
        while True:
            if finish and self.update(call).cancelled:
                raise Cancelled("The work was cancelled.")
            with self._turn:
                self._halt()
                state = self.state
                if not finish or self.is_solved(state):
                    return state, self._freeze(call, state, finish)

    def snapshot_to_lock(self, call: Call) -> tuple[Result | Annotated, Places]:
        """Labels that are locked in a row come from one solve, and are found in one pass.

        The places are empty until the caller fills them in.
        """
        while True:
            with self._turn:
                self._halt()
                state, solved = self.state, self._solved
                if self.is_solved(state):
                    return self._freeze(call, state, True), self._places
                annotation, seeds = state.revision.annotation, self.traversal.seeds
                same = solved == _inputs(state, state.revision.seeds, seeds.annotation)
                if same and annotation.only_locks_more(seeds.annotation):
                    return self._freeze(call, state, True), dict(self._places)
            if self.update(call).cancelled:
                raise Cancelled("The work was cancelled.")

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
        resources, seeds, counts = state.resources, self.seeds(state), self._counts
        if self.traversal.tree.retired:
            self._load(resources, seeds)
        traversal, self._places = self.traversal, {}
        traversal.take_seeds(seeds)
        if seeds.annotation.start is not (self._patching and self._patching.start):
            self._patch(resources, state.choices.asked, seeds)
        self._note_if_solved()
        if patching := self._patching:
            yield from patching.descend(
                seeds, descent.region, focus.box if focus else None, descent.interrupted
            )
            descent.complete = not descent.interrupted()
            return
        if _learning_is_due(state, self.traversal):
            yield Progress("Learning", 0, 1)
            if not descent.interrupted():
                self._adopt(_learnt(state, seeds))
            return
        solve = partial(resources.executor.solve, resources.solver)
        region = descent.region and (descent.region & seeds.box).seen_from(seeds.box)
        focus = focus and Focus((focus.box & seeds.box).seen_from(seeds.box), focus.level)
        provisional = self._provisional
        steps = provisional.descend(solve, region, focus, descent.interrupted)
        for level in () if seeds.are_spent else steps:
            if self.state is state:  # the first step after an edit is its answer
                total = counts.visited + len(traversal.queue)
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

    def _freeze(self, call: Call, state: EngineState, finished: bool) -> Result | Annotated:
        traversal = self.traversal
        tree = call.enter_context(closing(FrozenTree(traversal.tree, self.project.path)))
        return self._result(state, traversal, tree, finished)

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
        if descent and not self.traversal.tree.retired:
            with self._guarded(descent):
                complete = self.project.durable and self.traversal.settled
                mark = _mark(self.state.resources, self.traversal.seeds) if complete else None
                self.project.bricks.settle(mark)
                self._note_if_solved()
        return descent

    @contextmanager
    def _guarded(self, descent: Descent) -> Iterator[None]:
        """After any failure the tree is read anew, as its last bricks may have been rolled back."""
        try:
            yield
        except BaseException as error:
            descent.stopped = True
            self._recover()
            if not isinstance(error, Exception):
                raise
            descent.error = descent.error or error

    def _recover(self) -> None:
        self._solved = self._patching = None
        self.traversal.tree.retire()
        with suppress(ProjectError):  # the next descent tries again
            self._load(self.state.resources, self.traversal.seeds)
            self._note_if_solved()

    def _follow_region(self) -> None:
        """An edit does not wait for a solve, so the crop is made only when it is needed."""
        if not self.state.is_cropped:
            self._halt()
            self._adopt(self.state.choices)

    def _adopt(self, choices: Choices) -> None:
        """Put other settings and the present region in force, and keep what they leave good."""
        before, old, revision = self.state.choices, self.state.resources, self.state.revision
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
            on_failure.callback(self._recover)
            tree, seeds = self.traversal.tree, self.traversal.seeds
            if new.pyramid is not old.pyramid:
                seeds = new.index(revision.seeds, revision.annotation)
            elif seeds.walls and new.solver is not old.solver:
                seeds = new.index(seeds.given, seeds.annotation, seeds)
            if new.pyramid is not old.pyramid or new.settings.recipe != old.settings.recipe:
                tree.retire()
                self._load(new, seeds)
            elif new.settings.saved != old.settings.saved:
                self._traverse(tree, new, seeds)
            self._patch(new, asked, self.traversal.seeds)
            on_failure.pop_all()
        if new.pyramid is not old.pyramid or new.backend is not old.backend:
            old.cache.clear()
        new.cache.budget = new.settings.cache_bytes
        with self._changing:
            self.state = replace(self.state, choices=choices, resources=new)
            if new.executor is not old.executor:
                self._replaced.callback(old.executor.close)
        self._note_if_solved()

    def _load(self, resources: Resources, seeds: ConfinedSeeds) -> None:
        """Read the saved bricks, or drop them if they were made with another recipe."""
        bricks = self.project.bricks
        if not resources.follows(bricks.recipe):
            bricks.reserve_for(resources.recipe)
        self._traverse(Tree(resources.solver.grid, bricks, resources.cache), resources, seeds)

    def _traverse(self, tree: Tree, resources: Resources, seeds: ConfinedSeeds) -> None:
        settled = bool(tree.nodes) and self.project.bricks.settled == _mark(resources, seeds)
        self._solved, self._places = None, {}
        solver, settings, counts = resources.solver, resources.settings, self._counts
        traversal = (
            Search(tree, settings, seeds, solver.search.training, settled, counts)
            if solver.search
            else Traversal(tree, settings, seeds, solver.strands, settled, counts)
        )
        self._provisional = Provisional(traversal, solver)

    def _patch(self, resources: Resources, asked: Settings, seeds: ConfinedSeeds) -> None:
        if not (start := seeds.annotation.start):
            self._patching = None
            return
        folder = self.project.levels / "window"
        walker = Walker(resources.whole, asked, resources.backend, folder, self._counts)
        recipe = f"{resources.recipe} {resources.whole.image.stamp}"
        store = self.project.bricks
        self._patching = Patching(
            self.starts[start], seeds, walker, resources.pyramid, recipe, store
        )

    def _note_if_solved(self) -> None:
        """Others cannot ask the traversal, whose queue may be changing."""
        state, seeds = self.state, self.traversal.seeds
        solved = self.traversal.settled and not _learning_is_due(state, self.traversal)
        solved |= seeds.are_spent
        if seeds.annotation.start:
            solved = bool(self._patching and self._patching.done is seeds)
        self._solved = _inputs(state, seeds.given, seeds.annotation) if solved else None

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


def _inputs(state: EngineState, seeds: tuple[Seed, ...], annotation: Annotation) -> tuple:
    return state.choices.saved, state.resources.pyramid, seeds, annotation


def _learning_is_due(state: EngineState, traversal: Traversal) -> bool:
    """What release 0.1 has solved is kept for as long as nothing more has to be."""
    choices, levels, seeds = state.choices, state.resources.pyramid.levels, traversal.seeds
    if seeds.are_spent or seeds.annotation.start:
        return False
    if is_outdated(choices.in_force.guide):
        return not traversal.settled or choices.basis is None
    return choices.automatic and (
        auto.is_due(choices.basis, seeds, levels) or _moved_on(choices.basis, seeds)
    )


def _moved_on(basis: dict[str, Any], seeds: ConfinedSeeds) -> bool:
    """What was learnt in another region, or from objects that are all locked, says little."""
    taught = any(seed.label and seed.id <= basis["last"] for seed in seeds.seeds)
    return basis.get("crop") != seeds.crop or bool(seeds.annotation.locked and not taught)


def _learnt(state: EngineState, seeds: ConfinedSeeds) -> Choices:
    choices, resources = state.choices, state.resources
    settings = auto.learn(
        resources.pyramid, seeds, choices.asked, resources.backend, resources.cache
    )
    return choices.having_learnt(settings, auto.basis_of(seeds) | {"crop": seeds.crop})


def _mark(resources: Resources, seeds: ConfinedSeeds) -> str:
    """What the saved bricks are complete for."""
    return json.dumps([seeds.digest, *resources.settings.affecting("pruning").values()])


def _since(before: Counts, step: Progress) -> Progress:
    if step.level is None:
        return step
    return replace(step, done=step.done - before.visited, total=step.total - before.visited)
