"""All point seeds together, sorted so that those in a box are found without reading the rest."""

from collections.abc import Sequence

import numpy as np

from brickwalk.compiled import kernel
from brickwalk.seeds.seed import Seed
from brickwalk.seeds.shapes import Shape, nearest_voxels, vertices_in_3d
from brickwalk.volume.box import Box, Int3


class PointCloud:
    """One row for each seeded voxel, in C order, with the last seed that was put there."""

    def __init__(self, seeds: Sequence[Seed], shape: Int3) -> None:
        self._shape = shape
        counts = [len(seed.vertices) for seed in seeds]
        points = np.concatenate([np.empty((0, 3)), *map(vertices_in_3d, seeds)])
        places = np.ravel_multi_index(tuple(nearest_voxels(points).T), shape, mode="clip")
        self._places, from_end = np.unique(places[::-1], return_index=True)
        owner = np.repeat(np.arange(len(seeds)), counts)[::-1][from_end]
        self.ids = np.array([seed.id for seed in seeds], dtype=np.int64)[owner]
        self.labels = np.array([seed.label for seed in seeds], dtype=np.int64)[owner]
        self._hidden = np.zeros(len(self._places), dtype=bool)

    def hide_under(self, shape: Shape, shape_id: int) -> None:
        """Drop the points that a later stroke or polygon covers."""
        rows = self.rows_in(shape.bounds & Box.of(self._shape))
        rows = rows[self.ids[rows] < shape_id]
        if len(rows):
            self._hidden[rows[shape.covers(self.voxels(rows))]] = True

    def rows_in(self, box: Box) -> np.ndarray:
        return _rows_in(self._places, self._hidden, self._shape, box.start, box.stop)

    def voxels(self, rows: np.ndarray) -> np.ndarray:
        return np.array(np.unravel_index(self._places[rows], self._shape)).T.copy()


@kernel
def _rows_in(
    places: np.ndarray, hidden: np.ndarray, shape: Int3, start: Int3, stop: Int3
) -> np.ndarray:
    """Walk the sorted places, and leap by bisection whenever they leave the box."""
    _, height, width = shape
    rows = []
    row = np.searchsorted(places, (start[0] * height + start[1]) * width + start[2])
    while row < len(places):
        line, x = divmod(places[row], width)
        z, y = divmod(line, height)
        if z >= stop[0]:
            break
        if y >= stop[1]:
            z, y = z + 1, start[1]
        elif y < start[1]:
            y = start[1]
        elif x >= stop[2]:
            y += 1
        elif x >= start[2]:
            if not hidden[row]:
                rows.append(row)
            row += 1
            continue
        row = max(row + 1, np.searchsorted(places, (z * height + y) * width + start[2]))
    return np.array(rows, np.int64)
