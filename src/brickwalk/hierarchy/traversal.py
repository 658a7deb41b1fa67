"""The hierarchical random walker, as in figure 3 of Drees, Eilers and Jiang (2022).

    queue the root
    take the queued bricks of the coarsest level, and for each:
        reuse it, if its seeds are the same and its parent's values nearly so
        prune it, if its parent's values already decide it, or it lies in a wall
        or else solve it, and queue those of its children under which it has changed

A first solve and an edit differ only in what the tree holds at the start. Unlike the paper, this
judges a brick before it is solved, so one that is pruned or reused reads no voxel of the image.
The sources' summaries are enough for most bricks. The rest become jobs, and the solver, which has
to gather their parent's values in any case, judges them by those.

"Hierarchical random walker segmentation for large volumetric biomedical images", IEEE
Transactions on Image Processing 31, 4431-4446.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass

from brickwalk.hierarchy.confined_seeds import ConfinedSeeds
from brickwalk.hierarchy.field import MIXED
from brickwalk.hierarchy.following import Follower
from brickwalk.hierarchy.grid import Key
from brickwalk.hierarchy.incremental import Incremental, News
from brickwalk.hierarchy.job import BrickSeeds, Frontier, Job, Outcome, Pruned, Reused, Solved
from brickwalk.hierarchy.pruning import INHERITED, Pruning
from brickwalk.hierarchy.queue import Focus, Queue
from brickwalk.hierarchy.strands import Strands
from brickwalk.hierarchy.tree import Tree
from brickwalk.seeds.raster import NO_SEEDS
from brickwalk.settings import Settings
from brickwalk.volume.box import Box

AT_ONCE = 2048  # bricks that are judged together
SWEEP = 1024  # a frontier of more bricks than this goes over a whole level


@dataclass(slots=True)
class Counts:
    visited: int = 0
    solved: int = 0
    pruned: int = 0
    unconverged: int = 0


class Traversal:
    def __init__(
        self,
        tree: Tree,
        settings: Settings,
        seeds: ConfinedSeeds,
        strands: Strands | None,
        settled: bool,
        counts: Counts,
    ) -> None:
        """Unless the tree is known to be `settled` for these seeds, all of it is queued."""
        self.tree, self.seeds, self._counts = tree, seeds, counts
        self.queue = Queue(tree.grid)
        self._guided = settings.guide is not None
        self._pruning = Pruning(settings)
        self._incremental = Incremental(tree, self.queue, self._pruning, settings.t_inc)
        self._follower = strands and Follower(tree, strands, settled)
        if not settled:
            self._incremental.queue_all()

    @property
    def settled(self) -> bool:
        """Whether nothing is left to do."""
        return not len(self.queue) and not (self._follower and self._follower.due(-1) is not None)

    def take_seeds(self, seeds: ConfinedSeeds) -> None:
        """Queue the root, with the boxes in which the seeds have changed."""
        if seeds is not self.seeds and (edits := seeds.edits_since(self.seeds)):
            self.queue.add_edits(edits)
            if self._follower:
                self._follower.note_edit()
        self.seeds = seeds

    def descend(
        self,
        solve: Callable[[Frontier], Iterator[None]],
        region: Box | None,
        focus: Focus | None,
        interrupted: Callable[[], bool],
    ) -> Generator[int]:
        """Work off the queue, or what `region` needs of it. Yields the level as it goes."""
        while keys := self._frontier(region, focus, interrupted):
            jobs = self._jobs(keys, interrupted)
            for _ in solve(Frontier(jobs, self.tree, self._record, interrupted, bool(focus))):
                yield keys[0][0]
            self._incremental.pass_on()

    def _jobs(self, frontier: list[Key], interrupted: Callable[[], bool]) -> Iterator[Job]:
        """Reuse or prune what the summaries allow. The solver judges the rest by their values."""
        seeds, sweeping = self._brick_seeds(), len(frontier) > SWEEP
        for first in range(0, len(frontier), AT_ONCE):
            if interrupted():
                return
            reused, pruned, keys = self._incremental.sort(frontier[first : first + AT_ONCE])
            for key in reused:
                self._reuse(key)
            for key in pruned:
                self._prune(key)
            for key, leader in zip(keys, self._pruning.by_summary(self.tree, keys), strict=True):
                if job := self._job(key, leader, seeds, sweeping):
                    yield job
                    if interrupted():
                        return
                else:
                    self._prune(key)

    def _job(self, key: Key, leader: int, seeds: BrickSeeds, sweeping: bool) -> Job | None:
        """None if the brick can be pruned."""
        followed = self._follower.seeds_on(key) if self._follower else NO_SEEDS
        prunable = leader == INHERITED or (leader != MIXED and seeds.are_all(key, leader))
        if prunable and (not followed or followed.label_values == [self.tree.verdict(key)[0]]):
            return None
        walls = self.seeds.walls.around(key) if self.seeds.walls else None
        if walls and key != self.tree.grid.root and walls.closed.all():
            return None
        labels, earlier = seeds.labels(key), self._incremental.earlier(key)
        raster = seeds.raster(key) if labels else NO_SEEDS
        return Job(key, raster, walls, earlier, sweeping, labels, followed, prunable)

    def _brick_seeds(self) -> BrickSeeds:
        return BrickSeeds(self.seeds, self.tree.grid, exact=self._guided)

    def _record(self, outcome: Outcome) -> None:
        match outcome:
            case Solved():
                self._insert(outcome)
            case Reused(key, drift):
                self.tree.nodes[key].drift = drift
                self._reuse(key)
            case Pruned(key):
                self._prune(key)

    def _insert(self, outcome: Solved) -> None:
        news = self._incremental.news_of_solve(outcome)
        if self._follower:
            self._follower.note_brick(outcome.key, outcome.node)
        self.tree.put(outcome.key, outcome.node, outcome.field, outcome.parent)
        self._counts.solved += 1
        self._counts.unconverged += not outcome.converged
        self._done(outcome.key, news)

    def _prune(self, key: Key) -> None:
        news = self._incremental.news_of_pruning(key)
        if key in self.tree.nodes:
            if self._follower:
                self._follower.note_brick(key, None)
            self.tree.remove(key)
        self._counts.pruned += 1
        self._done(key, news)

    def _reuse(self, key: Key) -> None:
        self._done(key, self._incremental.news_of_reuse(key))

    def _done(self, key: Key, news: News | None) -> None:
        self._incremental.finish(key, news)
        self._counts.visited += 1

    def _frontier(
        self, region: Box | None, focus: Focus | None, interrupted: Callable[[], bool]
    ) -> list[Key]:
        """The queue's next bricks, once the strands of all coarser levels have been followed."""
        while not interrupted():
            if region is None and focus and (keys := self.queue.frontier(focus)):
                return keys  # what is on screen does not wait for strands elsewhere
            keys = self.queue.frontier(None if region is None else Focus(region))
            next_level = keys[0][0] if keys else -1
            if not self._follower or (level := self._follower.due(next_level)) is None:
                return keys
            changed = self._follower.trace(level, self._brick_seeds(), interrupted)
            self.queue.add_unknown(level, changed)
        return []
