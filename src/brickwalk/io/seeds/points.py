"""Many labelled points as few seeds."""

import numpy as np

from brickwalk.errors import SeedError
from brickwalk.seeds.checks import outside
from brickwalk.seeds.seed import MOST_LABELS, Seed
from brickwalk.seeds.shapes import nearest_voxels
from brickwalk.volume.image import Image

LABEL_WORDS = {"background": 0.0, "foreground": 1.0}
NO_LABELS = (
    "The file gives no labels. Add a column named label, or give the whole file one "
    "(--foreground, --background or --label)."
)


def refuse_outside(
    voxels: np.ndarray, image: Image, numbers: np.ndarray, noun: str = "Row", hint: str = ""
) -> None:
    wrong = outside(voxels, image)
    if wrong.any():
        first, others = int(wrong.argmax()), int(wrong.sum()) - 1
        axes = "zyx"[-image.ndim :]
        place = ", ".join(f"{a} = {value:g}" for a, value in zip(axes, voxels[first], strict=True))
        more = f" So do {others:,} more." if others else ""
        raise SeedError(
            f"{noun} {numbers[first]}: the voxel {place} lies outside the image, whose shape is "
            f"{image.shape[-image.ndim :]}.{more}{hint}"
        )


def drop_overruled(voxels: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Leave out the rows whose voxel a later row gives another label, so that order is free."""
    nearest = nearest_voxels(voxels)
    places = np.ravel_multi_index(tuple(nearest.T), nearest.max(axis=0) + 1)
    order = np.argsort(places, kind="stable")  # so each voxel's last row comes last
    is_last = np.append(np.diff(places[order]) > 0, True)
    winners = labels[order[is_last]][np.cumsum(is_last) - is_last]
    kept = np.empty(len(labels), bool)
    kept[order] = labels[order] == winners
    return voxels[kept], labels[kept]


def seeds_by_label(voxels: np.ndarray, labels: np.ndarray) -> list[Seed]:
    order = np.argsort(labels, kind="stable")
    values, starts = np.unique(labels[order], return_index=True)
    if len(values) > MOST_LABELS:
        raise SeedError(f"There are {len(values):,} labels, and the limit is {MOST_LABELS:,}.")
    groups = zip(values, np.split(order, starts[1:]), strict=False)
    return [Seed(0, "points", int(value), voxels[rows].astype(float)) for value, rows in groups]
