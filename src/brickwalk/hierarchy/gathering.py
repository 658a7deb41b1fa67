"""The values on boxes of a level: its solved bricks, over the next coarser level interpolated.

Python only lists what goes where. One call without the GIL then fills all the boxes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, chain
from typing import NamedTuple, TypeVar

import numpy as np
from numba import carray

from brickwalk.backends.cpu.planes import quantise, upsample
from brickwalk.compiled import kernel_including, stage
from brickwalk.compiled.memory import pointer
from brickwalk.hierarchy.field import ONE, Field, union
from brickwalk.hierarchy.grid import Grid, Key
from brickwalk.volume.box import Box, Int3

Stored = TypeVar("Stored")

SAME_LEVEL = (1, 1, 1)
OTHERS = -1  # in place of a label: all but the one that is asked for

INCLUDED = "backends/contract.py", "backends/cpu/planes.py"


class Fields(ABC):
    """Solved bricks, read as whole levels."""

    grid: Grid

    @abstractmethod
    def solved(self, key: Key) -> Field | None:
        """A brick's core."""

    def parents(self, keys: Sequence[Key]) -> list[Field]:
        """For bricks of one level, the parent's values under each expanded box."""
        return self._fields(keys[0][0] + 1, [*map(self.grid.under, keys)], None)

    def field(self, level: int, box: Box, only: int | None = None) -> Field:
        """The best that is known. With `only`, that label's share as 1, against all others as 0."""
        if only is None:
            return self._fields(level, [box], None)[0]
        return Field((0, 1), self._fields(level, [box], (OTHERS, only))[0].planes)

    def _fields(self, level: int, boxes: list[Box], labels: tuple[int, ...] | None) -> list[Field]:
        """From the coarsest level that is needed. Unless given, `labels` are all the sources'."""
        grid, placed = self.grid, list[tuple[Field, Int3]]()
        copies: list[tuple[int, ...]] = []  # into which of the placed, from which, and the ratio
        coarser = iter(range(0))
        for at, bricks, covers in reversed([*covering(grid, self.solved, level, boxes)]):
            rows = {key: len(placed) + row for row, key in enumerate(bricks)}
            placed += [(brick, grid.start(key)) for key, brick in bricks.items()]
            first, ratio = len(placed), grid.ratio(at)
            for box, keys, has_gaps in covers:
                own = [(len(placed), next(coarser), *ratio)] if has_gaps else []
                own += [(len(placed), rows[key], *SAME_LEVEL) for key in keys]
                listed = labels or (union([placed[copy[1]][0] for copy in own]) if own else (0,))
                planes = (np.empty if own else np.zeros)((len(listed) - 1, *box.shape), np.uint16)
                placed.append((Field(listed, planes), box.start))
                copies += own
            coarser = iter(range(first, len(placed)))
        if copies:
            _copy_all(*_tables(placed), np.array(copies))
        return [placed[row][0] for row in coarser]


class Excerpt(Fields):
    """As much of a tree as some jobs need, for a solver on another machine."""

    def __init__(self, grid: Grid, packed: dict[Key, bytes]) -> None:
        self.grid, self._packed = grid, packed

    def solved(self, key: Key) -> Field | None:
        return Field.unpack(self._packed[key]) if key in self._packed else None


class Cover(NamedTuple):
    box: Box
    keys: list[Key]  # the solved bricks that meet it
    has_gaps: bool  # which the next coarser level fills


def covering(
    grid: Grid, fetch: Callable[[Key], Stored | None], level: int, boxes: list[Box]
) -> Iterator[tuple[int, dict[Key, Stored], list[Cover]]]:
    """Each level that the boxes' values come from, with the bricks that are needed of it."""
    while boxes:
        met = [[*grid.covering(level, box)] for box in boxes]
        bricks = {key: brick for key in {*chain(*met)} if (brick := fetch(key))}
        covers = []
        for box, keys in zip(boxes, met, strict=True):
            solved = [*filter(bricks.__contains__, keys)]
            covers.append(Cover(box, solved, len(solved) < len(keys) and level < grid.top))
        yield level, bricks, covers
        boxes = [grid.footprint(level, cover.box) for cover in covers if cover.has_gaps]
        level += 1


def _tables(placed: list[tuple[Field, Int3]]) -> tuple[np.ndarray, np.ndarray]:
    """A row for each contiguous field, as `_field` reads it, and all lists of labels in a row."""
    lists = [*{field.labels for field, _ in placed}]
    firsts = dict(zip(lists, accumulate(map(len, lists), initial=0), strict=False))
    rows = (
        (field.planes.ctypes.data, firsts[field.labels], *field.planes.shape, *start)
        for field, start in placed
    )
    table = np.fromiter(chain.from_iterable(rows), np.int64).reshape(len(placed), -1)
    return table, np.fromiter(chain(*lists), np.int64)


@kernel_including(*INCLUDED)
def _copy_all(table: np.ndarray, lists: np.ndarray, copies: np.ndarray) -> None:
    for into, out_of, deep, high, wide in copies:
        target, labels, (z, y, x) = _field(table[into], lists)
        source, known, at = _field(table[out_of], lists)
        corner = (z - at[0] * deep, y - at[1] * high, x - at[2] * wide)
        if deep * high * wide > 1:
            source, corner = _finer(source, (deep, high, wide), corner, target), (0, 0, 0)
        _copy(target, labels, source, known, corner)


@kernel_including(*INCLUDED)
def _field(row: np.ndarray, lists: np.ndarray) -> tuple[np.ndarray, np.ndarray, Int3]:
    planes = carray(pointer(row[0]), (row[2], row[3], row[4], row[5]), np.uint16)
    return planes, lists[row[1] : row[1] + row[2] + 1], (row[6], row[7], row[8])


@kernel_including(*INCLUDED)
def _finer(source: np.ndarray, ratio: Int3, corner: Int3, target: np.ndarray) -> np.ndarray:
    """The source's planes, interpolated on the target's voxels."""
    (_, depth, height, width), shares = target.shape, source.reshape(-1)
    coarse = np.empty(len(shares), np.float32)
    for place in range(len(shares)):
        coarse[place] = shares[place] * np.float32(1 / ONE)
    fine = np.empty((len(source), depth, height, width), np.float32)
    planes = np.empty(fine.shape, np.uint16)
    upsample(coarse.reshape(source.shape), ratio, corner, fine)
    quantise(fine, planes, depth * height * width)
    return planes


@stage
def _copy(
    target: np.ndarray, labels: np.ndarray, source: np.ndarray, known: np.ndarray, corner: Int3
) -> None:
    """The overlap, label by label. The target begins at that `corner` of the source."""
    (_, depth, height, width), (z0, y0, x0) = target.shape, (-corner[0], -corner[1], -corner[2])
    into, out_of = np.uint64(max(x0, 0)), np.uint64(max(-x0, 0))
    run = np.uint64(max(min(x0 + source.shape[3], width) - max(x0, 0), 0))
    for plane in range(len(target)):
        own = 0
        while own < len(known) and known[own] != labels[plane + 1]:
            own += 1
        for z in range(max(z0, 0), min(z0 + source.shape[1], depth)):
            for y in range(max(y0, 0), min(y0 + source.shape[2], height)):
                row = target[plane, z, y]
                if 0 < own < len(known):
                    for x in range(run):
                        row[into + x] = source[own - 1, z - z0, y - y0, out_of + x]
                    continue
                for x in range(run):
                    row[into + x] = 0 if own else ONE
                for other in range(0 if own else len(source)):
                    for x in range(run):
                        row[into + x] -= min(
                            source[other, z - z0, y - y0, out_of + x], row[into + x]
                        )
