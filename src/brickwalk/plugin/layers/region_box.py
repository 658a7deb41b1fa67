"""A rectangle that the user draws, to confine the work to."""

from collections.abc import Callable
from typing import Any

from napari.layers import Shapes

from brickwalk.errors import SeedError
from brickwalk.plugin.layers.image_view import ImageView
from brickwalk.plugin.napari_versions import camera_of

EDGE_PIXELS = 2


class RegionBox:
    """A Shapes layer that is in hand until one rectangle is drawn."""

    def __init__(self, view: ImageView, on_drawn: Callable[["RegionBox"], None]) -> None:
        self._view, self._on_drawn, self._drawn = view, on_drawn, False
        self.layer = view.new_layer(Shapes, "box")
        view.viewer.layers.append(self.layer)
        self.layer.current_face_color, self.layer.current_edge_color = "transparent", "white"
        self.layer.current_edge_width = EDGE_PIXELS / camera_of(view.viewer).zoom / view.voxel_size
        self.layer.mode = "add_rectangle"
        self.layer.events.data.connect(self._on_data)

    def finish(self) -> bool:
        """Close, if the rectangle is drawn or the user has taken another layer."""
        if not self._drawn and self._view.viewer.layers.selection.active is self.layer:
            return False
        self.close()
        if self._drawn:
            self._on_drawn(self)
        return True

    def region(self, before: tuple[slice, ...] | None) -> tuple[slice, ...]:
        """Across the slices it stays as `before`, so a box in another plane sets the depth."""
        drawn = self._view.region_around(self.layer.data[-1])
        region = list(before or [slice(None)] * len(drawn))
        for axis in self._view.displayed_axes():
            region[axis - 3] = side = drawn[axis - 3]
            if side.stop - side.start < 2:
                raise SeedError("That box holds next to nothing of the image. Drag a larger one.")
        return tuple(region)

    def close(self) -> None:
        if self.layer in self._view.viewer.layers:
            self._view.viewer.layers.remove(self.layer)

    def _on_data(self, event: Any) -> None:
        self._drawn = event.action == "added" and self.layer.nshapes > 0
