"""Exporting labels that are only an array, such as one of napari's own Labels layers."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from brickwalk.errors import ExportError
from brickwalk.io.export import export
from brickwalk.progress import OnProgress
from brickwalk.seeds.styles import default_style
from brickwalk.volume.box import Box
from brickwalk.volume.image import Image
from brickwalk.volume.levels import plan_levels

TILE = (64, 256, 256)


def export_plain(path: Path, image: Image, on_progress: OnProgress) -> None:
    labelling = PlainLabels(image)
    styles = {label: default_style(label) for label in labelling.label_values}
    export(path, labelling, image, styles, measure=lambda _: [], seeds=(), on_progress=on_progress)


class PlainLabels:
    """A `Labelling` whose coarse levels pick voxels."""

    def __init__(self, image: Image) -> None:
        self._blocks = image.levels[0].blocks
        self.levels = plan_levels(image.shape, image.geometry.spacing)
        self.dtype = np.min_scalar_type(max(self.label_values))

    @cached_property
    def label_values(self) -> tuple[int, ...]:
        values = {0}
        for tile in self.levels[0].box.tiles(TILE):
            values.update(np.unique(self._blocks.read(tile)).tolist())
        if min(values) < 0:
            raise ExportError(f"Labels cannot be negative: {min(values)}")
        return tuple(sorted(values))

    def labels(self, level: int, box: Box) -> np.ndarray:
        z, y, x = factors = self.levels[level].factors
        labels = np.empty(box.shape, self.dtype)
        step = tuple(max(size // factor, 1) for size, factor in zip(TILE, factors, strict=True))
        for tile in box.tiles((step[0], step[1], step[2])):
            voxels = self._blocks.read(tile.finer(factors) & self.levels[0].box)
            labels[tile.within(box)] = voxels[::z, ::y, ::x]
        return labels

    def probability(self, label: int, level: int, box: Box) -> np.ndarray:
        return (self.labels(level, box) == label).astype(np.float32)

    def partition(self, box: Box) -> Iterator[tuple[Box, int | None]]:
        return ((tile, None) for tile in box.tiles(TILE))
