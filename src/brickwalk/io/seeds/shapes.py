"""Strokes and polygons, from a napari Shapes table or our own."""

from itertools import pairwise

import numpy as np

from brickwalk.errors import SeedError
from brickwalk.io.seeds.columns import Columns
from brickwalk.io.seeds.numbers import Words
from brickwalk.io.seeds.points import refuse_outside
from brickwalk.seeds.checks import checked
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
ERASER = -np.inf
"""Stands for the label of a seed that erases, in a column of numbers."""

NO_PLANE = -1
ELLIPSE_VERTICES = 128


def shape_columns(names: list[str]) -> dict[str, Words]:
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


def split_shapes(
    columns: Columns, rows: np.ndarray, voxels: np.ndarray, labels: np.ndarray, image: Image
) -> list[Seed]:
    """One seed for each run of rows with the same number."""
    ours = "seed" in columns
    numbers, kinds = (
        columns[name] for name in (("seed", "kind") if ours else ("index", "shapetype"))
    )
    if not (known := np.isin(kinds, range(len(KINDS)))).all():
        raise SeedError(f"Row {rows[known.argmin()]}: a shape must be one of {', '.join(KINDS)}.")
    changes = (
        (numbers[1:] != numbers[:-1]) | (kinds[1:] != kinds[:-1]) | (labels[1:] != labels[:-1])
    )
    seeds = []
    for start, stop in pairwise([0, *(np.flatnonzero(changes) + 1), len(rows)]):
        name, vertices = list(KINDS)[int(kinds[start])], voxels[start:stop]
        label = None if labels[start] == ERASER else int(labels[start])
        radius, plane = (
            (columns["radius"][start], columns["plane"][start]) if ours else (0, NO_PLANE)
        )
        if name == "points":
            refuse_outside(vertices, image, rows[start:stop])
        try:
            outline = _ellipse(vertices) if name == "ellipse" else vertices
            axis = None if plane == NO_PLANE else int(plane) if plane in (0, 1, 2) else plane
            seeds.append(checked(Seed(0, KINDS[name], label, outline, radius, axis), image))
        except SeedError as error:
            raise SeedError(
                f"Row {rows[start]} begins a {name} that is refused. {error}"
            ) from error
    return seeds


def _ellipse(corners: np.ndarray) -> np.ndarray:
    if len(corners) != 4:
        raise SeedError(f"An ellipse has 4 rows, not {len(corners)}.")
    return ellipse_in(corners, ELLIPSE_VERTICES)
