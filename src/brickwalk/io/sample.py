"""The sample: a generated cluster of touching cells, with seeds and the true answer."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

SAMPLE_SHAPE = (64, 128, 128)
SPACING = (0.5, 0.4, 0.4)
UNIT = "micrometer"

# The centre (z, y, x) and radius of each cell in micrometres, and its brightness.
BALLS = (
    ((16.0, 25.5, 25.5), 8.5, 150),
    ((15.5, 12.5, 18.0), 7.5, 100),
    ((17.0, 13.5, 33.0), 8.0, 205),
    ((15.0, 27.0, 40.0), 7.5, 105),
    ((16.5, 39.5, 31.5), 8.0, 200),
    ((15.5, 37.5, 17.0), 7.0, 100),
    ((17.0, 25.0, 11.0), 7.5, 205),
)
MEDIUM, NOISE = 35, 12


class SampleData(NamedTuple):
    image: np.ndarray  # uint8
    spacing: tuple[float, float, float]
    points: np.ndarray  # (n, 3) voxels
    labels: np.ndarray  # (n,), 0 for the medium and 1 to 7 for the cells
    truth: np.ndarray


def make_sample() -> SampleData:
    """The same volume on every call."""
    random = np.random.default_rng(7)
    truth = _grow_cells(random)
    brightness = np.array([MEDIUM, *(cell[2] for cell in BALLS)], np.float32)[truth]
    image = ndimage.gaussian_filter(brightness, 0.4) * (1 + 0.04 * _smooth_field(random, 8))
    image += NOISE * random.standard_normal(SAMPLE_SHAPE, np.float32)
    points = _place_seeds()
    return SampleData(
        image.round().clip(0, 255).astype(np.uint8), SPACING, points, truth[*points.T], truth
    )


def _grow_cells(random: np.random.Generator) -> np.ndarray:
    """Balls in a gently warped space. Where two overlap, the nearer centre wins."""
    grid = np.ogrid[: SAMPLE_SHAPE[0], : SAMPLE_SHAPE[1], : SAMPLE_SHAPE[2]]
    z, y, x = (
        (axis * step).astype(np.float32) + 0.55 * _smooth_field(random, 16)
        for axis, step in zip(grid, SPACING, strict=True)
    )
    nearest = np.ones(SAMPLE_SHAPE, np.float32)
    truth = np.zeros(SAMPLE_SHAPE, np.uint8)
    for label, ((z0, y0, x0), radius, _) in enumerate(BALLS, 1):
        distance = (((z - z0) / 1.25) ** 2 + (y - y0) ** 2 + (x - x0) ** 2) / (1.1 * radius) ** 2
        truth[distance < nearest] = label
        np.minimum(nearest, distance, out=nearest)
    return truth


def _smooth_field(random: np.random.Generator, period: int) -> np.ndarray:
    """Noise of unit variance that changes over about `period` voxels."""
    knots = random.standard_normal([size // period for size in SAMPLE_SHAPE], np.float32)
    field = ndimage.gaussian_filter(np.kron(knots, np.ones((period,) * 3, np.float32)), period / 2)
    return field / field.std()


def _place_seeds() -> np.ndarray:
    """Five clicks in each cell and a ring of them outside, all in the middle plane."""
    cross = np.array([(0, 0), (-3, 0), (3, 0), (0, -3), (0, 3)])
    inside = np.concatenate([centre[1:] + cross for centre, _, _ in BALLS]) / SPACING[1:]
    corners = [(y, x) for y in (4, 14, 113, 123) for x in (4, 14, 113, 123)]
    plane = np.concatenate([inside.round().astype(int), corners])
    return np.insert(plane, 0, SAMPLE_SHAPE[0] // 2, axis=1)
