"""Seeds from a label image, in which 0 means no seed."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import product
from pathlib import Path

import numpy as np

from brickwalk.errors import BrickwalkWarning, SeedError
from brickwalk.io.images.labels import PlacedLabels, nearest, open_labels, transformed
from brickwalk.io.seeds.points import seeds_by_label
from brickwalk.seeds.checks import LABEL_RULE, are_labels
from brickwalk.seeds.seed import MOST_POINTS, Seed
from brickwalk.volume.box import Box, Int3, grow
from brickwalk.volume.image import Blocks, Image
from brickwalk.volume.sparse import by_tile

TILE_VOXELS = 2**23
_CELL = (32, 128, 128)


def read_label_image(path: Path, image: Image, label: int | None) -> list[Seed]:
    with closing(open_labels(path, image)) as placed:
        source = placed.source
        tile = grow(source.chunks or (1, 1, 1), source.shape, TILE_VOXELS)
        voxels, values = _painted(source, Box.of(source.shape).tiles(tile))
        if len(wrong := np.flatnonzero(~are_labels(values))):
            place = tuple(voxels[wrong[0], -placed.stored.ndim :].tolist())
            raise SeedError(f"The voxel {place} holds {values[wrong[0]]}, but {LABEL_RULE}.")
        if len(values) and not placed.is_voxelwise:
            voxels, values = _on_the_image(placed, voxels, values, image)
    labels = values if label is None else np.full(len(values), label)
    return seeds_by_label(voxels[:, -image.ndim :], labels)


def _on_the_image(
    placed: PlacedLabels, painted: np.ndarray, values: np.ndarray, image: Image
) -> tuple[np.ndarray, np.ndarray]:
    """The voxels whose centres are painted, and those under a stroke too thin to meet a centre."""
    under = nearest(transformed(np.linalg.inv(placed.matrix), painted))
    inside = Box.of(image.shape).holds(under)
    voxels, labels = _painted(placed, _near(placed, painted))
    if not inside.any() and not len(voxels):
        raise SeedError("By its geometry, all that is painted in it lies outside the image.")
    if not inside.all():
        message = f"{placed.stored.name}: {(~inside).sum():,} painted voxels lie outside the image."
        warnings.warn(message, BrickwalkWarning, stacklevel=2)
    under, values = under[inside], values[inside]

    def keys(places: np.ndarray, labels: np.ndarray) -> np.ndarray:
        # A complex number sorts by both of its parts, and holds each exactly.
        return np.ravel_multi_index(tuple((places + 1).T), np.add(image.shape, 2)) + 1j * labels

    found = keys(voxels, labels)
    lone = np.flatnonzero(~np.isin(keys(under, values), found))
    for shift in product((-1, 0, 1), repeat=3):
        lone = lone[~np.isin(keys(under[lone] + shift, values[lone]), found)] if len(lone) else lone
    lone = lone[~np.isin(keys(under[lone], values[lone]).real, found.real)]
    lone = lone[np.unique(keys(under[lone], values[lone]).real, return_index=True)[1]]
    return np.concatenate([voxels, under[lone]]), np.concatenate([labels, values[lone]])


def _near(placed: PlacedLabels, painted: np.ndarray) -> Iterator[Box]:
    """Tiles of the image that cover all the paint."""
    tiles: set[Int3] = set()
    for cell, _ in by_tile(painted, _CELL):
        if (reach := placed.reach(Box.of(placed.source.shape).tile(cell, _CELL))).size:
            tiles.update(reach.coarser(_CELL).indices())
    return (Box.of(placed.shape).tile(index, _CELL) for index in sorted(tiles))


def _painted(blocks: Blocks, boxes: Iterable[Box]) -> tuple[np.ndarray, np.ndarray]:
    voxels, values, count = [np.empty((0, 3), np.int32)], [np.empty(0, blocks.dtype)], 0
    for box in boxes:
        block = blocks.read(box)
        places = np.flatnonzero(block != 0)
        if (count := count + len(places)) > MOST_POINTS:
            raise SeedError(f"A label image can seed at most {MOST_POINTS:,} voxels.")
        inside = np.unravel_index(places, block.shape)
        voxels.append((np.stack(inside, axis=1) + box.start).astype(np.int32))
        values.append(block[inside])
    return np.concatenate(voxels), np.concatenate(values)
