"""Seeds from a table: napari's, Fiji's, 3D Slicer's, our own, or one typed by hand.

Our own is a napari Points CSV, with more columns for strokes and polygons.
"""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from brickwalk.errors import SeedError
from brickwalk.io.seeds.columns import Columns, Words, read_columns
from brickwalk.io.seeds.coordinates import System, best_reading, largest_coordinate
from brickwalk.io.seeds.dialects import Dialect, axes_of, recognise
from brickwalk.io.seeds.points import (
    LABEL_WORDS,
    NO_LABELS,
    drop_overruled,
    refuse_outside,
    seeds_by_label,
)
from brickwalk.io.seeds.text import Header, open_text, read_header
from brickwalk.seeds.checks import LABEL_RULE, are_labels, checked
from brickwalk.seeds.seed import Kind, Seed
from brickwalk.seeds.shapes import ellipse_in
from brickwalk.volume.image import Image

KINDS: dict[str, Kind] = {
    "points": "points",
    "stroke": "stroke",
    "polygon": "polygon",
    "line": "stroke",
    "path": "stroke",
    "rectangle": "polygon",
    "ellipse": "polygon",
}
ERASE, ERASER = "erase", -np.inf  # an eraser's label in the file, and in a column of numbers
NO_PLANE = -1
ELLIPSE_VERTICES = 128
ROWS_AT_ONCE = 2**16


def read_table(path: Path, image: Image, label: int | None, physical: bool) -> list[Seed]:
    with path.open("rb") as file, open_text(file) as text:
        header, lines = read_header(text, lambda names: bool(axes_of(names)))
        if header is None:
            raise SeedError(
                "No header names the coordinates. Expected z, y, x and label in any order, or a "
                "file from napari, Fiji or 3D Slicer."
            )
        dialect = recognise(header, image, physical)
        if dialect.label is None and label is None:
            raise SeedError(NO_LABELS)
        wanted = _wanted_columns(header, dialect, label)
        largest = dict.fromkeys(
            dialect.axes, largest_coordinate(image, dialect.systems[0], dialect.unit)
        )
        columns, rows = read_columns(lines, header, wanted, largest, ragged=dialect.ragged)
    if "defined" in columns:
        placed = columns["defined"] != 0
        columns, rows = {name: values[placed] for name, values in columns.items()}, rows[placed]
    if not len(rows):
        return []
    voxels = _voxels(columns, rows, dialect, image)
    labels = _labels(columns, rows, dialect, label)
    if _shape_columns(header.names):
        return _split_shapes(columns, rows, voxels, labels, image)
    in_voxels = dialect.systems == [System.VOXELS] and set(image.geometry.spacing) != {1}
    hint = " If the coordinates are not voxels, give --physical." if in_voxels else ""
    refuse_outside(voxels, image, rows, hint=hint)
    return seeds_by_label(*drop_overruled(voxels, labels))


def _wanted_columns(header: Header, dialect: Dialect, label: int | None) -> dict[str, Words]:
    shapes = _shape_columns(header.names)
    wanted = dict.fromkeys(dialect.axes, Words()) | shapes
    if dialect.label:
        words = LABEL_WORDS | ({ERASE: ERASER} if shapes else {})
        wanted[dialect.label] = Words(words, otherwise=None if label is None else np.nan)
    if dialect.axes[0] == "s" and "defined" in header.names:
        wanted["defined"] = Words({"true": 1, "false": 0})
    return wanted


def _voxels(columns: Columns, rows: np.ndarray, dialect: Dialect, image: Image) -> np.ndarray:
    axes = dialect.axes
    for axis in axes:
        _refuse(rows, columns[axis], ~np.isfinite(columns[axis]), f"{axis} must be a finite number")
        _refuse(rows, columns[axis], abs(columns[axis]) > 1e15, f"{axis} lies outside the image")
    if len(axes) < 3 and image.shape[0] > 1:
        raise SeedError("The image is 3D, but the file gives only two coordinates.")
    for axis in axes[: -image.ndim]:
        reason = f"the image has {image.ndim} axes, so {axis} must be the same in every row"
        _refuse(rows, columns[axis], columns[axis] != columns[axis][0], reason)
    measured = axes[1:] if axes[0] == "slice" else axes[-3:]
    places = np.stack([columns[axis] for axis in measured], axis=1)
    voxels = best_reading(places, image, dialect.systems, dialect.unit)
    if axes[0] == "slice" and image.ndim == 3:
        voxels[:, 0] = columns["slice"] - 1
    return voxels


def _labels(columns: Columns, rows: np.ndarray, dialect: Dialect, label: int | None) -> np.ndarray:
    values = columns.get(dialect.label or "", np.full(len(rows), np.nan))
    erases = values == ERASER
    if label is not None:
        given = values[np.isfinite(values)]
        if len(given):
            reason = f"the file has labels of its own, so it cannot all be given label {label}"
            _refuse(rows, values, np.isfinite(values) & (values != given[0]), reason)
        return np.where(erases, ERASER, label)
    _refuse(rows, values, ~are_labels(values) & ~(erases & ("kind" in columns)), LABEL_RULE)
    return values


def _refuse(rows: np.ndarray, values: np.ndarray, wrong: np.ndarray, reason: str) -> None:
    if wrong.any():
        first = wrong.argmax()
        raise SeedError(f"Row {rows[first]}: {reason} (found {values[first]:.12g}).")


def _shape_columns(names: list[str]) -> dict[str, Words]:
    """The columns that say which rows form which shape, or none for a table of points."""
    kinds = Words({kind: number for number, kind in enumerate(KINDS)}, otherwise=np.nan)
    if {"index", "shapetype"} <= set(names):
        return {"index": Words(), "shapetype": kinds}
    if "vertexindex" in names:
        raise SeedError("A table of napari Shapes needs its columns index and shape-type.")
    if {"seed", "kind", "radius", "plane"} <= set(names):
        return {
            "seed": Words(),
            "kind": kinds,
            "radius": Words({"": 0}),
            "plane": Words({"": NO_PLANE}),
        }
    return {}


def _split_shapes(
    columns: Columns, rows: np.ndarray, voxels: np.ndarray, labels: np.ndarray, image: Image
) -> list[Seed]:
    """One seed for each run of rows with the same number."""
    ours = "seed" in columns
    numbers, kinds = map(columns.__getitem__, ("seed", "kind") if ours else ("index", "shapetype"))
    if not (known := np.isin(kinds, range(len(KINDS)))).all():
        raise SeedError(f"Row {rows[known.argmin()]}: a shape must be one of {', '.join(KINDS)}.")
    keys = np.stack([numbers, kinds, labels])
    changes = (keys[:, 1:] != keys[:, :-1]).any(axis=0)
    seeds = []
    for start, stop in pairwise([0, *(np.flatnonzero(changes) + 1), len(rows)]):
        name, vertices = list(KINDS)[int(kinds[start])], voxels[start:stop]
        label = None if labels[start] == ERASER else int(labels[start])
        radius = columns["radius"][start] if ours else 0
        plane = columns["plane"][start] if ours else NO_PLANE
        if name == "points":
            refuse_outside(vertices, image, rows[start:stop])
        try:
            outline = _ellipse(vertices) if name == "ellipse" else vertices
            axis = None if plane == NO_PLANE else int(plane) if plane in (0, 1, 2) else plane
            seeds.append(checked(Seed(0, KINDS[name], label, outline, radius, axis), image))
        except SeedError as error:
            message = f"Row {rows[start]} begins a {name} that is refused. {error}"
            raise SeedError(message) from error
    return seeds


def _ellipse(corners: np.ndarray) -> np.ndarray:
    if len(corners) != 4:
        raise SeedError(f"An ellipse has 4 rows, not {len(corners)}.")
    return ellipse_in(corners, ELLIPSE_VERTICES)


def write_table(path: Path, seeds: Sequence[Seed], ndim: int) -> None:
    axes = ",".join(f"axis-{axis}" for axis in range(ndim))
    written = 0
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write(f"index,{axes},label,seed,kind,radius,plane\n")
        for number, seed in enumerate(seeds):
            label = ERASE if seed.label is None else seed.label
            plane = "" if seed.plane is None else seed.plane
            line = f"%d{',%r' * ndim},{label},{number},{seed.kind},{seed.radius!r},{plane}\n"
            for start in range(0, len(seed.vertices), ROWS_AT_ONCE):
                rows = seed.vertices[start : start + ROWS_AT_ONCE].tolist()
                file.writelines(line % (index, *row) for index, row in enumerate(rows, written))
                written += len(rows)
