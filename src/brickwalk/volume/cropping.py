"""A box of an image, as an image of its own."""

from dataclasses import dataclass, replace

import numpy as np

from brickwalk.volume.box import Box, Int3
from brickwalk.volume.image import Blocks, Image, StoredLevel, split_channels

SMALL_CROP = 2**25  # voxels; the levels of no more than this are derived in a moment


@dataclass(frozen=True)
class _Crop:
    source: Blocks
    box: Box

    @property
    def shape(self) -> Int3:
        return self.box.shape

    @property
    def dtype(self) -> np.dtype:
        return self.source.dtype

    @property
    def chunks(self) -> Int3 | None:
        return self.source.chunks and (Box.of(self.source.chunks) & Box.of(self.shape)).shape

    def read(self, box: Box) -> np.ndarray:
        return self.source.read(box.moved(self.box.start))


def cropped(image: Image, box: Box) -> Image:
    """A large crop takes the file's coarse levels along, each to its nearest voxel."""
    first, *others = (_cropped(channel, box) for channel in split_channels(image))
    return replace(first, other_channels=tuple(others))


def _cropped(image: Image, box: Box) -> Image:
    levels = []
    for level in image.levels if box.size > SMALL_CROP else image.levels[:1]:
        factors = np.divide(level.geometry.spacing, image.geometry.spacing)
        shape = np.minimum(np.ceil(box.shape / factors.round(4)), level.blocks.shape).astype(int)
        start = np.minimum(np.rint(box.start / factors), level.blocks.shape - shape).astype(int)
        place = Box.at(tuple(start.tolist()), tuple(shape.tolist()))
        geometry = level.geometry.changed(origin=level.geometry.affine[:3] @ [*start, 1])
        levels.append(StoredLevel(_Crop(level.blocks, place), geometry))
    return replace(image, levels=tuple(levels), stamp=image.stamp and f"{image.stamp} {box}")
