"""Strands: thin things, such as vessels, that have the objects' intensity.

They depend on the image alone, so each brick's are found once.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from brickwalk.hierarchy.field import Field
from brickwalk.hierarchy.grid import Grid, Key
from brickwalk.hierarchy.node import NO_STARTS
from brickwalk.hierarchy.thinness import half_widths, reach, thin
from brickwalk.hierarchy.weighting import sample_boxes
from brickwalk.volume.box import Box
from brickwalk.volume.cache import Cache
from brickwalk.volume.pyramid import Pyramid

NOISE_MARGIN = 3.0  # standard deviations between the background and a strand
MOST_STRAND_SHARE = 0.04  # of a level. Voxels at random would join up from 0.1 on.
SHORTEST = 16  # voxels; a shorter strand is a speck or a small round object
WHOLE = 0.9  # a piece that has this share labelled needs no help
MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True)
class Pieces:
    """The strand voxels of a box, in C order, and the connected piece that each belongs to."""

    box: Box
    places: np.ndarray
    numbers: np.ndarray

    @classmethod
    def of(cls, voxels: np.ndarray, box: Box) -> "Pieces":
        if not len(voxels):
            return cls(box, np.empty(0, int), np.empty(0, int))
        places = np.sort(np.ravel_multi_index(tuple((voxels - box.start).T), box.shape))
        mask = np.zeros(box.shape, bool)
        mask.reshape(-1)[places] = True
        return cls(box, places, ndimage.label(mask, np.ones((3, 3, 3)))[0].reshape(-1)[places])

    def voxels(self, number: int) -> np.ndarray:
        places = self.places[self.numbers == number]
        return np.stack(np.unravel_index(places, self.box.shape), axis=1) + self.box.start

    def at(self, places: np.ndarray) -> np.ndarray:
        """The piece at each flat index of the box, or 0."""
        if not len(self.places):
            return np.zeros(len(places), int)
        rows = np.searchsorted(self.places, places).clip(max=len(self.places) - 1)
        return np.where(self.places[rows] == places, self.numbers[rows], 0)

    def at_voxels(self, voxels: np.ndarray) -> np.ndarray:
        return self.at(np.ravel_multi_index(tuple((voxels - self.box.start).T), self.box.shape))


class Strands:
    def __init__(self, pyramid: Pyramid, grid: Grid, intensity: float, cache: Cache) -> None:
        self._pyramid, self._grid, self._cache = pyramid, grid, cache
        self._intensity = intensity
        self._cuts: dict[int, tuple[float, bool] | None] = {}

    def pieces(self, key: Key) -> Pieces:
        """With one more voxel all round the brick, which shows where each piece goes on."""
        box, name = self._grid.with_rim(key), ("strands", self._intensity, key)
        if (pieces := self._cache.get(name)) is None:
            cut = self._cut(key[0])
            pieces = Pieces.of(self._voxels(key[0], box, *cut) if cut else np.empty((0, 3)), box)
            self._cache.put(name, pieces, 12 * len(pieces.places) + 1000)
        return pieces

    def starts(self, key: Key, solution: Field) -> np.ndarray:
        """The pieces that a solution on the expanded box has labelled, as `Node.starts`."""
        if self._cut(key[0]) is None:
            return NO_STARTS
        box, core = self._grid.expanded(key), self._grid.core(key)
        half, rows = half_widths(self._grid.levels[key[0]]), []
        for label, mask in solution.objects():
            # A label that is not thin in the solution has only passed over the strand.
            if len(voxels := thin(mask, half, part=core.seen_from(box))):
                pieces = self.pieces(key)
                for number in sorted({*pieces.at_voxels(voxels + box.start).tolist()} - {0}):
                    piece = pieces.voxels(number)
                    own = piece[core.holds(piece)]
                    if len(own) < len(piece) or length(piece) >= SHORTEST:
                        share = np.mean(mask[tuple((own - box.start).T)])
                        rows.append((number, label, share >= WHOLE))
        return np.array(rows, np.int64) if rows else NO_STARTS

    def _cut(self, level: int) -> tuple[float, bool] | None:
        """The intensity from which a voxel looks like the objects, and whether they are bright.

        None where noise or texture would pass for strands.
        """
        if level not in self._cuts:
            boxes = sample_boxes(self._pyramid.levels[level].box)
            blocks = [self._pyramid.read(level, box) for box in boxes]
            sample = np.concatenate([block.reshape(-1) for block in blocks])[::7]
            background = float(np.median(sample))
            noise = MAD_TO_SIGMA * float(np.median(np.abs(sample - background)))
            contrast = self._intensity - background
            gap = max(abs(contrast) / 2, NOISE_MARGIN * noise)
            cut = (background + float(np.sign(contrast)) * gap, contrast > 0)
            half = half_widths(self._pyramid.levels[level])
            share = np.mean(
                [len(thin(_alike(b, *cut), half, porous=True)) / b.size for b in blocks]
            )
            self._cuts[level] = cut if gap < abs(contrast) and share < MOST_STRAND_SHARE else None
        return self._cuts[level]

    def _voxels(self, level: int, box: Box, threshold: float, bright: bool) -> np.ndarray:
        geometry = self._pyramid.levels[level]
        half = half_widths(geometry)
        around = box.grown(reach(half)) & geometry.box
        alike = _alike(self._pyramid.read(level, around), threshold, bright)
        return thin(alike, half, porous=True, part=box.seen_from(around)) + around.start


def _alike(block: np.ndarray, threshold: float, bright: bool) -> np.ndarray:
    return block > threshold if bright else block < threshold


def length(voxels: np.ndarray) -> float:
    """The diagonal of the box around them."""
    return float(np.linalg.norm(np.ptp(voxels, axis=0)))
