"""Arrays that are made on demand from other things, such as the files of a series."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from operator import getitem
from typing import Any

import numpy as np

Index = tuple[slice, ...]
Sizes = tuple[int, ...]


@dataclass(frozen=True)
class VirtualArray:
    """`read` gets a slice for each axis, within the shape, and gives those voxels."""

    shape: Sizes
    chunks: Sizes | None
    dtype: np.dtype
    read: Callable[[Index], np.ndarray]

    def __getitem__(self, index: Index) -> np.ndarray:
        return self.read(index)


def stacked(
    members: np.ndarray,
    shape: Sizes,
    chunks: Sizes,
    dtype: np.dtype,
    read: Callable[[Any, Index], np.ndarray] = getitem,
) -> VirtualArray:
    """`members` spans the leading axes. Each has this `shape`, and `read` gives a part of it."""

    def gather(index: Index) -> np.ndarray:
        outer: Any = (*index[: members.ndim], ...)
        chosen, inner = members[outer], index[members.ndim :]
        block = np.empty([part.stop - part.start for part in index], dtype)
        for place in product(*map(range, chosen.shape)):
            block[place] = read(chosen[place], inner)
        return block

    return VirtualArray(members.shape + shape, (1,) * members.ndim + chunks, dtype, gather)


def arranged(members: list[Any], shape: Sizes) -> np.ndarray:
    """An object array, whatever the members are."""
    return np.fromiter(members, object, len(members)).reshape(shape)


def mapped(array: Any, dtype: Any, function: Callable[[np.ndarray], np.ndarray]) -> VirtualArray:
    """`function` of each voxel."""
    return VirtualArray(array.shape, array.chunks, np.dtype(dtype), lambda i: function(array[i]))


def narrowed(array: Any, places: dict[int, int]) -> VirtualArray:
    """Only one place along some axes, which are left with a length of 1."""

    def ones(sizes: Sizes) -> Sizes:
        return tuple(1 if axis in places else size for axis, size in enumerate(sizes))

    def read(index: Index) -> np.ndarray:
        fixed = {axis: slice(place, place + 1) for axis, place in places.items()}
        return array[tuple(fixed.get(axis, part) for axis, part in enumerate(index))]

    return VirtualArray(ones(array.shape), array.chunks and ones(array.chunks), array.dtype, read)


def chunks_under(index: Index, chunks: Sizes) -> Iterator[tuple[Any, ...]]:
    """For each chunk that `index` meets: its numbers, its place in the result, and its part."""
    axes = (_spans(part.start, part.stop, step) for part, step in zip(index, chunks, strict=True))
    return (tuple(zip(*cell, strict=True)) for cell in product(*axes))


def _spans(start: int, stop: int, step: int) -> list[tuple[int, slice, slice]]:
    found = []
    for number in range(start // step, (stop - 1) // step + 1):
        edge = number * step
        low, high = max(start, edge), min(stop, edge + step)
        found.append((number, slice(low - start, high - start), slice(low - edge, high - edge)))
    return found
