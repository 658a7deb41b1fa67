"""A polyline with a width."""

from functools import cached_property

import numpy as np

from brickwalk.compiled import kernel, stage
from brickwalk.seeds.shapes.pieces import ALL, NONE, SOME, ShapePieces
from brickwalk.volume.box import Box, Float3, Int3


class Stroke:
    """The voxels within an ellipsoid of half-axes `reach` around a polyline.

    Along an axis where that is less than a voxel, the stroke takes the voxels that the line
    passes through instead, so that it is unbroken at every level.
    """

    def __init__(self, vertices: np.ndarray, reach: Float3 = (0.0, 0.0, 0.0)) -> None:
        self._path = np.vstack([vertices, vertices[-1:]] if len(vertices) == 1 else [vertices])
        self._reach = np.array(reach, dtype=np.float64)
        low = np.floor(vertices.min(axis=0) - self._reach + 0.5).astype(int)
        high = np.floor(vertices.max(axis=0) + self._reach + 1.5).astype(int)
        self.bounds = Box(tuple(low.tolist()), tuple(high.tolist()))

    def reaches(self, box: Box) -> bool:
        return _reaches(self._path, self._reach, box.start, box.stop)

    def covers(self, voxels: np.ndarray) -> np.ndarray:
        return _covers(self._path, self._reach, self.bounds.start, self.bounds.stop, voxels)

    def witnesses(self, box: Box, factors: Int3) -> np.ndarray:
        return _witnesses(self._path, self._reach, box.start, box.stop, factors)

    @cached_property
    def pieces(self) -> ShapePieces:
        rows = np.arange(len(self._path) - 1)[:, None] + np.arange(2)
        ends = self._path[rows]
        margin = np.where(self._reach < 1, 0.5, self._reach * (1 + 1e-6))
        start = np.maximum(np.ceil(ends.min(axis=1) - margin), self.bounds.start)
        stop = np.minimum(np.floor(ends.max(axis=1) + margin) + 1, self.bounds.stop)
        bounds = np.stack([start, stop], axis=1).astype(np.int64)
        return ShapePieces(self._path, rows, np.tile(self._reach, (len(rows), 1)), bounds)


@stage
def segment_overlap(ends: np.ndarray, reach: np.ndarray, start: Int3, stop: Int3) -> int:
    """A segment with its width is convex, so it covers a box if it covers the corners."""
    single = stop == (start[0] + 1, start[1] + 1, start[2] + 1)
    for corner in range(1 if single else 8):
        z = stop[0] - 1 if corner & 1 else start[0]
        y = stop[1] - 1 if corner & 2 else start[1]
        x = stop[2] - 1 if corner & 4 else start[2]
        if _meet(ends, 0, reach, (z, y, x), (z + 1, y + 1, x + 1), (1, 1, 1)) < 0:
            return SOME if corner or (not single and _nears(ends, reach, start, stop)) else NONE
    return ALL


@stage
def _nears(ends: np.ndarray, reach: np.ndarray, start: Int3, stop: Int3) -> bool:
    """Whether the segment comes within reach of the box that the voxels' centres span."""
    first, last = 0.0, 1.0
    for axis in range(3):
        if reach[axis] < 1:
            origin, step = ends[0, axis], ends[1, axis] - ends[0, axis]
            first, last = clip(origin, step, start[axis] - 0.5, stop[axis] - 0.5, first, last)
    if first > last:
        return False
    # The squared distance is convex in t, and a parabola between the planes of the box's faces.
    for axis in range(3):
        origin, step = ends[0, axis], ends[1, axis] - ends[0, axis]
        for face in (start[axis], stop[axis] - 1):
            crossing = (face - origin) / step  # not finite if it runs alongside
            if first < crossing < last:
                if _distance(ends, reach, start, stop, crossing)[1] < 0:
                    first = crossing
                else:
                    last = crossing
    before = _distance(ends, reach, start, stop, first)[1]
    after = _distance(ends, reach, start, stop, last)[1]
    t = first if before >= 0 else last
    if before < 0 < after:
        t = first + (last - first) * before / (before - after)
    return _distance(ends, reach, start, stop, t)[0] <= 1 + 1e-6


@stage
def _distance(
    ends: np.ndarray, reach: np.ndarray, start: Int3, stop: Int3, t: float
) -> tuple[float, float]:
    """The squared distance from the box at t, in units of the reach, and half its slope."""
    squared, slope = 0.0, 0.0
    for axis in range(3):
        if reach[axis] >= 1:
            step = ends[1, axis] - ends[0, axis]
            place = ends[0, axis] + t * step
            gap = (place - min(max(place, start[axis]), stop[axis] - 1)) / reach[axis]
            squared, slope = squared + gap * gap, slope + gap * step / reach[axis]
    return squared, slope


@stage
def clip(
    origin: float, step: float, low: float, high: float, first: float, last: float
) -> tuple[float, float]:
    """Narrow [first, last] to the t for which origin + t * step lies in [low, high)."""
    if step == 0:
        return (first, last) if low <= origin < high else (1.0, 0.0)
    enter, leave = (low - origin) / step, (high - origin) / step
    return max(first, min(enter, leave)), min(last, max(enter, leave))


@kernel
def _segment_reaches(
    path: np.ndarray, segment: int, reach: np.ndarray, start: Int3, stop: Int3
) -> bool:
    first, last = 0.0, 1.0
    for axis in range(3):
        origin = path[segment, axis]
        low, high = start[axis] - 0.5 - reach[axis], stop[axis] - 0.5 + reach[axis]
        first, last = clip(origin, path[segment + 1, axis] - origin, low, high, first, last)
    return first <= last


@kernel
def _reaches(path: np.ndarray, reach: np.ndarray, start: Int3, stop: Int3) -> bool:
    for segment in range(len(path) - 1):
        if _segment_reaches(path, segment, reach, start, stop):
            return True
    return False


@stage
def _meet(
    path: np.ndarray, segment: int, reach: np.ndarray, start: Int3, stop: Int3, factors: Int3
) -> float:
    """How far along the segment it seeds the cell from `start` to `stop`, or -1 if nowhere."""
    first, last = 0.0, 1.0
    gap, along, length = 0.0, 0.0, 0.0  # the squared distance is gap - 2 along t + length t^2
    for axis in range(3):
        origin = path[segment, axis]
        step = path[segment + 1, axis] - origin
        if reach[axis] < factors[axis]:
            first, last = clip(origin, step, start[axis] - 0.5, stop[axis] - 0.5, first, last)
        else:
            offset = ((start[axis] + stop[axis]) // 2 - origin) / reach[axis]
            gap += offset**2
            along += offset * step / reach[axis]
            length += (step / reach[axis]) ** 2
    if last - first < 1e-12:  # grazing a corner does not count
        return -1.0
    t = min(max(along / length, first), last) if length > 0 else (first + last) / 2
    return t if gap - 2 * along * t + length * t * t <= 1 + 1e-9 else -1.0


@kernel
def _covers(
    path: np.ndarray, reach: np.ndarray, start: Int3, stop: Int3, voxels: np.ndarray
) -> np.ndarray:
    covered = np.zeros(len(voxels), np.bool_)
    for row in range(len(voxels)):
        z, y, x = voxels[row, 0], voxels[row, 1], voxels[row, 2]
        if start[0] <= z < stop[0] and start[1] <= y < stop[1] and start[2] <= x < stop[2]:
            for segment in range(len(path) - 1):
                if _meet(path, segment, reach, (z, y, x), (z + 1, y + 1, x + 1), (1, 1, 1)) >= 0:
                    covered[row] = True
                    break
    return covered


@kernel
def _cells(a: float, b: float, reach: float, start: int, stop: int, factor: int) -> range:
    """The first voxel of each cell that the span from a to b may seed."""
    low = max(start, int(np.floor(min(a, b) - reach + 0.5)))
    high = min(stop, int(np.floor(max(a, b) + reach + 1.5)))
    return range(low // factor * factor, high, factor)


@kernel
def _witnesses(
    path: np.ndarray, reach: np.ndarray, start: Int3, stop: Int3, factors: Int3
) -> np.ndarray:
    fz, fy, fx = factors
    depth, height = (stop[0] - start[0] - 1) // fz + 1, (stop[1] - start[1] - 1) // fy + 1
    seen = np.zeros((depth, height, (stop[2] - start[2] - 1) // fx + 1), np.bool_)
    found = np.empty((seen.size, 3), np.int64)
    count = 0
    for segment in range(len(path) - 1):
        if not _segment_reaches(path, segment, reach, start, stop):
            continue
        a, b = path[segment], path[segment + 1]
        for z in _cells(a[0], b[0], reach[0], start[0], stop[0], fz):
            for y in _cells(a[1], b[1], reach[1], start[1], stop[1], fy):
                for x in _cells(a[2], b[2], reach[2], start[2], stop[2], fx):
                    cell = ((z - start[0]) // fz, (y - start[1]) // fy, (x - start[2]) // fx)
                    if seen[cell]:
                        continue
                    low = (z, y, x)
                    high = (min(z + fz, stop[0]), min(y + fy, stop[1]), min(x + fx, stop[2]))
                    t = _meet(path, segment, reach, low, high, factors)
                    if t < 0:
                        continue
                    for axis in range(3):
                        voxel = (low[axis] + high[axis]) // 2
                        if reach[axis] < factors[axis]:
                            voxel = int(np.floor(a[axis] + t * (b[axis] - a[axis]) + 0.5))
                        found[count, axis] = min(max(voxel, low[axis]), high[axis] - 1)
                    seen[cell] = True
                    count += 1
    return found[:count].copy()
