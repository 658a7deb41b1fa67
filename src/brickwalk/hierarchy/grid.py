"""How the levels are cut into bricks, and which bricks depend on which."""

from collections.abc import Iterator, Sequence
from itertools import chain, pairwise, product, repeat
from typing import NamedTuple

import numpy as np

from brickwalk.backends.contract import Zones
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.levels import Level

Key = tuple[int, int, int, int]
"""A brick's level, and its (z, y, x) place among that level's bricks."""

FLAT_STRETCH = 4  # the bricks of a 2D image are this much wider, to hold enough work


class Span(NamedTuple):
    """One brick along one axis."""

    core: tuple[int, int]  # the voxels that it keeps
    expanded: tuple[int, int]  # the voxels that it solves
    footprint: tuple[int, int]  # the next coarser level's voxels that those interpolate
    sources: range  # the coarser bricks that hold the footprint


class Links(NamedTuple):
    """Pairs of a brick from a list, and one of its sources or dependents. In the list's order."""

    bricks: np.ndarray  # for each pair, its row in that list
    others: np.ndarray  # and its row in `places`
    places: np.ndarray  # (n, 3): each of the other bricks once

    def slices(self) -> Iterator[slice]:
        """The pairs of each brick."""
        return (slice(*ends) for ends in pairwise([0, *np.bincount(self.bricks).cumsum().tolist()]))

    def greatest(self, values: np.ndarray) -> np.ndarray:
        """From an integer for each pair, one for each of the others."""
        greatest = np.full(len(self.places), values.min())
        np.maximum.at(greatest, self.others, values)
        return greatest


class Grid:
    """A brick's *sources* are the coarser bricks under it, and its *dependents* the reverse.

    The last level is one brick, the root. The tables grow with the volume's edge, not its size.
    """

    def __init__(self, levels: tuple[Level, ...], brick_size: int, expansion: float) -> None:
        self.levels = levels
        self.top = len(levels) - 1
        self.root: Key = (self.top, 0, 0, 0)
        edge = brick_size * (FLAT_STRETCH if 1 in levels[0].shape else 1)
        self._margin = round(edge * (expansion - 1) / 2)
        self._sizes: list[Int3] = [*[(edge, edge, edge)] * self.top, levels[-1].shape]
        self._ratios: list[Int3] = [
            levels[min(index + 1, self.top)].ratio_to(level) for index, level in enumerate(levels)
        ]
        self._spans = [
            [self._cut(level, axis) for axis in range(3)] for level in range(len(levels))
        ]
        self._dependents = [
            [self._reverse(level, axis) for axis in range(3)] for level in range(len(levels))
        ]
        self._source_ends = [
            [_ends([span.sources for span in axis]) for axis in level] for level in self._spans
        ]
        self._dependent_ends = [[*map(_ends, level)] for level in self._dependents]
        self._zones = [
            [self._zone(level, axis) for axis in range(3)] for level in range(len(levels))
        ]

    def core(self, key: Key) -> Box:
        z, y, x = self._spans_of(key)
        return _box(z.core, y.core, x.core)

    def expanded(self, key: Key) -> Box:
        z, y, x = self._spans_of(key)
        return _box(z.expanded, y.expanded, x.expanded)

    def all_expanded(self, level: int, places: np.ndarray) -> np.ndarray:
        """The boxes as (n, 2, 3), not cut off at the volume's faces."""
        corners = (places[:, None] + [[0], [1]]) * self._sizes[level]
        return corners + np.array([[-self._margin], [self._margin]])

    def with_rim(self, key: Key) -> Box:
        """The core and the voxels that touch it."""
        return self.core(key).grown((1, 1, 1)) & self.levels[key[0]].box

    def under(self, key: Key) -> Box:
        """The footprint of the expanded box."""
        z, y, x = self._spans_of(key)
        return _box(z.footprint, y.footprint, x.footprint)

    def extent(self, key: Key, level: int) -> Box:
        """A brick's core in the voxels of a level as fine or finer."""
        finer = self.levels[level]
        return self.core(key).finer(self.levels[key[0]].ratio_to(finer)) & finer.box

    def ratio(self, level: int) -> Int3:
        """How many of this level's voxels one voxel of the next coarser level spans."""
        return self._ratios[level]

    def footprint(self, level: int, box: Box) -> Box:
        """The next coarser level's voxels from which a box of this level is interpolated."""
        axes = zip(box.start, box.stop, self._ratios[level], self.levels[level + 1].shape)  # noqa: B905
        return _box(*(_footprint(*axis) for axis in axes))

    def covering(self, level: int, box: Box) -> Iterator[Key]:
        """The bricks whose cores meet the box."""
        (z0, y0, x0), (z1, y1, x1) = self.cells(level, box)
        return product((level,), range(z0, z1), range(y0, y1), range(x0, x1))

    def start(self, key: Key) -> Int3:
        """Of the core."""
        level, z, y, x = key
        depth, height, width = self._sizes[level]
        return (z * depth, y * height, x * width)

    def cells(self, level: int, box: Box) -> Box:
        """The bricks whose cores meet the box, as a box of their places."""
        return box.coarser(self._sizes[level])

    def voxels(self, level: int, cells: Box) -> Box:
        return cells.finer(self._sizes[level]) & self.levels[level].box

    def source_cells(self, level: int, cells: Box) -> Box:
        """The sources of a box of bricks."""
        expanded = self.voxels(level, cells).grown((self._margin,) * 3) & self.levels[level].box
        return self.cells(level + 1, self.footprint(level, expanded))

    def parent(self, key: Key) -> Key:
        level, z, y, x = key
        if level + 1 == self.top:
            return self.root
        ratio = self._ratios[level]
        return (level + 1, z // ratio[0], y // ratio[1], x // ratio[2])

    def sources(self, key: Key) -> Iterator[Key]:
        z, y, x = self._spans_of(key)
        return product((key[0] + 1,), z.sources, y.sources, x.sources)

    def dependents(self, key: Key) -> Iterator[Key]:
        """In the order of the brick's zones."""
        return product((key[0] - 1,), *self._dependents_of(key))

    def zones(self, key: Key) -> Zones:
        level, z, y, x = key
        zs, ys, xs = self._zones[level]
        return zs[z], ys[y], xs[x]

    def links_to_sources(self, keys: Sequence[Key]) -> tuple[Links, np.ndarray]:
        """For bricks of one level. With each pair comes the brick's zone in that source."""
        level, places = keys[0][0], places_of(keys)
        links = _links(*_looked_up(self._source_ends[level], places))
        first, stop = _looked_up(self._dependent_ends[level + 1], links.places)
        z, y, x = (places[links.bricks] - first[links.others]).T
        _, rows, columns = (stop - first)[links.others].T
        return links, (z * rows + y) * columns + x

    def links_to_dependents(self, keys: Sequence[Key]) -> Links:
        """For bricks of one level, each in the order of its zones."""
        return _links(*_looked_up(self._dependent_ends[keys[0][0]], places_of(keys)))

    def zone_of(self, key: Key, dependent: Key) -> int:
        """The dependent's place in `dependents(key)`."""
        zs, ys, xs = self._dependents_of(key)
        _, z, y, x = dependent
        return ((z - zs.start) * len(ys) + y - ys.start) * len(xs) + x - xs.start

    def _spans_of(self, key: Key) -> tuple[Span, Span, Span]:
        level, z, y, x = key
        zs, ys, xs = self._spans[level]
        return zs[z], ys[y], xs[x]

    def _dependents_of(self, key: Key) -> tuple[range, range, range]:
        level, z, y, x = key
        zs, ys, xs = self._dependents[level]
        return zs[z], ys[y], xs[x]

    def _cut(self, level: int, axis: int) -> list[Span]:
        length, size = self.levels[level].shape[axis], self._sizes[level][axis]
        if level == self.top:
            return [Span((0, length), (0, length), (0, 0), range(0))]
        ratio, coarse_size = self._ratios[level][axis], self._sizes[level + 1][axis]
        spans = []
        for start in range(0, length, size):
            expanded = (max(start - self._margin, 0), min(start + size + self._margin, length))
            low, high = _footprint(*expanded, ratio, self.levels[level + 1].shape[axis])
            sources = range(low // coarse_size, (high - 1) // coarse_size + 1)
            spans.append(Span((start, min(start + size, length)), expanded, (low, high), sources))
        return spans

    def _reverse(self, level: int, axis: int) -> list[range]:
        dependents = [range(0)] * len(self._spans[level][axis])
        for index, span in enumerate(self._spans[level - 1][axis] if level else ()):
            for source in span.sources:
                known = dependents[source]
                dependents[source] = range(known.start if known else index, index + 1)
        return dependents

    def _zone(self, level: int, axis: int) -> list[np.ndarray]:
        zones = []
        for span, dependents in zip(
            self._spans[level][axis], self._dependents[level][axis], strict=True
        ):
            read = [self._spans[level - 1][axis][index].footprint for index in dependents]
            zones.append(np.array(read, np.int64).reshape(-1, 2).clip(*span.core) - span.core[0])
        return zones


def places_of(keys: Sequence[Key]) -> np.ndarray:
    return np.fromiter(chain.from_iterable(keys), np.int64).reshape(-1, 4)[:, 1:]


def keys_at(level: int, places: np.ndarray) -> list[Key]:
    return list(zip(repeat(level), *places.T.tolist()))


def _ends(ranges: list[range]) -> np.ndarray:
    return np.array([(each.start, each.stop) for each in ranges])


def _looked_up(ends: list[np.ndarray], places: np.ndarray) -> np.ndarray:
    """A box of other bricks for each place, as (2, n, 3)."""
    return np.array([axis[at] for axis, at in zip(ends, places.T, strict=True)]).T


def _links(first: np.ndarray, stop: np.ndarray) -> Links:
    """Between each box and the cells in it, in C order."""
    shapes, bounds = stop - first, stop.max(axis=0)
    z, y, x = (np.arange(axis.max()) < axis[:, None] for axis in shapes.T)
    bricks, *offsets = np.nonzero(z[:, :, None, None] & y[:, None, :, None] & x[:, None, None])
    cells = np.ravel_multi_index(tuple(first[bricks].T + offsets), bounds)
    distinct, others = np.unique(cells, return_inverse=True)
    return Links(bricks, others, np.column_stack(np.unravel_index(distinct, bounds)))


def _footprint(start: int, stop: int, ratio: int, coarse_length: int) -> tuple[int, int]:
    if ratio == 1:
        return start, stop
    return max((start - 1) // 2, 0), min(stop // 2 + 1, coarse_length)


def _box(z: tuple[int, int], y: tuple[int, int], x: tuple[int, int]) -> Box:
    return Box((z[0], y[0], x[0]), (z[1], y[1], x[1]))
