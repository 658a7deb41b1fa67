"""The walker's result for the crop to a region, in the voxels of the whole image."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from brickwalk.hierarchy.confined_seeds import ConfinedSeeds
from brickwalk.hierarchy.result import Result
from brickwalk.volume.box import Box
from brickwalk.volume.levels import Level, centres
from brickwalk.volume.subsampling import part_in, read_at


class CroppedResult:
    """Only what lies in the region means anything.

    In a mask, a voxel goes to the likeliest of those labels that seed its connected component, or
    to 0 if none does. Bricks cannot know that, as a component may lead through any number of them.
    """

    def __init__(self, result: Result, seeds: ConfinedSeeds, levels: tuple[Level, ...]) -> None:
        self.walked, self._seeds, self._levels = result, seeds, levels
        self._box, region = seeds.box, seeds.annotation.region
        self._region = region if region and region.mask and not result.empty else None
        self._current = frozenset(result.label_values)

    def labels(self, level: int, box: Box) -> np.ndarray:
        labels = self._read(self.walked.labels, self.walked.dtype, level, box)
        for part, inside, owners in self._components(level, box):
            found = labels[part.within(box)]
            if len(owners) < 2:
                found[inside] = sum(owners)
            elif (wrong := inside & ~np.isin(found, owners)).any():
                found[wrong] = np.take(owners, self._shares(owners, part, wrong).argmax(axis=0))
        return labels

    def probability(self, label: int, level: int, box: Box) -> np.ndarray:
        shares = self._read(partial(self.walked.probability, label), np.float32, level, box)
        for part, inside, owners in self._components(level, box):
            share: Any = label in owners
            if share and len(owners) > 1:
                share = self._shares(owners, part, inside)[owners.index(label)]
            shares[part.within(box)][inside] = share
        return shares

    def uncertainty(self, level: int, box: Box) -> np.ndarray:
        doubt = self._read(self.walked.uncertainty, np.float32, level, box)
        for part, inside, owners in self._components(level, box):
            if len(owners) < 2:
                doubt[part.within(box)][inside] = 0
        return doubt

    def pending(self, level: int, box: Box) -> np.ndarray:
        return self._read(self.walked.pending, np.uint8, level, box)

    def partition(self, box: Box) -> Iterator[tuple[Box, int | None]]:
        """Of a full-resolution box within the region's."""
        for part, label in self.walked.partition(box.seen_from(self._box)):
            place = part.moved(self._box.start)
            if not self._region or label is None or self._may_have(label, place):
                yield place, label
                continue
            for tile in place.tiles(self._region.components.mask.chunks):
                fitting = (each for each in (label, 0) if self._may_have(each, tile, each == label))
                yield tile, next(fitting, None)

    def _may_have(self, label: int, box: Box, or_rivals: bool = True) -> bool:
        assert self._region
        components = self._region.components
        tiles = (components.in_tile(index).tolist() for index in components.mask.meeting(box))
        lists = (self._owners(number) or (0,) for number in set().union(*tiles))
        return all(label in each and (or_rivals or len(each) == 1) for each in lists)

    def _components(self, level: int, box: Box) -> Iterator[tuple[Box, np.ndarray, list[int]]]:
        """A part of the box, one component's voxels in that, and the labels that seed it."""
        if not self._region or level:
            return
        components = self._region.components
        for index in components.mask.meeting(box):
            place = components.mask.place(index)
            numbers = components.tile(index)[(place & box).within(place)]
            present = np.flatnonzero(np.bincount(numbers.reshape(-1))[1:]) + 1
            groups: dict[tuple[int, ...], list[int]] = {}
            for number in present.tolist():
                groups.setdefault(self._owners(number), []).append(number)
            for owners, alike in groups.items():
                yield place & box, np.isin(numbers, alike), list(owners)

    def _owners(self, component: int) -> tuple[int, ...]:
        """Less those that were locked or removed since the solve."""
        return tuple(n for n in self._seeds.owners.get(component, ()) if n in self._current)

    def _shares(self, owners: list[int], box: Box, voxels: np.ndarray) -> np.ndarray:
        """The owners' probabilities at some voxels, scaled to sum to 1."""
        reads = (partial(self.walked.probability, label) for label in owners)
        shares = np.stack([self._read(read, np.float32, 0, box)[voxels] for read in reads])
        shares[:, ~shares.any(axis=0)] = 1
        return shares / shares.sum(axis=0)

    def _read(
        self, read: Callable[[int, Box], np.ndarray], dtype: Any, level: int, box: Box
    ) -> np.ndarray:
        """Each voxel takes the value at its centre, in the crop's nearest level that is as fine."""
        if self._box == self._levels[0].box:
            return read(level, box)
        block, factors = np.zeros(box.shape, dtype), self._levels[level].factors
        own = self.walked.levels
        index = max(n for n, it in enumerate(own) if np.less_equal(it.factors, factors).all())
        spans, picks = part_in(centres(self._levels, level, box), self._box)
        if all(map(len, picks)):
            cells = list(map(np.floor_divide, picks, own[index].factors))
            block[spans] = read_at(partial(read, index), cells)
        return block
