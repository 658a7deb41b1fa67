"""Turning what a user typed into a valid seed, or saying what is wrong with it."""

from contextlib import suppress
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from brickwalk.errors import SeedError
from brickwalk.seeds.seed import LARGEST_LABEL, LARGEST_RADIUS, MOST_POINTS, MOST_VERTICES, Seed
from brickwalk.seeds.shapes import shape_of
from brickwalk.seeds.shapes.polygon import Polygon
from brickwalk.volume.box import Box
from brickwalk.volume.image import Image

LEAST_VERTICES = {"points": 1, "stroke": 1, "polygon": 3}
LABEL_RULE = f"a label must be a whole number from 0 to {LARGEST_LABEL}"
# A stroke may leave the image, but not so far that rounding decides where it lands.
FARTHEST_VERTEX = 1e9


def checked(seed: Seed, image: Image) -> Seed:
    """A copy of the seed with plain types and vertices that nobody can change."""
    if not isinstance(seed, Seed) or seed.kind not in LEAST_VERTICES:
        raise SeedError(f"A seed must be like those that a segmentation holds: {seed!r}")
    seed = replace(
        seed,
        label=None if seed.label is None else checked_label(seed.label),
        vertices=_checked_vertices(seed, image.ndim),
        radius=_checked_radius(seed.radius),
        plane=_checked_plane(seed.plane, image.ndim),
        tag=str(seed.tag),
    )
    extent = image.shape[-image.ndim :]
    if seed.kind == "points":
        reason = f"lies outside the image, whose shape is {extent}"
        _refuse_rows(seed.vertices, outside(seed.vertices, image)[:, None], reason)
        return seed
    _refuse_rows(
        seed.vertices, np.abs(seed.vertices) > FARTHEST_VERTEX, "lies far outside the image"
    )
    shape = shape_of(seed, image.geometry.spacing)
    if isinstance(shape, Polygon) and shape.warp > 1:
        raise SeedError("A polygon's vertices must lie in one plane.")
    if not shape.reaches(Box.of(image.shape)):
        raise SeedError(f"The {seed.kind} lies outside the image, whose shape is {extent}.")
    return seed


def outside(voxels: np.ndarray, image: Image) -> np.ndarray:
    """Which rows do not lie in the image."""
    extent = np.array(image.shape[-image.ndim :])
    return ~((voxels >= -0.5) & (voxels < extent - 0.5)).all(axis=1)


def are_labels(values: np.ndarray) -> np.ndarray:
    return (values >= 0) & (values.astype(float) <= LARGEST_LABEL) & (values == np.floor(values))


def checked_label(label: Any) -> int:
    with suppress(TypeError, ValueError, OverflowError):
        if not np.ndim(label) and 0 <= int(label) <= LARGEST_LABEL and int(label) == label:
            return int(label)
    raise SeedError(f"{LABEL_RULE.capitalize()}: {label!r}")


def _checked_vertices(seed: Seed, ndim: int) -> np.ndarray:
    axes = "(z, y, x)" if ndim == 3 else "(y, x)"
    try:
        vertices = np.array(seed.vertices, dtype=np.float64, ndmin=2, order="C")
    except (TypeError, ValueError) as error:
        raise SeedError(f"Coordinates must be rows of numbers {axes}: {error}") from None
    least = LEAST_VERTICES[seed.kind]
    most = MOST_POINTS if seed.kind == "points" else MOST_VERTICES
    count = len(vertices) if vertices.size else 0
    if not least <= count <= most:
        raise SeedError(f"A seed of {seed.kind} takes {least} to {most:,} rows, not {count:,}.")
    if vertices.ndim != 2 or vertices.shape[1] != ndim:
        raise SeedError(f"Coordinates must be rows of {axes}, but their shape is {vertices.shape}.")
    _refuse_rows(vertices, ~np.isfinite(vertices), "is not finite")
    vertices.flags.writeable = False
    return vertices


def _checked_radius(radius: Any) -> float:
    if not isinstance(radius, Real) or not 0 <= float(radius) <= LARGEST_RADIUS:
        raise SeedError(f"A radius must be from 0 to {LARGEST_RADIUS} voxels: {radius!r}")
    return float(radius)


def _checked_plane(plane: Any, ndim: int) -> int | None:
    if plane is None:
        return None
    if not isinstance(plane, Integral) or not 0 <= int(plane) < ndim:
        raise SeedError(f"plane must be None or an axis from 0 to {ndim - 1}: {plane!r}")
    return int(plane)


def _refuse_rows(vertices: np.ndarray, wrong: np.ndarray, reason: str) -> None:
    if wrong.any():
        row = int(wrong.any(axis=1).argmax())
        place = ", ".join(f"{value:g}" for value in vertices[row])
        raise SeedError(f"The seed in row {row}, at ({place}), {reason}.")
