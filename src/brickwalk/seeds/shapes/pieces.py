"""Strokes and polygons as a table of segments and faces, which compiled code can read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

NONE, SOME, ALL = 0, 1, 2
"""How much of a box a piece covers. SOME may be said in doubt, but never of a single voxel."""


class ShapePieces(NamedTuple):
    path: np.ndarray  # float64 (m, 3): the vertices of all pieces
    rows: np.ndarray  # int64 (n, 2): each piece's first and last vertex; a face has more between
    forms: np.ndarray  # float64 (n, 3): a segment's reach, or a face's normal
    bounds: np.ndarray  # int64 (n, 2, 3): the start and stop of a box around its voxels

    @classmethod
    def joined(cls, parts: Sequence["ShapePieces"]) -> "ShapePieces":
        path, rows, forms, bounds = map(np.concatenate, zip(*parts, strict=True))
        offsets = np.cumsum([0, *(len(part.path) for part in parts[:-1])])
        rows += np.repeat(offsets, [len(part.rows) for part in parts])[:, None]
        return cls(path, rows, forms, bounds)
