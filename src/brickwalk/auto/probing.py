"""What the image looks like under the seeds, at full resolution."""

from statistics import median

import numpy as np
from scipy.spatial import KDTree

from brickwalk.priors.guide import ALL_OBJECTS, Look
from brickwalk.seeds.raster import Raster
from brickwalk.volume.box import Int3
from brickwalk.volume.mixing import mixed, products
from brickwalk.volume.neighbours import CENTRE, middles, read_neighbourhood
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
            label: _probe(pyramid, own, MOST_READ // len(objects) if label else MOST_READ)
            for label, own in voxels.items()
            if len(own)
        }
        mix = _discriminant(list(blocks.values()))
        found = {label: _look(label, mixed(mix, each)) for label, each in blocks.items()}
        self.mix = tuple(mix.tolist())
        self.looks = tuple(look for look, _ in found.values())
        self.noise = median(found[label][1] for label in objects)
        """Its standard deviation in the objects."""
        spreads = [float(np.std(found[label][0].intensities)) for label in objects]
        self.spread = max(self.noise, median(spreads))
        """That of the objects' intensities, which is at least the noise."""
        self.follow = _standing_out([each[0, :, CENTRE].tolist() for each in blocks.values()])


def evenly(count: int, most: int) -> np.ndarray:
    """At most that many of `count` rows."""
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def pick(voxels: np.ndarray, most: int) -> list[Int3]:
    return [(z, y, x) for z, y, x in voxels[evenly(len(voxels), most)].tolist()]


def _probe(pyramid: Pyramid, voxels: np.ndarray, most: int) -> np.ndarray:
    """The neighbourhoods of at most that many voxels, as (c, n, 27)."""
    blocks = [read_neighbourhood(pyramid, voxel) for voxel in pick(voxels, most)]
    return np.array(blocks, float).swapaxes(0, 1)


def _standing_out(labels: list[list[float]]) -> float | str:
    """The intensity of the object that is least like the first label, if a threshold parts them."""
    background = median(labels[0])
    own = max(labels[::-1], key=lambda values: abs(median(values) - background))
    contrast = median(own) - background
    beyond = [
        np.mean(np.subtract(values, background) * contrast > contrast**2 / 2)
        for values in (own, labels[0])
    ]
    return median(own) if beyond[0] - beyond[1] >= LEAST_PARTED else "off"


def _discriminant(labels: list[np.ndarray]) -> np.ndarray:
    """Fisher's: the mix of channels in which the labels differ most, beside their own spread."""
    if len(labels[0]) == 1:
        return np.ones(1)
    groups = [blocks[:, ~np.isnan(blocks[0])] for blocks in labels]
    means = np.array([group.mean(axis=1) for group in groups])
    centred = (group - mean[:, None] for group, mean in zip(groups, means, strict=True))
    within = np.mean([products(group) / group.shape[1] for group in centred], axis=0)
    scale = np.sqrt(within.diagonal() + 1e-6 * means.var(axis=0))
    scale[scale == 0] = 1
    variances, axes = np.linalg.eigh(within / np.outer(scale, scale))
    whitening = (axes / np.sqrt(variances.clip(0) + 1e-3)).T / scale  # copies have no variance
    mix = np.linalg.svd((means - means.mean(axis=0)) @ whitening.T)[2][0] @ whitening
    return mix / mix[np.abs(mix).argmax()]


def _look(label: int, blocks: np.ndarray) -> tuple[Look, float]:
    """And the noise, to whose standard deviation the median step to a neighbour is close."""
    values = blocks[:, CENTRE]
    noise = median(middles(np.abs(blocks - values[:, None]))[1].tolist())
    kept = min(len(values), MOST_KEPT)
    intensities = np.quantile(values, (np.arange(kept) + 0.5) / kept, method="hazen")
    # Silverman's rule. A few seeds show too little of the spread, so the noise sets a floor.
    low, high = np.quantile(values, [0.25, 0.75])
    width = 1.06 * max(min(values.std(), (high - low) / 1.34), noise) * kept**-0.2
    return Look(label, tuple(intensities.tolist()), float(width)), noise
