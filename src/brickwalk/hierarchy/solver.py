"""From jobs to outcomes. This is all that a thread or a cluster's worker runs."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, TypeVar, cast

import numpy as np

from brickwalk.backends.contract import Backend, Brick, SolvedBrick
from brickwalk.errors import SettingsError
from brickwalk.hierarchy.field import Field, summarised
from brickwalk.hierarchy.gathering import Fields
from brickwalk.hierarchy.grid import Grid
from brickwalk.hierarchy.job import Job, Outcome, Pruned, Reused, Solved
from brickwalk.hierarchy.node import NO_STARTS, NO_VERDICTS, Node
from brickwalk.hierarchy.problem import Part, Problems
from brickwalk.hierarchy.pruning import Pruning
from brickwalk.hierarchy.search.solver import SearchJob, SearchSolver
from brickwalk.hierarchy.strands import Strands
from brickwalk.hierarchy.walls import BrickWalls
from brickwalk.hierarchy.weighting import Weighting
from brickwalk.priors.appearance import Appearance
from brickwalk.seeds.raster import NO_SEEDS, Raster
from brickwalk.settings import Settings
from brickwalk.volume.box import Box
from brickwalk.volume.cache import Cache
from brickwalk.volume.pyramid import Pyramid

Task = TypeVar("Task")
Answer = TypeVar("Answer")
Labelled = tuple[tuple[int, ...], SolvedBrick]

_grid = lru_cache(1)(Grid)  # each change of settings makes a solver, and a large grid takes 40 ms


class _Due(NamedTuple):
    """A job that has to be solved."""

    job: Job
    parent: Field | None  # the coarser values under the expanded box; the root has none
    pooled: Field | None
    starts: bool  # whether to look for labelled strands in its solution


class BrickSolver:
    """An outcome depends on the job, its parent, the image and the settings alone."""

    def __init__(
        self, pyramid: Pyramid, settings: Settings, backend: Backend, cache: Cache
    ) -> None:
        self.pyramid, self.settings, self.backend = pyramid, settings, backend
        self.grid = _grid(pyramid.levels, settings.brick_size, settings.expansion)
        follow = settings.follow
        self.strands = (
            None if isinstance(follow, str) else Strands(pyramid, self.grid, follow, cache)
        )
        appearance = Appearance.of(settings.guide)
        if appearance and len(appearance.guide.mix) != pyramid.channel_count:
            raise SettingsError(
                f"guide was learnt from {len(appearance.guide.mix)} channels, and this image has "
                f"{pyramid.channel_count}. Leave it out."
            )
        weighting = Weighting(pyramid, settings, backend, cache)
        self._problems = Problems(weighting, self.grid, appearance)
        self._pruning = Pruning(settings)
        self.search = None
        if settings.similar == "on":
            self.search = SearchSolver(weighting, self.grid, self._pruning, cache)

    def solve(
        self, jobs: Sequence[Job], coarser: Fields, interrupted: Callable[[], bool] = bool
    ) -> list[Outcome]:
        """Jobs of one level. If `interrupted`, some get no outcome. Threads may call at once.

        Each step is taken for all of them, as a solve drives Python out of the processor's caches.
        """
        keys = [job.key for job in jobs]
        parents = [None] if keys == [self.grid.root] else coarser.parents(keys)
        if self.search:
            pairs = [*zip(cast(Sequence[SearchJob], jobs), parents, strict=True)]
            return self._in_calls(self.search.solve, pairs, interrupted)
        judged = [*map(self._judge, jobs, parents)]
        due = [each for each in judged if isinstance(each, _Due)]
        solutions = self._solve(due, interrupted)
        starts = self._starts(due[: len(solutions)], solutions)
        spared = [each for each in judged if not isinstance(each, _Due)]
        return [*spared, *map(_solved, due, solutions, starts)]

    def solve_box(
        self, level: int, box: Box, parent: Field, seeds: Raster, walls: BrickWalls | None
    ) -> Field:
        """Any box below the root, solved like a brick. `parent` lies on its footprint."""
        bricks = self._problems.bricks(level, [Part(box, parent, seeds, walls, core=box)])
        ((labels, solved),) = self._solve_bricks(bricks)
        return Field(labels, solved.planes)

    def solve_root(self, seeds: Raster, walls: BrickWalls | None) -> Field:
        """For seeds that the tree does not have."""
        labels, solved = self._solve_root(seeds, NO_SEEDS, walls)
        return Field(labels, solved.planes)

    def _judge(self, job: Job, parent: Field | None) -> Pruned | Reused | _Due:
        prunable, pooled = job.prunable, None
        if parent:
            prunable |= self._pruning.by_values(parent, job.labels)
            if prunable and not job.followed:
                return Pruned(job.key)
            pooled = parent.pooled(self.grid.under(job.key).start)
        if job.earlier and (drift := job.earlier.drift(job.digest, pooled)) is not None:
            return Reused(job.key, drift)
        return _Due(job, parent, pooled, starts=not prunable)

    def _solve(self, due: list[_Due], interrupted: Callable[[], bool] = bool) -> list[Labelled]:
        """The first of them, or all unless it is interrupted."""
        if not due or not due[0].parent:
            return [self._solve_root(job.seeds, job.followed, job.walls) for job, *_ in due]
        job = due[0].job
        bricks = self._problems.bricks(job.key[0], [*map(self._part, due)], not job.sweeping)
        return self._in_calls(self._solve_bricks, bricks, interrupted)

    def _in_calls(
        self,
        solve: Callable[[list[Task]], Iterable[Answer]],
        tasks: list[Task],
        interrupted: Callable[[], bool],
    ) -> list[Answer]:
        """Each as large as the back end needs, and no larger, so that an edit need not wait."""
        answers: list[Answer] = []
        while len(answers) < len(tasks) and not (answers and interrupted()):
            answers += solve(tasks[len(answers) :][: self.backend.batch_size])
        return answers

    def _part(self, due: _Due) -> Part:
        grid, job, key = self.grid, due.job, due.job.key
        seeds, parent = job.seeds.over(job.followed), cast(Field, due.parent)
        return Part(grid.expanded(key), parent, seeds, job.walls, grid.core(key), grid.zones(key))

    def _starts(self, due: list[_Due], solutions: list[Labelled]) -> Iterator[np.ndarray]:
        """They must not come from the strands themselves, so those bricks are solved twice."""
        aided = [each for each in due if each.starts and each.job.followed]
        bare = [each._replace(job=replace(each.job, followed=NO_SEEDS)) for each in aided]
        unaided = iter(self._solve(bare))
        for (job, *_, starts), solution in zip(due, solutions, strict=True):
            if starts and self.strands:
                labels, solved = next(unaided) if job.followed else solution
                yield self.strands.starts(job.key, Field(labels, solved.planes))
            else:
                yield NO_STARTS

    def _solve_bricks(self, bricks: Sequence[Brick]) -> Iterator[Labelled]:
        solved = iter(self.backend.solve_bricks([b for b in bricks if len(b.labels) > 1]))
        for brick in bricks:
            if len(brick.labels) > 1:
                yield brick.labels, next(solved)
            else:
                nothing = np.empty((0, *brick.state.shape), np.float32)
                yield brick.labels, summarised(brick.labels, nothing, brick.core, brick.zones)

    def _solve_root(self, seeds: Raster, followed: Raster, walls: BrickWalls | None) -> Labelled:
        labels, problem = self._problems.root(seeds, followed, walls)
        (solution,) = self.backend.solve([problem])
        values, root = solution.values, self.grid.root
        if walls:
            values = walls.filled(Field.quantised(labels, values)).probabilities()
        solved = summarised(labels, values, self.grid.core(root), self.grid.zones(root))
        return labels, solved._replace(converged=solution.converged)


def _solved(due: _Due, solution: Labelled, starts: np.ndarray) -> Solved:
    job, (labels, solved) = due.job, solution
    verdicts = solved.verdicts if len(solved.verdicts) else NO_VERDICTS
    node = Node(job.digest, solved.label, solved.slack, verdicts, starts, bool(job.followed))
    field, parent = Field(labels, solved.core).pack(), due.pooled.pack() if due.pooled else b""
    return Solved(job.key, node, field, parent, solved.converged)
