"""Which seeds the root fixes, where its voxels are too coarse to take them as they are."""

from functools import cached_property, lru_cache, partial

import numpy as np

from brickwalk.seeds.raster import Raster
from brickwalk.volume.box import Box
from brickwalk.volume.mixing import mixed
from brickwalk.volume.neighbours import middles, neighbourhoods, read_neighbourhood
from brickwalk.volume.pyramid import Pyramid

MOST_LOOKED_AT = 64  # of each label's seeds
MOST_MOVED = 8
REMEMBERED = 4096  # seeded voxels
CLEAR_CONTRAST = 4.0  # in standard deviations of the noise
LEAST_TRACE = 0.15  # of its contrast, that an object must keep in the root to be seen there


class Visibility:
    """Whether the root shows what a seed lies on."""

    def __init__(self, pyramid: Pyramid, mix: tuple[float, ...] | None = None) -> None:
        """In that `mix` of the channels, or else in the first."""
        self._pyramid, self._mix = pyramid, mix
        self._neighbourhood = lru_cache(REMEMBERED)(partial(read_neighbourhood, pyramid))

    def shown(self, witnesses: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """For each group, numbered from 0, whether any of its (n, 3) seeded voxels is visible."""
        order = np.argsort(groups, kind="stable")
        witnesses, groups = witnesses[order], groups[order]
        ranks = np.arange(len(groups)) - np.searchsorted(groups, groups)
        shown, done = np.full(groups[-1] + 1, len(self._pyramid.levels) == 1), 0
        # A group's first voxel mostly settles it, and each that is looked at costs a read.
        while (rows := ~shown[groups] & (done <= ranks) & (ranks <= 2 * done)).any():
            shown[groups[rows][~self._are_hidden(witnesses[rows])]] = True
            done = 2 * done + 1
        return shown

    def _are_hidden(self, witnesses: np.ndarray) -> np.ndarray:
        blocks = np.array([self._neighbourhood(tuple(voxel)) for voxel in witnesses.tolist()])
        fine = self._mixed(blocks.swapaxes(0, 1))
        coarse = neighbourhoods(self._root, witnesses // self._pyramid.levels[-1].factors)
        own, surroundings = _medians(fine), _medians(coarse)
        contrast, noise = abs(own - surroundings), 1.4826 * _medians(np.abs(fine - own))
        trace = np.fmax.reduce(np.sign(own - surroundings) * (coarse - surroundings), axis=1)
        clear = contrast > CLEAR_CONTRAST * noise
        return clear[:, 0] & (trace < LEAST_TRACE * contrast[:, 0])

    @cached_property
    def _root(self) -> np.ndarray:
        levels = self._pyramid.levels
        return self._mixed(self._pyramid.read_channels(len(levels) - 1, levels[-1].box))

    def _mixed(self, channels: np.ndarray) -> np.ndarray:
        return channels[0] if self._mix is None else mixed(self._mix, channels)


def _medians(rows: np.ndarray) -> np.ndarray:
    """Of neighbourhoods, as a column."""
    lower, upper = middles(rows)
    return (lower / 2 + upper / 2)[:, None]


def root_seeds(seeds: Raster, pyramid: Pyramid) -> Raster:
    """One row for each voxel that the plain walker fixes.

    A label is left to the finer levels if its seeds lie on things that the root cannot see.
    Nothing would hold it in here, and a scribble on one small cell would take half the volume.
    """
    if len(pyramid.levels) == 1 or not seeds:
        return seeds
    groups = np.searchsorted(seeds.label_values, seeds.labels)
    own = (np.flatnonzero(groups == group) for group in range(groups.max() + 1))
    some = np.concatenate([rows[:: -(-len(rows) // MOST_LOOKED_AT)] for rows in own])
    visible = Visibility(pyramid).shown(seeds.witnesses[some], groups[some])[groups]
    return without_conflicts(seeds[visible] if visible.any() else seeds, pyramid)


def without_conflicts(seeds: Raster, pyramid: Pyramid) -> Raster:
    """A voxel that labels share stays free, unless that leaves one of them with no voxel at all.

    Then each seed in it moves to the free voxel nearby that looks most like the image under it.
    """
    clear, root = ~seeds.conflicted, pyramid.levels[-1]
    if clear.all():
        return seeds
    image = pyramid.read(len(pyramid.levels) - 1, root.box)
    taken = dict(zip(seeds.places[clear].tolist(), np.flatnonzero(clear).tolist(), strict=True))
    homeless = np.setdiff1d(seeds.labels, seeds.labels[clear])
    shared = [seeds.places[seeds.labels == label][:MOST_MOVED] for label in homeless]
    for row in np.flatnonzero(np.isin(seeds.places, np.concatenate([[], *shared]))).tolist():
        voxel = Box.at(tuple(seeds.witnesses[row].tolist()), (1, 1, 1))
        around = np.array([*_around(voxel, pyramid).indices()])
        unlike = np.abs(image[tuple(around.T)] - pyramid.read(0, voxel).item())
        far = np.linalg.norm((around + 0.5) * root.factors - 0.5 - voxel.start, axis=1)
        choices = np.ravel_multi_index(tuple(around[np.lexsort((far, unlike))].T), root.shape)
        if free := [place for place in choices.tolist() if place not in taken]:
            taken[free[0]] = row
    places = sorted(taken)
    rows = [taken[place] for place in places]
    return Raster(np.array(places, dtype=np.int64), seeds.labels[rows], seeds.witnesses[rows])


def _around(voxel: Box, pyramid: Pyramid) -> Box:
    """The root's voxel that holds a full-resolution one, and its neighbours."""
    root = pyramid.levels[-1]
    return voxel.coarser(root.factors).grown((1, 1, 1)) & root.box
