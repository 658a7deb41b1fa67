"""A segmentation's result, as those who export or measure it see it."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from brickwalk.volume.box import Box
from brickwalk.volume.levels import Level


class Labelling(Protocol):
    """Labels and probabilities that are read in boxes, from any thread.

    A coarse level holds the walker's own answer at that level, not a reduction of level 0.
    """

    @property
    def levels(self) -> tuple[Level, ...]: ...

    @property
    def label_values(self) -> tuple[int, ...]:
        """Every label that it may hold, ascending."""

    @property
    def dtype(self) -> np.dtype:
        """The smallest unsigned type that holds them."""

    def labels(self, level: int, box: Box) -> np.ndarray: ...

    def probability(self, label: int, level: int, box: Box) -> np.ndarray: ...

    def partition(self, box: Box) -> Iterator[tuple[Box, int | None]]:
        """Cut a full-resolution box into parts, each with its one label, or None if in doubt.

        Pruned space comes in large parts, so their number follows the objects' surface.
        """


def distinct_in(labels: np.ndarray) -> np.ndarray:
    """Ascending. Labels come in long runs, so only the first of each is sorted."""
    flat = labels.reshape(-1)
    return np.unique(np.append(flat[:1], flat[1:][flat[1:] != flat[:-1]]))
