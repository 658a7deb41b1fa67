"""From jobs to outcomes. This is all that a thread or a cluster's worker runs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from brickwalk.backends.contract import Backend, Brick, SolvedBrick
from brickwalk.errors import SettingsError
from brickwalk.hierarchy.field import Field, summarised
from brickwalk.hierarchy.grid import Grid
from brickwalk.hierarchy.job import Job, Outcome
from brickwalk.hierarchy.node import NO_STARTS, NO_VERDICTS, Node
from brickwalk.hierarchy.problem import Problems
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

Labelled = tuple[tuple[int, ...], SolvedBrick]


class BrickSolver:
    """An outcome depends on the job, the image and the settings, and on nothing else."""

    def __init__(
        self, pyramid: Pyramid, settings: Settings, backend: Backend, cache: Cache
    ) -> None:
        self.pyramid, self.settings, self.backend = pyramid, settings, backend
        self.grid = Grid(pyramid.levels, settings.brick_size, settings.expansion)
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
        self.search = (
            SearchSolver(weighting, self.grid, cache) if settings.similar == "on" else None
        )

    def solve(self, jobs: Sequence[Job]) -> list[Outcome]:
        """Solve bricks of one level. Several threads may call at once."""
        if self.search and isinstance(jobs[0], SearchJob):
            return self.search.solve(cast(Sequence[SearchJob], jobs))
        solutions = self._solve(jobs)
        aided = [job for job in jobs if job.starts and job.followed]
        unaided = self._solve([replace(job, followed=NO_SEEDS) for job in aided])
        outcomes = []
        for job, (labels, solved) in zip(jobs, solutions, strict=True):
            starts = NO_STARTS
            if job.starts and self.strands:
                own_labels, own = next(unaided) if job.followed else (labels, solved)
                starts = self.strands.starts(job.key, Field(own_labels, own.planes))
            verdicts = solved.verdicts if len(solved.verdicts) else NO_VERDICTS
            node = Node(
                job.digest, solved.label, solved.slack, verdicts, starts, bool(job.followed)
            )
            parent = job.parent.pooled(self.grid.under(job.key).start).pack() if job.parent else b""
            field = Field(labels, solved.core).pack()
            outcomes.append(Outcome(job.key, node, field, parent, solved.converged))
        return outcomes

    def solve_box(
        self, level: int, box: Box, parent: Field, seeds: Raster, walls: BrickWalls | None
    ) -> Field:
        """Any box below the root, solved like a brick. `parent` lies on its footprint."""
        brick = self._problems.brick(level, box, parent, seeds, walls, core=box)
        ((labels, solved),) = self._solve_bricks([brick])
        return Field(labels, solved.planes)

    def _solve(self, jobs: Sequence[Job]) -> Iterator[Labelled]:
        if jobs and jobs[0].parent:
            return self._solve_bricks([self._brick(job) for job in jobs])
        return map(self._solve_root, jobs)

    def _brick(self, job: Job) -> Brick:
        grid, key, parent = self.grid, job.key, cast(Field, job.parent)
        box, core, zones = grid.expanded(key), grid.core(key), grid.zones(key)
        seeds = job.seeds.over(job.followed) if job.followed else job.seeds
        return self._problems.brick(
            key[0], box, parent, seeds, job.walls, core, zones, keep=not job.sweeping
        )

    def _solve_bricks(self, bricks: Sequence[Brick]) -> Iterator[Labelled]:
        solved = iter(self.backend.solve_bricks([b for b in bricks if len(b.labels) > 1]))
        for brick in bricks:
            if len(brick.labels) > 1:
                yield brick.labels, next(solved)
            else:
                nothing = np.empty((0, *brick.state.shape), np.float32)
                yield brick.labels, summarised(brick.labels, nothing, brick.core, brick.zones)

    def _solve_root(self, job: Job) -> Labelled:
        labels, problem = self._problems.root(job.seeds, job.followed, job.walls)
        (solution,) = self.backend.solve([problem])
        values = solution.values
        if job.walls:
            values = job.walls.filled(Field.quantised(labels, values)).probabilities()
        solved = summarised(labels, values, self.grid.core(job.key), self.grid.zones(job.key))
        return labels, solved._replace(converged=solution.converged)
