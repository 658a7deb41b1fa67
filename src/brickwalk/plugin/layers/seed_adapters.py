"""Points, Shapes and painted Labels as seeds, and changes of those seeds put back into them.

An adapter copies what it needs from its layer when it is made, so `marks` can run on any thread.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Labels, Layer, Points, Shapes

from brickwalk.errors import SeedError
from brickwalk.plugin.layers.image_view import ImageView
from brickwalk.plugin.layers.placement import last_axes, step_sizes, transform, world_matrix
from brickwalk.plugin.model.seed_sync import only_in, point_keys, shape_type
from brickwalk.seeds.checks import checked, checked_label, outside
from brickwalk.seeds.seed import Seed
from brickwalk.seeds.shapes import ellipse_in
from brickwalk.volume.image import Image

LARGEST_PAINTED_LAYER = 2**26  # voxels
ELLIPSE_VERTICES = 64
OPEN_SHAPES = ("line", "path")


class Role(NamedTuple):
    """What a layer's marks stand for."""

    label: int | None  # None: each has a label of its own
    background: int = 0  # the painted value that stands for label 0, if not 0


class Adapter(ABC):
    def __init__(self, layer: Any, role: Role, view: ImageView, image: Image) -> None:
        if layer.ndim < view.ndim:
            raise SeedError(
                f"The layer {layer.name!r} has {layer.ndim} dimensions, but seeds on this image "
                f"need {view.ndim}. Select the image, then make a new layer."
            )
        self.ignored = 0  # after `marks`: how many lie outside the image
        self._layer, self._role, self._image = layer, role, image
        shared = min(layer.ndim, view.layer.ndim)
        self._world = last_axes(world_matrix(layer, view.viewer), shared)
        image_matrix = last_axes(world_matrix(view.layer, view.viewer), shared)
        self._matrix = np.linalg.inv(image_matrix) @ self._world
        missing = view.layer.ndim - shared
        self._leading = view.chosen[missing : view.layer.ndim - view.ndim]
        self._times = {axis - missing: at for axis, at in view.times.items() if axis >= missing}

    @abstractmethod
    def marks(self) -> list[Seed]:
        """The seeds that the layer holds, in the image's voxels."""

    @abstractmethod
    def rewind(self, gone: Sequence[Seed], back: Sequence[Seed]) -> None:
        """Take some seeds out of the layer and put others in."""

    def _to_image(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points as voxels, and which of them lie at the time point that is segmented."""
        mapped = transform(self._matrix, points[:, 1 - len(self._matrix) :])
        now = np.ones(len(points), bool)
        for axis, index in self._times.items():
            now &= np.round(mapped[:, axis]) == index
        return mapped[:, -self._image.ndim :], now

    def _to_layer(self, voxels: np.ndarray) -> np.ndarray:
        full = np.hstack([np.tile(self._leading, (len(voxels), 1)), voxels])
        points = transform(np.linalg.inv(self._matrix), full)
        return np.pad(points, ((0, 0), (self._layer.ndim - points.shape[1], 0)))

    def _labels(self, count: int) -> np.ndarray:
        if self._role.label is not None:
            return np.full(count, self._role.label)
        if "label" not in self._layer.features:
            raise SeedError(f"The layer {self._layer.name!r} has no feature named 'label'.")
        column = self._layer.features["label"].iloc[:count]
        numbers = {value: checked_label(_as_number(value)) for value in column.unique()}
        return column.map(numbers).to_numpy(np.int64)

    def _grouped(self, points: np.ndarray, labels: np.ndarray) -> list[Seed]:
        voxels, now = self._to_image(points)
        inside = ~outside(voxels, self._image)
        self.ignored = int((now & ~inside).sum())
        voxels, labels = voxels[now & inside], labels[now & inside]
        return [Seed(0, "points", int(n), voxels[labels == n]) for n in np.unique(labels)]

    def _relabel_last(self, labels: Sequence[Any]) -> None:
        if self._role.label is None:
            features = self._layer.features.iloc[: len(self._layer.data)].copy()
            older = features["label"].tolist()[: len(features) - len(labels)]
            as_text = any(isinstance(value, str) for value in older)
            features["label"] = [*older, *(map(str, labels) if as_text else labels)]
            self._layer.features = features


class PointsAdapter(Adapter):
    def __init__(self, layer: Points, role: Role, view: ImageView, image: Image) -> None:
        super().__init__(layer, role, view, image)
        self._points, self._numbers = layer.data.copy(), self._labels(len(layer.data))

    def marks(self) -> list[Seed]:
        return self._grouped(self._points, self._numbers)

    def rewind(self, gone: Sequence[Seed], back: Sequence[Seed]) -> None:
        if gone:
            voxels, now = self._to_image(self._points)
            keys = np.concatenate([point_keys(seed.vertices, seed.label) for seed in gone])
            rows = now & np.isin(point_keys(voxels, self._numbers), keys)
            self._layer.remove(np.flatnonzero(rows).tolist())
        for seed in only_in(back, self.marks()):
            self._layer.add(self._to_layer(seed.vertices))
            self._layer.selected_data = set()
            self._relabel_last([seed.label] * len(seed.vertices))


class ShapesAdapter(Adapter):
    def __init__(self, layer: Shapes, role: Role, view: ImageView, image: Image) -> None:
        super().__init__(layer, role, view, image)
        self._shapes = [
            (np.array(vertices, float), kind, width, face[3] > 0, int(label))
            for vertices, kind, width, face, label in zip(
                layer.data,
                layer.shape_type,
                layer.edge_width,
                layer.face_color[: layer.nshapes],  # napari keeps those of abandoned shapes
                self._labels(layer.nshapes),
                strict=True,
            )
        ]
        self._steps = step_sizes(self._world)[-view.ndim :] / view.voxel_size
        self._viewed = plane.axis if (plane := view.plane()) else 0

    def marks(self) -> list[Seed]:
        return list(self._by_row().values())

    def rewind(self, gone: Sequence[Seed], back: Sequence[Seed]) -> None:
        rows = self._by_row()
        self._layer.remove([row for row, seed in rows.items() if not only_in([seed], gone)])
        for seed in only_in(back, list(rows.values())):
            kind = shape_type(seed)
            look: dict[str, Any] = {}
            if seed.kind == "stroke":
                look = {"edge_width": seed.radius / self._radius(1, seed.plane)}
                look |= {} if kind in OPEN_SHAPES else {"face_color": "transparent"}
            elif self._layer.current_face_color == "transparent":
                look = {"face_color": "white"}
            self._layer.add([self._to_layer(_shape_vertices(kind, seed))], shape_type=kind, **look)
            self._relabel_last([seed.label])

    def _by_row(self) -> dict[int, Seed]:
        seeds, self.ignored = {}, 0
        for row, (vertices, kind, width, filled, label) in enumerate(self._shapes):
            voxels, now = self._to_image(vertices)
            if not now.all():
                continue
            seed = Seed(0, "polygon", label, _outline(kind, voxels, filled), tag=kind)
            if kind in OPEN_SHAPES or not filled:
                plane = self._plane_of(voxels)
                seed = replace(seed, kind="stroke", radius=self._radius(width, plane), plane=plane)
            try:
                seeds[row] = checked(seed, self._image)
            except SeedError:
                self.ignored += 1
        return seeds

    def _plane_of(self, voxels: np.ndarray) -> int | None:
        flat = np.flatnonzero(np.ptp(voxels, axis=0) < 1e-3).tolist()
        if self._image.ndim == 2 or not flat:
            return None
        return self._viewed if self._viewed in flat else flat[0]

    def _radius(self, width: float, plane: int | None) -> float:
        """napari measures a line's width in the layer's own pixels."""
        steps = self._steps if plane is None else np.delete(self._steps, plane)
        return float(width / 2 * np.exp(np.log(steps).mean()))


# Where a whole layer stands for one label, its seeds do not tell which values to put back.
_taken_out: WeakKeyDictionary[Layer, np.ndarray] = WeakKeyDictionary()


class LabelsAdapter(Adapter):
    def __init__(self, layer: Labels, role: Role, view: ImageView, image: Image) -> None:
        super().__init__(layer, role, view, image)
        if layer.multiscale or layer.data.size > LARGEST_PAINTED_LAYER:
            raise SeedError(f"The layer {layer.name!r} is too large for seeds. Use the brush.")
        self._values = layer.data.copy() if isinstance(layer.data, np.ndarray) else layer.data

    def marks(self) -> list[Seed]:
        values = np.asarray(self._values)
        places = np.flatnonzero(values != 0)
        labels = values.ravel()[places].astype(np.int64)
        if self._role.label is None:
            labels[labels == self._role.background] = 0
        else:
            labels[:] = self._role.label
        return self._grouped(np.stack(np.unravel_index(places, values.shape), axis=1), labels)

    def rewind(self, gone: Sequence[Seed], back: Sequence[Seed]) -> None:
        data = self._layer.data
        if self._layer not in _taken_out or _taken_out[self._layer].shape != data.shape:
            _taken_out[self._layer] = np.zeros(data.shape, data.dtype)
        for seed in (*gone, *back):
            places = tuple(np.round(self._to_layer(seed.vertices)).astype(int).T)
            value, before = seed.label or self._role.background or 1, _taken_out[self._layer]
            if seed not in back:
                before[places], data[places] = data[places], 0
            elif self._role.label is None:
                data[places] = value
            else:
                data[places] = np.where(before[places], before[places], value)
        self._layer.refresh(extent=False)


ADAPTERS: dict[type[Layer], type[Adapter]] = {
    Points: PointsAdapter,
    Shapes: ShapesAdapter,
    Labels: LabelsAdapter,
}


def adapter_of(layer: Layer) -> type[Adapter] | None:
    return next((adapter for kind, adapter in ADAPTERS.items() if isinstance(layer, kind)), None)


def _outline(shape_type: str, vertices: np.ndarray, filled: bool) -> np.ndarray:
    """The polygon to fill or the line to follow. An ellipse comes as the corners of its box."""
    if shape_type == "ellipse":
        vertices = ellipse_in(vertices, ELLIPSE_VERTICES)
    if shape_type in OPEN_SHAPES or filled:
        return vertices
    return np.vstack([vertices, vertices[:1]])


def _shape_vertices(shape_type: str, seed: Seed) -> np.ndarray:
    """The vertices from which `_outline` made a seed's."""
    vertices = seed.vertices
    if shape_type not in OPEN_SHAPES and seed.kind == "stroke":
        vertices = vertices[:-1]
    if shape_type == "ellipse":
        centre = vertices.mean(axis=0)
        first, second = vertices[[0, ELLIPSE_VERTICES // 4]] - centre
        return centre + np.array([-first - second, first - second, first + second, second - first])
    return vertices


def _as_number(value: Any) -> Any:
    with suppress(TypeError, ValueError):
        return float(value)
    return value
