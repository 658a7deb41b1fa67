"""Rubbing out seeds that a napari layer shows, so that the layer loses them too."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from brickwalk.seeds.seed import Seed
from brickwalk.seeds.shapes import bounds_of, nearest_voxels, shape_of
from brickwalk.segmentation import Segmentation
from brickwalk.volume.box import Float3

MOST_SAMPLES = 512  # along each axis, to tell whether the eraser touches a shape


def covered(vertices: np.ndarray, by: Seed, spacing: Float3) -> np.ndarray:
    """Which of these lie in a voxel of a stroke or a polygon."""
    voxels = nearest_voxels(vertices)
    return shape_of(by, spacing).covers(np.pad(voxels, ((0, 0), (3 - voxels.shape[1], 0))))


def rub_out(seg: Segmentation, eraser: Seed, shown: Collection[Seed]) -> None:
    """Add an eraser's stroke, and take what it touches out of seeds that layers have `shown`."""
    spacing = seg.levels[0].spacing
    rewrite(seg, {seed: _rest(seed, eraser, spacing) for seed in shown}, [eraser])


def rewrite(seg: Segmentation, rests: Mapping[Seed, Seed | None], new: Sequence[Seed]) -> None:
    """As one edit, cut some seeds down to their `rests`, and add `new` ones.

    The later seed wins, so those that lie on a rewritten one are added again after it.
    """
    spacing, again = seg.levels[0].spacing, list[Seed]()
    with seg.edit():
        for seed in seg.seeds:
            rest = rests.get(seed, seed)
            if rest is not seed or any(_may_lie_on(seed, other, spacing) for other in again):
                seg.remove(seed.id)
                again += filter(None, [rest])
        seg.add_seeds([*again, *new])


def _rest(seed: Seed, eraser: Seed, spacing: Float3) -> Seed | None:
    """No layer can draw a shape with a gap, so that stays a seed, but no longer the layer's."""
    box = bounds_of(seed, spacing) & bounds_of(eraser, spacing)
    if not box.size:
        return seed
    if seed.kind == "points":
        kept = seed.vertices[~covered(seed.vertices, eraser, spacing)]
        if len(kept) == len(seed.vertices):
            return seed
        return replace(seed, vertices=kept) if len(kept) else None
    z, y, x = (size // MOST_SAMPLES + 1 for size in box.shape)
    rubbed = shape_of(eraser, spacing).witnesses(box, (z, y, x))
    return replace(seed, tag="") if shape_of(seed, spacing).covers(rubbed).any() else seed


def _may_lie_on(seed: Seed, other: Seed, spacing: Float3) -> bool:
    if not (bounds_of(seed, spacing) & bounds_of(other, spacing)).size:
        return False
    if other.kind != "points":
        return True
    if seed.kind != "points":
        return bool(covered(other.vertices, seed, spacing).any())
    voxels = [nearest_voxels(each.vertices) for each in (seed, other)]
    shape = np.vstack(voxels).max(axis=0) + 1
    places = (np.ravel_multi_index(tuple(each.T), shape) for each in voxels)
    return seed.label != other.label and bool(np.isin(*places).any())
