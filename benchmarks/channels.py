"""What three channels cost beside one, and what they find that one cannot."""

import time

import numpy as np
from scipy import ndimage

from benchmarks.harness import Goal
from brickwalk import Segmentation


def scenes(size: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """A ball, and (c, z, y, x) images of it. The first has one channel."""
    rng = np.random.default_rng(0)
    z, y, x = np.ogrid[:size, :size, :size]

    def noise(deviation: float = 0.25) -> np.ndarray:
        return deviation * rng.standard_normal((size,) * 3, np.float32)

    def texture() -> np.ndarray:
        return ndimage.gaussian_filter(noise(2), 2)

    ball = (z - size / 2) ** 2 + (y - size / 2) ** 2 + (x - size / 2) ** 2 < (size / 3) ** 2
    shared = noise(20)
    channels = {
        "one channel": [ball + noise()],
        "in all three": [ball + noise() for _ in range(3)],
        "in the difference of two; the third is noise": [
            shared + ball + noise(0.18),
            shared + noise(0.18),
            noise(100),
        ],
        "in all three, each with its own texture": [ball + noise() + texture() for _ in range(3)],
    }
    return ball, {name: np.stack(each, dtype=np.float32) for name, each in channels.items()}


def segment(image: np.ndarray, ball: np.ndarray) -> tuple[float, float]:
    """Seconds and Dice."""
    clicks = np.random.default_rng(1).integers(0, len(ball), (250, 3))
    inside = ball[tuple(clicks.T)]
    start = time.perf_counter()
    with Segmentation(image, channel="all") as segmentation:
        segmentation.add_points(clicks[inside], 1)
        segmentation.add_points(clicks[~inside], 0)
        segmentation.update()
        found = np.asarray(segmentation.labels[0]) == 1
    seconds = time.perf_counter() - start
    return seconds, float(2 * (found & ball).sum() / (found.sum() + ball.sum()))


def run(quick: bool) -> list[Goal]:
    size, repeats = (64, 1) if quick else (256, 3)
    ball, images = scenes(size)
    turns = [[segment(each, ball) for each in images.values()] for _ in range(repeats)]
    seconds, dice = np.min(turns, axis=0).T
    work = (
        f"a ball in {size}³ noisy voxels: three channels' time over one's, at worst. It shows in "
        "all three, in the difference of two, or under three textures"
    )
    return [
        Goal(work, seconds[1:].max() / seconds[0], "at most", 2),
        Goal("their lowest Dice", dice.min(), "at least", 0.95),
    ]
