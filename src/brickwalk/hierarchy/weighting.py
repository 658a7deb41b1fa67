"""The edge weights of any box of any level."""

from collections.abc import Sequence
from itertools import product
from threading import Lock
from typing import cast

import numpy as np

from brickwalk.backends.contract import WEIGHT_FLOOR, Backend, Weights
from brickwalk.priors.appearance import Appearance
from brickwalk.settings import Settings
from brickwalk.volume.box import Box
from brickwalk.volume.cache import Cache
from brickwalk.volume.pyramid import Pyramid
from brickwalk.weights import MODELS
from brickwalk.weights.channels import Whitening
from brickwalk.weights.fitting import FittedModel, fit_model, fit_whitening
from brickwalk.weights.membranes import SIGNS, Relief, with_membranes

WHOLE_SAMPLE = 64**3  # a level up to this size is its own sample
SAMPLE_EDGE = 20
SAMPLES_PER_AXIS = 3
NO_BINS = np.empty(0, np.uint16)


class Weighting:
    """Weights do not depend on seeds, so they are cached across edits."""

    def __init__(
        self, pyramid: Pyramid, settings: Settings, backend: Backend, cache: Cache
    ) -> None:
        self.pyramid, self.backend, self._cache = pyramid, backend, cache
        self._settings = settings
        self._models: dict[int, FittedModel] = {}
        self._whitenings: dict[int, Whitening] = {}
        self._reliefs: dict[int, Relief] = {}
        self._fitting = Lock()

    def model(self, level: int) -> FittedModel:
        """Fitted once to a fixed sample: a model for each brick would show seams."""
        with self._fitting:
            if level not in self._models:
                geometry = self.pyramid.levels[level]
                model = MODELS[self._settings.weights]
                strength = self._settings[model.strength_setting]
                self._models[level] = fit_model(
                    model, strength, self._samples(level), geometry.spacing, geometry.shape
                )
            return self._models[level]

    def whitened(self, level: int, box: Box) -> np.ndarray:
        """The (c, z, y, x) channels, mixed so that their noise is uncorrelated, of variance 1."""
        if level not in self._whitenings:
            planar = self.pyramid.levels[level].shape[0] == 1
            self._whitenings[level] = fit_whitening(self._samples(level), planar)
        inside = box & self.pyramid.levels[level].box
        block = self._whitenings[level].apply(self.pyramid.read_channels(level, inside))
        return _mirrored(block, inside, box)

    def relief(self, level: int) -> Relief | None:
        """How much a voxel looks like a membrane, or None if borders are steps."""
        if self._settings.edges not in SIGNS:
            return None
        if level not in self._reliefs:
            # Coarser levels are smooth already, and so is an axis of long voxels.
            factors = self.model(level).axis_factors
            smoothed = tuple(axis for axis in range(3) if factors[axis] > 0.25 and not level)
            self._reliefs[level] = Relief.fitted(
                self._settings.edges, self._samples(level), smoothed
            )
        return self._reliefs[level]

    def openness(self, level: int, box: Box) -> np.ndarray | None:
        """What membranes leave of each voxel's weights, if there are any."""
        if not (relief := self.relief(level)):
            return None
        around = box.grown((1, 1, 1)) & self.pyramid.levels[level].box
        channels = self.pyramid.read_channels(level, around)
        return relief.openness(channels)[box.within(around)]

    def weights(self, level: int, boxes: Sequence[Box], keep: bool = True) -> list[Weights]:
        return [weights for weights, _ in self.weights_and_bins(level, boxes, keep=keep)]

    def weights_and_bins(
        self,
        level: int,
        boxes: Sequence[Box],
        appearance: Appearance | None = None,
        keep: bool = True,
    ) -> list[tuple[Weights, np.ndarray]]:
        """Both come from one read of the image. Without an appearance, the bins are empty."""
        model, cache = self.model(level), self._cache
        weights = [cache.get((self._settings.edges, model, level, box)) for box in boxes]
        bins = [cache.get((appearance, level, box)) if appearance else NO_BINS for box in boxes]
        blocks = {}
        for n, box in enumerate(boxes):
            if weights[n] is None or bins[n] is None:
                around = box.grown(model.halo)
                inside = around & self.pyramid.levels[level].box
                block = self.pyramid.read_channels(level, inside)
            if weights[n] is None:
                blocks[n] = _mirrored(model.components(block), inside, around)
            if appearance and bins[n] is None:
                bins[n] = found = appearance.bins(block[(slice(None), *box.within(inside))])
                if keep:
                    cache.put((appearance, level, box), found, found.nbytes)
        for n, made in zip(blocks, self.backend.weights(model, [*blocks.values()]), strict=True):
            if (openness := self.openness(level, boxes[n])) is not None:
                floors = [WEIGHT_FLOOR * factor for factor in model.axis_factors]
                made = self.backend.upload(
                    with_membranes(self.backend.download(made), openness, floors)
                )
            weights[n] = made
            if keep:
                cache.put((self._settings.edges, model, level, boxes[n]), made, made.nbytes)
        return cast(list[tuple[Weights, np.ndarray]], list(zip(weights, bins, strict=True)))

    def _samples(self, level: int) -> list[np.ndarray]:
        boxes = sample_boxes(self.pyramid.levels[level].box)
        return [self.pyramid.read_channels(level, box) for box in boxes]


def _mirrored(block: np.ndarray, inside: Box, box: Box) -> np.ndarray:
    """Fill the part of the box that lies outside the image."""
    if inside == box:
        return block
    before, after = np.subtract(inside.start, box.start), np.subtract(box.stop, inside.stop)
    return np.pad(block, [(0, 0), *zip(before, after, strict=True)], mode="symmetric")


def sample_boxes(level: Box) -> list[Box]:
    if level.size <= WHOLE_SAMPLE:
        return [level]
    edge = SAMPLE_EDGE * (4 if 1 in level.shape else 1)
    centres = (np.arange(SAMPLES_PER_AXIS) + 0.5) / SAMPLES_PER_AXIS
    starts = [sorted({int(max(size - edge, 0) * at) for at in centres}) for size in level.shape]
    return [Box((z, y, x), (z + edge, y + edge, x + edge)) & level for z, y, x in product(*starts)]
