"""A guess for a stroke that is still being drawn, which is ready to show when the stroke ends.

Paint is answered from the last root. The first strokes have none, and an eraser's answer would
bear the mark of what it has erased, so they get a root of their own.
"""

from dataclasses import replace
from threading import Lock

import numpy as np

from brickwalk.engine import learning
from brickwalk.engine.state import EngineState
from brickwalk.hierarchy.confined_seeds import ConfinedSeeds
from brickwalk.hierarchy.field import Field
from brickwalk.hierarchy.provisional import Foreseen, Provisional, fixed_in_root, in_crop
from brickwalk.hierarchy.queue import Focus
from brickwalk.hierarchy.solver import BrickSolver
from brickwalk.seeds.seed import Seed


class Rehearsal:
    """Of one stroke, as it grows."""

    def __init__(self, before: EngineState) -> None:
        self._before = before
        # Not from the traversal's index, whose memory of the seeds' voxels it would spoil.
        self._seeds: ConfinedSeeds | None = None
        self._solver: BrickSolver | None = None
        self._root: tuple[bytes, Field | None] = b"", None  # with its seeds' digest
        self.latest: tuple[Seed, Foreseen] | None = None

    def is_from(self, state: EngineState, seeds: tuple[Seed, ...]) -> bool:
        """Whether it began from these seeds, and from all else in the state."""
        return (
            self._before.revision.seeds == seeds
            and self._before.revision.annotation is state.revision.annotation
            and self._before.resources.pyramid is state.resources.pyramid
            and self._before.choices.asked == state.choices.asked
        )

    def solve(self, stroke: Seed, provisional: Provisional, focus: Focus | None) -> None:
        resources, revision = self._before.resources, self._before.revision
        stroke = replace(stroke, id=1 + (revision.seeds[-1].id if revision.seeds else 0))
        seeds = resources.index((*revision.seeds, stroke), revision.annotation, self._seeds)
        self._seeds, has_root = seeds, provisional.has_root
        root = None if has_root and stroke.label is not None else self._solve_root(seeds)
        focus = in_crop(focus, seeds)
        guess = provisional.guess(seeds, focus, root) if focus and has_root else None
        if root or guess:
            self.latest = stroke, Foreseen(root, guess)

    def _solve_root(self, seeds: ConfinedSeeds) -> Field | None:
        resources, choices = self._before.resources, self._before.choices
        raster, _ = fixed_in_root(resources.solver, seeds)
        if len(raster.label_values) < 2:
            return None
        if not self._solver and choices.automatic and choices.basis is None:
            settings = learning.learnt(self._before, seeds).in_force  # once is enough for the eye
            self._solver = BrickSolver(
                resources.pyramid, settings, resources.backend, resources.cache
            )
        solver = self._solver or resources.solver
        raster, walls = fixed_in_root(solver, seeds)
        if raster.digest != self._root[0]:
            self._root = raster.digest, solver.solve_root(raster, walls)
        return self._root[1]


class Foresight:
    """It takes no turn, and changes nothing but caches."""

    def __init__(self) -> None:
        self._rehearsal: Rehearsal | None = None
        self._solving = Lock()

    def solve(
        self, state: EngineState, stroke: Seed, provisional: Provisional, focus: Focus | None
    ) -> None:
        if state.revision.annotation.start or state.resources.settings.similar == "on":
            return  # those make no guesses
        with self._solving:
            rehearsal = self._rehearsal
            if not (rehearsal and rehearsal.is_from(state, state.revision.seeds)):
                rehearsal = self._rehearsal = Rehearsal(state)
            rehearsal.solve(stroke, provisional, focus)

    def found(self, state: EngineState) -> Foreseen:
        """Nothing, unless the state's last seed has grown from the stroke that was foreseen."""
        seeds, rehearsal = state.revision.seeds, self._rehearsal
        if seeds and rehearsal and rehearsal.latest and rehearsal.is_from(state, seeds[:-1]):
            (begun, foreseen), stroke = rehearsal.latest, seeds[-1]
            start = stroke.vertices[: len(begun.vertices)]
            if stroke.label == begun.label and np.array_equal(start, begun.vertices):
                return foreseen
        return Foreseen()

    def awaited(self, state: EngineState) -> Foreseen:
        """Work that is under way is nearer to its end than any that begins now."""
        if any(found := self.found(state)):
            return found
        with self._solving:
            return self.found(state)

    def forget(self) -> None:
        self._rehearsal = None
