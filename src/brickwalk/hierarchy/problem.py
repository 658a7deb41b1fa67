"""One brick's linear system: what is fixed, to what, and the first guess."""

from collections.abc import Sequence
from functools import lru_cache
from typing import cast

import numpy as np

from brickwalk.backends.contract import EXCLUDED, FIXED, FREE, Problem, Weights
from brickwalk.hierarchy.field import ONE, Field
from brickwalk.hierarchy.grid import Grid
from brickwalk.hierarchy.job import Job
from brickwalk.hierarchy.root_prior import RootPrior
from brickwalk.hierarchy.root_seeds import root_seeds, without_conflicts
from brickwalk.hierarchy.walls import BrickWalls
from brickwalk.hierarchy.weighting import Weighting
from brickwalk.priors.appearance import Appearance
from brickwalk.seeds.raster import Raster
from brickwalk.volume.box import Box, Int3

BRICK_TOLERANCE = 1e-2
ROOT_TOLERANCE = 1e-4
LEAST_SHARE = 0.05  # with many labels, one that stays below this under a brick is left out of it

Posed = tuple[tuple[int, ...], Problem]
"""The labels that take part, and a problem with a plane for each but the first."""


class Poser:
    """With no guide, this is the plain hierarchical walker."""

    def __init__(self, weighting: Weighting, appearance: Appearance | None) -> None:
        self._weighting, self._pyramid = weighting, weighting.pyramid
        self._appearance = appearance
        self._top = len(self._pyramid.levels) - 1
        self._root_prior = RootPrior(weighting, appearance.guide) if appearance else None

    def pose(self, jobs: Sequence[Job], grid: Grid) -> list[Posed]:
        """Bricks of one level."""
        if jobs[0].parent is None:
            return [self._root(job.seeds, job.walls) for job in jobs]
        boxes = [grid.expanded(job.key) for job in jobs]
        level, keep = jobs[0].key[0], not jobs[0].sweeping
        inputs = self._weighting.weights_and_bins(level, boxes, self._appearance, keep)
        return [
            self._brick(grid, level, box, cast(Field, job.parent), job.seeds, job.walls, *pair)
            for job, box, pair in zip(jobs, boxes, inputs, strict=True)
        ]

    def pose_box(
        self,
        grid: Grid,
        level: int,
        box: Box,
        parent: Field,
        seeds: Raster,
        walls: BrickWalls | None,
    ) -> Posed:
        (pair,) = self._weighting.weights_and_bins(level, [box], self._appearance, keep=False)
        return self._brick(grid, level, box, parent, seeds, walls, *pair)

    def _root(self, seeds: Raster, walls: BrickWalls | None) -> Posed:
        box, labels = self._pyramid.levels[-1].box, tuple(seeds.label_values) or (0,)
        weights = self._cut(self._weighting.weights(self._top, [box])[0], walls)
        leak = source = None
        if self._root_prior and len(labels) > 1:
            if 0 not in labels:  # or nothing would say which of two in one voxel lies around it
                seeds = without_conflicts(seeds, self._pyramid)
            prior = self._root_prior.planes(seeds, weights, walls)
            leak, source = prior.sum(axis=0), prior[1:]
            values = source / np.maximum(leak, np.finfo(np.float32).tiny)
        else:
            seeds = root_seeds(seeds, self._pyramid)
            values = _root_guess(labels, seeds, box)
        state = _seeded(np.full(box.shape, FREE, np.uint8), values, labels, seeds)
        if walls:
            state[walls.closed] = EXCLUDED
        return labels, Problem(weights, state, values, ROOT_TOLERANCE, leak=leak, source=source)

    def _brick(
        self,
        grid: Grid,
        level: int,
        box: Box,
        parent: Field,
        seeds: Raster,
        walls: BrickWalls | None,
        weights: Weights,
        bins: np.ndarray,
    ) -> Posed:
        parent = _contenders(parent, seeds.label_values)
        values = parent.interpolated(grid.footprint(level, box), box, grid.ratio(level))
        state = fixed_border(box, grid.levels[level].box)
        if walls:
            walls.shield(values, parent, box, grid.footprint(level, box), grid.ratio(level))
            state = state.copy()
            state[walls.closed], state[walls.strays] = EXCLUDED, FREE
        leak = source = None
        if self._appearance:
            leak, source = self._appearance.prior(parent.labels, values, bins)
            if walls:
                leak, source = leak * ~walls.strays, source * ~walls.strays
        state = _seeded(state, values, parent.labels, seeds)
        weights = self._cut(weights, walls)
        problem = Problem(weights, state, values, BRICK_TOLERANCE, leak=leak, source=source)
        return parent.labels, problem

    def _cut(self, weights: Weights, walls: BrickWalls | None) -> Weights:
        backend = self._weighting.backend
        return backend.upload(walls.cut(backend.download(weights))) if walls else weights


def _seeded(
    state: np.ndarray, values: np.ndarray, labels: tuple[int, ...], seeds: Raster
) -> np.ndarray:
    """Fix the seeds, and set their `values` in place. A voxel that labels share stays free."""
    if len(seeds):
        clear = ~seeds.conflicted
        state, places = state.copy(), seeds.places[clear]
        state.reshape(-1)[places] = FIXED
        for plane, label in zip(values, labels[1:], strict=True):
            plane.reshape(-1)[places] = seeds.labels[clear] == label
    return state


def _root_guess(labels: tuple[int, ...], seeds: Raster, box: Box) -> np.ndarray:
    """Each label's share of the seeds, which is what the solution tends to far from them."""
    counts = np.bincount(np.searchsorted(labels, seeds.labels), minlength=len(labels))
    values = np.empty((len(labels) - 1, *box.shape), np.float32)
    values[...] = (counts[1:] / max(len(seeds), 1))[:, None, None, None]
    return values


def fixed_border(box: Box, level: Box) -> np.ndarray:
    """The outer layer is fixed, except on the volume's own faces."""
    (z0, y0, x0), (z1, y1, x1) = box
    depth, height, width = level.stop
    return _border(box.shape, (z0 > 0, y0 > 0, x0 > 0), (z1 < depth, y1 < height, x1 < width))


@lru_cache(maxsize=32)
def _border(shape: Int3, before: tuple[bool, ...], after: tuple[bool, ...]) -> np.ndarray:
    state = np.full(shape, FIXED, np.uint8)
    state[tuple(map(slice, np.array(before, int), np.subtract(shape, after)))] = FREE
    state.flags.writeable = False
    return state


def _contenders(parent: Field, seeded: list[int]) -> Field:
    """The parent's values for the labels that matter here, scaled to sum to 1 again."""
    labels = tuple(sorted({*parent.labels, *seeded}))
    if len(labels) <= 2:
        return parent.over(labels)
    shares = parent.over(labels).shares()
    peaks = shares.max(axis=(1, 2, 3))
    keep = (peaks >= LEAST_SHARE * ONE) | np.isin(labels, seeded)
    # A label that leads anywhere reaches at least the lowest of all leaders' shares.
    keep |= peaks >= shares.max(axis=0).min()
    kept = shares[keep].astype(np.float32)
    kept /= np.maximum(kept.sum(axis=0), 1)
    return Field.quantised(tuple(np.array(labels)[keep].tolist()), kept[1:])
