"""What seeds do to a segmentation that was started from.

A *correction* is a seed that lies on other labels than its own. The walker is run on those labels'
voxels in a window around it. They are held by other labels' seeds, by the window's faces, and by
their parts that look unlike the image under the seed. The seed takes what it wins.

A *split* is seeds of several labels that lie wholly in one object. The walker is run on that
object alone, and shares all of it out.

Either is a function of a few seeds and of what lies near them, so it has a name, and is solved
once. None depends on how large the volume is, or on how many labels it holds.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import partial
from hashlib import blake2b
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from brickwalk.annotating.started import Claim, StartedResult
from brickwalk.hierarchy.confined_seeds import ConfinedSeeds
from brickwalk.seeds.annotation import Region
from brickwalk.seeds.seed import Seed
from brickwalk.seeds.shapes import Shape, nearest_voxels, shape_of, vertices_in_3d
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.components import Components, components_of
from brickwalk.volume.levels import Level
from brickwalk.volume.sparse import SparseArray, by_tile

CLICK_REACH, LONGEST_REACH = 24, 64  # voxels of the finest axis
CLUSTER = 16  # points about this close together act as one stroke
WHOLLY = 0.9  # of a seed's voxels
LONGEST_SCRIBBLE = 96  # voxels; a longer seed is cut up, so that a window fits in memory
MOST_RIVALS = 2**14  # voxels of each kind
UNLIKE = 3.0  # standard deviations of the smoothed image under the seed
LEAST_DEVIATION = 0.5  # of the noise's

Solving = Generator[None, None, list[Claim]]
Walk = Callable[[Region, dict[int, np.ndarray]], Solving]
"""Solves a region from each label's voxels, and gives the masks of all labels but 0."""


class Patch(NamedTuple):
    name: str
    solve: Callable[[], Solving]


@dataclass(frozen=True, eq=False)
class Scribble:
    """A stroke, a polygon, an eraser, or a cluster of points, or a piece of a large one."""

    label: int | None
    bounds: Box
    digest: str


class Corrections:
    """For one image, region and start. What it keeps from call to call only saves time."""

    def __init__(self, crop: Level, walk: Walk, whitened: Callable[[Box], np.ndarray]) -> None:
        self._crop, self._walk, self._whitened = crop, walk, whitened
        long = np.greater(crop.shape, 1)
        self._scale = np.divide(crop.spacing, np.min(crop.spacing, where=long, initial=np.inf))
        self._scribbles: WeakKeyDictionary[Seed, list[Scribble]] = WeakKeyDictionary()
        self._homes: dict[str, int] = {}

    def patches(self, given: StartedResult, seeds: ConfinedSeeds) -> Iterator[tuple[Box, Patch]]:
        """Each with a box around what it changes, in the order in which they are laid down."""
        scribbles = [each for seed in seeds.seeds for each in self._scribbles_of(seed, seeds.box)]
        corners = np.array([each.bounds for each in scribbles]).reshape(-1, 2, 3)
        named, homes = {}, defaultdict(list)
        for own in (each for each in scribbles if each.label is not None):
            window = self._window(own, seeds.box)
            meets = ((corners[:, 0] < window.stop) & (corners[:, 1] > window.start)).all(axis=1)
            near = [scribbles[row] for row in np.flatnonzero(meets)]
            near = [it for it in near if it.label != own.label or (it.bounds & own.bounds).size]
            named[own] = name = name_for(
                own.digest, [it.digest for it in near], given.state(window)
            )
            if name not in self._homes:
                self._homes[name] = self._home(given, seeds, own)
            if own.label and (home := self._homes[name]):
                homes[home].append(own)
        for home, inside in homes.items():
            if self._is_split(given, home, inside, seeds.box):
                name = name_for([named.pop(each) for each in inside], given.state(None))
                yield seeds.box, Patch(name, partial(self._split, given, seeds, home, inside))
        for own, name in named.items():
            solve = partial(self._correct, given, seeds, own)
            yield self._window(own, seeds.box), Patch(name, solve)

    def _correct(self, given: StartedResult, seeds: ConfinedSeeds, own: Scribble) -> Solving:
        voxels, window = self._own_voxels(seeds, own), self._window(own, seeds.box)
        beneath = given.at(voxels)
        if not (under := np.setdiff1d(beneath, [own.label])).size:
            return []
        labels, unwalled = given.read(window), given.open_in(window)
        open_, local = unwalled.read(window) if unwalled else True, voxels - window.start
        parts = {label: _touched((labels == label) & open_, local) for label in under.tolist()}
        contested = np.any(list(parts.values()), axis=0)
        nearest, reach = KDTree(voxels * self._scale), self._reach(own)

        def farthest(part: np.ndarray) -> np.ndarray:
            places = _some(part) + window.start
            distances = nearest.query(places * self._scale)[0]
            return places[distances >= min(reach, 0.8 * distances.max(initial=0))]

        others, their_labels = self._visible(seeds, window)
        channels = self._whitened(window.seen_from(seeds.box))
        unlike = _some(_unlike(channels, local, contested)) + window.start
        rivals = [others[their_labels != own.label], unlike, farthest(contested & _faces(window))]
        # A small object keeps its far side, unless the seed is there to rub it out.
        if own.label or (beneath != beneath[0]).any():
            rivals += [farthest(part) for label, part in parts.items() if label]
        region = Region(window, SparseArray.holding(given.shape, window, contested))
        won = np.zeros(window.shape, bool)
        for _, mask in (yield from self._walk(region, {0: np.vstack(rivals), 1: voxels})):
            places = np.argwhere(mask.read(window))
            distances = nearest.query(
                (places + window.start) * self._scale, distance_upper_bound=reach
            )
            won[tuple(places[distances[0] < reach].T)] = True
        assert own.label is not None
        return [(own.label, SparseArray.holding(given.shape, window, won))]

    def _split(
        self, given: StartedResult, seeds: ConfinedSeeds, home: int, inside: list[Scribble]
    ) -> Solving:
        voxels = defaultdict(list)
        for own in inside:
            voxels[own.label or 0].append(self._own_voxels(seeds, own))
        places = {label: np.vstack(parts) for label, parts in voxels.items()}
        every = np.vstack(list(places.values()))
        tiles = SparseArray(given.shape, bool, {})
        waiting = {index for index, _ in by_tile(every, tiles.chunks)}
        seen, found = set(waiting), dict[Int3, bytes]()
        while waiting:  # from tile to tile, for as long as the label touches the face between them
            index = waiting.pop()
            block = given.is_label(home, tiles.place(index))
            found |= tiles.changed([(index, block)]).tiles
            for neighbour in _beyond(index, block):
                if neighbour not in seen and (tiles.place(neighbour) & seeds.box).size:
                    seen.add(neighbour)
                    waiting.add(neighbour)
            yield
        components = Components(SparseArray(given.shape, bool, found))
        mask = components.select(components.at(every))
        return (yield from self._walk(Region(mask.bounds, mask), places))

    def _home(self, given: StartedResult, seeds: ConfinedSeeds, own: Scribble) -> int:
        """The object that it lies wholly in, or 0."""
        labels, counts = np.unique(given.at(self._own_voxels(seeds, own)), return_counts=True)
        return int(labels[counts.argmax()]) if counts.max(initial=0) > WHOLLY * counts.sum() else 0

    def _is_split(self, given: StartedResult, home: int, inside: list[Scribble], box: Box) -> bool:
        """Two neighbours that each move their border into an object do not share it out."""
        labels = {each.label for each in inside}
        return len(labels) > 1 and (
            home in labels
            or not any(each.label in given.labels_in(self._window(each, box)) for each in inside)
        )

    def _reach(self, own: Scribble) -> float:
        extent = np.linalg.norm(np.subtract(own.bounds.shape, 1) * self._scale)
        return min(CLICK_REACH + float(extent) / 2, LONGEST_REACH)

    def _window(self, own: Scribble, box: Box) -> Box:
        z, y, x = np.ceil(self._reach(own) / self._scale).astype(int).tolist()
        return own.bounds.grown((z, y, x)) & box

    def _visible(self, seeds: ConfinedSeeds, box: Box) -> tuple[np.ndarray, np.ndarray]:
        raster = seeds.rasterise(box.seen_from(seeds.box), self._crop)
        return raster.witnesses + seeds.box.start, raster.labels

    def _own_voxels(self, seeds: ConfinedSeeds, own: Scribble) -> np.ndarray:
        voxels, labels = self._visible(seeds, own.bounds)
        return voxels[labels == own.label]

    def _scribbles_of(self, seed: Seed, box: Box) -> list[Scribble]:
        """The seed is in the voxels of the crop to `box`."""
        if seed not in self._scribbles:
            if seed.kind == "points":
                clusters = _clusters(nearest_voxels(vertices_in_3d(seed)))
                parts = [(Box.around(voxels), voxels) for voxels in clusters]
            else:
                drawn = shape_of(seed, self._crop.spacing)
                parts = [
                    (it, seed.vertices) for it in _cut_up(drawn, drawn.bounds & self._crop.box)
                ]
            kind = seed.kind, seed.label, seed.radius, seed.plane
            self._scribbles[seed] = [
                Scribble(seed.label, at.moved(box.start), name_for(kind, at, vertices.tobytes()))
                for at, vertices in parts
            ]
        return self._scribbles[seed]


def name_for(*parts: object) -> str:
    return blake2b(repr(parts).encode(), digest_size=16).hexdigest()


def _clusters(voxels: np.ndarray) -> list[np.ndarray]:
    cells, rows = np.unique(voxels // CLUSTER, axis=0, return_inverse=True)
    pairs = KDTree(cells).query_pairs(1, p=np.inf, output_type="ndarray").T
    numbers = components_of(pairs, len(cells))[1][rows.reshape(-1)]
    clusters = np.split(
        voxels[np.argsort(numbers, kind="stable")], np.bincount(numbers).cumsum()[:-1]
    )
    return [
        it[rows]
        for it in clusters
        for _, rows in by_tile(it - it.min(axis=0), (LONGEST_SCRIBBLE,) * 3)
    ]


def _cut_up(shape: Shape, box: Box) -> Iterator[Box]:
    if not box.size or not shape.reaches(box):
        return
    if max(box.shape) <= LONGEST_SCRIBBLE:
        yield box
        return
    for half in box.halves():
        yield from _cut_up(shape, half)


def _touched(mask: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    """The connected components that hold any of the voxels."""
    numbers = ndimage.label(mask)[0]
    return np.isin(numbers, numbers[tuple(voxels.T)]) & mask


def _unlike(channels: np.ndarray, voxels: np.ndarray, contested: np.ndarray) -> np.ndarray:
    """The inner voxels of what differs from the image under a seed, and not just a little."""
    difference = np.zeros(contested.shape, np.float32)
    for channel in channels:
        smooth = ndimage.uniform_filter(channel, 3)
        seen = smooth[tuple(voxels.T)]
        np.maximum(
            difference, abs(smooth - seen.mean()) / max(seen.std(), LEAST_DEVIATION), out=difference
        )
    if not (unlike := contested & (difference > UNLIKE)).any():
        return unlike
    return ndimage.minimum_filter(unlike & (difference > np.median(difference[unlike]) / 2), 3)


def _faces(box: Box) -> np.ndarray:
    faces = np.ones(box.shape, bool)
    faces[tuple(slice(1, -1) if size > 1 else slice(None) for size in box.shape)] = False
    return faces


def _some(mask: np.ndarray) -> np.ndarray:
    """Its voxels, or as many as will do, at random."""
    places = np.flatnonzero(mask)
    if len(places) > MOST_RIVALS:
        places = np.random.default_rng(0).choice(places, MOST_RIVALS, replace=False)
    return np.stack(np.unravel_index(places, mask.shape), axis=1)


def _beyond(index: Int3, block: np.ndarray) -> Iterator[Int3]:
    """The tiles across those faces that a tile's mask touches."""
    for axis in range(3):
        for end, step in ((0, -1), (-1, 1)):
            if block.take(end, axis).any():
                z, y, x = (at + step * (n == axis) for n, at in enumerate(index))
                yield z, y, x
