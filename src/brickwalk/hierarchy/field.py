"""Each label's probability on a box of voxels."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numcodecs import blosc

from brickwalk.compiled import kernel
from brickwalk.hierarchy.grid import Zones
from brickwalk.hierarchy.node import NO_VERDICTS
from brickwalk.volume.box import Box, Int3

ONE = 2**15
"""Probability 1 in fixed point. A power of two, so that a tie at 0.5 stays a tie."""

MIXED = -1
"""In place of a label, where several may lead."""

SHARE_AT_RISK = 0.001
"""Reuse may put this share of a brick's object voxels within reach of flipping."""

CLOSE_CALL = 2**11  # a lead of 1/16; larger ones are not told apart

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
        if len(planes):
            _quantise(values.reshape(len(values), -1), planes.reshape(len(planes), -1))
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

    def only(self, label: int) -> "Field":
        """One label's share as label 1, against all others as label 0."""
        return Field((0, 1), self.share(label)[None])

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
        _rank(self._flat(), leaders.reshape(-1), leads.reshape(-1))
        return leaders, leads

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

    def interpolated(self, footprint: Box, box: Box, ratio: Int3) -> np.ndarray:
        """The planes as float32 probabilities on `box` of the next finer level, trilinearly."""
        return upsampled(self.compact().planes, footprint, box, ratio, 1 / ONE)

    def _flat(self) -> np.ndarray:
        return self.compact().planes.reshape(len(self.planes), prod(self.shape))


def upsampled(
    planes: np.ndarray, footprint: Box, box: Box, ratio: Int3, scale: float = 1.0
) -> np.ndarray:
    """Any contiguous planes on `footprint`, as float32 on `box` of the next finer level."""
    fine = np.empty((len(planes), *box.shape), np.float32)
    _upsample(planes, footprint.start, box.start, ratio, np.float32(scale), fine)
    return fine


def union(fields: Sequence[Field]) -> tuple[int, ...]:
    first = fields[0].labels
    if all(field.labels == first for field in fields):
        return first
    return tuple(sorted({label for field in fields for label in field.labels}))


# The loops behind a `Field`. All but `_pool` and `_upsample` take its planes flat.


@kernel
def _quantise(values: np.ndarray, planes: np.ndarray) -> None:
    count, size = planes.shape
    zero, one, half = np.float32(0), np.float32(ONE), np.float32(0.5)
    for plane in range(count):
        for place in range(size):
            planes[plane, place] = np.int32(min(max(values[plane, place] * one, zero), one) + half)
    if count > 1:
        total = np.zeros(size, np.uint32)
        for plane in range(count):
            for place in range(size):
                total[place] += planes[plane, place]
        for place in range(size):
            if total[place] > ONE:
                for plane in range(count):
                    planes[plane, place] = planes[plane, place] * ONE // total[place]


@kernel
def _rank(planes: np.ndarray, leaders: np.ndarray, leads: np.ndarray) -> None:
    count, size = planes.shape
    if count == 1:
        for place in range(size):
            lead = np.int32(2 * planes[0, place] - ONE)
            leaders[place], leads[place] = lead > 0, abs(lead)
        return
    best, second = np.full(size, ONE, np.uint16), np.zeros(size, np.uint16)
    for plane in range(count):
        for place in range(size):
            best[place] -= min(planes[plane, place], best[place])
    leaders[:] = 0
    for plane in range(count):
        shares, leader = planes[plane], np.uint16(plane + 1)
        for place in range(size):
            leaders[place] = max(leaders[place], leader * (shares[place] > best[place]))
        for place in range(size):
            second[place] = max(second[place], min(shares[place], best[place]))
            best[place] = max(shares[place], best[place])
    for place in range(size):
        leads[place] = best[place] - second[place]


@kernel
def _survey(planes: np.ndarray) -> tuple[int, int, int]:
    leaders, leads = np.empty(planes.shape[1], np.uint16), np.empty(planes.shape[1], np.uint16)
    _rank(planes, leaders, leads)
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


@kernel
def _neighbours(fine: int, ratio: int, origin: int, length: int) -> tuple[int, int]:
    """The coarse voxel that gets 3/4 of the weight, and the one that gets 1/4."""
    if ratio == 1:
        return fine - origin, fine - origin
    near = (fine >> 1) - origin
    return near, min(max(near + 2 * (fine & 1) - 1, 0), length - 1)


@kernel
def _upsample(
    planes: np.ndarray, origin: Int3, start: Int3, ratio: Int3, scale: np.float32, fine: np.ndarray
) -> None:
    _, depth, height, width = planes.shape
    _, fine_depth, fine_height, fine_width = fine.shape
    most, rest = np.float32(0.75), np.float32(0.25)
    near_x, far_x = np.empty(fine_width, np.uint64), np.empty(fine_width, np.uint64)
    for x in range(fine_width):
        near_x[x], far_x[x] = _neighbours(start[2] + x, ratio[2], origin[2], width)
    lines = np.empty((height, fine_width), np.float32)
    sheets = np.empty((depth, fine_height * fine_width), np.float32)
    for plane in range(len(planes)):
        for z in range(depth):
            for y in range(height):
                for x in range(fine_width):
                    a, b = planes[plane, z, y, near_x[x]], planes[plane, z, y, far_x[x]]
                    lines[y, x] = scale * (most * np.float32(a) + rest * np.float32(b))
            for y in range(fine_height):
                near, far = _neighbours(start[1] + y, ratio[1], origin[1], height)
                row = sheets[z, y * fine_width : (y + 1) * fine_width]
                for x in range(fine_width):
                    row[x] = most * lines[near, x] + rest * lines[far, x]
        for z in range(fine_depth):
            near, far = _neighbours(start[0] + z, ratio[0], origin[0], depth)
            sheet = fine[plane, z].reshape(-1)
            for place in range(len(sheet)):
                sheet[place] = most * sheets[near, place] + rest * sheets[far, place]


def summarise(field: Field, zones: Zones) -> tuple[int, int, np.ndarray]:
    """A node's label, slack and verdicts."""
    label, slack, verdicts = _summarise(*field.ranking(), np.array(field.labels), zones, MIXED)
    return label, slack, verdicts if len(verdicts) else NO_VERDICTS


@kernel
def _summarise(
    leaders: np.ndarray, leads: np.ndarray, labels: np.ndarray, zones: Zones, mixed: int
) -> tuple[int, int, np.ndarray]:
    most, voxels = _commonest(leaders.reshape(-1), len(labels))
    at_risk = int(SHARE_AT_RISK * (leaders.size - voxels))
    # A solution moves by no more than its border does, and a lead by twice that.
    slack = _lead_after(leads.reshape(-1), at_risk) // 2
    leading, least = zone_ranges(leaders, zones), zone_ranges(leads, zones)[0]
    verdicts = np.empty((len(least), 2), np.int64)
    for zone in range(len(least)):
        alone = leading[0, zone] == leading[1, zone]
        verdicts[zone, 0] = labels[leading[0, zone]] if alone else mixed
        verdicts[zone, 1] = least[zone]
    return labels[most] if voxels == leaders.size else mixed, slack, verdicts


@kernel
def _commonest(leaders: np.ndarray, labels: int) -> tuple[int, int]:
    """The leader of the most voxels, and their number."""
    most, voxels = 0, 0
    for index in range(labels):
        count, leader = np.int32(0), np.uint16(index)
        for place in range(len(leaders)):
            count = np.int32(count + np.int32(leaders[place] == leader))
        if count > voxels:
            most, voxels = index, int(count)
    return most, voxels


@kernel
def _lead_after(leads: np.ndarray, skipped: int) -> int:
    """The least lead once `skipped` lesser ones are left out, or CLOSE_CALL if that is less."""
    counts = np.zeros(CLOSE_CALL, np.int32)
    for lead in leads:
        if lead < CLOSE_CALL:
            counts[lead] += 1
    for lead in range(CLOSE_CALL):
        skipped -= counts[lead]
        if skipped < 0:
            return lead
    return CLOSE_CALL


@kernel
def zone_ranges(values: np.ndarray, zones: Zones) -> np.ndarray:
    """The least and the greatest of uint16 values in each zone, as (2, zones)."""
    zs, ys, xs = zones
    ranges = np.empty((2, len(zs) * len(ys) * len(xs)), np.int64)
    depth, height, width = values.shape
    planes, area = values.reshape(depth, -1), height * width
    least, most = np.empty(area, np.uint16), np.empty(area, np.uint16)
    lower, upper = np.empty(width, np.uint16), np.empty(width, np.uint16)
    zone = 0
    for z0, z1 in zs:
        for i in range(area):
            least[i], most[i] = 2**16 - 1, 0
        for z in range(z0, z1):
            for i in range(area):
                least[i], most[i] = min(least[i], planes[z, i]), max(most[i], planes[z, i])
        for y0, y1 in ys:
            for x in range(width):
                lower[x], upper[x] = 2**16 - 1, 0
            for y in range(y0, y1):
                lows, highs = least[y * width :], most[y * width :]
                for x in range(width):
                    lower[x], upper[x] = min(lower[x], lows[x]), max(upper[x], highs[x])
            for x0, x1 in xs:
                low, high = 2**16 - 1, 0
                for x in range(x0, x1):
                    low, high = min(low, lower[x]), max(high, upper[x])
                ranges[0, zone], ranges[1, zone] = low, high
                zone += 1
    return ranges
