"""The lazy arrays of the reader's layers, and what they share with the widget's projects."""

from collections.abc import Callable
from functools import lru_cache, partial
from math import prod
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from brickwalk.errors import BrickwalkError
from brickwalk.io.images import impatiently
from brickwalk.plugin.model.overlay_pyramid import MOST_VOXELS_IN_3D
from brickwalk.segmentation import Segmentation
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.image import Image
from brickwalk.volume.lazy import LARGEST_READ, LazyArray, spell_out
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


class TimeSeries:
    """Lazy arrays in a row, as one array with time as its first axis."""

    def __init__(self, frame: Callable[[int], Any], times: range) -> None:
        """`frame` gives the lazy array of a time point."""
        self._frame, self._times = frame, times
        first = frame(times[0] if times else 0)
        self.shape: tuple[int, ...] = (len(times), *first.shape)
        self.dtype: np.dtype = first.dtype
        self.ndim, self.size = len(self.shape), prod(self.shape)

    def __getitem__(self, key: Any) -> Any:
        when, *where = spell_out(key, self.ndim)
        if isinstance(when, slice):
            return TimeSeries(lambda time: self._frame(time)[*where], self._times[when])
        return self._frame(self._times[when])[*where]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if self.size * self.dtype.itemsize > LARGEST_READ:
            raise BrickwalkError(f"A part of shape {self.shape} is too large to hold in memory.")
        frames = [np.asarray(self._frame(time)) for time in self._times]
        return np.array(frames, dtype or self.dtype).reshape(self.shape)
