"""The two planes that the canvas does not show, through the cursor, and a project's thumbnail."""

from functools import partial
from time import monotonic

import numpy as np

from brickwalk.plugin.layers.camera import Layout
from brickwalk.plugin.layers.image_view import ImageView
from brickwalk.plugin.layers.navigator import Navigator
from brickwalk.plugin.layers.overlays import Overlays
from brickwalk.plugin.model import bookmark
from brickwalk.plugin.model.cross_section import CrossSection, SectionMaker
from brickwalk.plugin.model.job_queue import JobQueue
from brickwalk.plugin.model.seeded_slices import middle
from brickwalk.plugin.model.state import Session, State
from brickwalk.plugin.napari_versions import canvas_size

REST = (0.15, 3.0)  # the least and the most seconds between two readings
THUMBNAIL_PIXELS = 128


class SideViews:
    """They are read in the background, and only the latest wish is served."""

    def __init__(
        self,
        view: ImageView,
        session: Session,
        overlays: Overlays,
        navigator: Navigator,
        queue: JobQueue,
    ) -> None:
        self.sections: tuple[tuple[Layout, CrossSection], ...] = ()
        self.cursor = np.zeros(3)
        self._view, self._session, self._queue = view, session, queue
        self._overlays, self._navigator = overlays, navigator
        self._rest_until = 0.0
        self._behind = True
        self._shown: tuple = ()
        self._pictured: tuple = ((), False)

    @property
    def settled(self) -> bool:
        return self._queue.idle and not self._behind

    def tick(self, state: State, in_sight: bool) -> None:
        self._behind = self._behind or not self._queue.idle
        if not self._queue.idle or monotonic() < self._rest_until:
            return
        view, navigator = self._view, self._navigator
        contrast = tuple(view.layer.contrast_limits)
        looks = (state.seeds, state.revision, state.current, self._overlays.colors, contrast)
        in_sight = in_sight and view.ndim == 3 and view.viewer.dims.ndisplay == 2
        wish = (looks, navigator.viewpoint, navigator.cursor().tolist()) if in_sight else ()
        self._behind = True
        if wish and wish != self._shown:
            self._shown = wish
            self._cut_side_views(np.array(wish[2]))
        elif (state.seeds, state.current) != self._pictured:
            self._pictured = (state.seeds, state.current)
            self._cut_thumbnail(state)
        else:
            self._behind = False

    def _maker(self) -> SectionMaker:
        overlays, contrast = self._overlays, tuple(self._view.layer.contrast_limits)
        arrays = self._session.source.arrays
        return SectionMaker(overlays.pyramid, arrays, contrast, overlays.tints())

    def _width(self) -> float:
        """That of the canvas, in the image's unit."""
        spacing = self._overlays.pyramid.levels[0].spacing[-self._view.ndim :]
        return max(canvas_size(self._view.viewer)) / self._navigator.viewpoint.zoom * min(spacing)

    def _cut_side_views(self, cursor: np.ndarray) -> None:
        viewpoint, maker, width = self._navigator.viewpoint, self._maker(), self._width()
        layouts = [
            each for each in self._navigator.camera.layouts() if each.axes[0] != viewpoint.axis
        ]

        def cut(layout: Layout) -> tuple[Layout, CrossSection]:
            centre = np.array(viewpoint.voxel)  # so that the picture stands still under the mouse
            centre[layout.axes[0]] = cursor[layout.axes[0]]
            return layout, maker.cut(centre, width, layout.axes, layout.signs)

        def read() -> None:
            began = monotonic()
            try:
                self.sections, self.cursor = tuple(map(cut, layouts)), cursor
            finally:
                self._rest_until = monotonic() + float(np.clip(3 * (monotonic() - began), *REST))

        self._queue.submit(read)

    def _cut_thumbnail(self, state: State) -> None:
        """Through the latest seed of an object."""
        seeds = sorted(state.seeds, key=lambda seed: bool(seed.label))
        if seeds:
            seed, camera, ndim = seeds[-1], self._navigator.camera, self._view.ndim
            layout = camera.layout(seed.plane if seed.plane and ndim == 3 else 0)
            centre = np.pad(middle(seed), (3 - ndim, 0))
            self._queue.submit(partial(self._save_thumbnail, self._maker(), centre, layout))

    def _save_thumbnail(self, maker: SectionMaker, centre: np.ndarray, layout: Layout) -> None:
        section = maker.cut(centre, np.inf, layout.axes, layout.signs)
        height, width = np.ceil(THUMBNAIL_PIXELS * np.divide(section.size, max(section.size)))
        bookmark.save_thumbnail(self._session.seg.project, section.rgb, (int(width), int(height)))
