"""The coordinate systems in which seed files give places."""

from enum import Enum, auto

import numpy as np

from brickwalk.io.units import common_unit
from brickwalk.seeds.checks import outside
from brickwalk.volume.image import Image


class System(Enum):
    VOXELS = auto()
    SCALED = auto()  # voxels times spacing, as in a viewer that ignores the origin
    WORLD = auto()  # the image's own geometry: LPS for medical formats
    RAS = auto()


def to_voxels(places: np.ndarray, image: Image, system: System, unit: str | None) -> np.ndarray:
    """Convert rows of (z, y, x), or of (y, x) in the first plane, to rows of `image.ndim`."""
    geometry, given = image.geometry, places.shape[1]
    if system is not System.VOXELS:
        _, (factor, _) = common_unit([unit, geometry.unit])
        places = places * factor
        if system is System.RAS:
            places = places * (1, -1, -1)[-given:]
        if system is System.SCALED:
            places = places / geometry.spacing[-given:]
        else:
            inverse = np.linalg.pinv(geometry.affine[3 - given : 3, 3 - given : 3])
            places = (places - geometry.origin[-given:]) @ inverse.T
        places = places.round(6)  # or rounding errors would decide where a voxel's edge lies
    if given < image.ndim:
        return np.insert(places, 0, 0, axis=1)
    return places[:, -image.ndim :]


def best_reading(
    places: np.ndarray, image: Image, systems: list[System], unit: str | None
) -> np.ndarray:
    """Voxels by the first system. If that misses the image wholly, by the next that fits wholly."""
    first = to_voxels(places, image, systems[0], unit)
    if outside(first, image).all():
        for system in systems[1:]:
            voxels = to_voxels(places, image, system, unit)
            if not outside(voxels, image).any():
                return voxels
    return first


def largest_coordinate(image: Image, system: System, unit: str | None) -> float:
    """A bound on the coordinates of places in the image, in a file's `unit`."""
    if system is System.VOXELS:
        return max(image.shape)
    sides = np.multiply(image.shape, image.geometry.spacing)
    _, (factor, _) = common_unit([unit, image.geometry.unit])
    return float(np.abs(image.geometry.origin).max() + np.linalg.norm(sides)) / factor


def slicer_unit(image: Image) -> str | None:
    """Slicer says millimetres even of an image that it opened without knowing its unit."""
    return "millimeter" if image.geometry.patient_space else None
