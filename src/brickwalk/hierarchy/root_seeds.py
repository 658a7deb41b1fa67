"""Which seeds the root fixes, where its voxels are too coarse to take them as they are."""

from functools import cached_property

import numpy as np

from brickwalk.seeds.raster import Raster
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.pyramid import Pyramid

MOST_LOOKED_AT = 64  # of each label's seeds
MOST_MOVED = 8
CLEAR_CONTRAST = 4.0  # in standard deviations of the noise
LEAST_TRACE = 0.15  # of its contrast, that an object must keep in the root to be seen there


class Visibility:
    """Whether the root shows what a seed lies on."""

    def __init__(self, pyramid: Pyramid, mix: tuple[float, ...] | None = None) -> None:
        """In that `mix` of the channels, or else in the first."""
        self._pyramid, self._mix = pyramid, mix

    def is_hidden(self, witness: Int3) -> bool:
        pyramid, voxel = self._pyramid, Box.at(witness, (1, 1, 1))
        if len(pyramid.levels) == 1:
            return False
        fine = self._read(0, voxel.grown((1, 1, 1)) & pyramid.levels[0].box)
        coarse = self._root[_around(voxel, pyramid).slices]
        own, surroundings = np.median(fine), np.median(coarse)
        contrast, noise = abs(own - surroundings), 1.4826 * np.median(np.abs(fine - own))
        trace = (np.sign(own - surroundings) * (coarse - surroundings)).max()
        return bool(contrast > CLEAR_CONTRAST * noise and trace < LEAST_TRACE * contrast)

    @cached_property
    def _root(self) -> np.ndarray:
        return self._read(len(self._pyramid.levels) - 1, self._pyramid.levels[-1].box)

    def _read(self, level: int, box: Box) -> np.ndarray:
        if self._mix is None:
            return self._pyramid.read(level, box)
        return np.tensordot(self._mix, self._pyramid.read_channels(level, box), 1)


def root_seeds(seeds: Raster, pyramid: Pyramid) -> Raster:
    """One row for each voxel that the plain walker fixes.

    A label is left to the finer levels if its seeds lie on things that the root cannot see.
    Nothing would hold it in here, and a scribble on one small cell would take half the volume.
    """
    if len(pyramid.levels) == 1:
        return seeds
    visibility, hidden = Visibility(pyramid), []
    for label in seeds.label_values:
        witnesses = seeds.witnesses[seeds.labels == label]
        some = witnesses[:: -(-len(witnesses) // MOST_LOOKED_AT)].tolist()
        if all(visibility.is_hidden(tuple(witness)) for witness in some):
            hidden.append(label)
    visible = ~np.isin(seeds.labels, hidden)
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
