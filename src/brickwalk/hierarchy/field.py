"""Each label's probability on a box of voxels."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numcodecs import blosc

from brickwalk.backends.contract import MIXED, ONE, SolvedBrick, Zones
from brickwalk.backends.cpu.planes import finish, quantise, rank, upsample, zone_ranges
from brickwalk.compiled import kernel, kernel_including
from brickwalk.volume.box import Box, Int3

__all__ = ["MIXED", "ONE", "Field", "summarised", "union", "upsampled", "zone_ranges"]

HEADER = struct.Struct("<4I")


@dataclass(frozen=True)
class Field:
    """The first label has no plane: it gets what the others leave. A label not listed has 0."""

    labels: tuple[int, ...]  # ascending
    planes: np.ndarray  # uint16 (len(labels) - 1, z, y, x), in units of 1 / ONE

    @classmethod
    def quantised(cls, labels: tuple[int, ...], values: np.ndarray) -> "Field":
        """From float32 planes, which may stray a little from [0, 1]."""
        planes = np.empty(values.shape, np.uint16)
        quantise(values, planes, prod(values.shape[1:]))
        return cls(labels, planes)

    @classmethod
    def unpack(cls, packed: bytes) -> "Field":
        count, *shape = HEADER.unpack_from(packed)
        labels = struct.unpack_from(f"<{count}I", packed, HEADER.size)
        planes = np.empty((count - 1, *shape), np.uint16)
        if planes.size:
            blosc.decompress(packed[HEADER.size + 4 * count :], planes)
        return cls(labels, planes)

    def pack(self) -> bytes:
        count = len(self.labels)
        head = HEADER.pack(count, *self.shape) + struct.pack(f"<{count}I", *self.labels)
        if not self.planes.size:
            return head
        return head + blosc.compress(self.compact().planes, b"lz4", 5, blosc.SHUFFLE)

    @property
    def shape(self) -> Int3:
        _, depth, height, width = self.planes.shape
        return (depth, height, width)

    def __getitem__(self, slices: tuple[slice, slice, slice]) -> "Field":
        return Field(self.labels, self.planes[:, slices[0], slices[1], slices[2]])

    def compact(self) -> "Field":
        """With contiguous planes, which a part of a larger field does not have."""
        contiguous = self.planes.flags.c_contiguous
        return self if contiguous else Field(self.labels, np.ascontiguousarray(self.planes))

    def share(self, label: int) -> np.ndarray:
        if label == self.labels[0]:
            return ONE - np.minimum(self.planes.sum(axis=0, dtype=np.uint32), ONE).astype(np.uint16)
        if label in self.labels:
            return self.planes[self.labels.index(label) - 1]
        return np.zeros(self.shape, np.uint16)

    def shares(self) -> np.ndarray:
        """One plane for every label, the first too."""
        return np.concatenate([self.share(self.labels[0])[None], self.planes])

    def over(self, labels: tuple[int, ...]) -> "Field":
        """The same probabilities, with a longer list of labels."""
        if labels == self.labels:
            return self
        planes = np.zeros((len(labels), *self.shape), np.uint16)
        planes[np.searchsorted(labels, self.labels)] = self.shares()
        return Field(labels, planes[1:])

    def ranking(self) -> tuple[np.ndarray, np.ndarray]:
        """Each voxel's leader, as a place in `labels`, and its lead. Ties go to the lower label."""
        leaders, leads = np.empty(self.shape, np.uint16), np.empty(self.shape, np.uint16)
        rank(self._flat(), leaders.reshape(-1), leads.reshape(-1))
        return leaders, leads

    def objects(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each label but 0, and the mask of where it leads."""
        if len(self.labels) == 2 and not self.labels[0]:
            yield self.labels[1], self.planes[0] > ONE // 2
        else:
            leaders = self.ranking()[0]
            yield from ((label, leaders == n) for n, label in enumerate(self.labels) if label)

    def survey(self) -> tuple[int, int, int]:
        """The sole leader or MIXED, the least lead, and the widest plane's range."""
        leader, lead, spread = _survey(self._flat())
        return MIXED if leader < 0 else self.labels[leader], lead, spread

    def pooled(self, start: Int3) -> "Field":
        """Means over the 2x2x2 cells of the level, for a field that begins at `start`."""
        cells = Box.at(start, self.shape).coarser((2, 2, 2))
        planes = np.empty((len(self.planes), *cells.shape), np.uint16)
        _pool(self.compact().planes, start, planes)
        return Field(self.labels, planes)

    def distance(self, other: "Field") -> np.ndarray:
        """At each voxel, the most by which any label's share differs."""
        labels = union([self, other])
        ours, theirs = (field.over(labels)._flat() for field in (self, other))
        return _distance(ours, theirs).reshape(self.shape)

    def probabilities(self) -> np.ndarray:
        """The planes as contiguous float32."""
        values = self.planes.astype(np.float32, order="C")
        values *= 1 / ONE
        return values

    def interpolated(self, footprint: Box, box: Box, ratio: Int3) -> np.ndarray:
        """The probabilities on `box` of the next finer level, trilinearly."""
        return upsampled(self.probabilities(), footprint, box, ratio)

    def _flat(self) -> np.ndarray:
        return self.compact().planes.reshape(len(self.planes), prod(self.shape))


def upsampled(planes: np.ndarray, footprint: Box, box: Box, ratio: Int3) -> np.ndarray:
    """Any contiguous float32 planes on `footprint`, on `box` of the next finer level."""
    fine = np.empty((len(planes), *box.shape), np.float32)
    upsample(planes, ratio, box.seen_from(footprint.finer(ratio)).start, fine)
    return fine


def summarised(labels: tuple[int, ...], values: np.ndarray, core: Box, zones: Zones) -> SolvedBrick:
    """Float32 planes that no back end has quantised and summed up."""
    return SolvedBrick(*finish(np.array(labels), values, core.start, core.shape, zones))


def union(fields: Sequence[Field]) -> tuple[int, ...]:
    first = fields[0].labels
    if all(field.labels == first for field in fields):
        return first
    return tuple(sorted({label for field in fields for label in field.labels}))


# The loops behind a `Field`. All but `_pool` take its planes flat.


@kernel_including("backends/contract.py", "backends/cpu/planes.py")
def _survey(planes: np.ndarray) -> tuple[int, int, int]:
    leaders, leads = np.empty(planes.shape[1], np.uint16), np.empty(planes.shape[1], np.uint16)
    rank(planes, leaders, leads)
    (lowest, highest), spread = _ends(leaders), 0
    for plane in range(len(planes)):
        low, high = _ends(planes[plane])
        spread = max(spread, high - low)
    return lowest if lowest == highest else -1, _ends(leads)[0], spread


@kernel
def _ends(values: np.ndarray) -> tuple[Any, Any]:
    low, high = np.uint16(2**16 - 1), np.uint16(0)
    for place in range(len(values)):
        low, high = min(low, values[place]), max(high, values[place])
    return np.int64(low), np.int64(high)


@kernel
def _distance(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    count, size = ours.shape
    most, first = np.zeros(size, np.uint16), np.zeros(size, np.int32)
    for plane in range(count):
        for place in range(size):
            change = np.int32(ours[plane, place]) - np.int32(theirs[plane, place])
            most[place] = max(most[place], abs(change))
            first[place] -= change
    for place in range(size):
        most[place] = max(most[place], abs(first[place]))
    return most


@kernel
def _pool(planes: np.ndarray, start: Int3, cells: np.ndarray) -> None:
    """A cell that sticks out of the field takes the voxels that it has twice."""
    count, depth, height, width = planes.shape
    sums = np.empty(width + 2, np.uint32)
    for plane in range(count):
        for z in range(cells.shape[1]):
            front = planes[plane, max(2 * z - start[0] % 2, 0)]
            back = planes[plane, min(2 * z + 1 - start[0] % 2, depth - 1)]
            for y in range(cells.shape[2]):
                a, b = max(2 * y - start[1] % 2, 0), min(2 * y + 1 - start[1] % 2, height - 1)
                for x in range(width):
                    sums[x + 1] = front[a, x] + front[b, x] + back[a, x] + back[b, x]
                sums[0], sums[-1] = sums[1], sums[-2]
                pairs = sums[1 - start[2] % 2 :]
                for x in range(cells.shape[3]):
                    cells[plane, z, y, x] = (pairs[2 * x] + pairs[2 * x + 1] + 4) >> 3
