"""One brick's linear system: what is fixed, to what, and the first guess."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from brickwalk.backends.contract import (
    EXCLUDED,
    FIXED,
    FREE,
    UNTIED,
    Brick,
    Problem,
    Zones,
)
from brickwalk.hierarchy.field import ONE, Field
from brickwalk.hierarchy.grid import Grid
from brickwalk.hierarchy.root_prior import RootPrior
from brickwalk.hierarchy.root_seeds import root_seeds
from brickwalk.hierarchy.walls import BrickWalls
from brickwalk.hierarchy.weighting import Block, Weighting
from brickwalk.priors.appearance import Appearance
from brickwalk.seeds.raster import Raster
from brickwalk.volume.box import Box, Int3

BRICK_TOLERANCE = 1e-2
ROOT_TOLERANCE = 1e-4
LEAST_SHARE = 0.05  # with many labels, one that stays below this under a brick is left out of it

NO_ZONES: Zones = (np.empty((0, 2), np.int64),) * 3
_NO_SEEDS = np.empty((2, 0), np.int64)


class Part(NamedTuple):
    """A brick, or any other box below the root."""

    box: Box
    parent: Field  # on its footprint
    seeds: Raster
    walls: BrickWalls | None
    core: Box
    zones: Zones = NO_ZONES


class Problems:
    """With no appearance, those of the plain hierarchical walker."""

    def __init__(self, weighting: Weighting, grid: Grid, appearance: Appearance | None) -> None:
        self._weighting, self._pyramid = weighting, weighting.pyramid
        self._grid, self._top, self._appearance = grid, grid.top, appearance
        self._root_prior = RootPrior(weighting, appearance) if appearance else None

    def bricks(self, level: int, parts: Sequence[Part], keep: bool = False) -> list[Brick]:
        """`keep` caches their weights."""
        blocks: Sequence[Block | None] = [None] * len(parts)
        if self._appearance or not keep:  # or else cached weights may spare the read
            blocks = self._weighting.read(level, [part.box for part in parts])
        return [self._brick(level, *pair, keep) for pair in zip(parts, blocks, strict=True)]

    def _brick(self, level: int, part: Part, block: Block | None, keep: bool) -> Brick:
        box, parent, seeds, walls, core, zones = part
        grid, weighting, fixed = self._grid, self._weighting, _NO_SEEDS
        if len(seeds):
            fixed = np.array([seeds.places, seeds.labels]).compress(~seeds.conflicted, axis=1)
        parent = _contenders(parent, seeds.label_values)
        under, ratio = grid.footprint(level, box), grid.ratio(level)
        state = fixed_border(box, grid.levels[level].box)
        if walls:
            values = parent.interpolated(under, box, ratio)
            walls.shield(values, parent, box, under, ratio)
            under, ratio, state = box, (1, 1, 1), state.copy()
            state[walls.closed], state[walls.strays] = EXCLUDED, UNTIED
        else:
            values = parent.probabilities()
        prior = None
        if self._appearance and block:
            prior = self._appearance.prior(
                parent.labels, block.channels, box.seen_from(block.box).start
            )
        weights = weighting.weights(level, box, walls, keep, block)
        corner = box.seen_from(under.finer(ratio)).start
        return Brick(
            parent.labels,
            weights,
            state,
            values,
            ratio,
            corner,
            fixed,
            prior,
            BRICK_TOLERANCE,
            core.seen_from(box),
            zones,
        )

    def root(
        self, seeds: Raster, followed: Raster, walls: BrickWalls | None
    ) -> tuple[tuple[int, ...], Problem]:
        """The labels that take part, and a problem with a plane for each but the first.

        What is `followed` is fixed, but has no reach: it may be the mere rim of something.
        """
        box, labels = self._pyramid.levels[-1].box, tuple(seeds.label_values) or (0,)
        weights = self._weighting.weights(self._top, box, walls)
        fixed = seeds.over(followed[np.isin(followed.labels, labels)])
        leak = source = None
        if self._root_prior and len(labels) > 1:
            prior = self._root_prior.planes(seeds, weights, walls)
            leak, source = prior.sum(axis=0), prior[1:]
            values = source / np.maximum(leak, np.finfo(np.float32).tiny)
        else:
            fixed = root_seeds(fixed, self._pyramid)
            values = _root_guess(labels, fixed, box)
        state, clear = np.full(box.shape, FREE, np.uint8), fixed[~fixed.conflicted]
        state.flat[clear.places] = FIXED
        for plane, label in zip(values, labels[1:], strict=True):
            plane.flat[clear.places] = clear.labels == label
        if walls:
            state[walls.closed] = EXCLUDED
        return labels, Problem(weights, state, values, ROOT_TOLERANCE, leak=leak, source=source)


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
