"""The few choices that `auto` makes. Only the root and a bounded number of voxels are read."""

from math import prod, sqrt

import numpy as np
from scipy.spatial import KDTree

from brickwalk.auto.borders import kind_of_edges
from brickwalk.auto.probing import Probes, pick
from brickwalk.backends.contract import Backend
from brickwalk.hierarchy.weighting import Weighting
from brickwalk.priors.guide import Guide
from brickwalk.seeds.index import SeedIndex
from brickwalk.seeds.raster import Raster
from brickwalk.settings import Settings
from brickwalk.volume.box import Box
from brickwalk.volume.cache import Cache
from brickwalk.volume.mixing import mixed
from brickwalk.volume.neighbours import dilated
from brickwalk.volume.pyramid import Pyramid
from brickwalk.weights.membranes import SIGNS

LEAST_CONTRAST = 3.5  # in standard deviations of the noise at full resolution
NOISE_RANGE = 8.0  # the same, from the least to the greatest of a root's worth of draws
MANY_CLICKS = 10
SURROUNDINGS = 3  # voxels of the root
ROUGHEST = 3.0  # times the surroundings' steps
STRENGTH = 50.0
SEARCH_STRENGTH = 20.0  # softer, as the walker then only has to tidy what a classifier found
GENTLE = 6.0  # between membranes, where the texture inside a cell is no border
USUAL_COST = 0.7  # of a step that is usual in the objects, beside its length


def learn(
    pyramid: Pyramid, seeds: SeedIndex, asked: Settings, backend: Backend, cache: Cache
) -> Settings:
    """The settings to solve with."""
    top, root = len(pyramid.levels) - 1, pyramid.levels[-1]
    if asked.similar == "on":  # its classifier learns from every edit by itself
        plain = asked.changed(guide=None)
        automatic = asked.weights == "auto"
        return plain.changed(weights="local", strength=SEARCH_STRENGTH) if automatic else plain
    settings = asked.changed(similar="off")
    raster = seeds.rasterise_exactly(root.box, root)
    objects, image = raster[raster.labels != 0], pyramid.read_channels(top, root.box)
    # With neither an edge nor a background, a prior would have nothing to go by.
    if not objects or (len(objects) == len(raster) and not np.ptp(image, axis=(1, 2, 3)).any()):
        return settings.changed(guide=None, weights=asked.weights.replace("auto", "local"))
    probes = Probes(pyramid, raster)
    if asked.weights == "auto" and asked.edges == "auto":
        settings = settings.changed(edges=kind_of_edges(pyramid, raster, probes.mix))
    membranes = settings.edges in SIGNS
    image = mixed(probes.mix, image)
    channels = Weighting(pyramid, asked, backend, cache).whitened(top, root.box)
    spacing = _spacing(raster, pyramid) if _are_scattered(raster, seeds, pyramid) else ()
    # Between membranes, an intensity tells how near one is, and not whose cell it lies in.
    looks = () if membranes else probes.looks
    sharpness = _sharpness(channels, image, objects.places, probes.spread)
    if asked.follow == "auto":
        settings = settings.changed(follow="off" if membranes else probes.follow)
    if asked.weights == "auto" and membranes:
        settings = settings.changed(weights="local", strength=GENTLE)
    elif asked.weights == "auto":
        # `local` is the faster, but takes heavy noise for edges.
        averaged = NOISE_RANGE * probes.noise / sqrt(prod(root.factors))
        contrast = np.ptp(image) - averaged
        noisy = contrast < LEAST_CONTRAST * probes.noise
        settings = settings.changed(weights="ttest" if noisy else "local", strength=STRENGTH)
    return settings.changed(guide=Guide(looks, probes.mix, sharpness, spacing).setting)


def _sharpness(
    channels: np.ndarray, image: np.ndarray, places: np.ndarray, spread: float
) -> tuple[float, ...]:
    """Steps in the root's whitened `channels` are measured by those that are usual in the objects.

    A thin object has only edges there. But its own steps cannot exceed the `spread` that it has
    at full resolution, and the excess shows in the `image`, which is in the spread's units.
    """
    both, seeded = np.concatenate([channels, image[None]]), np.zeros(image.shape, bool)
    seeded.flat[places] = True
    around = np.flatnonzero(dilated(seeded, SURROUNDINGS))
    both, steps = both.reshape(len(both), -1), np.zeros((len(both), len(around)))
    axes = [axis for axis in range(3) if image.shape[axis] > 1]
    here, voxels = both.take(around, 1), np.unravel_index(around, image.shape)
    for axis in axes:
        stride, last = prod(image.shape[axis + 1 :]), image.shape[axis] - 1
        before = both.take(around + np.where(voxels[axis] > 0, -stride, stride), 1)
        after = both.take(around + np.where(voxels[axis] < last, stride, -stride), 1)
        steps += (np.abs(before - here) + np.abs(after - here)) / (2 * len(axes))
    usual = np.minimum(np.median(steps[:, seeded.take(around)], 1), ROUGHEST * np.median(steps, 1))
    usual = usual[:-1] * (spread / usual[-1] if usual[-1] > spread else 1)
    # Whitened noise has a variance of 1, and a channel that holds nothing else gets no say.
    variances = channels.var(axis=(1, 2, 3), dtype=float)
    signal = np.append(1, 1 - 1 / np.maximum(variances[1:], 1))
    floor = 1e-3 * np.sqrt(np.maximum(variances, 1))
    return tuple((USUAL_COST * signal / signal.sum() / np.maximum(usual, floor) ** 2).tolist())


def _are_scattered(raster: Raster, seeds: SeedIndex, pyramid: Pyramid) -> bool:
    """Whether the objects' seeds mostly touch no other, and are many, as any background's are."""
    objects = raster[raster.labels != 0]
    if len(objects) < MANY_CLICKS or 0 < len(raster) - len(objects) < MANY_CLICKS / 2:
        return False
    finest = pyramid.levels[0]
    boxes = (
        Box.at(voxel, (1, 1, 1)).grown((1, 1, 1)) for voxel in pick(objects.witnesses, MANY_CLICKS)
    )
    lone = (len(seeds.rasterise(box & finest.box, finest)) == 1 for box in boxes)
    return sum(lone) > MANY_CLICKS / 2


def _spacing(raster: Raster, pyramid: Pyramid) -> tuple[float, ...]:
    """The median distance to the next scattered click, for the background and for the objects."""
    scale = np.divide(pyramid.levels[0].spacing, min(pyramid.levels[-1].spacing[-2:]))

    def among(voxels: np.ndarray) -> float:
        return float(np.median(KDTree(voxels * scale).query(voxels * scale, 2)[0][:, 1]))

    background, objects = (raster.witnesses[(raster.labels != 0) == side] for side in (False, True))
    return among(background if len(background) else objects), among(objects)
