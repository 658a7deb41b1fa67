"""The image layer that is being segmented, and how the viewer looks at it."""

from dataclasses import dataclass
from itertools import product, takewhile
from typing import Any, NamedTuple, cast

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Points, Shapes

from brickwalk.plugin.layers import placement
from brickwalk.plugin.layers.metadata import SAMPLE_ID, as_metadata, file_of, notes_of
from brickwalk.plugin.model.overlay_pyramid import Plane
from brickwalk.plugin.model.source import Pinned, Source
from brickwalk.plugin.napari_versions import camera_of, canvas_size
from brickwalk.volume.box import Int3

TIME_NAMES = ("t", "time")
CHANNEL_NAMES = ("c", "ch", "channel")


class ExtraAxis(NamedTuple):
    """An axis that is not spatial, of which one index is segmented."""

    name: str
    size: int


@dataclass(frozen=True, eq=False)
class ImageView:
    viewer: ViewerModel
    layer: Image
    chosen: tuple[int, ...]  # an index for each of `extra_axes`

    @classmethod
    def of(cls, viewer: ViewerModel, layer: Image) -> "ImageView":
        """At the time point that was asked for, or else where the viewer's sliders are."""
        view = cls(viewer, layer, ())
        shown = [*view._position()[: layer.ndim - view.ndim], 0]
        shown[0] = notes_of(layer).get("timepoint", shown[0])
        sizes = [extra.size for extra in view.extra_axes]
        chosen = [min(max(round(at), 0), size - 1) for at, size in zip(shown, sizes, strict=False)]
        return cls(viewer, layer, tuple(chosen))

    @property
    def ndim(self) -> int:
        """The number of spatial axes, which are the layer's last."""
        names = (name.lower() for name in self.layer.axis_labels)
        leading = len(list(takewhile((TIME_NAMES + CHANNEL_NAMES).__contains__, names)))
        return min(max(self.layer.ndim - leading, 2), 3)

    @property
    def extra_axes(self) -> list[ExtraAxis]:
        shape = self.layer.data.shape
        extra_axes = []
        for axis in range(self.layer.ndim - self.ndim):
            name = self.layer.axis_labels[axis].lower()
            is_channel = name in CHANNEL_NAMES or (axis > 0 and name not in TIME_NAMES)
            extra_axes.append(ExtraAxis("Channel" if is_channel else "Time point", shape[axis]))
        return extra_axes + [ExtraAxis("Channel", shape[-1])] * self.layer.rgb

    @property
    def level_shapes(self) -> list[Int3]:
        spatial = self.layer.level_shapes[:, self.layer.ndim - self.ndim : self.layer.ndim]
        return [cast(Int3, (1, *shape)[-3:]) for shape in spatial.tolist()]

    @property
    def matrix(self) -> np.ndarray:
        """From the image's spatial voxels to the viewer's last axes."""
        return placement.last_axes(placement.world_matrix(self.layer, self.viewer), self.ndim)

    @property
    def voxel_size(self) -> float:
        """In the world, along the finest axis: the unit of a stroke's radius."""
        return float(placement.step_sizes(self.matrix).min())

    def source(self) -> Source:
        layer, notes = self.layer, notes_of(self.layer)
        arrays: list[Any] = list(layer.data) if layer.multiscale else [layer.data]
        if self.chosen:
            leading = layer.ndim - self.ndim
            arrays = [Pinned(a, self.chosen[:leading], self.chosen[leading:]) for a in arrays]
        matrix = placement.last_axes(placement.own_matrix(layer), self.ndim)
        unit = layer.units[-1]
        convert = [
            (1 * own).to(unit).magnitude if own.is_compatible_with(unit) else 1
            for own in layer.units[-self.ndim :]
        ]
        return Source(
            layer.name,
            arrays,
            spacing=tuple((placement.step_sizes(matrix) * convert).tolist()),
            origin=tuple((matrix[:-1, -1] * convert).tolist()),
            unit=placement.length_unit(unit),
            path=file_of(layer),
            channel=notes.get("channel"),
            timepoint=next(iter(self.times.values()), 0),
            project=notes.get("project"),
            is_sample=notes.get("image_id") == SAMPLE_ID,
        )

    def new_layer(self, kind: type[Points | Shapes], name: str, ours: bool = True) -> Any:
        """An empty one in the image's voxels. Unless it is `ours`, it may hold seeds."""
        notes = as_metadata({"overlay": name}) if ours else {}
        place = placement.placement(self.layer, self.ndim)
        return kind(ndim=self.ndim, name=name, metadata=notes, **place)

    def to_voxels(self, world: Any) -> np.ndarray:
        return placement.transform(np.linalg.inv(self.matrix), np.asarray(world)[..., -self.ndim :])

    @property
    def times(self) -> dict[int, int]:
        """The chosen index on each axis of time."""
        pairs = enumerate(zip(self.extra_axes, self.chosen, strict=True))
        return {axis: index for axis, (extra, index) in pairs if extra.name == "Time point"}

    def shows_chosen_time(self) -> bool:
        position = self._position()
        return all(round(position[axis]) == index for axis, index in self.times.items())

    def to_world(self, voxels: np.ndarray) -> np.ndarray:
        """Points of the image as points on all of the layer's axes."""
        leading = np.tile(self.chosen[: self.layer.ndim - self.ndim], (len(voxels), 1))
        matrix = placement.world_matrix(self.layer, self.viewer)
        return placement.transform(matrix, np.hstack([leading, voxels]))

    def show_chosen(self) -> None:
        """Move the viewer's sliders to the time point and channel that are segmented."""
        world = self.to_world(np.zeros((1, self.ndim)))[0]
        for axis in range(self.layer.ndim - self.ndim):
            self.viewer.dims.set_point(axis - self.layer.ndim, world[axis])

    def displayed_axes(self) -> list[int]:
        """Those of (z, y, x) that lie in the screen, from its rows to its columns."""
        axes = (axis - self.viewer.dims.ndim + 3 for axis in self.viewer.dims.displayed)
        return [axis for axis in axes if axis >= 3 - self.ndim]

    def plane(self) -> Plane | None:
        """None unless the viewer shows one slice of a volume."""
        across = {0, 1, 2} - set(self.displayed_axes())
        if self.ndim == 2 or len(across) != 1:
            return None
        axis = across.pop()
        return Plane(axis, float(self._position()[axis - 3]))

    def visible_corners(self) -> np.ndarray:
        """The corners of the canvas in a 2D view, in voxels."""
        camera, dims = camera_of(self.viewer), self.viewer.dims
        half = np.array(canvas_size(self.viewer)) / camera.zoom / 2
        corners = np.tile(dims.point, (4, 1))
        corners[:, dims.displayed] = camera.center[-2:] + half * list(product((-1, 1), repeat=2))
        return self.to_voxels(corners)

    @property
    def shape(self) -> np.ndarray:
        return np.array(self.level_shapes[0][-self.ndim :])

    def region_around(self, corners: np.ndarray) -> tuple[slice, ...]:
        """The voxels between these, as far as the image goes. It may be empty."""
        ends = np.round([corners.min(axis=0), corners.max(axis=0) + 1])
        return tuple(map(slice, *np.clip(ends, 0, self.shape).astype(int).tolist()))

    def coincides(self, other: "ImageView") -> bool:
        """Whether the two have their voxels in the same places."""
        return np.array_equal(self.shape, other.shape) and np.allclose(self.matrix, other.matrix)

    def _position(self) -> np.ndarray:
        inverse = np.linalg.inv(placement.world_matrix(self.layer, self.viewer))
        point = (0,) * self.layer.ndim + self.viewer.dims.point
        return placement.transform(inverse, point[-self.layer.ndim :])
