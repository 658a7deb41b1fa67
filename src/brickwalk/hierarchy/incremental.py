"""Incremental labelling: when a solved brick is reused, and how far a change travels.

A brick is reused while its seeds are the same and its parent's values p lie close to the values
p' that it was solved with (the paper's section IV-E, taken before the solve):

    max |p - p'| <= min(t_inc, slack)

where the slack is as much as the brick's labels can bear. Each queued brick carries a bound on
how far p has moved, so most are reused without reading p.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np

from brickwalk.hierarchy.field import ONE, Field
from brickwalk.hierarchy.grid import Key, keys_at
from brickwalk.hierarchy.job import Earlier, Solved
from brickwalk.hierarchy.node import Node
from brickwalk.hierarchy.pruning import Pruning
from brickwalk.hierarchy.queue import NO_EDIT, Change, Queue
from brickwalk.hierarchy.tree import Tree

MOST_NEWS = 1024  # bricks, each with some 64 dependents


class News(NamedTuple):
    """What a brick that is done has to tell its dependents."""

    change: Change
    zones: tuple[np.ndarray, np.ndarray] | None = None  # a shift and a doubt for each of them
    watched_only: bool = False


class Incremental:
    def __init__(self, tree: Tree, queue: Queue, pruning: Pruning, t_inc: float) -> None:
        self._tree, self._grid, self._queue, self._pruning = tree, tree.grid, queue, pruning
        self._t_inc = t_inc * ONE
        self._news: dict[Key, News] = {}

    def sort(self, keys: list[Key]) -> tuple[list[Key], list[Key], list[Key]]:
        """Those that the queue's bound is enough to reuse, those that stay pruned, and the rest."""
        reused: list[Key] = []
        pruned: list[Key] = []
        rest: list[Key] = []
        for key in keys:
            (shift, edit, doubt), node = self._queue[key], self._tree.nodes.get(key)
            if edit != NO_EDIT:
                rest.append(key)
            elif not node:
                (rest if doubt else pruned).append(key)
            elif node.drift + shift > self._tolerance(node):
                rest.append(key)
            else:
                node.drift += shift
                reused.append(key)
        return reused, pruned, rest

    def earlier(self, key: Key) -> Earlier | None:
        """What a job needs, for its solver to see whether the brick can be reused."""
        if (node := self._tree.nodes.get(key)) is None:
            return None
        return Earlier(node.seeds, self._tree.solved_with(key), self._tolerance(node))

    def _tolerance(self, node: Node) -> float:
        return min(self._t_inc, node.slack)

    def queue_all(self) -> None:
        self._queue.add_unknown(self._grid.top, [self._grid.root])
        for key in self._tree.nodes:
            self._queue.add_unknown(key[0], [key])
            if key[0]:
                self._queue.add_unknown(key[0] - 1, self._grid.dependents(key))

    def news_of_reuse(self, key: Key) -> News | None:
        """Finer bricks may see seeds that this level cannot."""
        edit = self._queue[key].edit
        return None if edit == NO_EDIT else News(Change(0, edit, False))

    def news_of_solve(self, outcome: Solved) -> News:
        """Call before the tree takes the outcome, as it is compared with the last one."""
        key, zones = outcome.key, None
        if key[0] and (old := self._tree.nodes.get(key)):
            shifts = self._tree.shifts(key, Field.unpack(outcome.field))
            doubts = self._pruning.in_doubt(old.verdicts, outcome.node.verdicts)
            zones = None if shifts is None else (shifts, doubts)
        return News(Change(ONE, self._queue[key].edit, True), zones)

    def news_of_pruning(self, key: Key) -> News | None:
        if key not in self._tree.watched:
            return None
        if key in self._tree.nodes:
            return News(Change(ONE, self._queue[key].edit, True))
        return News(self._queue[key], watched_only=True)  # solved bricks read through this one

    def finish(self, key: Key, news: News | None) -> None:
        """A brick with news leaves the queue only when its dependents enter it."""
        if not (news and key[0]):
            del self._queue[key]
            return
        self._news[key] = news
        if len(self._news) >= MOST_NEWS:
            self.pass_on()

    def pass_on(self) -> None:
        """Queue the dependents that the news concern. Call before another level is begun."""
        if not self._news:
            return
        keys, queue = [*self._news], self._queue
        level, news = keys[0][0] - 1, self._news.values()
        links = self._grid.links_to_dependents(keys)
        dependents = keys_at(level, links.places)
        watched = np.array([key in self._tree.watched for key in dependents])

        told = np.array([(*each.change, each.watched_only) for each in news]).T[:, links.bricks]
        shifts, edits, doubts, watched_only = told
        for each, own in zip(news, links.slices(), strict=True):
            if each.zones:
                shifts[own], doubts[own] = each.zones
        unheard = (watched_only > 0) & ~watched[links.others]
        edits[unheard], doubts[unheard] = NO_EDIT, False

        # A dependent takes the worst of what its sources tell it.
        shifts, doubts = links.greatest(shifts), links.greatest(doubts)
        edits = queue.first_edits(level, links.places, -links.greatest(-edits))
        concerned = (doubts > 0) | (edits < NO_EDIT) | (watched & (shifts > 0))
        queue.add_unknown(level, compress(dependents, concerned & ~watched))
        known = concerned & watched
        changes = np.column_stack([shifts, edits, doubts])[known].tolist()
        for dependent, change in zip(compress(dependents, known), changes, strict=True):
            queue.add(dependent, Change(*change))
        for key in keys:
            del queue[key]
        self._news.clear()
