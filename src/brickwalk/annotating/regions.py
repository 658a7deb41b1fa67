"""Regions as users give them: slices, or a mask."""

from contextlib import closing
from numbers import Integral
from typing import Any

import numpy as np

from brickwalk.errors import SettingsError
from brickwalk.io.images.labels import PlacedLabels, open_labels
from brickwalk.progress import Pace
from brickwalk.seeds.annotation import Region
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.image import Image
from brickwalk.volume.lazy import spell_out
from brickwalk.volume.sparse import SparseArray, tile_shape

LARGEST_BLOCK = 2**26  # voxels


def region_of(given: Any, image: Image, pace: Pace) -> Region | None:
    """None for the whole image. A mask is copied, and one that fills a box is just that box."""
    if given is None:
        return None
    parts, mask = given if isinstance(given, tuple | list) else [given], None
    if all(part is Ellipsis or isinstance(part, slice | Integral) for part in parts):
        if any(isinstance(part, slice) and part.step not in (None, 1) for part in parts):
            raise SettingsError(f"A region's slices can have no step: {given!r}")
        box = box_of(given, image)
    else:
        with closing(open_labels(given, image, stretch=True)) as labels:
            mask = _mask_of(labels, pace)
        box = mask.bounds
    if not box.size:
        raise SettingsError("The region holds no voxel of the image.")
    if mask and all(_fills(mask, index, box) for index in box.coarser(mask.chunks).indices()):
        mask = None
    return Region(box, mask) if mask or box != Box.of(image.shape) else None


def _fills(mask: SparseArray, index: Int3, box: Box) -> bool:
    if mask.is_uniform(index):
        return index in mask.tiles
    return bool(mask.read(mask.place(index) & box).all())


def _mask_of(labels: PlacedLabels, pace: Pace) -> SparseArray:
    """One pass, in blocks of whole tiles that follow the file's chunks as far as they can."""
    shape, tile = labels.shape, tile_shape(labels.shape)
    chunk = Box.of(labels.source.chunks or (1, 1, 1)) if labels.is_voxelwise else Box.of(tile)
    unit = chunk.aligned(tile)
    step = unit.shape if unit.size <= LARGEST_BLOCK else tile
    extent = labels.reach(Box.of(labels.source.shape))

    def tiles(index: Int3) -> list[tuple[Int3, np.ndarray]]:
        box = Box.of(shape).tile(index, step)
        block = labels.read(box)
        block = np.nan_to_num(block) != 0
        return [(part.coarser(tile).start, block[part.within(box)]) for part in box.tiles(tile)]

    blocks = pace(list(extent.coarser(step).indices()))
    return SparseArray.of(shape, (each for index in blocks for each in tiles(index)))


def box_of(region: Any, image: Image) -> Box:
    """From slices and integers, with NumPy's rules."""
    try:
        parts = spell_out(tuple(region) if isinstance(region, list) else region, image.ndim)
        parts = (0,) * (3 - image.ndim) + parts
        axes = [range(size)[part] for size, part in zip(image.shape, parts, strict=True)]
    except (IndexError, TypeError, ValueError) as error:
        raise SettingsError(
            f"A region must be slices of an image of shape {image.shape[-image.ndim :]}: "
            f"{region!r} ({error})"
        ) from None
    ends = [[axis] if isinstance(axis, int) else [*axis[:1], *axis[-1:]] for axis in axes]
    if not all(ends):
        return Box.of((0, 0, 0))
    z, y, x = ends
    return Box((min(z), min(y), min(x)), (max(z) + 1, max(y) + 1, max(x) + 1))
