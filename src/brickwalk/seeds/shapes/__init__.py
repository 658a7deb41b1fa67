"""From a seed to the voxels that it stands for. Boxes and voxels are at full resolution."""

from typing import Protocol

import numpy as np

from brickwalk.seeds.seed import Seed
from brickwalk.seeds.shapes.pieces import ShapePieces
from brickwalk.seeds.shapes.polygon import Polygon
from brickwalk.seeds.shapes.stroke import Stroke
from brickwalk.volume.box import Box, Float3, Int3


class Shape(Protocol):
    bounds: Box

    @property
    def pieces(self) -> ShapePieces:
        """The segments and faces whose voxels make up the shape."""

    def reaches(self, box: Box) -> bool:
        """True if the shape has a voxel in the box, and perhaps if it only comes close."""

    def covers(self, voxels: np.ndarray) -> np.ndarray:
        """Which of the int64 (n, 3) voxels belong to the shape."""

    def witnesses(self, box: Box, factors: Int3) -> np.ndarray:
        """For each cell of size `factors` that the shape seeds, one of its voxels in that cell.

        A witness lets a coarse level ask whether a later seed has painted over this one.
        """


def shape_of(seed: Seed, spacing: Float3) -> Shape:
    vertices = vertices_in_3d(seed)
    if seed.kind == "polygon":
        return Polygon(vertices)
    ndim = seed.vertices.shape[1]
    reach = [seed.radius * min(spacing[-ndim:]) / step for step in spacing]
    if seed.plane is not None:
        reach[seed.plane - ndim] = 0.0
    return Stroke(vertices, (reach[0] if ndim == 3 else 0.0, reach[1], reach[2]))


def ellipse_in(corners: np.ndarray, count: int) -> np.ndarray:
    """Vertices on the ellipse in a rectangle, whose four corners are how napari keeps it."""
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)[:, None]
    across, along = (corners[1] - corners[0]) / 2, (corners[3] - corners[0]) / 2
    return corners.mean(axis=0) + np.cos(angles) * across + np.sin(angles) * along


def vertices_in_3d(seed: Seed) -> np.ndarray:
    if seed.vertices.shape[1] == 3:
        return seed.vertices
    return np.hstack([np.zeros((len(seed.vertices), 1)), seed.vertices])


def nearest_voxels(points: np.ndarray) -> np.ndarray:
    return np.floor(points + 0.5).astype(np.int64)


def bounds_of(seed: Seed, spacing: Float3) -> Box:
    if seed.kind != "points":
        return shape_of(seed, spacing).bounds
    vertices = vertices_in_3d(seed)
    low, high = nearest_voxels(vertices.min(axis=0)), nearest_voxels(vertices.max(axis=0)) + 1
    return Box(tuple(low.tolist()), tuple(high.tolist()))
