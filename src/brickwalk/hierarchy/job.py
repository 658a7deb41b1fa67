"""What a brick is solved from, and what comes of it: all that travels to a solver and back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from brickwalk.hierarchy.field import Field
from brickwalk.hierarchy.grid import Grid, Key
from brickwalk.hierarchy.node import Node
from brickwalk.hierarchy.walls import BrickWalls
from brickwalk.seeds.index import SeedIndex
from brickwalk.seeds.raster import NO_SEEDS, Raster


@dataclass(frozen=True)
class Job:
    key: Key
    parent: Field | None  # the coarser values under the expanded box; the root has none
    seeds: Raster  # on the expanded box
    followed: Raster = NO_SEEDS  # strands that have reached it; the user's seeds win over them
    starts: bool = False  # whether to look for labelled strands in its solution without `followed`
    sweeping: bool = False  # one of so many that to cache their weights would only evict others
    walls: BrickWalls | None = None

    @property
    def nbytes(self) -> int:
        return self.seeds.witnesses.nbytes + (self.parent.planes.nbytes if self.parent else 0)

    @property
    def digest(self) -> bytes:
        walls = self.walls.digest if self.walls else b""
        return self.seeds.digest + b"+" * bool(self.followed) + self.followed.digest + walls


@dataclass(frozen=True)
class Outcome:
    key: Key
    node: Node
    field: bytes  # the core's probabilities, packed
    parent: bytes  # the job's parent values, pooled and packed; the root has none
    converged: bool


class Frontier(NamedTuple):
    """Bricks of one level, in Z-order. Any thread may draw on them or record, but one at a time."""

    jobs: Iterator[Job]
    record: Callable[[Outcome], None]
    interrupted: Callable[[], bool]  # if so, jobs that were drawn need not be solved


class BrickSeeds:
    """The seeds in each brick's expanded box. If `exact`, only their visible voxels count."""

    def __init__(self, seeds: SeedIndex, grid: Grid, exact: bool) -> None:
        self._grid = grid
        self.rasterise = seeds.rasterise_exactly if exact else seeds.rasterise
        self._find_labels = seeds.labels_in if exact else seeds.labels_near
        self._near: dict[Key, set[int]] = {}
        self._last: tuple[Key | None, Raster] = None, NO_SEEDS

    def labels(self, key: Key) -> set[int]:
        """Those that seed the brick, or may seed a finer one within it."""
        labels = self._labels_near(key)
        return set(self.raster(key).label_values) if labels and not key[0] else labels

    def are_all(self, key: Key, label: int) -> bool:
        """Whether a brick below the root has no seed of another label."""
        return self._labels_near(self._grid.parent(key)) <= {label} or self.labels(key) <= {label}

    def raster(self, key: Key) -> Raster:
        if self._last[0] != key:
            box, level = self._grid.expanded(key), self._grid.levels[key[0]]
            self._last = key, self.rasterise(box, level)
        return self._last[1]

    def _labels_near(self, key: Key) -> set[int]:
        """Most bricks have none, as their parent's answer shows."""
        if (labels := self._near.get(key)) is None:
            labels = set()
            if key == self._grid.root or self._labels_near(self._grid.parent(key)):
                box, level = self._grid.expanded(key), self._grid.levels[key[0]]
                labels = self._find_labels(box, level)
            if key[0]:
                self._near[key] = labels
        return labels
