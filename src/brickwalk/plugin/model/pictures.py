"""What fills an overlay's requests: a part of the result, or the seeds."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any, cast

import numpy as np

from brickwalk.errors import ProjectError
from brickwalk.plugin.model.overlay_pyramid import OverlayPyramid, Request
from brickwalk.seeds.index import SeedIndex
from brickwalk.seeds.seed import Seed
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.subsampling import read_at


@dataclass(frozen=True)
class Picture:
    dtype: np.dtype
    read: Callable[[Request], np.ndarray]  # from any thread


def blank(dtype: Any) -> Picture:
    return Picture(np.dtype(dtype), lambda request: np.zeros(request.box.shape, dtype))


def result_picture(
    pyramid: OverlayPyramid, dtype: Any, levels: Callable[[], Sequence[Any]]
) -> Picture:
    """`levels` gives a segmentation's lazy arrays, such as its labels."""

    def read(request: Request) -> np.ndarray:
        resolution = pyramid.resolutions[request.resolution]
        arrays = levels()
        level = min(resolution.level, len(arrays) - 1)  # larger bricks make do with fewer levels
        array = arrays[level]
        centres = pyramid.centres(request, exact_plane=not resolution.borrowed)
        block = read_at(
            lambda box: np.asarray(array[box.slices[-array.ndim :]]).reshape(box.shape),
            [*map(np.floor_divide, centres, pyramid.levels[level].factors)],
        )
        return block.astype(dtype, copy=False)

    def read_while_open(request: Request) -> np.ndarray:
        try:
            return read(request)
        except ProjectError:  # A layer can outlive its project, by a moment or as a duplicate.
            return np.zeros(request.box.shape, dtype)

    return Picture(np.dtype(dtype), read_while_open)


def background_code(labels: Iterable[int]) -> int:
    """The value that shows seeds of label 0, because a Labels layer leaves 0 transparent."""
    return max(max(labels) + 1, 255)


def seed_picture(pyramid: OverlayPyramid, seeds: Sequence[Seed], background: int) -> Picture:
    """Each seeded voxel holds its label, or `background` for label 0.

    However far the view is zoomed out, a slice shows the seeds of its own plane and no others,
    because those are the ones that the eraser reaches.
    """
    dtype = np.min_scalar_type(background)
    if not seeds:
        return blank(dtype)
    index = cache(lambda: SeedIndex(tuple(seeds), pyramid.shape, pyramid.levels[0].spacing))

    def read(request: Request) -> np.ndarray:
        level = pyramid.levels[pyramid.resolutions[request.resolution].level]
        if request.plane is not None:
            factors = [1 if a == request.plane.axis else f for a, f in enumerate(level.factors)]
            level = replace(level, factors=cast(Int3, tuple(factors)))

        def paint(box: Box) -> np.ndarray:
            raster = index().rasterise(box, level)
            codes = np.zeros(box.size, dtype)
            codes[raster.places] = np.where(raster.labels, raster.labels, background)
            return codes.reshape(box.shape)

        centres = pyramid.centres(request, exact_plane=True)
        return read_at(paint, [*map(np.floor_divide, centres, level.factors)])

    return Picture(dtype, lru_cache(maxsize=6)(read))


def with_drafts(
    pyramid: OverlayPyramid, saved: Picture, drafts: Sequence[Seed], background: int
) -> Picture:
    """Strokes that are not saved yet, over the saved seeds, which need not be drawn again."""
    covers = [seed_picture(pyramid, [replace(draft, label=1)], background) for draft in drafts]

    def read(request: Request) -> np.ndarray:
        voxels = saved.read(request).copy()
        for draft, cover in zip(drafts, covers, strict=True):
            code = 0 if draft.label is None else draft.label or background
            voxels[cover.read(request) != 0] = code
        return voxels

    return Picture(saved.dtype, read)


def resampled(
    pyramid: OverlayPyramid, wanted: Request, known: Request, voxels: np.ndarray
) -> np.ndarray:
    """A quick placeholder of one request from the voxels of another, blank where that ends."""
    across = [request.plane and request.plane.axis for request in (wanted, known)]
    placeholder = np.zeros(wanted.box.shape, voxels.dtype)
    if across[0] != across[1]:
        return placeholder
    part = [slice(None)] * 3
    for axis, centres in enumerate(pyramid.centres(wanted, exact_plane=False)):
        if axis != across[0]:
            indices = (centres / pyramid.resolutions[known.resolution].steps[axis]).astype(int)
            indices -= known.box.start[axis]
            part[axis] = slice(*np.searchsorted(indices, [0, known.box.shape[axis]]))
            voxels = voxels.take(indices[part[axis]], axis)
    placeholder[tuple(part)] = voxels
    return placeholder
