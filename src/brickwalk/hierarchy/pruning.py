"""When a brick need not be solved.

A solution lies between the least and the greatest of its fixed values, and so does the difference
of two labels' solutions. So a brick can be judged before its image is read. A prior's targets
count among the fixed values, so with one a label must lead by more than any intensity can undo.
"""

from collections.abc import Set

import numpy as np

from brickwalk.hierarchy.field import MIXED, ONE, Field
from brickwalk.hierarchy.grid import Key, keys_at
from brickwalk.hierarchy.tree import Tree
from brickwalk.priors.appearance import Appearance
from brickwalk.priors.guide import ALL_OBJECTS
from brickwalk.settings import Settings

INHERITED = -2
"""In place of a label, where no source is solved: the brick is pruned as they were."""


class Pruning:
    """A brick is *decided* if one label leads everywhere, and *flat* if its values hardly vary."""

    def __init__(self, settings: Settings) -> None:
        self._flat = settings.t_hom * ONE
        self._lead = ONE - self._flat
        if settings.prune == "labels":
            self._lead = min(self._lead, 2 * settings.t_bin * ONE)
        # Where labels meet, an interpolated brick would show as a block beside a solved one. So
        # it is solved even if it is flat, unless all that varies is the solver's own noise.
        self._noise = min(settings.t_hom, settings.t_bin) * ONE / 10
        self._prior = Appearance.of(settings.guide)
        self._least_leads = {
            label: self._lead + safe * (ONE - self._lead)
            for label, safe in (self._prior.safe_leads.items() if self._prior else ())
        }
        self._otherwise = self._least_leads.get(ALL_OBJECTS, self._lead)
        self._off = settings.prune == "off"

    def by_summary(self, tree: Tree, keys: list[Key]) -> list[int]:
        """For bricks of one level, the label that the sources' summaries alone decide each for.

        MIXED means that the values must be looked at.
        """
        if self._off or not keys or keys[0] == tree.grid.root:
            return [MIXED] * len(keys)
        links, zones = tree.grid.links_to_sources(keys)
        sources = keys_at(keys[0][0] + 1, links.places)
        nodes = [tree.nodes.get(source) for source in sources]
        # A source that is not solved has one verdict for all of its zones.
        tables = [
            node.verdicts if node else np.array([tree.verdict(source)])
            for source, node in zip(sources, nodes, strict=True)
        ]
        solved = np.array([node is not None for node in nodes])[links.others]
        rows = np.cumsum([0, *map(len, tables)])[links.others] + zones * solved
        leaders = self._decided(*np.concatenate(tables)[rows].T)
        firsts = np.searchsorted(links.bricks, np.arange(len(keys)))
        least, most = np.minimum.reduceat(leaders, firsts), np.maximum.reduceat(leaders, firsts)
        agreed = np.where(least == most, least, MIXED)
        return np.where(np.logical_or.reduceat(solved, firsts), agreed, INHERITED).tolist()

    def in_doubt(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """For each zone of a brick that was solved again: is it not decided just as it was?"""
        leaders = self._decided(after[:, 0], np.minimum(before[:, 1], after[:, 1]))
        return (before[:, 0] != after[:, 0]) | (leaders == MIXED)

    def by_values(self, parent: Field, seeded: Set[int]) -> bool:
        if self._off:
            return False
        leader, lead, spread = parent.survey()
        if leader != MIXED and lead > self._least_leads.get(leader, self._otherwise):
            return seeded <= {leader}
        if seeded or self._prior:
            return False
        return spread < (self._noise if leader == MIXED else self._flat)

    def _decided(self, labels: np.ndarray, leads: np.ndarray) -> np.ndarray:
        """Each label, if that lead is enough for it, or else MIXED."""
        least = np.full(len(labels), self._otherwise)
        for label in self._least_leads.keys() & labels.tolist():
            least[labels == label] = self._least_leads[label]
        return np.where(leads > least, labels, MIXED)
