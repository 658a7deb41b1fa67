"""A bounded sample of the seeded voxels, which depends on nothing but those voxels."""

import numpy as np

from brickwalk.seeds.index import SeedIndex
from brickwalk.volume.box import Box
from brickwalk.volume.levels import Level

RASTER_TILE = (32, 32, 32)  # is rasterised at once
FEWEST = 4  # for each label, however many labels there are


def sample(seeds: SeedIndex, levels: tuple[Level, ...], most: int) -> tuple[np.ndarray, np.ndarray]:
    """Full-resolution (n, 3) voxels and their labels, ascending. These share `most` equally.

    From the root down, each level chooses among the voxels under those that the last one chose.
    So a huge shape is never expanded, and a new seed displaces few of the others.
    """
    voxels, labels = _seeded(seeds, levels[-1], [levels[-1].box])
    each = max(most // max(len(np.unique(labels)), 1), FEWEST)
    voxels, labels = _chosen(voxels, labels, each)
    for coarse, level in zip(levels[:0:-1], levels[-2::-1], strict=True):
        if not len(labels):
            break
        ratio, wanted = coarse.ratio_to(level), hashes(voxels, labels)
        tiles = np.unique(voxels * ratio // RASTER_TILE, axis=0).tolist()
        voxels, labels = _seeded(
            seeds, level, [level.box.tile(tile, RASTER_TILE) for tile in tiles]
        )
        under = np.isin(hashes(voxels // ratio, labels), wanted)
        voxels, labels = _chosen(voxels[under], labels[under], each)
    return voxels, labels


def _seeded(seeds: SeedIndex, level: Level, boxes: list[Box]) -> tuple[np.ndarray, np.ndarray]:
    rasters = [seeds.rasterise_exactly(box, level) for box in boxes]
    voxels = np.vstack([raster.witnesses for raster in rasters]) // level.factors
    return voxels, np.concatenate([raster.labels for raster in rasters])


def _chosen(voxels: np.ndarray, labels: np.ndarray, each: int) -> tuple[np.ndarray, np.ndarray]:
    """Those of each label with the lowest hashes."""
    order = np.lexsort((hashes(voxels, np.zeros_like(labels)), labels))
    ranks = np.arange(len(order)) - np.searchsorted(labels[order], labels[order])
    return voxels[order[ranks < each]], labels[order[ranks < each]]


def hashes(voxels: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """A uint64 for each voxel and the number beside it, such as its label."""
    mixed = np.zeros(len(numbers), np.uint64)
    for column in (*voxels.T, numbers, numbers):
        mixed = (mixed + column.astype(np.uint64) + 1) * 0x9E3779B97F4A7C15  # 2^64 / golden ratio
        mixed ^= mixed >> 29
    return mixed
