"""The bricks that must be looked at again, and the order in which to take them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from brickwalk.hierarchy.field import ONE
from brickwalk.hierarchy.grid import Grid, Key, places_of
from brickwalk.volume.box import Box, z_order

NO_EDIT = 2**31 - 1


class Change(NamedTuple):
    """Why a brick is in the queue."""

    shift: int  # how far its parent's values may have moved
    edit: int  # the first of the queue's edits that it has yet to see, or NO_EDIT
    doubt: bool  # whether pruning may now judge it otherwise


UNKNOWN = Change(ONE, 0, True)
"""Anything may have changed. Edit 0 is the whole volume."""


@dataclass(frozen=True)
class Focus:
    """A full-resolution box, and the finest level at which it is wanted."""

    box: Box
    level: int = 0


class Queue:
    """A brick stays here until its outcome is in the tree, so a sudden stop loses nothing."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._levels: list[dict[Key, Change]] = [{} for _ in grid.levels]
        self._edits = np.array([grid.levels[0].box])  # where seeds changed, at full resolution

    def __len__(self) -> int:
        return sum(map(len, self._levels))

    def __getitem__(self, key: Key) -> Change:
        return self._levels[key[0]][key]

    def __delitem__(self, key: Key) -> None:
        waiting = self._levels[key[0]]
        del waiting[key]
        if not waiting:
            waiting.clear()  # or it keeps the memory of its largest size

    def add(self, key: Key, change: Change) -> None:
        waiting = self._levels[key[0]]
        if old := waiting.get(key):
            shift = min(old.shift + change.shift, ONE)
            change = Change(shift, min(old.edit, change.edit), old.doubt or change.doubt)
        waiting[key] = change

    def add_unknown(self, level: int, keys: Iterable[Key]) -> None:
        self._levels[level].update(dict.fromkeys(keys, UNKNOWN))

    def add_edits(self, boxes: Iterable[Box]) -> None:
        """Queue the root, with the boxes in which the seeds have changed."""
        unseen = self._edits if len(self) else self._edits[:1]
        self._edits = np.array([*unseen, *boxes])
        self.add(self._grid.root, Change(0, len(unseen), False))

    def first_edits(self, level: int, places: np.ndarray, since: np.ndarray) -> np.ndarray:
        """For each brick, the first edit that meets it and is no older than its `since`."""
        first, asked = since.copy(), (since > 0) & (since < NO_EDIT)
        if asked.any():
            numbers = np.arange(since[asked].min(), len(self._edits))
            edits = self._edits[numbers]
            boxes = self._grid.all_expanded(level, places[asked])[:, None]
            boxes *= self._grid.levels[level].factors
            meets = (edits[:, 0] < boxes[:, :, 1]) & (boxes[:, :, 0] < edits[:, 1])
            meets = meets.all(axis=2) & (numbers >= since[asked, None])
            first[asked] = np.where(meets, numbers, NO_EDIT).min(axis=1)
        return first

    def frontier(self, focus: Focus | None = None) -> list[Key]:
        """Bricks of one level whose sources are all up to date, in Z-order.

        With a focus, only those that it needs.
        """
        if focus and not focus.box.size:
            return []
        for level, cells in reversed(self._needed(focus)):
            if keys := self._among(level, cells):
                return [keys[row] for row in z_order(places_of(keys)).tolist()]
        return []

    def within(self, box: Box) -> Iterator[Key]:
        """The bricks of any level that meet a full-resolution box. Any thread may ask."""
        for index, level in enumerate(self._grid.levels):
            yield from self._among(index, self._grid.cells(index, box.coarser(level.factors)))

    def _among(self, level: int, cells: Box) -> list[Key]:
        waiting = self._levels[level]
        if cells.size < len(waiting):
            return [key for place in cells.indices() if (key := (level, *place)) in waiting]
        (z0, y0, x0), (z1, y1, x1) = cells
        return [k for k in [*waiting] if z0 <= k[1] < z1 and y0 <= k[2] < y1 and x0 <= k[3] < x1]

    def _needed(self, focus: Focus | None) -> list[tuple[int, Box]]:
        grid = self._grid
        focus = focus or Focus(grid.levels[0].box)
        finest = min(focus.level, grid.top)
        needed = [(finest, grid.cells(finest, focus.box.coarser(grid.levels[finest].factors)))]
        for level in range(finest, grid.top):
            needed.append((level + 1, grid.source_cells(level, needed[-1][1])))
        return needed
