"""A solve of one region from start to end, apart from the project's own tree."""

from collections.abc import Generator, Iterable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from brickwalk import auto
from brickwalk.annotating.annotated import AnnotatedResult
from brickwalk.annotating.cropped import CroppedResult
from brickwalk.annotating.finishing import mask_of, places_of_labels
from brickwalk.annotating.started import Claim
from brickwalk.backends.contract import Backend
from brickwalk.executors.threads import ThreadExecutor
from brickwalk.hierarchy.confined_seeds import ConfinedSeeds
from brickwalk.hierarchy.grid import Grid, Key
from brickwalk.hierarchy.node import Node
from brickwalk.hierarchy.result import Result
from brickwalk.hierarchy.solver import BrickSolver
from brickwalk.hierarchy.traversal import Counts, Traversal
from brickwalk.hierarchy.tree import Tree
from brickwalk.hierarchy.weighting import Weighting
from brickwalk.seeds.annotation import Annotation, Region
from brickwalk.seeds.seed import Seed
from brickwalk.settings import Settings
from brickwalk.volume.cache import Cache
from brickwalk.volume.cropping import cropped
from brickwalk.volume.levels import plan_levels
from brickwalk.volume.pyramid import Pyramid


@dataclass(frozen=True)
class WindowWalker:
    """It works on this machine, as a window is too small to be worth sending to a cluster."""

    whole: Pyramid
    asked: Settings
    backend: Backend
    folder: Path  # for a large window's levels
    counts: Counts

    def weighting(self, crop: Pyramid) -> Weighting:
        named = self.asked.changed(weights="local") if self.asked.weights == "auto" else self.asked
        return Weighting(crop, named, self.backend, Cache(0))

    def walk(
        self, region: Region, voxels: dict[int, np.ndarray]
    ) -> Generator[None, None, list[Claim]]:
        """Yields after each batch. Whatever the weights, it learns from these seeds alone."""
        asked, image = self.asked, cropped(self.whole.image, region.box)
        levels = plan_levels(image.shape, image.geometry.spacing, asked.brick_size)
        cache = Cache(asked.cache_bytes // 4)
        pyramid = Pyramid(image, levels, cache, self.folder)
        pyramid.prepare()
        given = tuple(
            Seed(number, "points", label, places.astype(float))
            for number, (label, places) in enumerate(voxels.items())
            if len(places)
        )
        grid, annotation = Grid(levels, asked.brick_size, asked.expansion), Annotation(region)
        seeds = ConfinedSeeds(given, annotation, grid, cache)
        alone = asked.changed(similar="off", follow="off")
        settings = auto.learn(pyramid, seeds, alone, self.backend, cache)
        solver = BrickSolver(pyramid, settings, self.backend, cache)
        tree = Tree(grid, _BricksInMemory(), cache)
        traversal = Traversal(tree, solver.settings, seeds, None, False, self.counts)
        with closing(ThreadExecutor(asked.threads)) as executor:
            levels_solved = traversal.descend(partial(executor.solve, solver), None, None, bool)
            with closing(levels_solved):
                for _ in levels_solved:
                    yield
        labels = tuple(sorted({0, *voxels}))
        found = CroppedResult(Result(tree, traversal.queue, labels), seeds, self.whole.levels)
        result = AnnotatedResult(found, annotation, self.whole.levels, labels)
        places = places_of_labels(result, iter)
        return [(label, mask_of(result, label, places, iter)) for label in labels[1:]]


class _BricksInMemory:
    """A `BrickStore`."""

    def __init__(self) -> None:
        self._bricks: dict[Key, tuple[bytes, bytes]] = {}

    def nodes(self) -> Iterable[tuple[Key, Node]]:
        return ()

    def put(self, key: Key, node: Node, field: bytes, parent: bytes) -> None:
        self._bricks[key] = field, parent

    def delete(self, key: Key) -> None:
        del self._bricks[key]

    def field(self, key: Key) -> bytes | None:
        return self._bricks[key][0]

    def parent(self, key: Key) -> bytes:
        return self._bricks[key][1]
