"""The loops over whole planes of probabilities: interpolating, quantising, ranking, summarising.

Planes are contiguous. The first label has none, and gets what the others leave.
"""

import numpy as np

from brickwalk.backends.contract import CLOSE_CALL, MIXED, ONE, SHARE_AT_RISK, Zones
from brickwalk.compiled import inlined, kernel_including, stage
from brickwalk.compiled.memory import load, load_part, store_part
from brickwalk.compiled.vectors import LANES, any_lane, ints, maximum, minimum, to_ints, where
from brickwalk.volume.box import Int3

kernel = kernel_including("backends/contract.py")


@inlined
def _neighbours(fine: int, ratio: int, length: int) -> tuple[int, int]:
    """The coarse voxel that gets 3/4 of the weight, and the one that gets 1/4."""
    if ratio == 1:
        return fine, fine
    return fine >> 1, min(max((fine >> 1) + 2 * (fine & 1) - 1, 0), length - 1)


@kernel
def upsample(coarse: np.ndarray, ratio: Int3, corner: Int3, fine: np.ndarray) -> None:
    """Trilinearly, which for quantised probabilities is exact. See `Brick`."""
    _, depth, height, length = coarse.shape
    _, fine_depth, fine_height, width = fine.shape
    ends = np.empty((2, width), np.uint64)
    for x in range(width):
        ends[0, x], ends[1, x] = _neighbours(corner[2] + x, ratio[2], length)
    rows, at = np.empty(depth * height * width + LANES, np.float32), 0
    for plane in range(len(coarse)):
        for z in range(depth):
            for y in range(height):
                start = (z * height + y) * width
                for x in range(width):
                    a, b = coarse[plane, z, y, ends[0, x]], coarse[plane, z, y, ends[1, x]]
                    rows[np.uint64(start + x)] = np.float32(0.75) * a + np.float32(0.25) * b
        for z in range(fine_depth):
            z0, z1 = _neighbours(corner[0] + z, ratio[0], depth)
            for y in range(fine_height):
                y0, y1 = _neighbours(corner[1] + y, ratio[1], height)
                for x in range(0, width, LANES):
                    near, far = z0 * height * width + x, z1 * height * width + x
                    a = 0.75 * load(rows, near + y0 * width) + 0.25 * load(rows, near + y1 * width)
                    b = 0.75 * load(rows, far + y0 * width) + 0.25 * load(rows, far + y1 * width)
                    # What spills into the next row is written over.
                    store_part(fine, at + x, fine.size - at - x, 0.75 * a + 0.25 * b)
                at += width


@kernel
def quantise(values: np.ndarray, planes: np.ndarray, size: int) -> None:
    """Clip and round, and scale down where the labels' sum is over ONE."""
    for i in range(0, size, LANES):
        total = ints(0)
        for at in range(i, planes.size, size):
            share = to_ints(minimum(maximum(load_part(values, at, size - i) * ONE, 0), ONE) + 0.5)
            store_part(planes, at, size - i, share)
            total += share
        if any_lane(total > ONE):
            for at in range(i, planes.size, size):
                share = load_part(planes, at, size - i) * ONE // maximum(total, ONE)
                store_part(planes, at, size - i, share)


@kernel
def rank(planes: np.ndarray, leaders: np.ndarray, leads: np.ndarray) -> None:
    """See `Field.ranking`. The planes are flat."""
    count, size = planes.shape
    for i in range(0, size, LANES):
        rest, best, second, leader = ints(ONE), ints(0), ints(0), ints(0)
        for plane in range(count):
            share = load_part(planes, plane * size + i, size - i)
            leader = where(share > best, plane + 1, leader)
            best, second = maximum(share, best), maximum(second, minimum(share, best))
            rest -= share
        store_part(leaders, i, size - i, where(rest < best, leader, 0))
        store_part(leads, i, size - i, maximum(rest, best) - maximum(second, minimum(rest, best)))


@kernel
def finish(
    labels: np.ndarray, values: np.ndarray, start: Int3, shape: Int3, zones: Zones
) -> tuple[np.ndarray, np.ndarray, int, int, np.ndarray]:
    """From a solution and where its core lies: the first fields of a `SolvedBrick`."""
    count, (depth, height, width) = len(values), shape
    size = depth * height * width
    planes = np.empty(values.shape, np.uint16)
    core = np.empty((count, depth, height, width), np.uint16)
    verdicts = np.empty((len(zones[0]) * len(zones[1]) * len(zones[2]), 2), np.int64)
    quantise(values, planes, values.shape[1] * values.shape[2] * values.shape[3])
    _crop(planes, start, core)
    leaders, leads = np.empty(size, np.uint16), np.empty(size, np.uint16)
    rank(core.reshape(count, size), leaders, leads)
    if len(verdicts):
        leading = zone_ranges(leaders.reshape(depth, height, width), zones)
        least = zone_ranges(leads.reshape(depth, height, width), zones)
        for zone in range(len(verdicts)):
            alone = leading[0, zone] == leading[1, zone]
            verdicts[zone, 0] = labels[leading[0, zone]] if alone else MIXED
            verdicts[zone, 1] = least[0, zone]
    most, voxels = _commonest(leaders, len(labels))
    # A solution moves by no more than its border does, and a lead by twice that.
    slack = _lead_after(leads, int(SHARE_AT_RISK * (size - voxels))) // 2
    return planes, core, labels[most] if voxels == size else MIXED, slack, verdicts


@stage
def _crop(planes: np.ndarray, start: Int3, core: np.ndarray) -> None:
    (_, depth, height, width), run, at = planes.shape, core.shape[3], 0
    for plane in range(len(core)):
        for z in range(start[0], start[0] + core.shape[1]):
            for y in range(start[1], start[1] + core.shape[2]):
                row = ((plane * depth + z) * height + y) * width + start[2]
                for x in range(0, run, LANES):
                    shares = load_part(planes, row + x, planes.size - row - x)
                    store_part(core, at + x, core.size - at - x, shares)
                at += run


@stage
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
