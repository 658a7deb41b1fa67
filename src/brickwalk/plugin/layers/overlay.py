"""A lazy layer on top of the image, whose voxels are fetched away from the thread that draws.

napari reads a layer while it refreshes it. So what is on screen is read in the background first,
and the refresh finds it ready. When the view moves to a large new area, napari gets a placeholder
made from the last one, and the real voxels follow. All other reads are answered directly.
"""

from collections.abc import Callable
from functools import partial
from threading import current_thread, main_thread
from time import monotonic
from typing import Any, cast

import numpy as np
from napari.layers import Image, Labels
from napari.settings import get_settings

from brickwalk.plugin.layers.image_view import ImageView
from brickwalk.plugin.model.job_queue import JobQueue
from brickwalk.plugin.model.overlay_pyramid import OverlayPyramid, Request
from brickwalk.plugin.model.pictures import Picture, blank, resampled
from brickwalk.plugin.napari_versions import can_lock_level
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.lazy import LazyArray

LARGEST_DIRECT_READ = 2**16  # voxels


class Overlay:
    def __init__(
        self,
        view: ImageView,
        pyramid: OverlayPyramid,
        queue: JobQueue,
        add: Callable[[Any], Image | Labels],
    ) -> None:
        """`add` makes a layer from its data and puts it into the viewer."""
        self.layer: Image | Labels | None = None
        self._view, self._pyramid, self._queue, self._add = view, pyramid, queue, add
        self._picture = blank(np.uint8)
        self._wanted = False  # a layer is to be added if there is none
        self._stale = self._hurry = False
        self._fetching = False
        self._fetched: tuple[Picture, dict[Request, np.ndarray]] | None = None
        self._rest_until = 0.0
        self._ready: dict[Request, np.ndarray] = {}  # for the refresh that is under way
        self._drawn: tuple[Request, np.ndarray] | None = None
        self._asked: Request | None = None
        self._thumbnail = np.zeros(0)
        self._thumbnail_is_next = False  # napari reads it right after the view
        self._thumbnail_is_old = False

    @property
    def settled(self) -> bool:
        return not (self._fetching or self._needs_fetch())

    @property
    def reading(self) -> bool:
        return self._fetching and self._fetched is None

    def discard(self) -> None:
        """Spend no frame on voxels that were fetched before an edit."""
        if self._fetched is not None:
            self._fetched, self._fetching, self._stale = None, False, True

    def show(self, picture: Picture, add: bool = True, hurry: bool = False) -> None:
        """Draw this from now on. Without `add`, only if the layer is there already."""
        self._picture, self._stale = picture, True
        self._wanted |= add and self.layer is None
        self._hurry |= hurry

    def remove(self) -> None:
        layer, self.layer, self._wanted = self.layer, None, False
        self._drawn = self._asked = None
        if layer in self._view.viewer.layers:
            self._view.viewer.layers.remove(layer)

    def close(self) -> None:
        self._picture = blank(self._picture.dtype)
        self.remove()

    def unlock_level(self) -> None:
        if self.layer and can_lock_level(self.layer) and self.layer.locked_data_level is not None:
            self.layer.locked_data_level = None

    def tick(self, may_add: bool) -> None:
        if self.layer is not None and self.layer not in self._view.viewer.layers:
            self.remove()
        if self._fetched is not None and (may_add or self.layer is not None):
            fetched, self._fetched, self._fetching = self._fetched, None, False
            self._draw(*fetched)
        rested = self._hurry or monotonic() >= self._rest_until
        if rested and not self._fetching and self._needs_fetch():
            self._fetching, self._stale, self._hurry = True, False, False
            requests = [self._request(self._resolution_wanted()), self._request(-1, whole=True)]
            self._queue.submit(partial(self._fetch, self._picture, requests))

    def update_thumbnail(self) -> None:
        """Not before the last change, as it has the whole list of layers drawn again."""
        if self._thumbnail_is_old and self.settled and self.layer is not None:
            self._thumbnail_is_old = False
            self.layer.refresh(data_displayed=False, extent=False, highlight=False)

    def _needs_fetch(self) -> bool:
        if self.layer is None:
            return self._wanted
        return self.layer.visible and (
            self._stale or self._resolution_wanted() != self.layer.data_level
        )

    def _resolution_wanted(self) -> int:
        if self.layer is None:
            return -1
        in_3d = len(self._view.displayed_axes()) == 3
        if in_3d and can_lock_level(self.layer) and self.layer.locked_data_level is None:
            return self._pyramid.resolution_in_3d
        return self.layer.data_level

    def _request(self, resolution: int, whole: bool = False) -> Request:
        """What napari reads to draw a resolution, or to make a thumbnail of the `whole` slice."""
        resolution %= len(self._pyramid.resolutions)
        shape, plane, layer = (
            self._pyramid.resolutions[resolution].shape,
            self._view.plane(),
            self.layer,
        )
        start, stop = [0, 0, 0], list(shape)
        axes = self._view.displayed_axes()
        if layer is not None and layer.multiscale and len(axes) == 2 and not whole:
            for axis in axes:
                first, last = layer.corner_pixels[:, axis - 3].tolist()
                start[axis], stop[axis] = min(first, shape[axis] - 1), min(last + 1, shape[axis])
        if plane is not None:
            start[plane.axis] = self._pyramid.index_shown(resolution, plane)
            stop[plane.axis] = start[plane.axis] + 1
        return Request(resolution, Box(cast(Int3, tuple(start)), cast(Int3, tuple(stop))), plane)

    def _fetch(self, picture: Picture, requests: list[Request]) -> None:
        began, voxels = monotonic(), {}
        try:
            voxels = {request: picture.read(request) for request in dict.fromkeys(requests)}
        finally:
            # Resting for longer than it read leaves most of the time to the solver.
            self._rest_until = monotonic() + max(0.1, 2 * (monotonic() - began))
            self._fetched = (picture, voxels)

    def _draw(self, picture: Picture, voxels: dict[Request, np.ndarray]) -> None:
        if not voxels:  # The read failed, and the queue has reported it.
            self._wanted = False
            return
        self._ready = voxels
        *_, self._thumbnail = voxels.values()
        try:
            if self.layer is not None:
                self._refresh(self.layer, picture, next(iter(voxels)))
            elif self._wanted:
                self.layer, self._wanted = self._add(self._arrays(picture)), False
                self._drawn = next(iter(voxels.items()))
                self._asked = self._drawn[0]
        finally:
            self._ready = {}

    def _refresh(self, layer: Image | Labels, picture: Picture, request: Request) -> None:
        if layer.dtype != picture.dtype:
            layer.data = self._arrays(picture)
            layer.editable = False
        elif request != self._request(self._resolution_wanted()):
            # The view has moved on. This is still the best source for a placeholder.
            self._drawn, self._asked, self._stale = (request, self._ready[request]), None, True
            layer.refresh(extent=False, highlight=False, thumbnail=False)
        elif request.resolution != layer.data_level:
            layer.locked_data_level = request.resolution
        elif not (
            self._drawn
            and self._drawn[0] == request == self._asked
            and np.array_equal(self._drawn[1], self._ready[request])
        ):
            layer.refresh(extent=False, highlight=False, thumbnail=False)
            self._thumbnail_is_old = True

    def _arrays(self, picture: Picture) -> Any:
        def array(resolution: int, shape: Int3) -> LazyArray:
            # A lambda, because duplicating a layer would copy whatever a method is bound to.
            return LazyArray(
                shape,
                picture.dtype,
                lambda box: self._read(resolution, box).astype(picture.dtype, copy=False),
                self._view.ndim,
            )

        arrays = [
            array(index, resolution.shape)
            for index, resolution in enumerate(self._pyramid.resolutions)
        ]
        return arrays if len(arrays) > 1 else arrays[0]

    def _read(self, resolution: int, box: Box) -> np.ndarray:
        request = self._pyramid.request(resolution, box, self._view.plane())
        layer = self.layer
        on_screen = (
            current_thread() is main_thread()
            and not get_settings().experimental.async_
            and layer is not None
            and layer.visible
            and resolution == layer.data_level
            and request == self._request(resolution)
        )
        if not on_screen:
            may_be_old, self._thumbnail_is_next = self._thumbnail_is_next, False
            if may_be_old and box.shape == self._thumbnail.shape:
                return self._thumbnail
            return self._ready[request] if request in self._ready else self._picture.read(request)
        is_new, self._asked = request != self._asked, request
        if request in self._ready:
            self._drawn = (request, self._ready[request])
        elif is_new and self._drawn and box.size > LARGEST_DIRECT_READ:
            self._stale = self._hurry = self._thumbnail_is_next = True
            self._drawn = (request, resampled(self._pyramid, request, *self._drawn))
        else:
            self._drawn = (request, self._picture.read(request))
        return self._drawn[1]
