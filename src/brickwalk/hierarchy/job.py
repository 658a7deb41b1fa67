"""What a brick is solved from, and what comes of it: all that travels to a solver and back."""

from collections.abc import Callable, Iterator, Set
from dataclasses import dataclass
from typing import NamedTuple

from brickwalk.hierarchy.field import Field
from brickwalk.hierarchy.grid import Grid, Key
from brickwalk.hierarchy.node import Node
from brickwalk.hierarchy.tree import Tree
from brickwalk.hierarchy.walls import BrickWalls
from brickwalk.seeds.index import SeedIndex
from brickwalk.seeds.raster import NO_SEEDS, Raster


class Earlier(NamedTuple):
    """What a brick was last solved from."""

    seeds: bytes  # their digest
    parent: bytes  # as in `Solved`
    tolerance: float  # how far that may have moved for the brick to be reused

    def drift(self, seeds: bytes, pooled: Field | None) -> int | None:
        """How far the parent's values are from those, or None if the brick cannot be reused.

        Means of eight are compared: a lone voxel on a border swings with every edit, but hardly
        moves a finer solution.
        """
        if seeds != self.seeds or bool(pooled) != bool(self.parent):
            return None
        drift = int(pooled.distance(Field.unpack(self.parent)).max()) if pooled else 0
        return drift if drift <= self.tolerance else None


@dataclass
class Job:
    """A brick that the summaries could neither prune nor reuse."""

    key: Key
    seeds: Raster  # on the expanded box
    walls: BrickWalls | None
    earlier: Earlier | None
    sweeping: bool  # one of so many that to cache their weights would only evict others
    labels: Set[int] = frozenset()  # see `BrickSeeds.labels`
    followed: Raster = NO_SEEDS  # strands that have reached it; the user's seeds win over them
    prunable: bool = False  # but for those strands

    @property
    def nbytes(self) -> int:
        return self.seeds.witnesses.nbytes + (self.walls.links.nbytes if self.walls else 0)

    @property
    def digest(self) -> bytes:
        walls = self.walls.digest if self.walls else b""
        return self.seeds.digest + b"+" * bool(self.followed) + self.followed.digest + walls


class Pruned(NamedTuple):
    key: Key


class Reused(NamedTuple):
    key: Key
    drift: int


class Solved(NamedTuple):
    key: Key
    node: Node
    field: bytes  # the core's probabilities, packed
    parent: bytes  # the parent's values, pooled and packed; the root has none
    converged: bool


Outcome = Pruned | Reused | Solved


class Frontier(NamedTuple):
    """Bricks of one level, in Z-order. Any thread may draw on them or record, but one at a time."""

    jobs: Iterator[Job]
    tree: Tree  # whose coarser levels stay as they are meanwhile
    record: Callable[[Outcome], None]
    interrupted: Callable[[], bool]  # if so, jobs that were drawn need not be solved
    attended: bool = False  # somebody is looking, so an interruption has to take effect soon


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
