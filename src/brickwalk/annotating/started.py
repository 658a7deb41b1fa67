"""The result of a start: its labels, refined and merged, under what the seeds have won."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brickwalk.annotating.start_labels import StartLabels
from brickwalk.seeds.annotation import Annotation
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.levels import Level, centres
from brickwalk.volume.sparse import SparseArray, by_tile
from brickwalk.volume.subsampling import read_at

Claim = tuple[int, SparseArray]
"""A label, and the voxels that its seeds have won."""

FINEST_VIEW = 2**24  # voxels; a coarse view of no more than this shows the refined borders


@dataclass(frozen=True)
class StartedResult:
    """Only what lies in the region means anything. A label's probability is 1 or 0."""

    start: StartLabels
    annotation: Annotation
    levels: tuple[Level, ...]
    refined: Callable[[Int3], np.ndarray | None] | None = None  # a tile's part in the region
    claims: tuple[Claim, ...] = ()
    waiting: Callable[[Box], bool] = lambda box: False
    walked = None

    @property
    def shape(self) -> Int3:
        return self.levels[0].shape

    @cached_property
    def box(self) -> Box:
        return self.annotation.region.box if self.annotation.region else self.levels[0].box

    @cached_property
    def dtype(self) -> np.dtype:
        others = (*self.annotation.merged.values(), *(label for label, _ in self.claims))
        return np.promote_types(self.start.dtype, np.min_scalar_type(max(others, default=0)))

    def labels(self, level: int, box: Box) -> np.ndarray:
        axes = centres(self.levels, level, box)
        extent = Box.spanning(axes)
        if level == 0 or (self.refined and extent.size <= FINEST_VIEW):
            block = read_at(self.read, axes)
        else:
            block = self._renamed(self.start.sample(self.levels[level], box))
        for label, mask in self.claims:
            for index in mask.meeting(extent):
                spans, claimed = mask.sample(index, axes)
                block[spans][claimed] = label
        return block

    def probability(self, label: int, level: int, box: Box) -> np.ndarray:
        return (self.labels(level, box) == label).astype(np.float32)

    def uncertainty(self, level: int, box: Box) -> np.ndarray:
        return np.zeros(box.shape, np.float32)

    def pending(self, level: int, box: Box) -> np.ndarray:
        return np.full(box.shape, self.waiting(box.finer(self.levels[level].factors)), np.uint8)

    def partition(self, box: Box) -> Iterator[tuple[Box, int | None]]:
        claimed = {index for _, mask in self.claims for index in mask.tiles}
        for index in box.coarser(self.start.tile).indices():
            ids = None if self.refined or index in claimed else self.start.known_ids(index)
            sole = self.annotation.renaming.get(ids[0], ids[0]) if ids and len(ids) == 1 else None
            yield box.tile(index, self.start.tile), sole

    def labels_in(self, box: Box) -> set[int]:
        """Those that the start has in the tiles around a box. This reads all of them once."""
        return {self.annotation.renaming.get(label, label) for label in self._ids_in(box)}

    # The labels as the seeds find them.

    def read(self, box: Box) -> np.ndarray:
        block, tile = self.start.read(box), self.start.tile
        if self.refined and (box & self.box).size:
            block = block.copy()
            for index in (box & self.box).coarser(tile).indices():
                if (voxels := self.refined(index)) is not None:
                    place = self.box.tile(index, tile)
                    block[(place & box).within(box)] = voxels[(place & box).within(place)]
        return self._renamed(block)

    def at(self, voxels: np.ndarray) -> np.ndarray:
        labels = np.zeros(len(voxels), self.dtype)
        for _, rows in by_tile(voxels, self.start.tile):
            box = Box.around(voxels[rows])
            labels[rows] = self.read(box)[tuple((voxels[rows] - box.start).T)]
        return labels

    def is_label(self, label: int, box: Box) -> np.ndarray:
        """Within the region, and not under a locked label."""
        found, part = np.zeros(box.shape, bool), box & self.box
        mask = self.open_in(part)
        found[part.within(box)] = (self.read(part) == label) & (mask.read(part) if mask else True)
        return found

    def open_in(self, box: Box) -> SparseArray | None:
        """The tiles around a box, as a mask of what is no wall. None if they hold no wall."""
        region, taken = self.annotation.region, self.annotation.taken
        indices = box.coarser(self.start.tile).indices()
        if region and region.mask:
            tiles = {index: region.mask.tiles[index] for index in region.mask.meeting(box)}
        elif taken and taken.meeting(box):
            tiles = dict.fromkeys(indices, b"\1")
        else:
            return None
        mask = SparseArray(self.shape, bool, tiles)
        return mask - taken if taken else mask

    def state(self, box: Box | None) -> object:
        """All that the annotation does to a box, or to any."""
        renaming, region = self.annotation.renaming, self.annotation.region
        if box is None:
            masks = (region and region.mask, self.annotation.taken)
            return sorted(renaming.items()), [mask and mask.digest for mask in masks]
        ids, mask = self._ids_in(box) if renaming else (), self.open_in(box)
        return [(n, renaming[n]) for n in sorted(ids) if n in renaming], mask and mask.digest

    def _ids_in(self, box: Box) -> set[int]:
        return set().union(*map(self.start.ids, box.coarser(self.start.tile).indices()))

    @cached_property
    def _table(self) -> np.ndarray:
        return np.array(sorted(self.annotation.renaming.items()), np.int64).reshape(-1, 2).T

    def _renamed(self, block: np.ndarray) -> np.ndarray:
        """A copy."""
        labels, (old, new) = block.astype(self.dtype), self._table
        if len(old):
            hit = np.isin(labels, old)
            labels[hit] = new[np.searchsorted(old, labels[hit])]
        return labels
