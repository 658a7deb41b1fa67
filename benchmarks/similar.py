"""How soon a stroke changes the view while similar objects are sought."""

import time
from statistics import median

import numpy as np

from benchmarks.harness import Goal
from brickwalk import Segmentation

CELL, RADIUS, NOISE = 64, 14, 0.2


def balls(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A ball somewhere in each cell: the image, the mask and the centres."""
    rng, truth = np.random.default_rng(0), np.zeros((size,) * 3, bool)
    ball = np.linalg.norm(np.indices((2 * RADIUS + 1,) * 3) - RADIUS, axis=0) <= RADIUS
    cells = CELL * np.array(list(np.ndindex((size // CELL,) * 3)))
    corners = cells + rng.integers(4, CELL - len(ball) - 4, cells.shape)
    for corner in corners:
        truth[tuple(slice(at, at + len(ball)) for at in corner)] = ball
    return truth + NOISE * rng.standard_normal(truth.shape, np.float32), truth, corners + RADIUS


def session(size: int, strokes: int) -> tuple[float, float]:
    """The median time to the view over that of the first solve, and the Dice at the end."""
    image, truth, centres = balls(size)
    z, y, x = centres[len(centres) // 2]
    in_view = centres[np.abs(centres[:, 0] - z) < RADIUS - 4][-strokes:]

    def timed(region=None) -> float:
        start = time.perf_counter()
        segmentation.update(region=region)
        np.asarray(segmentation.labels[0][z])
        return time.perf_counter() - start

    with Segmentation(image, similar="on", backend="cpu") as segmentation:
        segmentation.add_stroke([(z, y, x - 8), (z, y, x + 8)], 1)
        segmentation.add_stroke([(z, y - RADIUS - 3, x - 15), (z, y - RADIUS - 3, x + 15)], 0)
        segmentation.prepare()
        full, times = timed(), []
        for _, y, x in in_view:
            segmentation.add_stroke([(z, y - 4, x), (z, y + 4, x)], 1)
            times.append(timed(np.s_[z, :, :]))
        segmentation.update()
        found = np.asarray(segmentation.labels[0]) == 1
    dice = float(2 * (found & truth).sum() / (found.sum() + truth.sum()))
    return median(times) / full, dice


def run(quick: bool) -> list[Goal]:
    session(2 * CELL, 2)  # compiles the kernels
    size = 192 if quick else 512
    share, dice = session(size, 6)
    work = (
        f"[similar objects](similar-objects.md#cost), a noisy ball in every {CELL}³ of {size}³ "
        "voxels: from a stroke to a whole slice at full resolution, over the first full solve"
    )
    return [Goal(work, share, "at most", 0.1), Goal("their Dice", dice, "at least", 0.95)]
