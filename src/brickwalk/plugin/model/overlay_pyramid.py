"""The levels of an overlay, laid out so that napari draws them on top of the image.

napari stretches every level over the whole image, so its factor is a ratio of shapes such as
31.42, and it shows plane `round(z / factor)`. The walker's voxels span exactly 32, and plane z
lies in `z // 32`. An overlay therefore samples the walker's levels and does not pass them on.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import NamedTuple, cast

import numpy as np

from brickwalk.volume.box import Box, Float3, Int3
from brickwalk.volume.levels import Level, guess_factor

MOST_VOXELS_IN_3D = 2**22


class Plane(NamedTuple):
    """Where the viewer cuts the image, in full-resolution voxels."""

    axis: int
    position: float


@dataclass(frozen=True)
class Resolution:
    """One level of an overlay."""

    shape: Int3
    steps: Float3  # the full-resolution voxels that one of its voxels stands for
    level: int  # the walker's level that fills it
    borrowed: bool  # from the image layer, whose voxels it then follows one for one


class Request(NamedTuple):
    """What napari asks of an overlay."""

    resolution: int
    box: Box
    plane: Plane | None = None  # set when `box` is the slice that is shown for this plane


class OverlayPyramid:
    def __init__(self, levels: Sequence[Level], image_shapes: Sequence[Int3]) -> None:
        """`image_shapes` are the image layer's own levels, finest first."""
        self.levels = levels
        self.shape = levels[0].shape
        self.resolutions: list[Resolution] = []
        for shape in image_shapes:
            self._append(shape, borrowed=True)
        for level in levels:
            self._append(level.shape, borrowed=False)
        if self.shape[0] == 1 and len(self.resolutions) > 1:
            # napari reads the last level of a 2D layer only once, so it must be too small to show.
            _, height, width = self.resolutions[-1].shape
            self._append((1, -(-height // 8), -(-width // 8)), borrowed=False)

    def _append(self, shape: Int3, borrowed: bool) -> None:
        if self.resolutions:
            last = self.resolutions[-1].shape
            if shape == last or any(size > finer for size, finer in zip(shape, last, strict=True)):
                return
        steps = [
            guess_factor(full, size) if borrowed else full / size
            for full, size in zip(self.shape, shape, strict=True)
        ]
        # 1.4 allows for ratios of rounded shapes, and stays short of the next level.
        fitting = [max(level.factors) <= 1.4 * max(steps) for level in self.levels]
        self.resolutions.append(
            Resolution(shape, cast(Float3, tuple(steps)), sum(fitting) - 1, borrowed)
        )

    @property
    def resolution_in_3d(self) -> int:
        """The finest resolution that is small enough to be drawn whole."""
        sizes = [
            max(prod(resolution.shape), prod(self.levels[resolution.level].shape))
            for resolution in self.resolutions
        ]
        return min(sum(size > MOST_VOXELS_IN_3D for size in sizes), len(sizes) - 1)

    def level_at(self, voxels_per_pixel: Sequence[float]) -> int:
        """The walker's level that is on screen at a zoom, given for each axis."""
        shown = [
            resolution.level
            for resolution in self.resolutions
            if all(a <= max(1, b) for a, b in zip(resolution.steps, voxels_per_pixel, strict=True))
        ]
        return shown[-1]

    def index_shown(self, resolution: int, plane: Plane) -> int:
        """The slice of a resolution that napari shows for a plane."""
        size = self.resolutions[resolution].shape[plane.axis]
        return round(min(max(plane.position / (self.shape[plane.axis] / size), 0), size - 1))

    def request(self, resolution: int, box: Box, plane: Plane | None) -> Request:
        if plane is not None:
            index = self.index_shown(resolution, plane)
            if (box.start[plane.axis], box.stop[plane.axis]) != (index, index + 1):
                plane = None
        return Request(resolution, box, plane)

    def centres(self, request: Request, exact_plane: bool) -> list[np.ndarray]:
        """For each axis, the full-resolution voxels that a request's voxels stand for."""
        steps = self.resolutions[request.resolution].steps
        centres = [
            ((np.arange(start, stop) + 0.5) * step).astype(np.int64)
            for start, stop, step in zip(*request.box, steps, strict=True)
        ]
        if exact_plane and request.plane is not None:
            centres[request.plane.axis] = np.array([round(request.plane.position)])
        return [np.clip(axis, 0, size - 1) for axis, size in zip(centres, self.shape, strict=True)]
