"""Axis-aligned boxes of voxels."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from typing import Any, NamedTuple, cast

import numpy as np

Int3 = tuple[int, int, int]
Float3 = tuple[float, float, float]


class Box(NamedTuple):
    """The voxels from `start` up to but not including `stop`, as (z, y, x).

    The axes are spelt out because the traversal makes several boxes for every brick.
    """

    start: Int3
    stop: Int3

    @classmethod
    def of(cls, shape: Int3) -> "Box":
        return cls((0, 0, 0), shape)

    @classmethod
    def at(cls, start: Int3, shape: Int3) -> "Box":
        return cls(start, (start[0] + shape[0], start[1] + shape[1], start[2] + shape[2]))

    @classmethod
    def from_slices(cls, slices: tuple[slice, ...]) -> "Box":
        z, y, x = slices
        return cls((z.start, y.start, x.start), (z.stop, y.stop, x.stop))

    @classmethod
    def spanning(cls, axes: Sequence[Any]) -> "Box":
        """The box around the grid that ascending coordinates along each axis span."""
        return cls.from_slices(tuple(slice(int(axis[0]), int(axis[-1]) + 1) for axis in axes))

    @classmethod
    def around(cls, voxels: Any) -> "Box":
        """The smallest box that holds the rows of an (n, 3) array."""
        return cls.spanning(list(zip(voxels.min(axis=0), voxels.max(axis=0), strict=True)))

    @property
    def shape(self) -> Int3:
        (z0, y0, x0), (z1, y1, x1) = self
        return (z1 - z0, y1 - y0, x1 - x0)

    @property
    def size(self) -> int:
        depth, height, width = self.shape
        return depth * height * width if min(depth, height, width) > 0 else 0

    @property
    def slices(self) -> tuple[slice, slice, slice]:
        (z0, y0, x0), (z1, y1, x1) = self
        return (slice(z0, z1), slice(y0, y1), slice(x0, x1))

    def within(self, outer: "Box") -> tuple[slice, slice, slice]:
        """Where this box lies in an array that holds `outer`."""
        (z0, y0, x0), (z1, y1, x1) = self
        z, y, x = outer.start
        return (slice(z0 - z, z1 - z), slice(y0 - y, y1 - y), slice(x0 - x, x1 - x))

    def __and__(self, other: "Box") -> "Box":
        """The overlap. Its size is 0 if there is none."""
        (z0, y0, x0), (z1, y1, x1) = self
        (a0, b0, c0), (a1, b1, c1) = other
        return Box((max(z0, a0), max(y0, b0), max(x0, c0)), (min(z1, a1), min(y1, b1), min(x1, c1)))

    def halves(self) -> tuple["Box", "Box"]:
        """Cut across the longest axis."""
        axis = self.shape.index(max(self.shape))
        return self._split(axis, self.start[axis] + self.shape[axis] // 2)

    def without(self, inner: "Box") -> Iterator["Box"]:
        """The rest, as up to six boxes."""
        rest = self
        for axis in range(3):
            before, rest = rest._split(axis, inner.start[axis])
            rest, after = rest._split(axis, inner.stop[axis])
            yield from (part for part in (before, after) if part.size)

    def _split(self, axis: int, at: int) -> tuple["Box", "Box"]:
        stop, start = ((*end[:axis], at, *end[axis + 1 :]) for end in (self.stop, self.start))
        return Box(self.start, cast(Int3, stop)), Box(cast(Int3, start), self.stop)

    def holds(self, voxels: Any) -> Any:
        """Which rows of an (n, 3) array lie in this box."""
        return ((voxels >= self.start) & (voxels < self.stop)).all(axis=1)

    def moved(self, offset: Int3) -> "Box":
        (z, y, x), (dz, dy, dx) = self.start, offset
        return Box.at((z + dz, y + dy, x + dx), self.shape)

    def seen_from(self, outer: "Box") -> "Box":
        """This box in the voxels of a crop to `outer`."""
        ((z0, y0, x0), (z1, y1, x1)), (z, y, x) = self, outer.start
        return Box((z0 - z, y0 - y, x0 - x), (z1 - z, y1 - y, x1 - x))

    def grown(self, margin: Int3) -> "Box":
        (z0, y0, x0), (z1, y1, x1) = self
        z, y, x = margin
        return Box((z0 - z, y0 - y, x0 - x), (z1 + z, y1 + y, x1 + x))

    def finer(self, factors: Int3) -> "Box":
        """The same place on a grid with `factors` times the voxels."""
        (z0, y0, x0), (z1, y1, x1) = self
        z, y, x = factors
        return Box((z0 * z, y0 * y, x0 * x), (z1 * z, y1 * y, x1 * x))

    def coarser(self, factors: Int3) -> "Box":
        """The cells of size `factors` that this box touches."""
        (z0, y0, x0), (z1, y1, x1) = self
        z, y, x = factors
        return Box((z0 // z, y0 // y, x0 // x), (-(-z1 // z), -(-y1 // y), -(-x1 // x)))

    def indices(self) -> Iterator[Int3]:
        (z0, y0, x0), (z1, y1, x1) = self
        return product(range(z0, z1), range(y0, y1), range(x0, x1))

    def aligned(self, shape: Int3) -> "Box":
        """This box, grown to whole cells of `shape`."""
        return self.coarser(shape).finer(shape)

    def tile(self, index: Int3, shape: Int3) -> "Box":
        """The part of this box in one cell of `shape`."""
        return Box.at(index, (1, 1, 1)).finer(shape) & self

    def tiles(self, shape: Int3) -> Iterator["Box"]:
        """This box, cut along the grid of cells of `shape` that starts at the origin."""
        return (self.tile(index, shape) for index in self.coarser(shape).indices())


def z_order(cells: np.ndarray) -> np.ndarray:
    """The order of (n, 3) cells in which those within any coarser cell follow each other."""
    bits = np.arange(int(cells.max(initial=0)).bit_length())
    spread = (np.arange(2 ** len(bits))[:, None] >> bits & 1) @ 8**bits  # two zeros between bits
    return np.argsort(spread[cells] @ (4, 2, 1))


def grow(unit: Int3, shape: Int3, voxels: int) -> Int3:
    """`unit`, doubled along its shortest axis for as long as it holds no more than `voxels`."""
    cell = [min(size, limit) for size, limit in zip(unit, shape, strict=True)]
    while short := [axis for axis in (2, 1, 0) if cell[axis] < shape[axis]]:
        axis = min(short, key=cell.__getitem__)
        size = min(2 * cell[axis], shape[axis])
        if prod(cell) // cell[axis] * size > voxels:
            break
        cell[axis] = size
    return cast(Int3, tuple(cell))
