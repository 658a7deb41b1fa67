"""Moves napari's camera and sliders over one image, in that image's voxels."""

from typing import Any, NamedTuple

import numpy as np

from brickwalk.plugin.layers.image_view import ImageView
from brickwalk.plugin.layers.metadata import notes_of
from brickwalk.plugin.layers.placement import step_sizes
from brickwalk.plugin.model import anatomy
from brickwalk.plugin.model.bookmark import Viewpoint
from brickwalk.plugin.napari_versions import camera_of, canvas_size

FILL = 0.95  # of the canvas, when the whole image is shown
WELL_INSIDE = 0.9  # the share of the canvas in which a voxel counts as in view
# napari's words for where an axis points when it runs away, down and right, or against that.
ORIENTATIONS = (("away", "towards"), ("down", "up"), ("right", "left"))


class Layout(NamedTuple):
    """How the slices across one axis are shown."""

    name: str
    axes: tuple[int, ...]  # of (z, y, x): away from the viewer, down and to the right
    signs: tuple[int, ...]  # -1 where the voxels' index runs the other way


class Camera:
    def __init__(self, view: ImageView) -> None:
        self._view, self._dims, self._camera = view, view.viewer.dims, camera_of(view.viewer)
        self.patient_axes = notes_of(view.layer).get("patient_axes", "")

    @property
    def axis(self) -> int:
        """The one that the slice lies across."""
        axis = self._dims.order[-3] - self._dims.ndim + 3 if self._view.ndim == 3 else 0
        return max(axis, 0)

    def layouts(self) -> list[Layout]:
        """The three planes: a patient upright, and anything else as it is stored."""
        if letters := self.patient_axes:
            layouts = []
            for name, directions in anatomy.PLANES.items():
                axes = tuple(anatomy.axis_of(letters, direction) for direction in directions)
                signs = (1 if direction in letters else -1 for direction in directions)
                layouts.append(Layout(name, axes, tuple(signs)))
            return layouts
        mirrors = self._mirrors().tolist()
        planes = {"XY": (0, 1, 2), "XZ": (1, 0, 2), "YZ": (2, 0, 1)}
        return [Layout(n, axes, tuple(mirrors[a] for a in axes)) for n, axes in planes.items()]

    def layout(self, axis: int) -> Layout:
        return next(layout for layout in self.layouts() if layout.axes[0] == axis)

    def letters(self) -> str:
        """What lies at the top, bottom, left and right of the canvas, however it was turned."""
        axes = self._view.displayed_axes()
        if not self.patient_axes or len(axes) != 2 or self._dims.ndisplay != 2:
            return ""
        signs = [1 if way in ("down", "right") else -1 for way in self._camera.orientation[1:]]
        letters = "".join(self.patient_axes[axis] for axis in axes)
        down_and_right = anatomy.mirrored(letters, self._mirrors()[axes] * signs)
        return "".join(anatomy.OPPOSITE[side] + side for side in down_and_right)

    def viewpoint(self) -> Viewpoint:
        point = np.array(self._dims.point)
        point[list(self._dims.displayed[-2:])] = self._camera.center[-2:]
        voxel = self._view.to_voxels(point)
        zoom = self._camera.zoom * self._view.voxel_size
        return Viewpoint(self.axis, tuple(voxel.tolist()), float(zoom))

    def go_to(self, viewpoint: Viewpoint) -> None:
        self.turn(viewpoint.axis)
        self._camera.zoom = viewpoint.zoom / self._view.voxel_size
        self._centre(np.array(viewpoint.voxel))

    def show_whole(self, axis: int, voxel: Any = None) -> None:
        """The slice through a voxel, or through the middle."""
        self.turn(axis)
        self.fit(self._view.shape // 2 if voxel is None else voxel)

    def fit(self, voxel: Any) -> None:
        """Fill the canvas with the slice through a voxel."""
        self._camera.zoom = self._fitting_zoom()
        self._bring_to_middle(voxel)

    def show_plane(self, axis: int, voxel: np.ndarray) -> None:
        """Another plane through a voxel, as close up as this one."""
        if self._dims.ndisplay == 3 or self._camera.zoom < 1.1 * self._fitting_zoom():
            self.show_whole(axis, voxel)
        else:
            self.turn(axis)
            self._bring_to_middle(voxel)

    def show_3d(self) -> None:
        """A patient from the front, and anything else from a little aside."""
        self.show_whole(self.layouts()[1 if self.patient_axes else 0].axes[0])
        self._dims.ndisplay = 3
        self._camera.angles = (0, 0, 0) if self.patient_axes else (-15, 20, 0)
        self._camera.zoom *= 0.85

    def reveal(self, voxel: np.ndarray) -> None:
        """Go to a voxel's slice, and pan only if it is out of view."""
        if not self.in_view(voxel) or self._dims.ndisplay == 3:
            self._centre(voxel)
        elif not self._is_on_slice(voxel):  # napari would read every layer again
            self.slice_at(voxel)

    def slice_at(self, voxel: Any) -> np.ndarray:
        """Move the sliders to a voxel, and return its place in the world."""
        view, voxel = self._view, np.array(voxel, float)
        if view.ndim == 3:
            voxel[self.axis] = np.clip(round(voxel[self.axis]), 0, view.shape[self.axis] - 1)
        point = self._world(voxel)
        self._dims.point = tuple(point)
        return point

    def in_view(self, voxel: np.ndarray) -> bool:
        """Whether it would be on the canvas, in its own slice."""
        offset = self._world(voxel)[list(self._dims.displayed[-2:])] - self._camera.center[-2:]
        room = WELL_INSIDE * np.array(canvas_size(self._view.viewer)) / 2
        return bool((np.abs(offset) * self._camera.zoom <= room).all())

    def turn(self, axis: int) -> None:
        """Show the slices across an axis."""
        dims, layout = self._dims, self.layout(axis)
        dims.ndisplay = 2
        spatial = [dims.ndim - 3 + axis for axis in layout.axes[-self._view.ndim :]]
        dims.order = (*range(dims.ndim - len(spatial)), *spatial)
        if self.patient_axes:
            signs = self._mirrors()[list(layout.axes)] * layout.signs
            ways = zip(ORIENTATIONS, signs.tolist(), strict=True)
            orientation: Any = tuple(words[sign < 0] for words, sign in ways)
            self._camera.orientation = orientation

    def _bring_to_middle(self, voxel: Any) -> None:
        """Along an axis on which the whole image fits, it is the image that is centred."""
        shape = self._view.shape
        whole = self._room() >= self._camera.zoom
        middle = np.array(voxel, float)
        for axis, fits in zip(self._view.displayed_axes(), whole, strict=False):
            if fits:
                middle[axis - 3] = (shape[axis - 3] - 1) / 2
        self._centre(middle)

    def _is_on_slice(self, voxel: np.ndarray) -> bool:
        plane = self._view.plane()
        on_plane = plane is None or round(plane.position) == round(voxel[plane.axis])
        return on_plane and not self._view.extra_axes

    def _centre(self, voxel: np.ndarray) -> None:
        self._camera.center = tuple(self.slice_at(voxel)[list(self._dims.displayed)])

    def _world(self, voxel: np.ndarray) -> np.ndarray:
        point = np.array(self._dims.point, float)
        point[-self._view.layer.ndim :] = self._view.to_world(np.array([voxel]))[0]
        return point

    def _room(self) -> np.ndarray:
        """The zoom at which the image fills the canvas's height, and its width."""
        lengths = self._view.shape * step_sizes(self._view.matrix)
        axes = [axis - 3 for axis in self._view.displayed_axes()[-2:]]
        return np.maximum(canvas_size(self._view.viewer), 1) / lengths[axes]

    def _fitting_zoom(self) -> float:
        return FILL * float(self._room().min())

    def _mirrors(self) -> np.ndarray:
        """For (z, y, x), -1 where the layer's axis runs against the viewer's."""
        steps = np.pad(np.diag(self._view.matrix)[:-1], (3 - self._view.ndim, 0))
        return np.where(steps < 0, -1, 1)
