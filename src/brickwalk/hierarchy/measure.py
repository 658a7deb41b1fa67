"""Each label's size and place, without visiting pruned space."""

from collections.abc import Iterator
from operator import add
from typing import Any

import numpy as np

from brickwalk.compiled import kernel
from brickwalk.hierarchy.field import MIXED
from brickwalk.hierarchy.grid import Key
from brickwalk.hierarchy.result import Result
from brickwalk.volume.box import Box
from brickwalk.volume.image import Image
from brickwalk.volume.labelling import Labelling, distinct_in

Tally = list[int]
"""Ten numbers: the voxel count, then (z, y, x) sums, lower corner and upper corner."""


def measure(result: Labelling, image: Image) -> list[dict[str, Any]]:
    ndim = image.ndim
    totals: dict[int, Tally] = {}
    for found, tally in _of_tree(result) if isinstance(result, Result) else _of_any(result):
        totals[found] = _sum(totals[found], tally) if found in totals else tally
    voxel_volume = image.geometry.voxel_volume(ndim)
    return [
        _describe(label, totals.get(label), voxel_volume, ndim) for label in result.label_values
    ]


def _of_tree(result: Result) -> Iterator[tuple[int, Tally]]:
    whole = result.levels[0].box
    for key, part, label in () if result.empty else result.parts(0, whole, thorough=True):
        yield from (
            _tally_brick(result, key, part) if label == MIXED else [(label, _tally_box(part))]
        )


def _of_any(result: Labelling) -> Iterator[tuple[int, Tally]]:
    for part, label in result.partition(result.levels[0].box):
        if label is not None:
            yield label, _tally_box(part)
            continue
        block = result.labels(0, part)
        present = distinct_in(block)
        table = _tally(np.searchsorted(present, block), len(present), np.array(part.start))
        yield from zip(present.tolist(), table.tolist(), strict=True)


def _sum(a: Tally, b: Tally) -> Tally:
    return [*map(add, a[:4], b[:4]), *map(min, a[4:7], b[4:7]), *map(max, a[7:], b[7:])]


def _describe(label: int, tally: Tally | None, voxel_volume: float, ndim: int) -> dict[str, Any]:
    if tally is None:
        return {"label": label, "voxels": 0, "volume": 0.0, "bbox": None, "centroid": None}
    return {
        "label": label,
        "voxels": tally[0],
        "volume": tally[0] * voxel_volume,
        "bbox": (*tally[7 - ndim : 7], *tally[-ndim:]),
        "centroid": tuple(total / tally[0] for total in tally[4 - ndim : 4]),
    }


def _tally_box(box: Box) -> Tally:
    size = box.size
    sums = (size * (start + stop - 1) // 2 for start, stop in zip(*box, strict=True))
    return [size, *sums, *box.start, *box.stop]


def _tally_brick(result: Result, key: Key, box: Box) -> list[tuple[int, Tally]]:
    """A solved brick remembers its answer, as the rows of an array to keep that small."""
    node = result.tree.nodes.get(key)
    if (rows := node.tally if node else None) is None:
        field = result.tree.field(0, box)
        table = _tally(field.ranking()[0], len(field.labels), np.array(box.start))
        rows = np.column_stack([field.labels, table])[table[:, 0] > 0]
    if node:
        node.tally = rows
    return [(label, tally) for label, *tally in rows.tolist()]


@kernel
def _tally(leaders: np.ndarray, labels: int, start: np.ndarray) -> np.ndarray:
    table = np.zeros((labels, 10), np.int64)
    table[:, 4:7] = 2**62
    depth, height, width = leaders.shape
    for z in range(depth):
        for y in range(height):
            first = 0
            for x in range(1, width + 1):
                if x < width and leaders[z, y, x] == leaders[z, y, first]:
                    continue
                tally, run = table[leaders[z, y, first]], x - first
                tally[0] += run
                for axis, low, high in ((0, z, z + 1), (1, y, y + 1), (2, first, x)):
                    tally[1 + axis] += run * (2 * start[axis] + low + high - 1) // 2
                    tally[4 + axis] = min(tally[4 + axis], start[axis] + low)
                    tally[7 + axis] = max(tally[7 + axis], start[axis] + high)
                first = x
    return table
