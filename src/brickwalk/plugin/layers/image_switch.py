"""Brings the picked image into view, when the viewer holds others too.

napari spreads its sliders over all layers, hidden or not, and puts them into the smallest unit
that any has. A scan in millimetres beside a sample in micrometres has a million steps, and
napari draws its multiscale layers at the wrong level. So the viewer takes the picked image's unit.
"""

from itertools import product
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from brickwalk.plugin.layers.camera import Camera
from brickwalk.plugin.layers.image_view import ImageView
from brickwalk.plugin.layers.metadata import image_id, is_users_image, notes_of
from brickwalk.plugin.layers.placement import step_sizes, transform, world_matrix
from brickwalk.plugin.model.bookmark import Viewpoint
from brickwalk.plugin.napari_versions import camera_of, shared_units


class ImageSwitch:
    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._view: ImageView | None = None  # the last one, also after its layer has gone
        self._hidden: WeakSet[Layer] = WeakSet()
        self._viewpoints: WeakKeyDictionary[Layer, Viewpoint] = WeakKeyDictionary()
        self._orientation = camera_of(viewer).orientation
        self._units: object = None
        self._seen: tuple = ()
        self._sliders: tuple = ()
        self._units_set = self._view_lost = False
        # napari fails on a layer that cannot be put into units that were set.
        viewer.layers.events.inserting.connect(self.release_units)
        viewer.layers.events.removing.connect(self.release_units)
        self._was_reset = False
        viewer.events.reset_view.connect(self._on_reset)

    def close(self) -> None:
        self._viewer.layers.events.inserting.disconnect(self.release_units)
        self._viewer.layers.events.removing.disconnect(self.release_units)
        self._viewer.events.reset_view.disconnect(self._on_reset)
        self.release_units()

    @property
    def viewpoint(self) -> Viewpoint | None:
        """The last 2D view of the picked image."""
        return self._viewpoints.get(self._view.layer) if self._view else None

    def show(self, view: ImageView) -> None:
        before, self._view = self._view, view
        if before is not None and before.layer is view.layer and self.viewpoint:
            return
        hid_images = self._hide_others(view)
        self._fit_units(view)
        self._fit_sliders(view)
        camera, self._units = Camera(view), shared_units(self._viewer)
        lost, self._view_lost, self._was_reset = self._view_lost, False, False
        first = camera.layouts()[0].axes[0]
        if not camera.patient_axes and before is not None and Camera(before).patient_axes:
            camera_of(self._viewer).orientation = self._orientation
        if before is not None and before.layer in self._viewer.layers and view.coincides(before):
            if viewpoint := self._viewpoints.get(before.layer):
                self._viewpoints[view.layer], self._view_lost = viewpoint, lost
            return
        if self.viewpoint:
            camera.go_to(self.viewpoint)
        elif before or hid_images or (camera.patient_axes and camera.axis != first):
            camera.show_whole(first)
        elif camera.patient_axes and self._viewer.dims.ndisplay == 2:
            camera.turn(first)

    def follow_viewer(self, view: ImageView) -> None:
        """Keep the view when the viewer's units change, and the sliders on what is visible."""
        camera, dims = camera_of(self._viewer), self._viewer.dims
        self._fit_units(view)
        self._fit_sliders(view)
        units = shared_units(self._viewer)
        if units != self._units or (self._view_lost and dims.ndisplay == 2):
            self.return_to_viewpoint(view)
        elif self._was_reset and any(is_users_image(each) for each in self._hidden_layers()):
            # napari has made room for the hidden images too.
            if dims.ndisplay == 3:
                Camera(view).show_3d()
            else:
                Camera(view).fit(Camera(view).viewpoint().voxel)
        self._units, self._view_lost, self._was_reset = units, False, False
        seen = (view, camera.center, camera.zoom, dims.point, dims.order)
        if seen != self._seen and dims.ndisplay == 2:
            self._seen, self._viewpoints[view.layer] = seen, Camera(view).viewpoint()

    def return_to_viewpoint(self, view: ImageView) -> None:
        if self.viewpoint and self._viewer.dims.ndisplay == 2:
            Camera(view).go_to(self.viewpoint)
        elif self.viewpoint:
            Camera(view).show_3d()

    def _on_reset(self) -> None:
        self._was_reset = True

    def _hidden_layers(self) -> list[Layer]:
        return [each for each in self._viewer.layers if each in self._hidden and not each.visible]

    def _fit_units(self, view: ImageView) -> None:
        shared, own = shared_units(self._viewer), view.layer.units[-view.ndim :]
        if shared is not None and shared[-view.ndim :] != own:
            self._viewer.layers.units = (*shared[: -view.ndim], *own)
            self._units_set = True

    def release_units(self, *_: object) -> None:
        if self._units_set:
            self._viewer.layers.units = None
            self._units_set, self._view_lost = False, True

    def _fit_sliders(self, view: ImageView) -> None:
        layers, dims = self._viewer.layers, self._viewer.dims
        if sum(map(is_users_image, layers)) < 2 and not self._hidden_layers():
            return
        others = [layer for layer in layers if is_users_image(layer) and layer.visible]
        if (view, others, dims.range) == self._sliders:
            return
        ndim = view.layer.ndim
        low, high, step = np.stack([self._span(each, ndim) for each in (view.layer, *others)], 1)
        steps = np.nanmin(step, axis=0)
        # napari rounds the number of steps down.
        ranges = np.transpose([np.nanmin(low, 0), np.nanmax(high, 0) + steps / 1e6, steps])
        point = dims.point
        dims.set_range(range(dims.ndim - ndim, dims.ndim), ranges.tolist())
        dims.point = point  # A slider that gets shorter jumps to its end.
        self._sliders = (view, others, dims.range)

    def _span(self, layer: Layer, ndim: int) -> np.ndarray:
        """Its first place, last place and step on the viewer's last axes, or NaN."""
        matrix, sizes = world_matrix(layer, self._viewer), layer.level_shapes[0][: layer.ndim]
        corners = transform(matrix, list(product(*((0, size - 1) for size in sizes))))
        span = np.array([corners.min(axis=0), corners.max(axis=0), step_sizes(matrix)])
        return np.pad(span, ((0, 0), (ndim, 0)), constant_values=np.nan)[:, -ndim:]

    def _hide_others(self, view: ImageView) -> bool:
        """Images that lie elsewhere or on top, and their seeds. True if there are such images."""
        layers, own, found = self._viewer.layers, image_id(view.layer), False
        for index, layer in enumerate(layers):
            if layer is view.layer:
                hide, layer.visible = False, True
            elif is_users_image(layer):
                covers = index > layers.index(view.layer) and _is_opaque(layer)
                elsewhere = not view.coincides(ImageView(self._viewer, layer, ()))
                hide, found = covers or elsewhere, found or elsewhere
            else:
                hide = notes_of(layer).get("image_id", own) != own
            if hide and layer.visible:
                self._hidden.add(layer)
                layer.visible = False
            elif not hide and layer in self._hidden:
                self._hidden.discard(layer)
                layer.visible = True
        return found


def _is_opaque(layer: Image) -> bool:
    return layer.opacity == 1 and layer.blending != "additive"
