"""Reading labels and probabilities from the tree."""

from collections.abc import Callable, Iterator

import numpy as np

from brickwalk.hierarchy.field import MIXED, ONE, Field
from brickwalk.hierarchy.grid import Key
from brickwalk.hierarchy.queue import Queue
from brickwalk.hierarchy.tree import Tree
from brickwalk.volume.box import Box
from brickwalk.volume.levels import Level


class Result:
    """A live `Labelling`. With fewer than two labels it is empty, whatever the tree still holds."""

    def __init__(self, tree: Tree, queue: Queue, label_values: tuple[int, ...]) -> None:
        self.tree, self._grid, self._queue = tree, tree.grid, queue
        self.levels: tuple[Level, ...] = tree.grid.levels
        self.label_values = label_values
        self.dtype = np.min_scalar_type(max(label_values, default=0))
        self.empty = len(label_values) < 2 or tree.grid.root not in tree.nodes
        self._current = frozenset(label_values)

    @property
    def walked(self) -> "Result | None":
        """What the walker has found, if anything, in the voxels of the region's crop."""
        return None if self.empty else self

    def labels(self, level: int, box: Box) -> np.ndarray:
        labels = np.zeros(box.shape, self.dtype)
        for _, part, label in self.parts(level, box):
            if label == MIXED:
                for tile in _tiles(part):
                    labels[tile.within(box)] = self._leaders(self._field(level, tile))
            elif self._shown(label):
                labels[part.within(box)] = label
        return labels

    def probability(self, label: int, level: int, box: Box) -> np.ndarray:
        return self._fractions(level, box, lambda field: field.share(1), only=label)

    def uncertainty(self, level: int, box: Box) -> np.ndarray:
        """One less the lead of the likeliest label over the next."""
        return self._fractions(level, box, lambda field: ONE - field.ranking()[1])

    def pending(self, level: int, box: Box) -> np.ndarray:
        """1 where a brick of any level is still in the queue."""
        pending = np.zeros(box.shape, np.uint8)
        extent = box.finer(self.levels[level].factors) & self.levels[0].box
        for key in () if self.empty else self._queue.within(extent):
            waiting = self._grid.extent(key, 0).coarser(self.levels[level].factors)
            pending[(waiting & box).within(box)] = 1
        return pending

    def partition(self, box: Box) -> Iterator[tuple[Box, int | None]]:
        for _, part, label in self.parts(0, box, thorough=True):
            yield part, None if label == MIXED else self._shown(label)

    def parts(self, level: int, box: Box, thorough: bool = False) -> Iterator[tuple[Key, Box, int]]:
        """Cut the box along the tree. If `thorough`, a MIXED part is at most one brick."""
        if self.empty:
            return iter([(self._grid.root, box, 0)])
        return self._descend(self._grid.root, level, box & self.levels[level].box, thorough)

    def _descend(
        self, key: Key, level: int, part: Box, thorough: bool
    ) -> Iterator[tuple[Key, Box, int]]:
        """The `part` lies within the brick."""
        tree, grid = self.tree, self._grid
        if key[0] == level or key not in tree.watched:
            node = tree.nodes.get(key) if key[0] == level else None
            label = node.label if node else tree.verdict(key)[0]
            if thorough and label == MIXED and not node:
                label = tree.parents([key])[0].survey()[0]
            if key[0] == level or label != MIXED or not thorough:
                yield key, part, label
                return
        finer = key[0] - 1
        ratio = self.levels[finer].ratio_to(self.levels[level])
        for child in grid.covering(finer, part.coarser(ratio)):
            yield from self._descend(child, level, grid.core(child).finer(ratio) & part, thorough)

    def _fractions(
        self, level: int, box: Box, values: Callable[[Field], np.ndarray], only: int | None = None
    ) -> np.ndarray:
        block = np.zeros(box.shape, np.float32)
        for tile in () if self.empty else _tiles(box):
            block[tile.within(box)] = values(self._field(level, tile, only))
        return np.divide(block, ONE, out=block)

    def _field(self, level: int, box: Box, only: int | None = None) -> Field:
        return self.tree.field(level, box, only)

    def _leaders(self, field: Field) -> np.ndarray:
        numbers = np.array([self._shown(label) for label in field.labels], self.dtype)
        return numbers.take(field.ranking()[0])

    def _shown(self, label: int) -> int:
        """A stale brick may still hold a label whose last seed is gone."""
        return label if label in self._current else 0


def _tiles(box: Box) -> Iterator[Box]:
    """Parts small enough to hold every label's plane at once."""
    if box.size <= 2**18:
        return iter([box])
    return box.tiles((512, 512, 512) if 1 in box.shape else (64, 64, 128))
