"""The order of a search: any edit changes the classifier, and so queues every brick again.

A brick queues its dependents only when it is done, so the view does not wait for the rest.
"""

from collections.abc import Callable, Iterator

from brickwalk.hierarchy.confined_seeds import ConfinedSeeds
from brickwalk.hierarchy.grid import Key
from brickwalk.hierarchy.incremental import News
from brickwalk.hierarchy.job import BrickSeeds, Job, Solved
from brickwalk.hierarchy.queue import UNKNOWN
from brickwalk.hierarchy.search.solver import SearchJob
from brickwalk.hierarchy.search.training import Training
from brickwalk.hierarchy.traversal import Counts, Traversal
from brickwalk.hierarchy.tree import Tree
from brickwalk.priors.similar.features import FEATURE_BYTES
from brickwalk.seeds.raster import NO_SEEDS
from brickwalk.settings import Settings


class Search(Traversal):
    def __init__(
        self,
        tree: Tree,
        settings: Settings,
        seeds: ConfinedSeeds,
        training: Training,
        settled: bool,
        counts: Counts,
    ) -> None:
        super().__init__(tree, settings, seeds, None, settled, counts)
        self._training = training
        self._budget = self._room = settings.cache_bytes // 2  # for the features of one descent

    def _jobs(self, keys: list[Key], interrupted: Callable[[], bool]) -> Iterator[Job]:
        tree, seeds = self.tree, BrickSeeds(self.seeds, self.tree.grid, exact=True)
        classifier = self._training.classifier(self.seeds, keys[0][0])
        if keys[0] == tree.grid.root:
            self._room = self._budget
        for key in keys:
            if interrupted():
                return
            walls = self.seeds.walls.around(key) if self.seeds.walls else None
            if walls and walls.closed.all() and key != tree.grid.root:
                self._prune(key)
                continue
            # The next edit comes by in the same order, so to cache more than fits would keep none.
            self._room -= FEATURE_BYTES * classifier.centres.shape[1] * tree.grid.expanded(key).size
            raster = seeds.raster(key) if seeds.labels(key) else NO_SEEDS
            earlier = self._incremental.earlier(key)
            yield SearchJob(key, raster, walls, earlier, self._room < 0, classifier=classifier)

    def _insert(self, outcome: Solved) -> None:
        self.tree.put(outcome.key, outcome.node, outcome.field, outcome.parent)
        self._counts.solved += 1
        self._counts.unconverged += not outcome.converged
        self._done(outcome.key)

    def _done(self, key: Key, news: News | None = None) -> None:
        super()._done(key, News(UNKNOWN))
