"""Solving the root for a stroke that is still being drawn, so that its answer need not wait.

A stroke of paint can be answered from the last root. The first strokes have none, and an eraser's
answer would bear the mark of what it has erased. What is foreseen is for the eye alone.
"""

from dataclasses import replace
from threading import Lock
from typing import NamedTuple

import numpy as np

from brickwalk.engine import learning
from brickwalk.engine.state import EngineState
from brickwalk.hierarchy.confined_seeds import ConfinedSeeds
from brickwalk.hierarchy.field import Field
from brickwalk.hierarchy.provisional import fixed_in_root
from brickwalk.hierarchy.solver import BrickSolver
from brickwalk.seeds.seed import Seed


class Foreseen(NamedTuple):
    before: EngineState
    seeds: ConfinedSeeds  # the last is as much of the stroke as had been drawn
    digest: bytes  # of the root's seeds
    root: Field
    solver: BrickSolver  # for the first strokes, one that has learnt from their beginning

    def is_from(self, state: EngineState, seeds: tuple[Seed, ...]) -> bool:
        """Whether it began from these seeds, and from all else in the state."""
        return (
            self.before.revision.seeds == seeds
            and self.before.revision.annotation is state.revision.annotation
            and self.before.resources.pyramid is state.resources.pyramid
            and self.before.choices.asked == state.choices.asked
        )


class Foresight:
    """It takes no turn, and changes nothing but caches."""

    def __init__(self) -> None:
        self._last: Foreseen | None = None
        self._solving = Lock()

    def solve(self, state: EngineState, stroke: Seed, has_root: bool) -> None:
        resources, revision = state.resources, state.revision
        if stroke.label is not None and has_root:
            return
        if revision.annotation.start or resources.settings.similar == "on":  # those have no root
            return
        with self._solving:
            # Not from the traversal's index, whose memory of the seeds' voxels that would spoil.
            last = self._last if self._last and self._last.is_from(state, revision.seeds) else None
            stroke = replace(stroke, id=1 + (revision.seeds[-1].id if revision.seeds else 0))
            given, solver = (*revision.seeds, stroke), last.solver if last else resources.solver
            seeds = resources.index(given, revision.annotation, last and last.seeds)
            raster, _ = fixed_in_root(solver, seeds)
            if len(raster.label_values) < 2:
                return
            if last and last.digest == raster.digest:
                self._last = last._replace(seeds=seeds)
                return
            if not last and state.choices.automatic and state.choices.basis is None:
                settings = learning.learnt(state, seeds).in_force
                solver = BrickSolver(
                    resources.pyramid, settings, resources.backend, resources.cache
                )
            root = solver.solve_root(*fixed_in_root(solver, seeds))
            self._last = Foreseen(state, seeds, raster.digest, root, solver)

    def root(self, state: EngineState) -> Field | None:
        """If the state's last seed is the stroke that was foreseen, or has grown from that."""
        seeds, last = state.revision.seeds, self._last
        if not (seeds and last and last.is_from(state, seeds[:-1])):
            return None
        begun, stroke = last.seeds.given[-1], seeds[-1]
        grown = np.array_equal(stroke.vertices[: len(begun.vertices)], begun.vertices)
        return last.root if grown and stroke.label == begun.label else None

    def awaited_root(self, state: EngineState) -> Field | None:
        """One that is under way is nearer to its end than one begun now."""
        if root := self.root(state):
            return root
        with self._solving:
            return self.root(state)

    def forget(self) -> None:
        self._last = None
