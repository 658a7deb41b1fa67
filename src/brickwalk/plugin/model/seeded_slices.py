"""Which slices hold seeds, so that the user can find them again."""

from collections.abc import Sequence

import numpy as np

from brickwalk.plugin.model.eraser import covered
from brickwalk.seeds.seed import Seed
from brickwalk.volume.box import Float3

MOST_VERTICES_TRIED = 10_000  # of one seed


def middle(seed: Seed) -> np.ndarray:
    return seed.vertices[len(seed.vertices) // 2]


def seeded_slices(
    seeds: Sequence[Seed], axis: int, spacing: Float3
) -> dict[int, tuple[int, np.ndarray]]:
    """For each slice across an axis, the label and one voxel of its latest seed.

    A stroke that was drawn across the slices counts for the one at its middle.
    """
    slices: dict[int, tuple[int, np.ndarray]] = {}
    erasers: list[Seed] = []
    for seed in reversed(seeds):
        if seed.label is None:
            erasers.append(seed)
            continue
        vertices = seed.vertices[:: len(seed.vertices) // MOST_VERTICES_TRIED + 1]
        low, high = vertices.min(axis=0) - 1, vertices.max(axis=0) + 1
        for eraser in erasers if seed.kind != "polygon" else ():
            across = eraser.plane
            if across is None or low[across] <= eraser.vertices[0, across] <= high[across]:
                vertices = vertices[~covered(vertices, eraser, spacing)]
        if seed.kind != "points":
            vertices = vertices[len(vertices) // 2 :][:1]
        indices, rows = np.unique(np.floor(vertices[:, axis] + 0.5), return_index=True)
        for index, row in zip(indices.astype(int).tolist(), rows, strict=True):
            slices.setdefault(index, (seed.label, vertices[row]))
    return slices
