"""The edge weights of any box of any level."""

from collections.abc import Sequence
from itertools import product
from threading import Lock
from typing import NamedTuple

import numpy as np

from brickwalk.backends.contract import Backend, ImageBlock, Weights
from brickwalk.hierarchy.walls import BrickWalls
from brickwalk.settings import Settings
from brickwalk.volume.box import Box
from brickwalk.volume.cache import Cache
from brickwalk.volume.pyramid import Pyramid
from brickwalk.weights import MODELS
from brickwalk.weights.channels import Whitening
from brickwalk.weights.fitting import FittedModel, fit_model, fit_whitening
from brickwalk.weights.membranes import SIGNS, Relief

WHOLE_SAMPLE = 64**3  # a level up to this size is its own sample
SAMPLE_EDGE = 20
SAMPLES_PER_AXIS = 3


class Block(NamedTuple):
    """The image in a box and in as much of its halo as there is."""

    channels: np.ndarray
    box: Box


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
        self._last_sample: tuple[int, list[np.ndarray]] = -1, []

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

    def read(self, level: int, boxes: Sequence[Box]) -> list[Block]:
        halo, whole = self.model(level).halo, self.pyramid.levels[level].box
        insides = [box.grown(halo) & whole for box in boxes]
        return [*map(Block, self.pyramid.read_all(level, insides), insides)]

    def weights(
        self,
        level: int,
        box: Box,
        walls: BrickWalls | None = None,
        keep: bool = True,
        block: Block | None = None,
    ) -> Weights:
        """Whoever has read the box already can spare it a second read."""
        model = self.model(level)
        name = (self._settings.edges, model, level, box)
        if (weights := self._cache.get(name)) is None:
            block = block or self.read(level, [box])[0]
            voxels = _mirrored(model.components(block.channels), block.box, box.grown(model.halo))
            weights = ImageBlock(model, voxels, self._openness(level, box, block))
            if keep:
                weights = self.backend.prepare(weights)
                self._cache.put(name, weights, weights.nbytes)
        return walls.cut(self.backend.download(weights)) if walls else weights

    def _openness(self, level: int, box: Box, block: Block) -> np.ndarray | None:
        """What membranes leave of each voxel's weights, if there are any."""
        if not (relief := self.relief(level)):
            return None
        around = box.grown((1, 1, 1)) & block.box
        channels = block.channels[(slice(None), *around.within(block.box))]
        return relief.openness(channels)[box.within(around)]

    def _samples(self, level: int) -> list[np.ndarray]:
        """A level's model, whitening and relief are fitted one after the other."""
        known, samples = self._last_sample
        if known != level:
            boxes = sample_boxes(self.pyramid.levels[level].box)
            samples = [self.pyramid.read_channels(level, box) for box in boxes]
            self._last_sample = level, samples
        return samples


def _mirrored(block: np.ndarray, inside: Box, box: Box) -> np.ndarray:
    """Fill the part of the box that lies outside the image. `np.pad` is much slower."""
    if inside == box:
        return block
    for axis in (3, 2, 1):
        start, stop = (end[axis - 1] - inside.start[axis - 1] for end in box)
        if stop - start > (size := block.shape[axis]):
            before, after = (
                block.take([min(n % (2 * size), ~n % (2 * size)) for n in outside], axis)
                for outside in (range(start, 0), range(size, stop))
            )
            block = np.concatenate([before, block, after], axis)
    return block


def sample_boxes(level: Box) -> list[Box]:
    if level.size <= WHOLE_SAMPLE:
        return [level]
    edge = SAMPLE_EDGE * (4 if 1 in level.shape else 1)
    centres = (np.arange(SAMPLES_PER_AXIS) + 0.5) / SAMPLES_PER_AXIS
    starts = [sorted({int(max(size - edge, 0) * at) for at in centres}) for size in level.shape]
    return [Box((z, y, x), (z + edge, y + edge, x + edge)) & level for z, y, x in product(*starts)]
