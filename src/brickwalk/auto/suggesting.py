"""Where one more seed would help most.

A seed at x moves the solution at y by G(x, y) / G(x, x), where G inverts the walker's operator.
So its expected gain is the chance that x is wrong, times the doubtful volume that it would move:
doubt(x) (G doubt)(x) / G(x, x). One solve gives G doubt everywhere, and 1 / G(x, x) is about the
sum of the weights at x. A lone doubtful voxel on an edge scores nothing; a doubtful region does.
"""

import numpy as np

from brickwalk.backends.contract import FIXED, FREE, Backend, Problem
from brickwalk.hierarchy.confined_seeds import ConfinedSeeds
from brickwalk.hierarchy.result import Result
from brickwalk.hierarchy.weighting import Weighting
from brickwalk.settings import Settings
from brickwalk.volume.cache import Cache
from brickwalk.volume.levels import Level, centres
from brickwalk.volume.pyramid import Pyramid

MODEL = Settings(weights="local", strength=27)  # its weights are on the scale of LEAK
MOST_VOXELS = 2**18  # in the level that is looked at
LEAK = 0.02  # limits a seed's influence to a few of its voxels
SPREAD = 5.0  # how far, in those voxels, a suggestion makes others needless
LEAST_DOUBT = 1e-3
TOLERANCE = 1e-2


def suggest(
    result: Result, pyramid: Pyramid, seeds: ConfinedSeeds, backend: Backend, count: int
) -> np.ndarray:
    """Up to `count` full-resolution voxels outside seeds and walls, best first."""
    levels = result.levels
    index = next((i for i, it in enumerate(levels) if it.box.size <= MOST_VOXELS), len(levels) - 1)
    level = levels[index]
    seeded = np.zeros(level.shape, bool)
    seeded.flat[seeds.rasterise_exactly(level.box, level).places] = True
    middles = np.stack(np.meshgrid(*centres(levels, index, level.box), indexing="ij"), axis=-1)
    if seeds.walls:
        seeded |= ~seeds.walls.are_open(middles.reshape(-1, 3)).reshape(level.shape)
    doubt = np.maximum(result.uncertainty(index, level.box), np.float32(LEAST_DOUBT))
    weighting = Weighting(pyramid, MODEL, backend, Cache(0))
    gain = _expected_gain(doubt, seeded, weighting, index)
    cells = _best_apart(gain, ~seeded, level, count)
    return middles[tuple(cells.T)]


def _expected_gain(
    doubt: np.ndarray, seeded: np.ndarray, weighting: Weighting, level: int
) -> np.ndarray:
    weights = weighting.weights(level, weighting.pyramid.levels[level].box)
    state = np.where(seeded, FIXED, FREE).astype(np.uint8)
    leak, guess = np.full_like(doubt, LEAK), np.where(seeded, 0, doubt)[None]
    problem = Problem(weights, state, guess, TOLERANCE, leak=leak, source=(leak * doubt)[None])
    (moved,) = weighting.backend.solve([problem])[0].values
    edges = weighting.backend.download(weights)
    degree = sum(along + np.roll(along, 1, axis) for axis, along in enumerate(edges))
    return doubt * moved.clip(LEAST_DOUBT) * (degree + LEAK)


def _best_apart(gain: np.ndarray, free: np.ndarray, level: Level, count: int) -> np.ndarray:
    """Take the best cell, lower the gain around it, and repeat."""
    scores = np.where(free, np.log(gain), -np.inf)
    steps = np.array(level.spacing) / max(
        step for step, size in zip(level.spacing, level.shape, strict=True) if size > 1
    )
    cells = []
    for _ in range(min(count, int(free.sum()))):
        cell = np.unravel_index(scores.argmax(), scores.shape)
        cells.append(cell)
        z, y, x = np.ix_(
            *(
                ((np.arange(size) - at) * step / SPREAD).astype(np.float32) ** 2
                for size, at, step in zip(level.shape, cell, steps, strict=True)
            )
        )
        with np.errstate(divide="ignore"):
            scores += 2 * np.log(-np.expm1(-(z + y + x)))
    return np.array(cells, dtype=np.int64).reshape(-1, 3)
