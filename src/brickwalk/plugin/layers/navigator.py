"""Tells the solver where the user looks, and takes the user to seeds and to doubtful spots."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Points

from brickwalk.plugin.layers.camera import Camera
from brickwalk.plugin.layers.image_view import ImageView
from brickwalk.plugin.layers.overlays import insert_quietly
from brickwalk.plugin.model.controller import Controller
from brickwalk.plugin.model.job_queue import JobQueue
from brickwalk.plugin.model.overlay_pyramid import OverlayPyramid
from brickwalk.plugin.model.seeded_slices import middle, seeded_slices
from brickwalk.plugin.napari_versions import camera_of, canvas_size
from brickwalk.seeds.seed import Seed
from brickwalk.segmentation import Segmentation

SPOTS = 10
RING, RING_PIXELS = "doubtful spot", 36


class Navigator:
    def __init__(
        self, view: ImageView, pyramid: OverlayPyramid, seg: Segmentation, controller: Controller
    ) -> None:
        self.camera = Camera(view)
        self.slices: dict[int, tuple[int, np.ndarray]] = {}  # as `seeded_slices` gives them
        self.viewpoint = self.camera.viewpoint()
        self._view, self._pyramid, self._seg, self._controller = view, pyramid, seg, controller
        self._queue = JobQueue("slices", controller.report)
        self._seen: tuple = ()
        self._slices_for: tuple = ()
        self._last_place: np.ndarray | None = None  # that was clicked or gone to
        self._spots: list[np.ndarray] = []  # not yet visited
        self._spots_for: object = None  # the seeds that they were found for
        self._ring: Any = None
        view.viewer.mouse_drag_callbacks.append(self._on_press)

    @property
    def settled(self) -> bool:
        return self._queue.idle and self._slices_for == self._slices_wanted()

    def close(self) -> None:
        self._view.viewer.mouse_drag_callbacks.remove(self._on_press)
        if self._ring in self._view.viewer.layers:
            self._view.viewer.layers.remove(self._ring)

    def follow_view(self) -> None:
        if self._ring and self._ring.visible and self._spots_for != self._controller.state.seeds:
            self._ring.visible = False
        viewer = self._view.viewer
        camera, dims = camera_of(viewer), viewer.dims
        seen = (camera.center, camera.zoom, dims.point, dims.displayed, canvas_size(viewer))
        if seen != self._seen:
            self._seen, self.viewpoint = seen, self.camera.viewpoint()
            self._seg.focus(*self._focus())
        if self._queue.idle and (wanted := self._slices_wanted()) != self._slices_for:
            self._slices_for = wanted
            self._queue.submit(partial(self._find_slices, *wanted))

    def cursor(self) -> np.ndarray:
        """In the slice on screen: under the mouse, or else the last place, or else the middle."""
        view, (axis, centre, _) = self._view, self.viewpoint
        voxel, places = np.array(centre), [self._last_place]
        if view.viewer.mouse_over_canvas and view.viewer.dims.ndisplay == 2:
            places.insert(0, view.to_voxels(view.viewer.cursor.position))
        for place in places:
            if place is not None and self._inside(place) and self.camera.in_view(place):
                voxel = place.copy()
                break
        if view.ndim == 3:
            voxel[axis] = centre[axis]
        return np.clip(np.round(voxel), 0, view.shape - 1)

    def column_in_view(self) -> tuple[slice, ...] | None:
        """What the canvas shows of the image, through all slices."""
        region, _ = self._focus()
        if region is None or self._view.ndim == 2:
            return region
        return tuple(slice(None) if a == self.camera.axis else s for a, s in enumerate(region))

    def show_plane(self, axis: int) -> None:
        if self._view.viewer.dims.ndisplay == 2 or self._last_place is None:
            self._last_place = self.cursor()
        self.camera.show_plane(axis, self._last_place)

    def show_3d(self) -> None:
        if self._view.viewer.dims.ndisplay == 2:
            self._last_place = self.cursor()
        self.camera.show_3d()

    def reveal(self, voxel: np.ndarray) -> None:
        self._last_place = np.clip(voxel, 0, self._view.shape - 1)
        self.camera.reveal(self._last_place)

    def reveal_seeds(self, seeds: Sequence[Seed]) -> None:
        """Show the latest of these, in the plane that it was drawn in."""
        if self._view.viewer.dims.ndisplay == 2:
            seed = max(seeds, key=lambda seed: seed.id)
            if self._view.ndim == 3 and seed.plane not in (None, self.camera.axis):
                self.camera.show_plane(seed.plane or 0, middle(seed))
            self.reveal(middle(seed))

    def step_to_seeds(self, step: int) -> None:
        """Go to the next slice with seeds, forwards (1) or backwards (-1), and round again."""
        if indices := sorted(self.slices, reverse=step < 0):
            viewpoint = self.camera.viewpoint()
            here = round(viewpoint.voxel[viewpoint.axis])
            index = next((index for index in indices if (index - here) * step > 0), indices[0])
            self.reveal(self.slices[index][1])

    def next_doubtful_spot(self) -> None:
        state = self._controller.state
        if self._spots and self._spots_for == state.seeds:
            self._show(self._spots.pop(0))
        elif state.revision and state.solvable:
            self._spots_for = state.seeds
            self._controller.suggest(SPOTS, self._visit)

    def _on_press(self, viewer: object, event: Any) -> None:
        if self._view.viewer.dims.ndisplay == 2:
            self._last_place = self._view.to_voxels(event.position)

    def _inside(self, voxel: np.ndarray) -> bool:
        return bool(((voxel >= -0.5) & (voxel < self._view.shape - 0.5)).all())

    def _slices_wanted(self) -> tuple:
        seeds = self._controller.state.seeds if self._view.ndim == 3 else ()
        return seeds, self.camera.axis

    def _find_slices(self, seeds: Sequence[Seed], axis: int) -> None:
        slices = seeded_slices(seeds, axis, self._pyramid.levels[0].spacing)
        count = self._pyramid.shape[axis]
        self.slices = {index: seed for index, seed in slices.items() if 0 <= index < count}

    def _visit(self, spots: np.ndarray) -> None:
        session = self._controller.state.session
        if len(spots) and session is not None and session.seg is self._seg:
            self._show(spots[0])
            self._spots = list(spots[1:])

    def _show(self, spot: np.ndarray) -> None:
        view, layers = self._view, self._view.viewer.layers
        self.reveal(spot)
        if self._ring is None or self._ring not in layers:
            self._ring = view.new_layer(Points, RING)
            insert_quietly(layers, len(layers), self._ring)
        self._ring.data = np.array([spot])
        self._ring.size = RING_PIXELS / camera_of(view.viewer).zoom / abs(self._ring.scale[-1])
        self._ring.border_width = 0.08
        self._ring.face_color, self._ring.border_color = "transparent", "white"
        self._ring.editable, self._ring.visible = False, True

    def _focus(self) -> tuple[tuple[slice, ...] | None, int]:
        view, pyramid = self._view, self._pyramid
        if view.viewer.dims.ndisplay == 3:
            return (slice(None),) * view.ndim, pyramid.resolutions[pyramid.resolution_in_3d].level
        region = view.region_around(corners := view.visible_corners())
        if any(side.start >= side.stop for side in region):
            return None, 0
        voxels_per_pixel = np.full(3, np.inf)
        for axis, pixels in zip(view.displayed_axes(), canvas_size(view.viewer), strict=False):
            voxels_per_pixel[axis] = np.ptp(corners[:, axis - 3]) / max(pixels, 1)
        return region, pyramid.level_at(voxels_per_pixel.tolist())
