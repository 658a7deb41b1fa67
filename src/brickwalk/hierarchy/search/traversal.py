"""The order of a search: any edit changes the classifier, and so queues every brick again.

A brick queues its dependents only when it is done, so the view does not wait for the rest.
"""

from collections.abc import Callable, Iterator

from brickwalk.hierarchy.confined_seeds import ConfinedSeeds
from brickwalk.hierarchy.field import ONE, Field
from brickwalk.hierarchy.grid import Key
from brickwalk.hierarchy.incremental import News
from brickwalk.hierarchy.job import BrickSeeds, Job, Outcome
from brickwalk.hierarchy.queue import UNKNOWN
from brickwalk.hierarchy.search.solver import Earlier, SearchJob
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
        self._training, self._t_inc = training, settings.t_inc * ONE
        self._budget = self._room = settings.cache_bytes // 2  # for the features of one descent

    def _jobs(self, keys: list[Key], interrupted: Callable[[], bool]) -> Iterator[Job]:
        tree, seeds = self.tree, BrickSeeds(self.seeds, self.tree.grid, exact=True)
        classifier = self._training.classifier(self.seeds, keys[0][0])
        inherits = any(len(kind) > 1 for kind in classifier.kinds)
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
            earlier = None
            if node := tree.nodes.get(key):
                earlier = Earlier(node, tree.solved_with(key), min(self._t_inc, node.slack))
            yield SearchJob(
                key,
                tree.parent_values(key) if inherits and key != tree.grid.root else None,
                seeds.raster(key) if seeds.labels(key) else NO_SEEDS,
                sweeping=self._room < 0,
                walls=walls,
                classifier=classifier,
                earlier=earlier,
            )

    def _insert(self, outcome: Outcome) -> None:
        key, tree = outcome.key, self.tree
        if self._is_inherited(outcome):
            self._prune(key)
            return
        if outcome.field:
            tree.put(key, outcome.node, outcome.field, outcome.parent)
            self._counts.solved += 1
            self._counts.unconverged += not outcome.converged
        self._done(key)

    def _done(self, key: Key, news: News | None = None) -> None:
        super()._done(key, News(UNKNOWN))

    def _is_inherited(self, outcome: Outcome) -> bool:
        """Whether the evidence gives all of a brick to the label that its parent gives it to."""
        key = outcome.key
        if outcome.parent or not outcome.field or key == self.tree.grid.root:
            return False
        labels = Field.unpack(outcome.field).labels
        return self._pruning.by_values(self.tree.parent_values(key), set(labels))
