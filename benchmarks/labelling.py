"""Segmenting and editing a phantom or a scan, as several benchmarks do."""

from dataclasses import dataclass
from functools import cache
from statistics import median

import nibabel
import numpy as np
from scipy import ndimage

from benchmarks import cases
from benchmarks.phantoms import Phantom, spheres
from brickwalk import Segmentation

NOISE = 0.1
PATCH = 256


def seeded(phantom: Phantom, labels=None, image=None, **settings) -> Segmentation:
    """With each point as a seed of its own."""
    segmentation = Segmentation(image or phantom.levels, **settings)
    labels = phantom.labels if labels is None else labels
    with segmentation.edit():
        for point, label in zip(phantom.points, labels, strict=True):
            segmentation.add_points([point], label)
    return segmentation


def clicked(case: cases.Case, image=None, **settings) -> Segmentation:
    segmentation = Segmentation(image or case.image, case.spacing, **settings)
    for label in (0, 1):
        segmentation.add_points(case.points[case.labels == label], label)
    return segmentation


def head(side: int = 384) -> cases.Case:
    """The middle of a T1 scan. It has no reference, so its smoothed brighter half stands in."""
    scan = nibabel.load(cases.data_folder() / "head_t1" / "t1.nii.gz")
    middle = tuple(slice(max(size - side, 0) // 2, (size + side) // 2) for size in scan.shape)
    image = np.ascontiguousarray(np.asanyarray(scan.dataobj)[middle].T)
    smooth = ndimage.gaussian_filter(image.astype(np.float32), 2)
    spacing, truth = tuple(map(float, scan.header.get_zooms()[::-1])), smooth > np.median(smooth)
    clicks = cases.clicks(truth, np.random.default_rng(0))
    return cases.Case(
        f"head, {image.size / 1e6:.0f} M voxels", "clicks", image, spacing, truth, *clicks
    )


def dice(phantom: Phantom, segmentation: Segmentation) -> float:
    found = sum(row["voxels"] for row in segmentation.measure() if row["label"])
    return phantom.dice(segmentation.labels[0], found)


@dataclass(frozen=True)
class EditCost:
    """Medians."""

    seconds: float
    bricks: float
    patch_seconds: float


def edit_cost(segmentation: Segmentation, count: int) -> EditCost:
    """The paper's edit: an object's seed is withheld, the result is solved, and it is added."""
    seeds = [seed for seed in segmentation.seeds if seed.label]
    costs = []
    for index in np.random.default_rng(0).permutation(len(seeds))[:count]:
        seed = seeds[index]
        segmentation.remove(seed.id)
        segmentation.update()
        segmentation.add_points(seed.vertices, seed.label)
        z, y, x = seed.vertices[0].round().astype(int).tolist()
        sides = (slice(max(at - PATCH // 2, 0), at + PATCH // 2) for at in (y, x))
        patch, rest = segmentation.update(region=(z, *sides)), segmentation.update()
        costs.append((patch.seconds + rest.seconds, patch.solved + rest.solved, patch.seconds))
    return EditCost(*map(median, zip(*costs, strict=True)))


@cache
def compile_kernels(**settings) -> None:
    phantom = spheres(128, NOISE)
    for labels in (phantom.labels, phantom.objects % 3):
        with seeded(phantom, labels, **settings) as segmentation:
            segmentation.update()
            edit_cost(segmentation, 1)
            dice(phantom, segmentation)
