"""Geometries as files state them, with NaN for a size that they do not."""

from collections.abc import Sequence
from math import nan
from typing import Any

import numpy as np

from brickwalk.io.units import METRES, SYMBOLS, common_unit, stated_size
from brickwalk.volume.box import Int3
from brickwalk.volume.image import Geometry

UNSTATED = Geometry((nan, nan, nan))
_PLAUSIBLE = (1e-11, 0.1)  # metres: from a tenth of an atom to a hand
_MOST_ANISOTROPY = 500


def sized_geometry(
    sizes: Sequence[Any], units: Sequence[object], origin: Sequence[float] = (0, 0, 0)
) -> Geometry:
    """From the voxel's size, its unit and the first centre along z, y and x, as a file has them."""
    steps = np.array([stated_size(size) for size in sizes])
    unit, factors = common_unit(
        [u if step > 0 else None for u, step in zip(units, steps, strict=True)]
    )
    centre = np.nan_to_num(np.multiply(origin, factors), posinf=0, neginf=0) + 0.0
    return Geometry(unit=unit).changed(spacing=steps * factors, origin=centre)


def oriented_geometry(
    steps: np.ndarray,
    origin: np.ndarray,
    unit: str | None,
    patient_space: bool = True,
    stated: Any = True,
) -> Geometry:
    """From the world vectors of one step along i, j and k (the columns), all as (x, y, z).

    Where `stated` is false for an axis, its vector gives only a direction.
    """
    lengths = np.array([stated_size(length) for length in np.linalg.norm(steps, axis=0)])
    directions = np.where(lengths > 0, steps / lengths, 0)
    for axis in np.flatnonzero(np.isnan(lengths)):
        directions[:, axis] = np.cross(directions[:, axis - 2], directions[:, axis - 1])
    if not abs(np.linalg.det(directions)) > 1e-6:
        directions = np.eye(3)
    return Geometry(unit=unit, patient_space=patient_space).changed(
        spacing=np.where(stated, lengths, nan)[::-1],
        origin=np.nan_to_num(origin, posinf=0, neginf=0)[::-1] + 0.0,
        direction=directions[::-1, ::-1] + 0.0,
    )


def completed(geometry: Geometry) -> Geometry:
    return geometry.changed(spacing=np.nan_to_num(geometry.spacing, nan=1))


def size_caution(geometry: Geometry, shape: Int3) -> str | None:
    """What there is to say if the voxel size is missing or absurd."""
    sizes = {a: size for a, size, n in zip("zyx", geometry.spacing, shape, strict=True) if n > 1}
    stated = np.array([size for size in sizes.values() if size > 0])
    metres = stated * METRES.get(geometry.unit or "", nan)
    low, high = _PLAUSIBLE
    way_out = "Give the true size with `spacing` (--spacing)."
    unit = SYMBOLS.get(geometry.unit or "", "")
    if missing := [axis for axis, size in sizes.items() if not size > 0]:
        which = f" along {' and '.join(missing)}" if geometry.unit and len(stated) else ""
        return f"The image states no voxel size{which}, so {f'1 {unit}'.strip()} is used. {way_out}"
    uneven = len(stated) and stated.max() > _MOST_ANISOTROPY * stated.min()
    if uneven or (metres < low).any() or (metres > high).any():
        size = f"{' x '.join(f'{step:.3g}' for step in stated)} {unit}".strip()
        return f"The voxel size of {size} is unlikely to be true. {way_out}"
    return None
