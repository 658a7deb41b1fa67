"""What the image looks like around a voxel, at each level of the pyramid.

Every level gets the same small filters, so a large scale costs less than a small one. For each
channel x, with blurs G of 0.8 and H of 1.2 voxels of that level, the features are

    intensity    G x
    spot         G x - H G x
    edge         H |grad G x|
    roughness    H |x - G x|
    ridge        the spread of the eigenvalues of the Hessian of G x: 0 in a ball, high in a tube
"""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from brickwalk.compiled import kernel
from brickwalk.volume.box import Box
from brickwalk.volume.cache import Cache
from brickwalk.volume.levels import Level
from brickwalk.volume.pooling import pool

SCALES = 4  # a voxel is judged by its own level and the next three
PER_CHANNEL = 5
INTENSITY, SPOT, EDGE, ROUGHNESS, RIDGE = range(PER_CHANNEL)
NARROW, WIDE = 0.8, 1.2
CUT_OFF = 2.6  # a blur's radius, in standard deviations
FEATURE_BYTES = 2  # when packed
TILE = (32, 32, 32)  # voxels that lie in one are read together


class Packed(NamedTuple):
    """The features of a box, in half the memory."""

    planes: np.ndarray  # int16 (features, z, y, x)
    units: np.ndarray  # (features,): what 1 stands for in each plane


class Features:
    def __init__(
        self, levels: tuple[Level, ...], read: Callable[[int, Box], np.ndarray], cache: Cache
    ) -> None:
        """`read` gives any box of the levels as (c, z, y, x), in units of the noise."""
        self._read, self._cache, self._top = read, cache, len(levels) - 1
        for _ in range(SCALES - 1):
            levels += (levels[-1].halved() if levels[-1].box.size > 1 else levels[-1],)
        self.levels = levels
        """They go on beyond the root, which needs larger scales too."""

    def packed(self, level: int, box: Box, keep: bool = True) -> Packed:
        """Features do not depend on seeds, so they are cached across edits."""
        name = ("features", level, box)
        if (packed := self._cache.get(name)) is None:
            planes = self.planes(level, box)
            units = np.abs(planes).max(axis=(1, 2, 3)).clip(1e-20) / (2**15 - 1)
            packed = Packed(np.rint(planes / units[:, None, None, None]).astype(np.int16), units)
            if keep:
                self._cache.put(name, packed, packed.planes.nbytes + 1000)
        return packed

    def at(self, voxels: np.ndarray) -> np.ndarray:
        """For (n, 3) full-resolution voxels: (n, levels, features)."""
        return np.stack([self.in_level(level, voxels) for level in range(len(self.levels))], axis=1)

    def planes(self, level: int, box: Box) -> np.ndarray:
        """As float32 (features, z, y, x)."""
        steps = steps_of(self.levels[level])
        narrow, wide = ([_taps(sigma * step) for step in steps] for sigma in (NARROW, WIDE))
        z, y, x = (
            len(first) // 2 + max(len(second) // 2 + 1, 2) if step else 0
            for first, second, step in zip(narrow, wide, steps, strict=True)
        )
        around = box.grown((z, y, x))
        channels, inside = self._channels(level, around), box.within(around)
        strides = np.array([around.shape[1] * around.shape[2], around.shape[2], 1])

        def blur(flat: np.ndarray, taps: list[np.ndarray]) -> np.ndarray:
            for along, stride in zip(taps, strides, strict=True):
                flat = _convolved(flat, along, stride) if len(along) > 1 else flat
            return flat

        planes = np.empty((len(channels), PER_CHANNEL, *box.shape), np.float32)
        for channel, own in zip(channels.reshape(len(channels), -1), planes, strict=True):
            smooth = blur(channel, narrow)
            slope, ridge = _derivatives(
                smooth, strides[steps > 0], steps[steps > 0].astype(np.float32) / 2
            )
            for feature, flat in (
                (INTENSITY, smooth),
                (SPOT, smooth - blur(smooth, wide)),
                (EDGE, blur(slope, wide)),
                (ROUGHNESS, blur(np.abs(channel - smooth), wide)),
                (RIDGE, ridge),
            ):
                own[feature] = flat.reshape(around.shape)[inside]
        return planes.reshape(-1, *box.shape)

    def in_level(self, level: int, voxels: np.ndarray) -> np.ndarray:
        """For (n, 3) full-resolution voxels: (n, features), interpolated."""
        last = np.subtract(self.levels[level].shape, 1)
        places = ((voxels + 0.5) / self.levels[level].factors - 0.5).clip(0, last)
        lows = places.astype(int)
        parts, order = [], []
        for rows in _by_tile(lows):
            low, high = lows[rows], np.ceil(places[rows]).astype(int)
            start, past = low.min(axis=0), places[rows] - low
            box = Box(tuple(start.tolist()), tuple((high.max(axis=0) + 1).tolist()))
            planes = self.planes(level, box)
            corners = (
                planes[:, *(np.where(corner, high, low) - start).T]
                * np.where(corner, past, 1 - past).prod(axis=1)
                for corner in product((False, True), repeat=3 if level else 0)
            )
            parts.append(sum(corners) if level else planes[:, *(low - start).T])
            order.append(rows)
        return np.hstack(parts).T[np.argsort(np.concatenate(order))]

    def _channels(self, level: int, box: Box) -> np.ndarray:
        if level <= self._top:
            return np.ascontiguousarray(self._read(level, box))
        whole = self._beyond_root[level - self._top - 1]
        inside = box & self.levels[level].box
        before, after = np.subtract(inside.start, box.start), np.subtract(box.stop, inside.stop)
        margins = [(0, 0), *zip(before, after, strict=True)]
        return np.pad(whole[:, *inside.slices], margins, mode="symmetric")

    @cached_property
    def _beyond_root(self) -> list[np.ndarray]:
        root = self.levels[self._top]
        channels = self._read(self._top, root.box)
        return [
            np.array([pool(channel, level.ratio_to(root))[0] for channel in channels], np.float32)
            for level in self.levels[self._top + 1 :]
        ]


def look(features: np.ndarray) -> np.ndarray:
    """Of the last axis, what is the same all over an object: its intensity and its roughness."""
    return features[
        ..., np.isin(np.arange(features.shape[-1]) % PER_CHANNEL, [INTENSITY, ROUGHNESS])
    ]


def _by_tile(voxels: np.ndarray) -> Iterator[np.ndarray]:
    """The rows that lie in each tile."""
    numbers = np.unique(voxels // TILE, axis=0, return_inverse=True)[1]
    order = np.argsort(numbers)
    return iter(np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1))


def steps_of(level: Level) -> np.ndarray:
    """How many voxels along each axis are as long as one along the finest."""
    steps = np.greater(level.shape, 1) / np.array(level.spacing)
    return steps / (steps.max() or 1)


@lru_cache(maxsize=256)
def _taps(sigma: float) -> np.ndarray:
    radius = round(CUT_OFF * sigma)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / (sigma or 1)) ** 2)
    return (taps / taps.sum()).astype(np.float32)


# Both filters take a block as one long row. What wraps around lands in the margin.


@kernel
def _convolved(flat: np.ndarray, taps: np.ndarray, stride: int) -> np.ndarray:
    result, radius = np.zeros(len(flat), np.float32), len(taps) // 2
    first, stop, run = radius * stride, len(flat) - radius * stride, 1024
    for start in range(first, stop, run):
        sums, own = result[start : min(start + run, stop)], flat[start:]
        for i in range(len(sums)):
            sums[i] = taps[radius] * own[i]
        for step in range(1, radius + 1):
            before, after = flat[start - step * stride :], flat[start + step * stride :]
            tap = taps[radius + step]
            for i in range(len(sums)):
                sums[i] += tap * (before[i] + after[i])
    return result


@kernel
def _derivatives(
    flat: np.ndarray, strides: np.ndarray, gains: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By central differences: the norms of the gradient, and of the Hessian less its mean."""
    slope, ridge = np.zeros(len(flat), np.float32), np.zeros(len(flat), np.float32)
    first, run = 2 * strides[0] if len(strides) else len(flat), 1024
    for start in range(first, len(flat) - first, run):
        size = min(run, len(flat) - first - start)
        slopes, bends, trace = slope[start:], ridge[start:], np.zeros(size, np.float32)
        for a in range(len(strides)):
            before, after, gain = flat[start - strides[a] :], flat[start + strides[a] :], gains[a]
            for i in range(size):
                change = gain * (after[i] - before[i])
                slopes[i] += change * change
            for b in range(a + 1):
                far, near = strides[a] + strides[b], strides[a] - strides[b]
                p, q = flat[start + far :], flat[start - far :]
                r, s = flat[start + near :], flat[start - near :]
                both, diagonal, times = (
                    gain * gains[b],
                    np.float32(a == b),
                    np.float32(1 + (a != b)),
                )
                for i in range(size):
                    bend = both * ((p[i] - r[i]) + (q[i] - s[i]))
                    bends[i] += times * bend * bend
                    trace[i] += diagonal * bend
        for i in range(size):
            spread = bends[i] - trace[i] * trace[i] / np.float32(len(strides))
            slopes[i], bends[i] = np.sqrt(slopes[i]), np.sqrt(max(spread, np.float32(0)))
    return slope, ridge
