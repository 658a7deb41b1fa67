"""A seed as the user gave it."""

from dataclasses import dataclass
from typing import Any, Literal

Kind = Literal["points", "stroke", "polygon"]

LARGEST_LABEL = 2**32 - 1
MOST_LABELS = 4096
MOST_POINTS = 40_000_000
MOST_VERTICES = 100_000
LARGEST_RADIUS = 10_000


@dataclass(frozen=True, eq=False)
class Seed:
    """One `add_` or `erase` call. Where seeds overlap, the one with the higher id wins."""

    id: int
    kind: Kind
    label: int | None  # None erases what earlier seeds cover
    vertices: Any  # once checked, read-only float64 (n, image.ndim), in full-resolution voxels
    radius: float = 0.0  # of a stroke, in voxels of the finest axis
    plane: int | None = None  # the axis across which a stroke is one voxel thin; None is round
    tag: str = ""  # the caller's own note, such as the layer that it was drawn in
