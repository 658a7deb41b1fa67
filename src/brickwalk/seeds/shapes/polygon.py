"""A filled, flat polygon in any plane."""

from functools import cached_property

import numpy as np

from brickwalk.compiled import inlined, kernel, stage
from brickwalk.seeds.shapes.pieces import ALL, NONE, SOME, ShapePieces
from brickwalk.seeds.shapes.stroke import Stroke, clip
from brickwalk.volume.box import Box, Int3


class Polygon:
    """Its outline, and one voxel in each column that passes through its face.

    Columns run along the axis that is nearest to the plane's normal.
    """

    def __init__(self, vertices: np.ndarray) -> None:
        closed = np.vstack([vertices, vertices[:1]])
        self._outline = Stroke(closed)
        self.bounds = self._outline.bounds
        self._corner = vertices[0]
        centred = vertices - vertices.mean(axis=0)
        self._normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
        self.warp = float(np.abs(centred @ self._normal).max())
        self._axis = int(np.abs(self._normal).argmax())
        self._across = [axis for axis in range(3) if axis != self._axis]
        self._ring = np.ascontiguousarray(closed[:, self._across])
        along_columns = (self._axis == 0) * 1e10, (self._axis == 1) * 1e10, (self._axis == 2) * 1e10
        self._shadow = Stroke(closed, along_columns)

    def reaches(self, box: Box) -> bool:
        if not (box & self.bounds).size:
            return False
        centre = np.add(box.start, box.stop) / 2 - 0.5
        if abs((centre - self._corner) @ self._normal) > np.abs(self._normal) @ box.shape / 2 + 0.5:
            return False
        return self._shadow.reaches(box) or bool(self._inside(np.array([box.start]))[0])

    def covers(self, voxels: np.ndarray) -> np.ndarray:
        covered = self._outline.covers(voxels)
        in_plane = np.flatnonzero(self._depth(voxels) == voxels[:, self._axis])
        covered[in_plane] |= self._inside(voxels[in_plane])
        return covered

    def witnesses(self, box: Box, factors: Int3) -> np.ndarray:
        centres = [
            np.minimum(np.arange(start, stop, factor) + factor // 2, stop - 1)
            for start, stop, factor in zip(box.start, box.stop, factors, strict=True)
        ]
        centres[self._axis] = centres[self._axis][:1]
        face = np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1).reshape(-1, 3)
        face[:, self._axis] = depth = self._depth(face)
        face = face[(box.start[self._axis] <= depth) & (depth < box.stop[self._axis])]
        return np.vstack([face[self._inside(face)], self._outline.witnesses(box, factors)])

    @cached_property
    def pieces(self) -> ShapePieces:
        outline = self._outline.pieces
        rows, bounds = np.array([[0, len(outline.rows)]]), np.array([self.bounds])
        return ShapePieces.joined(
            [outline, ShapePieces(outline.path, rows, self._normal[None], bounds)]
        )

    def _depth(self, voxels: np.ndarray) -> np.ndarray:
        """Where each voxel's column meets the plane."""
        slope = self._normal[self._across] / self._normal[self._axis]
        rise = (voxels[:, self._across] - self._corner[self._across]) @ slope
        return np.floor(self._corner[self._axis] - rise + 0.5 + 1e-6).astype(np.int64)

    def _inside(self, voxels: np.ndarray) -> np.ndarray:
        return _inside_ring(self._ring, np.ascontiguousarray(voxels[:, self._across]))


@stage
def face_overlap(ring: np.ndarray, normal: np.ndarray, start: Int3, stop: Int3) -> int:
    """Where no edge crosses a box's columns, they are all inside the ring or all outside."""
    axis = 0
    for other in (1, 2):
        axis = other if abs(normal[other]) > abs(normal[axis]) else axis
    a, b = 1 if axis == 0 else 0, 1 if axis == 2 else 2
    shallowest, deepest = np.inf, -np.inf
    for u in (start[a], stop[a] - 1):
        for v in (start[b], stop[b] - 1):
            rise = ((u - ring[0, a]) * normal[a] + (v - ring[0, b]) * normal[b]) / normal[axis]
            depth = np.floor(ring[0, axis] - rise + 0.5 + 1e-6)
            shallowest, deepest = min(shallowest, depth), max(deepest, depth)
    if deepest < start[axis] or shallowest >= stop[axis]:
        return NONE
    inside, one_column = False, stop[a] - start[a] == stop[b] - start[b] == 1
    for edge in range(len(ring) - 1):
        u0, v0, u1, v1 = ring[edge, a], ring[edge, b], ring[edge + 1, a], ring[edge + 1, b]
        if max(u0, u1) < start[a] - 0.5 or min(u0, u1) > stop[a] - 0.5:
            continue
        first, last = clip(u0, u1 - u0, start[a] - 0.5, stop[a] - 0.5, 0.0, 1.0)
        first, last = clip(v0, v1 - v0, start[b] - 0.5, stop[b] - 0.5, first, last)
        if first <= last and not one_column:
            return SOME
        inside ^= _crosses(u0, v0, u1, v1, start[a], start[b])
    if not inside:
        return NONE
    return ALL if shallowest == deepest and stop[axis] - start[axis] == 1 else SOME


@inlined
def _crosses(u0: float, v0: float, u1: float, v1: float, u: int, v: int) -> bool:
    """Whether a ray from (u, v) along v crosses the edge."""
    return (u0 > u) != (u1 > u) and v < v0 + (u - u0) * (v1 - v0) / (u1 - u0)


@kernel
def _inside_ring(ring: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The even-odd rule."""
    inside = np.zeros(len(points), np.bool_)
    for edge in range(len(ring) - 1):
        u0, v0, u1, v1 = ring[edge, 0], ring[edge, 1], ring[edge + 1, 0], ring[edge + 1, 1]
        for row in range(len(points)):
            if _crosses(u0, v0, u1, v1, points[row, 0], points[row, 1]):
                inside[row] = not inside[row]
    return inside
