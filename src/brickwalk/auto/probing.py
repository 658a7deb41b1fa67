"""What the image looks like under the seeds, at full resolution."""

import numpy as np
from scipy.spatial import KDTree

from brickwalk.priors.guide import ALL_OBJECTS, Look
from brickwalk.seeds.raster import Raster
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.pyramid import Pyramid

MOST_READ = 200  # voxels for the background, and as many for all objects together
MOST_OBJECTS = 8  # more labels than this are taken for one kind of object, and share a look
LEAST_PARTED = 0.8  # how much more of its seeds than of the background's lie beyond half-way
MOST_KEPT = 64  # intensities in a look


class Probes:
    def __init__(self, pyramid: Pyramid, seeds: Raster) -> None:
        """`seeds` are the root's, and hold an object."""
        labels = seeds.labels
        if len(np.unique(labels[labels != 0])) > MOST_OBJECTS:
            labels = np.where(labels != 0, ALL_OBJECTS, 0)
        objects = np.unique(labels[labels != 0]).tolist()
        voxels = {label: seeds.witnesses[labels == label] for label in (0, *objects)}
        # Only the background beside the objects has to be told from them.
        scale = pyramid.levels[0].spacing
        away = KDTree(seeds.witnesses[seeds.labels != 0] * scale).query(voxels[0] * scale)[0]
        voxels[0] = voxels[0][away <= np.sort(away)[:MOST_KEPT][-1]] if len(away) else voxels[0]
        blocks = {
            label: [
                _around(pyramid, voxel)
                for voxel in pick(own, MOST_READ // len(objects) if label else MOST_READ)
            ]
            for label, own in voxels.items()
            if len(own)
        }
        mix = _discriminant(list(blocks.values()))
        found = {label: _look(label, [mix @ b for b in each]) for label, each in blocks.items()}
        self.mix = tuple(mix.tolist())
        self.looks = tuple(look for look, _ in found.values())
        self.noise = float(np.median([found[label][1] for label in objects]))
        """Its standard deviation in the objects."""
        spreads = [np.std(found[label][0].intensities) for label in objects]
        self.spread = max(self.noise, float(np.median(spreads)))
        """That of the objects' intensities, which is at least the noise."""
        self.follow = _standing_out([[block[0, 0] for block in each] for each in blocks.values()])


def evenly(count: int, most: int) -> np.ndarray:
    """At most that many of `count` rows."""
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def pick(voxels: np.ndarray, most: int) -> list[Int3]:
    return [(z, y, x) for z, y, x in voxels[evenly(len(voxels), most)].tolist()]


def _around(pyramid: Pyramid, voxel: Int3) -> np.ndarray:
    """The channels of a voxel and its neighbours, as (c, n). The voxel itself comes first."""
    box = Box.at(voxel, (1, 1, 1))
    around = box.grown((1, 1, 1)) & pyramid.levels[0].box
    block = pyramid.read_channels(0, around).astype(float)
    own = np.ravel_multi_index(np.subtract(voxel, around.start), around.shape)
    return np.roll(block.reshape(len(block), -1), -own, axis=1)


def _standing_out(labels: list[list[float]]) -> float | str:
    """The intensity of the object that is least like the first label, if a threshold parts them."""
    background = np.median(labels[0])
    own = max(labels[::-1], key=lambda values: abs(np.median(values) - background))
    contrast = np.median(own) - background
    beyond = [
        np.mean(np.subtract(values, background) * contrast > contrast**2 / 2)
        for values in (own, labels[0])
    ]
    return float(np.median(own)) if beyond[0] - beyond[1] >= LEAST_PARTED else "off"


def _discriminant(labels: list[list[np.ndarray]]) -> np.ndarray:
    """Fisher's: the mix of channels in which the labels differ most, beside their own spread."""
    groups = [np.hstack(blocks) for blocks in labels]
    if len(groups[0]) == 1:
        return np.ones(1)
    means = np.array([group.mean(axis=1) for group in groups])
    within = np.mean([np.cov(group, bias=True) for group in groups], axis=0)
    scale = np.sqrt(within.diagonal() + 1e-6 * means.var(axis=0))
    scale[scale == 0] = 1
    variances, axes = np.linalg.eigh(within / np.outer(scale, scale))
    whitening = (axes / np.sqrt(variances.clip(0) + 1e-3)).T / scale  # copies have no variance
    mix = np.linalg.svd((means - means.mean(axis=0)) @ whitening.T)[2][0] @ whitening
    return mix / mix[np.abs(mix).argmax()]


def _look(label: int, blocks: list[np.ndarray]) -> tuple[Look, float]:
    """And the noise, to whose standard deviation the median step to a neighbour is close."""
    values = np.array([block[0] for block in blocks])
    noise = float(np.median([np.sort(np.abs(b - b[0]))[len(b) // 2] for b in blocks]))
    kept = min(len(values), MOST_KEPT)
    intensities = np.quantile(values, (np.arange(kept) + 0.5) / kept, method="hazen")
    # Silverman's rule. A few seeds show too little of the spread, so the noise sets a floor.
    low, high = np.quantile(values, [0.25, 0.75])
    width = 1.06 * max(min(values.std(), (high - low) / 1.34), noise) * kept**-0.2
    return Look(label, tuple(intensities.tolist()), float(width)), noise
