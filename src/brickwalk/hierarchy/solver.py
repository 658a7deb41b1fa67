"""From jobs to outcomes. This is all that a thread or a cluster's worker runs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from brickwalk.backends.contract import Backend, Solution
from brickwalk.errors import SettingsError
from brickwalk.hierarchy.field import Field, summarise
from brickwalk.hierarchy.grid import Grid
from brickwalk.hierarchy.job import Job, Outcome
from brickwalk.hierarchy.node import NO_STARTS, Node
from brickwalk.hierarchy.problem import Poser
from brickwalk.hierarchy.search.solver import SearchJob, SearchSolver
from brickwalk.hierarchy.strands import Strands
from brickwalk.hierarchy.walls import BrickWalls
from brickwalk.hierarchy.weighting import Weighting
from brickwalk.priors.appearance import Appearance
from brickwalk.seeds.raster import Raster
from brickwalk.settings import Settings
from brickwalk.volume.box import Box
from brickwalk.volume.cache import Cache
from brickwalk.volume.pyramid import Pyramid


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
        self._poser = Poser(weighting, appearance)
        self.search = (
            SearchSolver(weighting, self.grid, cache) if settings.similar == "on" else None
        )

    def solve(self, jobs: Sequence[Job]) -> list[Outcome]:
        """Solve bricks of one level. Several threads may call at once."""
        if self.search and isinstance(jobs[0], SearchJob):
            return self.search.solve(cast(Sequence[SearchJob], jobs))
        solutions = self._solve([_aided(job) for job in jobs])
        unaided = iter(self._solve([job for job in jobs if job.starts and job.followed]))
        outcomes = []
        for job, (solution, converged) in zip(jobs, solutions, strict=True):
            box, core = self.grid.expanded(job.key), self.grid.core(job.key)
            starts = NO_STARTS
            if job.starts and self.strands:
                starts = self.strands.starts(
                    job.key, next(unaided)[0] if job.followed else solution
                )
            if job.walls and not job.parent:
                solution = job.walls.filled(solution)
            field = solution[core.within(box)].compact()
            summary = summarise(field, self.grid.zones(job.key))
            node = Node(job.digest, *summary, starts, bool(job.followed))
            parent = job.parent.pooled(self.grid.under(job.key).start).pack() if job.parent else b""
            outcomes.append(Outcome(job.key, node, field.pack(), parent, converged))
        return outcomes

    def solve_box(
        self, level: int, box: Box, parent: Field, seeds: Raster, walls: BrickWalls | None
    ) -> Field:
        """Any box below the root, solved like a brick. `parent` lies on its footprint."""
        labels, problem = self._poser.pose_box(self.grid, level, box, parent, seeds, walls)
        return Field.quantised(labels, self.backend.solve([problem])[0].values)

    def _solve(self, jobs: Sequence[Job]) -> list[tuple[Field, bool]]:
        """Each job's solution on its expanded box, and whether it converged."""
        if not jobs:
            return []
        posed = self._poser.pose(jobs, self.grid)
        solutions = iter(self.backend.solve([p for labels, p in posed if len(labels) > 1]))
        fields = []
        for labels, problem in posed:
            solution = next(solutions) if len(labels) > 1 else Solution(problem.values, 0, True)
            fields.append((Field.quantised(labels, solution.values), solution.converged))
        return fields


def _aided(job: Job) -> Job:
    return replace(job, seeds=job.seeds.over(job.followed)) if job.followed else job
