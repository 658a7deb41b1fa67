"""The first visible voxel of each label in each cell, found without expanding strokes or polygons.

This is branch and bound. A box keeps the pieces that may show in it, and is halved while one of
them could still give its label an earlier voxel. A cell inside a shape is settled at once, one on
its border in a few steps, and at worst the work follows the area of the borders, never the volume.
"""

import numpy as np

from brickwalk.compiled import inlined, kernel, kernel_including, stage
from brickwalk.seeds.shapes.pieces import ALL, NONE, SOME, ShapePieces
from brickwalk.seeds.shapes.polygon import face_overlap
from brickwalk.seeds.shapes.stroke import segment_overlap
from brickwalk.volume.box import Box, Int3

NEVER = 2**62  # later than any voxel
NO_VOXELS = np.empty((0, 4), np.int64)


def first_voxels(
    drawn: list[tuple[int | None, ShapePieces]], points: np.ndarray, extent: Box, factors: Int3
) -> np.ndarray:
    """Rows of (z, y, x, label), for cells of size `factors` that begin at the extent's start.

    Each shape lies over those before it. `points` are (n, 3) voxels in C order, and hide them all.
    """
    labels = [-1 if label is None else label for label, _ in drawn]
    values, codes = np.unique([-1, *labels], return_inverse=True)  # so an eraser's code is 0
    codes = np.repeat(codes[1:], [len(pieces.rows) for _, pieces in drawn])
    taken = np.ravel_multi_index(tuple((points - extent.start).T), extent.shape)
    pieces = ShapePieces.joined([pieces for _, pieces in drawn])
    places, codes = _search(pieces, codes, np.append(taken, NEVER), *extent, factors).T
    voxels = np.stack(np.unravel_index(places, extent.shape), axis=1) + extent.start
    return np.column_stack([voxels, values[codes]])


@kernel_including("seeds/shapes/*.py")
def _search(
    pieces: ShapePieces,
    codes: np.ndarray,
    taken: np.ndarray,
    start: Int3,
    stop: Int3,
    factors: Int3,
) -> np.ndarray:
    """Rows of a flat index in the extent, and a label's code."""
    height, width = stop[1] - start[1], stop[2] - start[2]
    found = np.empty((64, 2), np.int64)
    firsts = np.full(codes.max() + 1, NEVER)  # by code, in the present cell
    firsts[0] = -1  # erasers are not looked for
    cell, settled, count = start, 0, 0  # the rows of `found` from `settled` on are that cell's
    # Each box names its pieces, the latest first, as a range of `lists`, which is a stack too.
    lists = np.arange(len(codes) - 1, -1, -1)
    boxes = [(start, stop, 0, len(codes))]
    while boxes:
        low, high, begin, end = boxes.pop()
        first_cell, last_cell = _cell(low, 0, start, factors), _cell(high, 1, start, factors)
        if first_cell != cell or last_cell != cell:  # depth first, so it will not come again
            for row in range(settled, count):
                found[row, 0], firsts[found[row, 1]] = firsts[found[row, 1]], NEVER
            cell, settled = first_cell, count
        place = ((low[0] - start[0]) * height + low[1] - start[1]) * width + low[2] - start[2]
        if first_cell == last_cell:
            code = _code_at(pieces, codes, lists, begin, end, low)
            if place < firsts[code] and not _holds(taken, place):
                if firsts[code] == NEVER:
                    found = _with_room(found, count + 1)
                    found[count, 1] = code
                    count += 1
                firsts[code] = place
            if high == (low[0] + 1, low[1] + 1, low[2] + 1):
                continue
        lists = _with_room(lists, 2 * end - begin)
        low, high, begin, end = _narrow(pieces, codes, firsts, place, lists, begin, end, low, high)
        if begin == end:
            continue
        axis, middle = _cut(low, high, start, factors)
        if middle > low[axis]:
            boxes.append((_moved(low, axis, middle), high, begin, end))
            high = _moved(high, axis, middle)
        boxes.append((low, high, begin, end))
    for row in range(settled, count):
        found[row, 0] = firsts[found[row, 1]]
    return found[:count]


@stage
def _code_at(
    pieces: ShapePieces, codes: np.ndarray, lists: np.ndarray, begin: int, end: int, voxel: Int3
) -> int:
    for row in range(begin, end):
        if _overlap(pieces, lists[row], voxel, (voxel[0] + 1, voxel[1] + 1, voxel[2] + 1)):
            return codes[lists[row]]
    return 0


@stage
def _narrow(
    pieces: ShapePieces,
    codes: np.ndarray,
    firsts: np.ndarray,
    place: int,
    lists: np.ndarray,
    begin: int,
    end: int,
    low: Int3,
    high: Int3,
) -> tuple[Int3, Int3, int, int]:
    """The part of the box where a label may come before its first voxel so far, and its pieces."""
    last = end
    while last > begin and firsts[codes[lists[last - 1]]] <= place:
        last -= 1  # what lies under all that is looked for hides nothing
    start, stop, kept, needed = high, low, end, end
    for row in range(begin, last):
        piece = lists[row]
        overlap = _overlap(pieces, piece, low, high)
        if overlap == NONE:
            continue
        lists[kept] = piece
        kept += 1
        if place < firsts[codes[piece]]:
            needed = kept
            for axis in range(3):
                least, most = (pieces.bounds[piece, 0, axis], pieces.bounds[piece, 1, axis])
                start = _moved(start, axis, max(low[axis], min(start[axis], least)))
                stop = _moved(stop, axis, min(high[axis], max(stop[axis], most)))
        if overlap == ALL:
            break
    return start, stop, end, needed


@stage
def _overlap(pieces: ShapePieces, piece: int, low: Int3, high: Int3) -> int:
    inside = True
    for axis in range(3):
        start, stop = pieces.bounds[piece, 0, axis], pieces.bounds[piece, 1, axis]
        if start >= high[axis] or stop <= low[axis]:
            return NONE
        inside &= start <= low[axis] and high[axis] <= stop
    first, last = pieces.rows[piece, 0], pieces.rows[piece, 1]
    path, form = pieces.path[first : last + 1], pieces.forms[piece]
    if len(path) == 2:
        overlap = segment_overlap(path, form, low, high)
    else:
        overlap = face_overlap(path, form, low, high)
    return overlap if inside else min(overlap, SOME)


@stage
def _cut(low: Int3, high: Int3, start: Int3, factors: Int3) -> tuple[int, int]:
    """Where to halve a box: between cells if it has several, and across its longest side."""
    first, last = _cell(low, 0, start, factors), _cell(high, 1, start, factors)
    longest, length = 0, 0
    for axis in range(3):
        if (first == last or first[axis] < last[axis]) and high[axis] - low[axis] > length:
            longest, length = axis, high[axis] - low[axis]
    if first == last:
        return longest, (low[longest] + high[longest]) // 2
    return longest, start[longest] + (first[longest] + last[longest] + 1) // 2 * factors[longest]


@inlined
def _cell(corner: Int3, back: int, start: Int3, factors: Int3) -> Int3:
    return (
        (corner[0] - back - start[0]) // factors[0],
        (corner[1] - back - start[1]) // factors[1],
        (corner[2] - back - start[2]) // factors[2],
    )


@inlined
def _moved(corner: Int3, axis: int, to: int) -> Int3:
    z, y, x = corner
    return to if axis == 0 else z, to if axis == 1 else y, to if axis == 2 else x


@kernel
def _holds(ascending: np.ndarray, value: int) -> bool:
    return len(ascending) > 1 and ascending[np.searchsorted(ascending, value)] == value


@kernel
def _with_room(array: np.ndarray, rows: int) -> np.ndarray:
    return array if rows <= len(array) else np.concatenate((array, array))
