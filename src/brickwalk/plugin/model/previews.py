"""What the reader's layers and the widget's open projects lend to each other."""

from collections.abc import Callable
from functools import lru_cache, partial
from math import prod
from pathlib import Path
from weakref import WeakValueDictionary

import numpy as np

from brickwalk.io.images import impatiently
from brickwalk.plugin.model.overlay_pyramid import MOST_VOXELS_IN_3D
from brickwalk.segmentation import Segmentation
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.image import Image
from brickwalk.volume.lazy import LazyArray
from brickwalk.volume.levels import plan_levels
from brickwalk.volume.subsampling import strided

LARGEST_LAST_LEVEL = 2**26  # voxels, which napari's 3D view reads whole

_projects: WeakValueDictionary[Path, Segmentation] = WeakValueDictionary()
_lent: dict[Path, Segmentation] = {}  # those that a widget has open


def open_project(project: Path) -> Segmentation:
    """For display. It stays open while a layer shows it, or until the widget needs it."""
    if (seg := _lent.get(project.resolve())) is not None:
        return seg
    seg = _projects.get(project.resolve()) or Segmentation.open(project)
    _projects[seg.project] = seg
    return seg


def release(project: Path) -> None:
    if (seg := _projects.pop(project.resolve(), None)) is not None:
        seg.close()


def lend(seg: Segmentation) -> None:
    _lent[seg.project] = seg


def take_back(seg: Segmentation) -> None:
    del _lent[seg.project]


def stored_levels(image: Image) -> list[LazyArray]:
    return [_lazy(image, level.blocks.shape, level.blocks.read) for level in image.levels]


def image_levels(image: Image) -> list[LazyArray]:
    """The file's levels, and smaller ones if even its last is too large for a 3D view."""
    levels, last = stored_levels(image), image.levels[-1].blocks.shape
    if prod(last) > LARGEST_LAST_LEVEL:
        for level in plan_levels(image.shape, image.geometry.spacing):
            smaller = level.shape != last and np.less_equal(level.shape, last).all()
            if smaller and levels[-1].size > MOST_VOXELS_IN_3D:
                levels.append(_lazy(image, level.shape, _coarse_reader(image, level.shape)))
    return levels


def _lazy(image: Image, shape: Int3, read: Callable[[Box], np.ndarray]) -> LazyArray:
    # A function, because duplicating a layer would copy whatever a method is bound to.
    return LazyArray(shape, image.dtype, impatiently()(read), image.ndim)


def _coarse_reader(image: Image, shape: Int3) -> Callable[[Box], np.ndarray]:
    """Mean-filtered voxels once a project has built them, and samples until then."""
    blocks = image.levels[-1].blocks
    z, y, x = (round(size / coarse) for size, coarse in zip(blocks.shape, shape, strict=True))
    sampled = lru_cache(maxsize=2)(partial(strided, blocks, (z, y, x)))

    def read(box: Box) -> np.ndarray:
        for seg in _lent.copy().values():
            shapes = [level.shape for level in seg.levels]
            if seg.image.stamp == image.stamp and shape in shapes and seg.status.prepared:
                voxels = seg.preview[shapes.index(shape)][box.slices[-image.ndim :]]
                return np.asarray(voxels).reshape(box.shape).astype(image.dtype)
        return sampled(box).astype(image.dtype)

    return read
