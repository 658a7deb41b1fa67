"""Where a layer's voxels lie in the viewer."""

from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer

from brickwalk.plugin.napari_versions import shared_units

TRANSFORM_EVENTS = ("scale", "translate", "rotate", "shear", "affine", "units")


def own_matrix(layer: Layer) -> np.ndarray:
    """From a layer's data coordinates to the world, in the layer's own units."""
    matrix = np.eye(layer.ndim + 1)
    matrix[:-1, -1] = layer.data_to_world(np.zeros(layer.ndim))
    for axis, step in enumerate(np.eye(layer.ndim)):
        matrix[:-1, axis] = layer.data_to_world(step) - matrix[:-1, -1]
    return matrix


def world_matrix(layer: Layer, viewer: ViewerModel) -> np.ndarray:
    """As `own_matrix`, but in the viewer's units, to which napari converts when it draws."""
    matrix = own_matrix(layer)
    shared = shared_units(viewer)
    if shared is not None and len(shared) >= layer.ndim:
        for axis, (own, unit) in enumerate(zip(layer.units, shared[-layer.ndim :], strict=True)):
            if own != unit and own.is_compatible_with(unit):
                matrix[axis] *= (1 * own).to(unit).magnitude
    return matrix


def transform(matrix: np.ndarray, points: Any) -> np.ndarray:
    """Map a point or an array of points."""
    return np.asarray(points, float) @ matrix[:-1, :-1].T + matrix[:-1, -1]


def last_axes(matrix: np.ndarray, ndim: int) -> np.ndarray:
    return matrix[-ndim - 1 :, -ndim - 1 :]


def step_sizes(matrix: np.ndarray) -> np.ndarray:
    """The length in the world of one step along each axis."""
    return np.linalg.norm(matrix[:-1, :-1], axis=0)


def placement(layer: Layer, ndim: int) -> dict[str, Any]:
    """The arguments that put a new layer on top of the last `ndim` axes of `layer`."""
    scale, translate = layer.scale[-ndim:], layer.translate[-ndim:]
    plain = np.diag([*scale, 1.0])
    plain[:-1, -1] = translate
    affine = last_axes(own_matrix(layer), ndim) @ np.linalg.inv(plain)
    return {
        "scale": scale,
        "translate": translate,
        "affine": np.eye(ndim + 1) if np.allclose(affine, np.eye(ndim + 1)) else affine,
        "units": layer.units[-ndim:],
    }


def length_unit(unit: Any) -> str | None:
    """As OME-Zarr spells it, or None if it is no length."""
    return str(unit) if unit.is_compatible_with("meter") else None
