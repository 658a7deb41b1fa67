"""napari's shapes as seeds, and back."""

import numpy as np

from brickwalk.seeds.seed import Seed
from brickwalk.seeds.shapes import ellipse_in

ELLIPSE_VERTICES = 64
OPEN_SHAPES = ("line", "path")


def outline(shape_type: str, vertices: np.ndarray, filled: bool) -> np.ndarray:
    """The polygon to fill or the line to follow. An ellipse comes as the corners of its box."""
    if shape_type == "ellipse":
        vertices = ellipse_in(vertices, ELLIPSE_VERTICES)
    if shape_type in OPEN_SHAPES or filled:
        return vertices
    return np.vstack([vertices, vertices[:1]])


def shape_vertices(shape_type: str, seed: Seed) -> np.ndarray:
    """The vertices from which `outline` made a seed's."""
    vertices = seed.vertices
    if shape_type not in OPEN_SHAPES and seed.kind == "stroke":
        vertices = vertices[:-1]
    if shape_type == "ellipse":
        centre = vertices.mean(axis=0)
        first, second = vertices[[0, ELLIPSE_VERTICES // 4]] - centre
        return centre + np.array([-first - second, first - second, first + second, second - first])
    return vertices
