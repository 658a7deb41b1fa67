"""A label image, seen on the grid of the image that it belongs to. Nothing is read until asked."""

import os
import warnings
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from brickwalk.errors import BrickwalkWarning, ImageError
from brickwalk.io.images.dataset import Dataset, closed_on_error
from brickwalk.io.images.location import Location
from brickwalk.io.images.opening import open_dataset, select
from brickwalk.io.images.placing import UNSTATED, completed
from brickwalk.io.units import common_unit
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.image import Blocks, Geometry, Image
from brickwalk.volume.levels import guess_factor

_READ_VOXELS = 2**23
_TYPED = 0.02  # a voxel size that was typed again may be off by this share


@dataclass(frozen=True)
class PlacedLabels:
    """`Blocks` of the image's shape: the nearest label at each voxel, or 0 beyond the labels."""

    source: Blocks
    matrix: np.ndarray  # from the image's voxels to the source's
    shape: Int3
    stored: Image = field(repr=False)  # for its location, paths and stamp
    chunks: Int3 | None = None

    @property
    def dtype(self) -> np.dtype:
        return self.source.dtype

    @property
    def is_voxelwise(self) -> bool:
        return self.source.shape == self.shape and np.array_equal(self.matrix, np.eye(4))

    def close(self) -> None:
        self.stored.close()

    def reach(self, box: Box) -> Box:
        """The image's voxels that may take their label from this box of the source."""
        edges = _corners(np.subtract(box.start, 0.5), np.subtract(box.stop, 0.5))
        voxels = transformed(np.linalg.inv(self.matrix), edges)
        return Box.around(np.vstack([np.floor(voxels), np.ceil(voxels)])) & Box.of(self.shape)

    def read(self, box: Box) -> np.ndarray:
        if self.is_voxelwise:
            return self.source.read(box)
        ends = nearest(transformed(self.matrix, _corners(box.start, np.subtract(box.stop, 1))))
        needed = Box.around(ends) & Box.of(self.source.shape)
        if not needed.size:
            return np.zeros(box.shape, self.dtype)
        if max(needed.size, box.size) > _READ_VOXELS and box.size > 1:
            axis = int(np.argmax(box.shape))
            return np.concatenate([self.read(half) for half in box.halves()], axis)
        grid, index = np.ogrid[box.slices], []
        for row, low, size in zip(self.matrix, needed.start, needed.shape, strict=False):
            # Leaving out the zeros keeps an index one-dimensional unless the grids are turned.
            along = row[3] + sum(step * axis for step, axis in zip(row, grid, strict=False) if step)
            index.append(np.clip(nearest(along) - low + 1, 0, size + 1))
        return np.pad(self.source.read(needed), 1)[tuple(index)]


@dataclass(frozen=True)
class _Segments:
    """3D Slicer keeps segments that overlap in layers. Here the later segment wins."""

    layers: dict[int, Blocks]
    segments: list[tuple[int, int, int]]  # the layer, the value there, and the label
    shape: Int3
    chunks: Int3 | None
    dtype: np.dtype

    def read(self, box: Box) -> np.ndarray:
        blocks = {number: layer.read(box) for number, layer in self.layers.items()}
        labels = np.zeros(box.shape, self.dtype)
        for layer, value, label in self.segments:
            labels[blocks[layer] == value] = label
        return labels


def open_labels(
    source: Any, image: Image, *, stretch: bool = False, matrix: np.ndarray | None = None
) -> PlacedLabels:
    """Place a path, URL or array by its geometry. Close the result when it is done with.

    Labels with no geometry must have the image's shape or, with `stretch`, span the same extent.
    A `matrix` from an earlier call places them as they were then.
    """
    dataset = open_dataset(source)
    location = dataset.location
    by_shape = bool(location and location.as_stored)
    if location and dataset.header.get("paletted"):  # the indices are the labels
        dataset.close()
        dataset = open_dataset(str(replace(location, as_stored=True)))
    with closed_on_error(dataset.close):
        timepoint = image.timepoint if dataset.length("t") == image.timepoints else None
        layered = dataset.header.get("segments") and dataset.length("c") > 1
        stored = select(dataset, 0 if layered else None, timepoint)
        blocks = _merged(dataset, timepoint) if layered else stored.levels[0].blocks
        name = os.fspath(source) if location else "The label array"
        if matrix is None and not by_shape:
            matrix = _by_geometry(stored, image, name)
        if matrix is None:
            matrix = _by_shape(stored, image, name, stretch)
        placed = PlacedLabels(blocks, matrix, image.shape, stored)
        if not placed.reach(Box.of(stored.shape)).size:
            raise ImageError(
                f"By its geometry, {name} lies wholly outside the image.{_hint(stored, image)}"
            )
        return placed


def transformed(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def nearest(places: np.ndarray) -> np.ndarray:
    """Halfway goes down, so that labels at half the resolution cover the voxels in pairs."""
    return np.ceil(np.clip(places, -(2**40), 2**40) - 0.5001).astype(np.int64)


def _corners(low: Any, high: Any) -> np.ndarray:
    return np.array(list(product(*zip(low, high, strict=True))), float)


def _merged(dataset: Dataset, timepoint: int | None) -> Blocks:
    """Segments keep their values, unless two share one. Then they are numbered in order."""
    found = dataset.header["segments"]
    distinct = len({value for _, value in found}) == len(found)
    segments = [(at, value, value if distinct else n) for n, (at, value) in enumerate(found, 1)]
    layers = {at: select(dataset, at, timepoint).levels[0].blocks for at, _ in found}
    first = next(iter(layers.values()))
    dtype = np.min_scalar_type(max(label for *_, label in segments))
    return _Segments(layers, segments, first.shape, first.chunks, dtype)


def _hint(labels: Image, image: Image) -> str:
    if labels.shape != image.shape or not labels.location:
        return ""
    as_stored = replace(Location.parse(labels.location), as_stored=True)
    return f" To take it voxel for voxel, name {as_stored}"


def _by_shape(labels: Image, image: Image, name: str, stretch: bool) -> np.ndarray:
    if labels.shape == image.shape:
        return np.eye(4)
    if not stretch or labels.ndim != image.ndim:
        raise ImageError(
            f"{name} cannot be placed, since it or the image states no voxel size. Its shape is "
            f"{labels.shape[-labels.ndim :]}, but the image's is {image.shape[-image.ndim :]}."
        )
    factors = [
        guess_factor(full, own) if own <= full else full / own
        for full, own in zip(image.shape, labels.shape, strict=True)
    ]
    return np.linalg.inv(Geometry().coarser(factors).affine)


def _by_geometry(labels: Image, image: Image, name: str) -> np.ndarray | None:
    """From the image's voxels to the labels', or None if their geometries do not tell."""
    grids = _comparable(labels, image)
    if grids is None:
        return None
    theirs, own = grids
    matrix = _snapped(np.linalg.solve(theirs.affine, own.affine))
    ends = transformed(matrix, _corners((0, 0, 0), np.subtract(image.shape, 1)))
    if _is_whole(matrix) and Box.around(ends) == Box.of(labels.shape):
        return matrix  # the same voxels, perhaps in another order
    same_shape = labels.shape == image.shape
    spans = np.multiply(labels.shape, theirs.spacing) / np.multiply(image.shape, own.spacing)
    foreign = theirs.patient_space != own.patient_space
    # A program that saves only a voxel size leaves the origin at 0 and the axes unturned.
    lost_origin = not any(theirs.origin) and (same_shape or np.allclose(spans, 1, atol=_TYPED))
    lost_axes = not theirs.patient_space and theirs.is_aligned and not own.is_aligned
    if lost_origin or lost_axes or (foreign and same_shape):
        moved = replace(own, spacing=theirs.spacing)
        matrix = _snapped(np.linalg.solve(moved.affine, own.affine))
    if not same_shape:
        return matrix
    ratios = np.divide(theirs.spacing, own.spacing)
    if np.allclose(matrix[:3, :3], np.eye(3), atol=_TYPED) and np.abs(matrix[:3, 3]).max() < 0.5:
        return np.eye(4)
    # Such a size is likely a program's default, unless the labels' voxels are whole cells of ours.
    if (foreign or _is_default(labels.geometry)) and not (
        _is_whole(ratios) and 0.5 < ratios.min() <= ratios.max() < 17
    ):
        _warn(f"{name} has another voxel size than the image, but is taken voxel for voxel.")
        return np.eye(4)
    _warn(
        f"{name} has the image's shape but another geometry, by which it is placed."
        + _hint(labels, image)
    )
    return matrix


def _comparable(labels: Image, image: Image) -> tuple[Geometry, Geometry] | None:
    """Both geometries in one unit, with a size that only one states taken from that one."""
    theirs, stated = labels.stated_geometry or UNSTATED, image.stated_geometry or UNSTATED
    # With a `spacing` of the user's, the labels may have been made with or without it.
    candidates = [stated] if stated.spacing[2] > 0 else []
    candidates += [image.geometry] if image.geometry != completed(stated) else []
    if not candidates or not theirs.spacing[2] > 0 or (_is_default(theirs) and not theirs.unit):
        return None

    def mismatch(own: Geometry, factor: float) -> float:
        return float(np.nanmax(np.abs(np.log(np.multiply(theirs.spacing, factor) / own.spacing))))

    def factor_to(own: Geometry) -> float:
        """ITK drops units and keeps the numbers, so a unit that cannot be right is ignored."""
        _, (factor, _) = common_unit([theirs.unit, own.unit])
        return 1.0 if mismatch(own, factor) > np.log(100) > mismatch(own, 1) else factor

    own = min(candidates, key=lambda each: mismatch(each, factor_to(each)))
    if _is_default(own) and not own.unit and theirs.unit:
        return None
    sizes = np.array([np.multiply(theirs.spacing, factor_to(own)), own.spacing])
    unknown = np.isnan(sizes).any(axis=0)
    if (unknown & np.not_equal(labels.shape, image.shape)).any():
        return None
    sizes[:, unknown] = np.nan_to_num(np.fmax(*sizes), nan=1)[unknown]
    origin = np.multiply(theirs.origin, factor_to(own))
    return theirs.changed(spacing=sizes[0], origin=origin), own.changed(spacing=sizes[1])


def _is_default(geometry: Geometry) -> bool:
    return set(completed(geometry).spacing) == {1} and not any(geometry.origin)


def _is_whole(values: np.ndarray) -> bool:
    return np.allclose(values, np.rint(values), rtol=0, atol=1e-3)


def _snapped(matrix: np.ndarray) -> np.ndarray:
    """Headers hold few digits. That must not turn two grids against each other, or break ties."""
    tidy = np.rint(matrix * 16) / 16
    return np.where(np.abs(matrix - tidy) < [1e-5, 1e-5, 1e-5, 2e-3], tidy, matrix) + 0.0


def _warn(message: str) -> None:
    warnings.warn(message, BrickwalkWarning, stacklevel=3)
