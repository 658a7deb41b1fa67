"""The root's prior: each seed reaches a little way, and what none reaches is background.

Distances are geodesic: a step costs its length, more across an edge, and more where the intensity
speaks against the label. With d the distance from a seed, r its reach and R that of a click, a
label's prior at a voxel is

    g = degree * (NEAR * u^4 + FAR * [the voxel is in its territory]) / R^2
    u = the greatest (r - d) / R over its seeds, or 0

A stroke reaches further than a click, by its own extent. The background's territory is all but
the uniform regions that strong edges shut it out of. Those go to the nearest object, as
everything does where there is no background. No term counts seeds, and none falls when its
label gets another.
"""

import numpy as np
from scipy import ndimage

from brickwalk.priors.appearance import Appearance
from brickwalk.priors.geodesic import DEAREST, WALL, degrees, distances, mean_side
from brickwalk.volume.neighbours import dilated

NEAR, FAR = 1.3, 0.12
CLICK = 0.58  # a click's reach, as a share of the volume's side
LONGEST = 0.5  # a stroke reaches further by up to this share of that
SPACINGS = 7.0  # one of many scattered clicks reaches this many of their distances, up to the side
SCATTERED = 2.5, 0.1  # NEAR and FAR for those, whose distance then stands for R below the line
TOLL, TOLL_FREE = 2.0, 2.0  # for evidence against the label; a weak one would add up along a path
STRONG = 1e-4  # a weight below this is a strong edge
UNIFORM = 1.0  # the most variance of a uniform region, over that of its steps; noise has 0.5
MOST_KEPT = 16  # labels whose reach is kept from one edit to the next


class Reach:
    """Seeds are given as flat places in the root."""

    def __init__(
        self,
        appearance: Appearance,
        image: np.ndarray,
        channels: np.ndarray,
        weights: np.ndarray,
        lengths: np.ndarray,
    ) -> None:
        """For the root's channels as they are and whitened, its weights, and its steps' lengths."""
        guide = appearance.guide
        self._against, self._bins = appearance.against, appearance.bins(image)
        self._spacing, self._lengths, self._shape = guide.spacing, lengths, weights.shape[1:]
        self._degree = degrees(weights)
        channels = channels * np.sqrt(guide.sharpness)[:, None, None, None]
        self._costs = np.full(weights.shape, WALL, np.float32)
        for axis, length in enumerate(lengths):
            edges = _edge_costs(np.square(np.diff(channels, axis=axis + 1)).sum(axis=0))
            first = (slice(None),) * axis + (slice(-1),)
            self._costs[axis][first] = np.minimum(length + edges, DEAREST)
        passable = weights > STRONG / lengths[:, None, None, None] ** 2
        self._steps = np.where(passable, np.float32(1), np.float32(WALL))
        self._regions = _uniform_regions(~passable & (self._costs < WALL), channels)
        self._costs[weights == 0] = WALL
        self._kept: dict[tuple[int, bytes], np.ndarray] = {}

    def prior(self, seeds: dict[int, np.ndarray], reaching: dict[int, np.ndarray]) -> np.ndarray:
        """A plane of g for each label. Of the `seeds`, only those `reaching` have any reach."""
        side = mean_side(self._shape, self._lengths)
        clicks = [min(SPACINGS * gap, side) for gap in self._spacing] or [CLICK * side] * 2
        territory = self._territory(reaching if any(map(len, reaching.values())) else seeds)
        near, far = SCATTERED if self._spacing else (NEAR, FAR)
        prior = np.empty((len(seeds), *self._shape), np.float32)
        kept: dict[tuple[int, bytes], np.ndarray] = {}
        for plane, (label, places) in zip(prior, reaching.items(), strict=True):
            name = label, places.tobytes()
            if (reach := self._kept.get(name)) is None:
                reach = self._reach(label, places, clicks[label != 0])
            if len(kept) < MOST_KEPT:
                kept[name] = reach
            plane[...] = near * reach + far * (territory == label)
        self._kept = kept
        prior *= self._degree / (self._spacing or clicks)[1] ** 2
        return prior

    def _reach(self, label: int, places: np.ndarray, click: float) -> np.ndarray:
        """u^4, for seeds of this label."""
        extents = np.zeros(len(places)) if self._spacing else self._extents(places)
        further = np.minimum(extents, LONGEST * click)
        most = further.max(initial=0)
        tolls = (TOLL * (self._against(label) - TOLL_FREE)).clip(0).astype(np.float32)
        limit = most + click
        distance, _ = distances(self._costs, places, most - further, limit, tolls[self._bins])
        u = np.maximum((limit - distance) / click, 0)
        return np.square(u * u)

    def _extents(self, places: np.ndarray) -> np.ndarray:
        """For each seeded voxel, the diagonal of the box around its stroke."""
        voxels = np.stack(np.unravel_index(places, self._shape), axis=1)
        numbers = strokes(places, self._shape)
        low, high = np.full(voxels.shape, max(self._shape)), np.zeros(voxels.shape, int)
        np.minimum.at(low, numbers, voxels)
        np.maximum.at(high, numbers, voxels)
        return np.linalg.norm((high - low)[numbers] * self._lengths, axis=1)

    def _territory(self, seeds: dict[int, np.ndarray]) -> np.ndarray:
        objects = {label: places for label, places in seeds.items() if label}
        places, theirs = np.concatenate(list(objects.values())), np.ones(self._shape, bool)
        if 0 in seeds:
            closed = np.zeros(self._regions.max() + 1, bool)
            closed[self._entered(places, 2)] = True
            closed[0] = closed[self._entered(seeds[0], 5)] = False
            theirs = dilated(closed[self._regions], 2)
        if len(objects) == 1 or not theirs.any():
            return theirs * min(objects)
        labels = np.repeat(list(objects), [len(each) for each in objects.values()])
        # Of two labels in one voxel, the one that looks like it lies around the other.
        starts = [self._against(label)[self._bins.flat[own]] for label, own in objects.items()]
        return theirs * labels[distances(self._costs, places, np.concatenate(starts))[1]]

    def _entered(self, places: np.ndarray, steps: int) -> np.ndarray:
        """The regions within so many steps, as a seed may lie in a thickened edge."""
        return self._regions[distances(self._steps, places, limit=steps + 1)[0] <= steps]


def strokes(places: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """For each seeded voxel, the number of the connected set that it is in, from 0."""
    if not len(places):
        return places
    voxels = np.array(np.unravel_index(places, shape))
    voxels -= voxels.min(axis=1, keepdims=True)
    seeded = np.zeros(voxels.max(axis=1) + 1, bool)
    seeded[tuple(voxels)] = True
    return ndimage.label(seeded, np.ones((3, 3, 3)))[0][tuple(voxels)] - 1


def _edge_costs(squares: np.ndarray) -> np.ndarray:
    """They grow with the power 3/4 of the squared heights, so that texture costs less."""
    roots = np.sqrt(1 + squares)
    return (roots * np.sqrt(roots) - 1) / 0.75


def _uniform_regions(strong: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """Numbered from 1. The edges are thickened, so that a hole of a voxel or two is no opening."""
    edges = np.any([along | np.roll(along, 1, axis) for axis, along in enumerate(strong)], axis=0)
    regions, count = ndimage.label(~dilated(edges))
    flat, excess = regions.ravel(), np.zeros(count + 1)
    sizes, axis = np.maximum(np.bincount(flat), 1), int(np.argmax(regions.shape))
    for channel in channels:
        deviations = channel - (np.bincount(flat, channel.ravel()) / sizes)[regions]
        steps = np.diff(channel, axis=axis, append=channel.take([-1], axis))
        excess += np.bincount(flat, (deviations**2 - UNIFORM * steps**2 - 1e-6).ravel())
    return regions * (excess < 0)[regions]
