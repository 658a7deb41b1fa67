"""From the seeds to a classifier for each level. Nothing else enters: no history, and no chance."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from brickwalk.priors.similar.classifier import Classifier, Examples, find_kinds, train
from brickwalk.priors.similar.features import Features, look, steps_of
from brickwalk.seeds.index import SeedIndex
from brickwalk.seeds.sampling import hashes, sample
from brickwalk.volume.levels import Level

MOST_SEEDED = 4000  # voxels, of all labels together
# The unseeded voxels lie in small cells, so that few chunks of a large image are read.
CELLS, CELL_EDGE, VOXELS_PER_CELL = 250, 16, 8
RAYS, FEWEST_RAYS = 256, 8  # for all labels together, and for each
RAY_LENGTH = 12  # in voxels of the finest axis
RAY_CONTRAST = 0.4  # a ray ends where the look has changed by this share of its contrast
RAY_WEIGHT = 2.0  # of a label's rays, beside its seeds


class Training:
    def __init__(self, features: Features, levels: tuple[Level, ...]) -> None:
        self._features, self._levels = features, levels
        self._at, self._finest_at = _Memory(features.at), _Memory(partial(features.in_level, 0))
        self._seeds: SeedIndex | None = None
        self._classifiers: dict[int, Classifier] = {}

    def classifier(self, seeds: SeedIndex, level: int) -> Classifier:
        if seeds is not self._seeds:
            voxels, labels = sample(seeds, self._levels, MOST_SEEDED)
            if not len(labels):  # all are erased, and so all is background
                voxels, labels = np.zeros((1, 3), np.int64), np.zeros(1, np.int64)
            self._examples = self._examples_from(voxels, labels)
            self._seeds, self._kinds, self._classifiers = seeds, find_kinds(self._examples), {}
        if level not in self._classifiers:
            self._classifiers[level] = train(self._examples, self._kinds, level)
        return self._classifiers[level]

    def _examples_from(self, voxels: np.ndarray, labels: np.ndarray) -> Examples:
        """Seeds lie deep in objects, and would teach only that. So rays from them add the rest."""
        objects, firsts, counts = np.unique(labels, return_index=True, return_counts=True)
        firsts, counts = firsts[objects != 0], counts[objects != 0]
        each = max(RAYS // max(len(counts), 1), FEWEST_RAYS)
        turns, rows = (a.ravel() for a in np.divmod(np.arange(each), counts[:, None]))
        rows += np.repeat(firsts, each)
        seeded, weights = self._at(voxels), np.ones(len(labels))
        if len(rows):
            usual = look((seeded[labels == 0] if 0 in objects else self._unseeded)[:, 0])
            ends = self._along_rays(voxels[rows], turns, usual.mean(axis=0))
            seeded, labels = np.vstack([seeded, self._at(ends)]), np.append(labels, labels[rows])
            weights = np.append(weights, np.repeat(RAY_WEIGHT * counts / each, each))
        for memory in (self._at, self._finest_at):
            memory.forget_unused()
        return Examples(seeded, labels, weights, self._unseeded)

    def _along_rays(self, starts: np.ndarray, turns: np.ndarray, usual: np.ndarray) -> np.ndarray:
        """A voxel on each ray, before its look has changed. Hashes stand in for chance."""
        finest = self._levels[0]
        draws = np.array([hashes(starts, 4 * turns + n) / 2.0**64 for n in range(4)]).T
        directions = (draws[:, :3] - 0.5) * np.greater(finest.shape, 1)
        directions *= steps_of(finest) / np.linalg.norm(directions, axis=1)[:, None].clip(1e-9)
        rays = starts[:, None] + np.arange(RAY_LENGTH + 1)[:, None] * directions[:, None]
        rays = np.rint(rays).astype(np.int64).clip(0, np.subtract(finest.shape, 1))
        looks = look(self._finest_at(rays.reshape(-1, 3))).reshape(*rays.shape[:2], -1)
        changes, contrasts = (np.linalg.norm(x - looks[:, :1], axis=2) for x in (looks, usual))
        lengths = np.cumprod(changes[:, 1:] <= RAY_CONTRAST * contrasts, axis=1).sum(axis=1)
        # The cube root spreads them evenly over the volume.
        return rays[np.arange(len(rays)), np.rint(lengths * np.cbrt(draws[:, 3])).astype(int)]

    @cached_property
    def _unseeded(self) -> np.ndarray:
        """Voxels from all over the image, and the same ones every time."""
        shape, random = self._levels[0].shape, np.random.RandomState(0)
        starts = random.randint(0, shape, (CELLS, 1, 3)) // CELL_EDGE * CELL_EDGE
        stops = np.minimum(starts + CELL_EDGE, shape)
        voxels = random.randint(starts, stops, (CELLS, VOXELS_PER_CELL, 3))
        return self._features.at(voxels.reshape(-1, 3))


class _Memory:
    """A function of (n, 3) voxels that keeps each voxel's answer from one edit to the next."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self._function = function
        self._known: dict[tuple[int, ...], np.ndarray] = {}
        self._used: set[tuple[int, ...]] = set()

    def __call__(self, voxels: np.ndarray) -> np.ndarray:
        names = list(map(tuple, voxels.tolist()))
        if new := list(set(names) - self._known.keys()):
            self._known.update(zip(new, map(np.copy, self._function(np.array(new))), strict=True))
        self._used.update(names)
        return np.array([self._known[name] for name in names])

    def forget_unused(self) -> None:
        self._known, self._used = {name: self._known[name] for name in self._used}, set()
