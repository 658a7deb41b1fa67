"""The spheres and vessel trees of Drees, Eilers and Jiang, at any size, computed on demand.

Objects are 0.7 on a background of 0.3, with Gaussian noise, and fill 1% of the volume. Their
diameters are 5% to 10% of its side. Every object is a union of capsules: the points within a
radius of a segment. A sphere's segment has no length.
"""

from dataclasses import dataclass
from math import pi, prod, sqrt

import numpy as np

from brickwalk.compiled import kernel
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.levels import Level, plan_levels

BACKGROUND, FOREGROUND = 0.3, 0.7
FILL = 0.01
LARGEST_RADIUS = 0.05  # of the side
THINNEST_VESSEL = 0.004  # a radius, of the side
TILE = (32, 32, 32)

NORMAL_DRAWS = np.random.default_rng(0).standard_normal(2**16, np.float32)
NORMAL_DRAWS -= NORMAL_DRAWS.mean()


class PhantomLevel:
    """One level as a read-only array. A voxel has the same value in every block that holds it."""

    dtype = np.dtype(np.float32)
    ndim = 3

    def __init__(self, capsules: np.ndarray, level: Level, noise: float, seed: int) -> None:
        self.shape = level.shape
        self._capsules = capsules
        self._factors = level.factors
        self._noise = noise / sqrt(prod(level.factors))
        self._key = np.random.default_rng([seed, *level.factors]).integers(2**63, dtype=np.uint64)

    def __getitem__(self, key) -> np.ndarray:
        key = key if isinstance(key, tuple) else (key,)
        key += (slice(None),) * (3 - len(key))
        picked = [range(size)[part] for size, part in zip(self.shape, key, strict=True)]
        spans = [part if isinstance(part, range) else range(part, part + 1) for part in picked]
        block = np.empty([len(span) for span in spans], np.float32)
        start, step = tuple(span.start for span in spans), tuple(span.step for span in spans)
        _paint_noise(block, start, step, self.shape, self._key, self._noise, NORMAL_DRAWS)
        _paint_capsules(block, start, step, self._factors, self._capsules, FOREGROUND - BACKGROUND)
        return block[tuple(slice(None) if isinstance(part, range) else 0 for part in picked)]

    def __array__(self, dtype=None, copy=None) -> np.ndarray:
        return np.asarray(self[:], dtype)


@dataclass(frozen=True)
class Phantom:
    levels: list[PhantomLevel]  # finest first
    capsules: np.ndarray  # (n, 7): both ends and the radius
    points: np.ndarray  # (n, 3) seeds
    objects: np.ndarray  # each seed's object, from 1; 0 is the background

    @property
    def labels(self) -> np.ndarray:
        return (self.objects > 0).astype(int)

    def truth(self, box: Box | None = None) -> np.ndarray:
        box = box or Box.of(self.levels[0].shape)
        block = np.zeros(box.shape, np.float32)
        _paint_capsules(block, box.start, (1, 1, 1), (1, 1, 1), self.capsules, 1.0)
        return block > 0

    def dice(self, labels, found: int | None = None) -> float:
        """Dice of the full-resolution `labels` above 0, read only in and around the objects.

        A leak is followed from tile to tile. To count false islands that touch no object as
        well, give the number of labelled voxels as `found`.
        """
        whole = Box.of(self.levels[0].shape)
        waiting = {tile for box in self._bounds() for tile in _whole_tiles(box, whole)}
        seen = set(waiting)
        overlap = expected = followed = 0
        while waiting:
            tile = waiting.pop()
            truth, result = self.truth(tile), np.asarray(labels[tile.slices]) > 0
            overlap += np.count_nonzero(truth & result)
            expected += np.count_nonzero(truth)
            followed += np.count_nonzero(result)
            if found is None and (result & ~truth).any():
                neighbours = set(_whole_tiles(tile.grown((1, 1, 1)), whole)) - seen
                seen |= neighbours
                waiting |= neighbours
        return 2 * overlap / (expected + (followed if found is None else found))

    def _bounds(self) -> list[Box]:
        ends, radii = self.capsules[:, :6].reshape(-1, 2, 3), self.capsules[:, 6:]
        starts = np.floor(ends.min(1) - radii).astype(int).tolist()
        stops = (np.floor(ends.max(1) + radii).astype(int) + 1).tolist()
        return [Box(tuple(a), tuple(b)) for a, b in zip(starts, stops, strict=True)]


def spheres(size: int | Int3, noise: float, seed: int = 0) -> Phantom:
    """Each sphere has a seed at its centre, and two background seeds two radii from it."""
    shape, side = _shape_and_side(size)
    random = np.random.default_rng(seed)
    capsules, volume = np.empty((0, 7)), 0.0
    while volume < FILL * prod(shape):
        radius = random.uniform(0.5, 1) * LARGEST_RADIUS * side
        centre = random.integers(shape).astype(float)
        if (np.linalg.norm(capsules[:, :3] - centre, axis=1) > capsules[:, 6].clip(radius)).all():
            capsules = np.vstack([capsules, [*centre, *centre, radius]])
            volume += 4 / 3 * pi * radius**3
    seeds = []
    for number, (*centre, radius) in enumerate(capsules[:, 3:], 1):
        seeds.append((centre, number))
        for _ in range(2):
            seeds += _background_seed(centre, 2 * radius, np.zeros(3), capsules, shape, random)
    return _phantom(shape, capsules, seeds, noise, seed)


def vessels(size: int | Int3, noise: float, seed: int = 0) -> Phantom:
    """Trees that enter at a face and fork every five radii, keeping their cross-section.

    Each segment has two seeds on its centre line, each with a background seed two radii away.
    """
    shape, side = _shape_and_side(size)
    random = np.random.default_rng(seed)
    thinnest = max(THINNEST_VESSEL * side, 1.0)
    segments, trees, volume = [], [], 0.0
    while volume < FILL * prod(shape):
        start = random.uniform(0, np.subtract(shape, 1))
        axis = random.integers(3)
        start[axis] = random.integers(2) * (shape[axis] - 1)
        inward = _unit(np.divide(shape, 2) - start)
        radius = random.uniform(0.5, 1) * LARGEST_RADIUS * side
        tree = list(_grow(start, inward, radius, thinnest, shape, random))
        trees += [max(trees, default=0) + 1] * len(tree)
        segments += tree
        volume += sum(5 * pi * segment[6] ** 3 for segment in tree)
    capsules, seeds = np.array(segments), []
    for capsule, number in zip(capsules, trees, strict=True):
        start, along, radius = capsule[:3], capsule[3:6] - capsule[:3], capsule[6]
        for centre in (start + along / 3, start + 2 * along / 3):
            if _is_within(np.rint(centre), shape):
                seeds.append((centre, number))
                seeds += _background_seed(centre, 2 * radius, _unit(along), capsules, shape, random)
    return _phantom(shape, capsules, seeds, noise, seed)


def _grow(start, direction, radius, thinnest, shape, random):
    end = start + 5 * radius * direction
    yield [*start, *end, radius]
    share = random.uniform(0.3, 0.7)
    sideways = _across(direction, random)
    for turn, area in ((0.7, share), (-0.7, 1 - share)):
        if radius * sqrt(area) >= thinnest and _is_within(end, shape):
            heading = _unit(direction + turn * sideways)
            yield from _grow(end, heading, radius * sqrt(area), thinnest, shape, random)


def _background_seed(centre, distance, axis, capsules, shape, random) -> list:
    """One seed at `distance` across `axis`, outside every object, or none if there is no room."""
    for _ in range(100):
        point = np.rint(centre + distance * _across(axis, random))
        if _is_within(point, shape) and not _is_covered(point, capsules):
            return [(point, 0)]
    return []


def _phantom(shape, capsules, seeds, noise, seed) -> Phantom:
    plan = plan_levels(shape, (1.0, 1.0, 1.0))
    levels = [PhantomLevel(capsules, level, noise, seed) for level in plan]
    points, objects = zip(*seeds, strict=True)
    return Phantom(levels, capsules, np.rint(points).astype(int), np.array(objects))


def _shape_and_side(size: int | Int3) -> tuple[Int3, float]:
    shape = (size,) * 3 if isinstance(size, int) else tuple(size)
    return shape, float(np.cbrt(float(prod(shape))))


def _whole_tiles(box: Box, whole: Box) -> list[Box]:
    box &= whole
    return list((box.aligned(TILE) & whole).tiles(TILE)) if box.size else []


def _unit(vector):
    return vector / np.linalg.norm(vector)


def _across(axis, random):
    direction = random.normal(size=3)
    return _unit(direction - (direction @ axis) * axis)


def _is_within(point, shape) -> bool:
    return bool(((point >= 0) & (point <= np.subtract(shape, 1))).all())


@kernel
def _is_covered(point, capsules):
    for n in range(len(capsules)):
        capsule = _as_tuple(capsules, n)
        if _squared_distance(capsule, point[0], point[1], point[2]) <= capsule[6] ** 2:
            return True
    return False


@kernel
def _as_tuple(capsules, n):
    """Numba counts references to a row of an array, which would cost more than the geometry."""
    row = capsules[n]
    return (row[0], row[1], row[2], row[3], row[4], row[5], row[6])


@kernel
def _squared_distance(capsule, z, y, x):
    dz, dy, dx = capsule[3] - capsule[0], capsule[4] - capsule[1], capsule[5] - capsule[2]
    z, y, x = z - capsule[0], y - capsule[1], x - capsule[2]
    along = (z * dz + y * dy + x * dx) * (1 / (dz * dz + dy * dy + dx * dx + 1e-30))
    along = min(max(along, 0.0), 1.0)
    return (z - along * dz) ** 2 + (y - along * dy) ** 2 + (x - along * dx) ** 2


@kernel
def _paint_noise(block, start, step, shape, key, deviation, draws):
    """The background plus noise: each row adds two runs of `draws`, chosen by its hash."""
    scale, last = np.float32(deviation / sqrt(2)), np.uint64(len(draws) - 1)
    for k in range(block.shape[0]):
        for j in range(block.shape[1]):
            row = np.uint64((start[0] + k * step[0]) * shape[1] + start[1] + j * step[1])
            bits = (row + key) * np.uint64(0x9E3779B97F4A7C15)
            bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            first, second = bits >> np.uint64(48), bits >> np.uint64(24)
            for i in range(block.shape[2]):
                x = np.uint64(start[2] + i * step[2])
                noise = draws[(first + x) & last] + draws[(second - x) & last]
                block[k, j, i] = np.float32(BACKGROUND) + scale * noise


@kernel
def _paint_capsules(block, start, step, factors, capsules, contrast):
    """Add `contrast` times the share of each voxel's samples (up to 4^3) that a capsule covers."""
    samples = (min(factors[0], 4), min(factors[1], 4), min(factors[2], 4))
    count = samples[0] * samples[1] * samples[2]
    offsets = np.empty((count, 3))
    for n, index in enumerate(np.ndindex(samples)):
        for axis in range(3):
            offsets[n, axis] = ((index[axis] + 0.5) / samples[axis] - 0.5) * factors[axis]
    reach = sqrt((offsets[0] ** 2).sum())
    origin = np.array([(start[axis] + 0.5) * factors[axis] - 0.5 for axis in range(3)])
    pitch = np.array([step[axis] * factors[axis] for axis in range(3)])
    half_span = (np.array(block.shape) - 1) * pitch / 2
    z, y, x = origin + half_span
    block_reach = sqrt((half_span**2).sum()) + reach
    near = [_as_tuple(capsules, n) for n in range(len(capsules))]
    near = [c for c in near if sqrt(_squared_distance(c, z, y, x)) <= c[6] + block_reach]
    everything, share = ~np.uint64(0) >> np.uint64(64 - count), np.float32(contrast / count)
    width = block.shape[2]
    distances = np.empty(width)
    covered = np.zeros(width, np.uint64)  # one bit a sample, so that overlaps count once
    for k in range(block.shape[0] if near else 0):
        for j in range(block.shape[1]):
            z, y, left, gap = (
                origin[0] + k * pitch[0],
                origin[1] + j * pitch[1],
                origin[2],
                pitch[2],
            )
            for capsule in near:
                inner, outer = max(capsule[6] - reach, 0.0) ** 2, (capsule[6] + reach) ** 2
                cut = False
                for i in range(width):  # no branches, so that it is vectorised
                    squared = _squared_distance(capsule, z, y, left + i * gap)
                    covered[i] |= everything * np.uint64(squared < inner)
                    distances[i] = squared
                    cut |= (squared >= inner) & (squared <= outer)
                for i in range(width if cut else 0):
                    for n in range(count if inner <= distances[i] <= outer else 0):
                        x = left + i * gap + offsets[n, 2]
                        squared = _squared_distance(
                            capsule, z + offsets[n, 0], y + offsets[n, 1], x
                        )
                        covered[i] |= np.uint64(squared <= capsule[6] ** 2) << np.uint64(n)
            for i in range(width):
                block[k, j, i] += share * np.float32(_count_bits(covered[i]))
                covered[i] = 0


@kernel
def _count_bits(bits):
    pairs, nibbles = np.uint64(0x3333333333333333), np.uint64(0x0F0F0F0F0F0F0F0F)
    bits -= (bits >> np.uint64(1)) & np.uint64(0x5555555555555555)
    bits = (bits & pairs) + ((bits >> np.uint64(2)) & pairs)
    bits = (bits + (bits >> np.uint64(4))) & nibbles
    return np.int32((bits * np.uint64(0x0101010101010101)) >> np.uint64(56))
