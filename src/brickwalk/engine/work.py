"""What has been solved so far: the tree, or with a start its patches, and for which state."""

import json
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial

from brickwalk.annotating.annotated import AnnotatedResult
from brickwalk.annotating.correcting import Patching
from brickwalk.annotating.correcting.window import WindowWalker
from brickwalk.annotating.cropped import CroppedResult
from brickwalk.annotating.finishing import Places
from brickwalk.annotating.start_labels import Starts
from brickwalk.annotating.started import StartedResult
from brickwalk.engine import learning
from brickwalk.engine.calls import Call
from brickwalk.engine.foresight import Foresight
from brickwalk.engine.resources import Resources
from brickwalk.engine.state import EngineState
from brickwalk.errors import ProjectError
from brickwalk.hierarchy.confined_seeds import ConfinedSeeds
from brickwalk.hierarchy.provisional import Provisional
from brickwalk.hierarchy.result import Result
from brickwalk.hierarchy.search.traversal import Search
from brickwalk.hierarchy.traversal import Counts, Traversal
from brickwalk.hierarchy.tree import FrozenTree, Tree
from brickwalk.project import Project
from brickwalk.seeds.annotation import Annotation
from brickwalk.seeds.seed import Seed
from brickwalk.settings import Settings


class Work:
    """It is changed only during a turn. `live_result`, `is_done` and `seeds` need none."""

    def __init__(self, project: Project, starts: Starts, state: EngineState) -> None:
        self._project, self._starts = project, starts
        self.counts, self.foresight = Counts(), Foresight()
        self.patching: Patching | None = None  # in the traversal's place, if there is a start
        self._places: Places = {}  # in the present result, once a lock has looked for them
        self._done_for: tuple | None = None  # the settings, image and seeds
        resources, revision = state.resources, state.revision
        self._load(resources, resources.index(revision.seeds, revision.annotation))
        self._patch(resources, state.choices.asked)
        self.note_if_done(state)

    @property
    def traversal(self) -> Traversal:
        return self.provisional.traversal

    def is_done(self, state: EngineState) -> bool:
        return self._done_for == _inputs(state, state.revision.seeds, state.revision.annotation)

    def seeds(self, state: EngineState) -> ConfinedSeeds:
        """The state's resources must fit its region."""
        known, revision = self.traversal.seeds, state.revision
        if known.given == revision.seeds and known.annotation is revision.annotation:
            return known
        return state.resources.index(revision.seeds, revision.annotation, known)

    def live_result(self, state: EngineState) -> Result | AnnotatedResult:
        """Each brick is seen before or after its next change, or under a guess."""
        provisional = self.provisional
        result_for = partial(provisional.result, self.foresight.found(state).root)
        return self._result(state, provisional.traversal.seeds, result_for, False)

    def frozen_result(
        self, state: EngineState, call: Call, finished: bool
    ) -> Result | AnnotatedResult:
        """It stays as it is until the call ends."""
        traversal = self.traversal
        tree = call.enter_context(closing(FrozenTree(traversal.tree, self._project.path)))
        return self._result(
            state, traversal.seeds, partial(Result, tree, traversal.queue), finished
        )

    def places_to_lock(self, state: EngineState) -> Places | None:
        """None unless all is solved, but for locks since. Empty until the caller fills them in."""
        if self.is_done(state):
            return self._places
        revision, solved = state.revision, self.traversal.seeds.annotation
        same = self._done_for == _inputs(state, revision.seeds, solved)
        return dict(self._places) if same and revision.annotation.only_locks_more(solved) else None

    def take_seeds(self, state: EngineState) -> ConfinedSeeds:
        seeds, self._places = self.seeds(state), {}
        if self.traversal.tree.retired:
            self._load(state.resources, seeds)
        self.traversal.take_seeds(seeds)
        if seeds.annotation.start is not (self.patching and self.patching.start):
            self._patch(state.resources, state.choices.asked)
        self.note_if_done(state)
        return seeds

    def take_resources(self, before: EngineState, after: EngineState) -> None:
        """Keep what the change leaves good."""
        old, new, revision = before.resources, after.resources, after.revision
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
        self._patch(new, after.choices.asked)

    def save(self, state: EngineState) -> None:
        if not self.traversal.tree.retired:
            complete = self._project.durable and self.traversal.settled
            mark = _mark(state.resources, self.traversal.seeds) if complete else None
            self._project.bricks.settle(mark)
            self.note_if_done(state)

    def recover(self, state: EngineState) -> None:
        """After any failure the tree is read anew, as its last bricks may have been rolled back."""
        self._done_for = self.patching = None
        self.traversal.tree.retire()
        with suppress(ProjectError):  # the next descent tries again
            self._load(state.resources, self.traversal.seeds)
            self.note_if_done(state)

    def note_if_done(self, state: EngineState) -> None:
        """Others cannot ask the traversal, whose queue may be changing."""
        seeds = self.traversal.seeds
        done = self.traversal.settled and not learning.is_due(state, self.traversal)
        done |= seeds.are_spent
        if seeds.annotation.start:
            done = bool(self.patching and self.patching.done is seeds)
        self._done_for = _inputs(state, seeds.given, seeds.annotation) if done else None

    def _result(
        self,
        state: EngineState,
        seeds: ConfinedSeeds,
        result_for: Callable[[tuple[int, ...]], Result],
        finished: bool,
    ) -> Result | AnnotatedResult:
        """A tree or a patch is shown only with the region and the start that it is for."""
        annotation, labels = state.revision.annotation, state.revision.labels
        levels, patching = state.resources.whole.levels, self.patching
        if annotation.start:
            started = StartedResult(self._starts[annotation.start], annotation, levels)
            if patching and (patching.start, patching.box) == (annotation.start, started.box):
                started = patching.view(annotation, labels, finished)
            return AnnotatedResult(started, annotation, levels, labels)
        current = seeds.annotation.region is annotation.region and not seeds.are_spent
        if annotation.is_plain and current:
            return result_for(labels)
        unlocked = {0, *labels}.difference(annotation.locked) if annotation.locked else labels
        walked = result_for((*unlocked,))
        found = CroppedResult(walked, seeds, levels) if current and not walked.empty else None
        return AnnotatedResult(found, annotation, levels, labels)

    def _load(self, resources: Resources, seeds: ConfinedSeeds) -> None:
        """Read the saved bricks, or drop them if they were made with another recipe."""
        bricks = self._project.bricks
        if not resources.follows(bricks.recipe):
            bricks.reserve_for(resources.recipe)
        self._traverse(Tree(resources.solver.grid, bricks, resources.cache), resources, seeds)

    def _traverse(self, tree: Tree, resources: Resources, seeds: ConfinedSeeds) -> None:
        settled = bool(tree.nodes) and self._project.bricks.settled == _mark(resources, seeds)
        self._done_for, self._places = None, {}
        solver, settings, counts = resources.solver, resources.settings, self.counts
        traversal = (
            Search(tree, settings, seeds, solver.search.training, settled, counts)
            if solver.search
            else Traversal(tree, settings, seeds, solver.strands, settled, counts)
        )
        self.provisional = Provisional(traversal, solver)

    def _patch(self, resources: Resources, asked: Settings) -> None:
        seeds = self.traversal.seeds
        if not (start := seeds.annotation.start):
            self.patching = None
            return
        folder = self._project.levels / "window"
        walker = WindowWalker(resources.whole, asked, resources.backend, folder, self.counts)
        recipe = f"{resources.recipe} {resources.whole.image.stamp}"
        self.patching = Patching(
            self._starts[start], seeds, walker, resources.pyramid, recipe, self._project.bricks
        )


def _inputs(state: EngineState, seeds: tuple[Seed, ...], annotation: Annotation) -> tuple:
    return state.choices.saved, state.resources.pyramid, seeds, annotation


def _mark(resources: Resources, seeds: ConfinedSeeds) -> str:
    """What the saved bricks are complete for."""
    return json.dumps([seeds.digest, *resources.settings.affecting("pruning").values()])
