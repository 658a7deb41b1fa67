"""What a region, locked labels and a start cost, and what refining gains."""

import time
from statistics import median

import numpy as np

from benchmarks import cases
from benchmarks.harness import Goal, Table, best_seconds
from benchmarks.labelling import NOISE, PATCH, compile_kernels
from benchmarks.phantoms import PhantomLevel, spheres
from brickwalk import Segmentation
from brickwalk.volume.box import Box
from brickwalk.volume.lazy import LazyArray
from brickwalk.volume.levels import plan_levels

REFINED = ("ct_liver", "ct_spleen", "ct_kidneys", "nuclei")


def run(quick: bool) -> list[Table | Goal]:
    compile_kernels()
    size, locks, sizes = (256, 8, (96, 128)) if quick else (4500, 200, (512, 4096))
    small, large = map(start_costs, sizes)
    against = f"at {sizes[1]}³, over {sizes[0]}³"
    ratios = [
        (f"solving a 128³ region of {size}³, over its crop alone", *region_costs(size), 2),
        (f"an edit with {locks} labels locked, over one with none", *lock_costs(locks), 1.5),
        (f"the first view of labels to start from {against}", large[0], small[0], 3),
        (f"their first correction {against}", large[1], small[1], 3),
    ]
    results = [Goal(work, cost / other, "at most", most) for work, cost, other, most in ratios]
    if cases.names() and not quick:
        method = (
            "Dice against the reference, starting from every fourth voxel of it along each axis."
        )
        gains = [[name, *(f"{dice:.3f}" for dice in refining_dice(name))] for name in REFINED]
        results.append(Table("Refining", method, ["case", "upsampled", "refined"], gains))
    return results


def region_costs(size: int) -> tuple[float, float]:
    phantom = spheres(size, NOISE)
    inside = (phantom.capsules[:, :3] > size / 4) & (phantom.capsules[:, :3] < size / 2 + size / 5)
    *centre, radius = phantom.capsules[inside.all(axis=1)][0, 3:].astype(int).tolist()
    border = np.add(centre, (0, 0, radius))
    box = Box.at(tuple((border - 64).tolist()), (128, 128, 128))
    finest, step = phantom.levels[0], np.array([0, 0, min(radius, 40)])
    # Computed on demand, so that reading costs both the same.
    crop = LazyArray(box.shape, np.float32, lambda part: finest[part.moved(box.start).slices])

    def solve(image, corner, region) -> None:
        with Segmentation(image) as segmentation:
            segmentation.confine(region)
            segmentation.add_stroke([border - step - corner], 1, radius=3)
            segmentation.add_stroke([border + step - corner], 0, radius=3)
            segmentation.update()

    confined = best_seconds(lambda: solve(phantom.levels, 0, box.slices))
    return confined, best_seconds(lambda: solve(crop, box.start, None))


def lock_costs(count: int) -> tuple[float, float]:
    side = int(np.ceil(np.cbrt(count + 1)))
    centres = 32 + 64 * np.argwhere(np.ones((side,) * 3))[: count + 1]
    capsules = np.column_stack([centres, centres, np.full(len(centres), 20)]).astype(float)
    image = [
        PhantomLevel(capsules, it, NOISE, 0) for it in plan_levels((64 * side,) * 3, (1, 1, 1))
    ]

    def cost(locked: np.ndarray) -> float:
        with Segmentation(image) as segmentation:
            segmentation.add_points(centres - 30, 0)
            for label, centre in enumerate(locked, 2):
                segmentation.add_stroke([centre], label, radius=4)
            with segmentation.edit():
                for label in range(2, len(locked) + 2):
                    segmentation.lock(label)
            segmentation.add_stroke([centres[-1]], 1, radius=4)
            segmentation.update()
            times = []
            for offset in 12 * np.vstack([np.eye(3), -np.eye(3)])[:5]:
                started = time.perf_counter()
                segmentation.add_stroke([centres[-1] + offset], 1, radius=4)
                segmentation.update()
                times.append(time.perf_counter() - started)
            return median(times)

    return cost(centres[:-1]), cost(centres[:0])


class TrueLabels:
    """One level of the spheres as a lazy label image, with a dent in one."""

    dtype, ndim = np.dtype(np.uint8), 3

    def __init__(self, capsules: np.ndarray, dent: np.ndarray, level) -> None:
        self._objects, self._dent = (PhantomLevel(it, level, 0, 0) for it in (capsules, dent[None]))
        self.shape = level.shape

    def __getitem__(self, key) -> np.ndarray:
        return ((self._objects[key] > 0.5) & (self._dent[key] < 0.5)).astype(np.uint8)


def start_costs(size: int) -> tuple[float, float]:
    """Of the first view and the first correction."""
    for each in (96, size):  # the first loads the kernels
        phantom = spheres(each, NOISE)
        nearest = np.abs(phantom.capsules[:, :3] - each / 2).max(axis=1).argmin()
        *centre, radius = phantom.capsules[nearest, 3:]
        place = np.rint(np.add(centre, (0, 0, max(radius - 4, 0))))
        dent, levels = np.array([*place, *place, 9]), plan_levels((each,) * 3, (1, 1, 1))
        start = [TrueLabels(phantom.capsules, dent, level) for level in levels]
        z, y, x = place.astype(int).tolist()
        patch = (z, *(slice(max(at - PATCH // 2, 0), at + PATCH // 2) for at in (y, x)))
        started = time.perf_counter()
        with Segmentation(phantom.levels) as segmentation:
            segmentation.start_from(start)
            overview = next(level for level in segmentation.labels if level.shape[0] <= 512)
            np.asarray(overview[overview.shape[0] // 2]), np.asarray(segmentation.labels[0][patch])
            viewed = time.perf_counter()
            segmentation.add_stroke([place], 1, radius=2)
            segmentation.update()
            np.asarray(segmentation.labels[0][patch])
            corrected = time.perf_counter()
            assert segmentation.labels[0][z, y, x - 3] == 1
    return viewed - started, corrected - viewed


def refining_dice(name: str) -> tuple[float, float]:
    """Without and with `refine`."""
    case, scores = cases.load(name, "clicks"), []
    with Segmentation(case.image, case.spacing) as segmentation:
        for refine in (False, True):
            segmentation.start_from(case.truth[::4, ::4, ::4], refine)
            segmentation.update()
            scores.append(case.dice(segmentation.labels[0]))
    return scores[0], scores[1]
