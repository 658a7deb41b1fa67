"""The seeds at one moment, arranged for questions about boxes."""

from functools import cached_property
from hashlib import blake2b

import numpy as np

from brickwalk.compiled import kernel
from brickwalk.seeds.index.cloud import PointCloud
from brickwalk.seeds.index.visible import NO_VOXELS, first_voxels
from brickwalk.seeds.raster import NO_SEEDS, Raster, distinct
from brickwalk.seeds.seed import Seed
from brickwalk.seeds.shapes import Shape, bounds_of, shape_of
from brickwalk.volume.box import Box, Float3, Int3
from brickwalk.volume.cache import Cache
from brickwalk.volume.levels import Level

MOST_EDITS = 32  # more changes than this are treated as one, in a box around them all
CACHE_BYTES, ENTRY_BYTES = 2**24, 2**10  # for the first voxels of shapes at coarse levels


class SeedIndex:
    """Points lie in one sorted cloud, strokes and polygons in a table of bounding boxes."""

    def __init__(
        self,
        seeds: tuple[Seed, ...],
        shape: Int3,
        spacing: Float3,
        earlier: "SeedIndex | None" = None,
    ) -> None:
        """`seeds` are sorted by id. What `earlier` has worked out is not worked out again."""
        self.seeds = seeds
        self._shape, self._spacing = shape, spacing
        known = dict(earlier._drawn) if earlier else {}
        self._drawn: list[tuple[Seed, Shape]] = [
            (seed, known.get(seed) or shape_of(seed, spacing))
            for seed in seeds
            if seed.kind != "points"
        ]
        bounds = [drawn.bounds for _, drawn in self._drawn]
        self._bounds = np.array(bounds, dtype=np.int64).reshape(-1, 2, 3)
        self._cloud = PointCloud([seed for seed in seeds if seed.kind == "points"], shape)
        for seed, drawn in self._drawn if len(self._cloud.ids) else ():
            self._cloud.hide_under(drawn, seed.id)

        self._firsts: Cache = earlier._firsts if earlier else Cache(CACHE_BYTES)
        self._version = object()
        self._edits: dict[object, tuple[Box, ...]] = {self._version: ()}  # since recent versions
        if earlier and self._drawn:
            edits = self.edits_since(earlier)
            for version, before in list(earlier._edits.items())[:MOST_EDITS]:
                if len(before + edits) <= MOST_EDITS:
                    self._edits[version] = before + edits

    @cached_property
    def label_values(self) -> tuple[int, ...]:
        return tuple(sorted({seed.label for seed in self.seeds if seed.label is not None}))

    @cached_property
    def digest(self) -> str:
        """Equal for equal seeds."""
        digest = blake2b(digest_size=16)
        for seed in self.seeds:
            digest.update(f"{seed.id} {seed.kind} {seed.label} {seed.radius} {seed.plane}".encode())
            digest.update(seed.vertices.data)
        return digest.hexdigest()

    def edits_since(self, earlier: "SeedIndex") -> tuple[Box, ...]:
        """Full-resolution boxes that hold every difference between the two."""
        boxes = [bounds_of(seed, self._spacing) for seed in set(self.seeds) ^ set(earlier.seeds)]
        if len(boxes) <= MOST_EDITS:
            return tuple(boxes)
        corners = np.array(boxes).reshape(-1, 3)
        return (Box(tuple(corners.min(axis=0).tolist()), tuple(corners.max(axis=0).tolist())),)

    def labels_near(self, box: Box, level: Level) -> set[int]:
        """Every label that seeds this box at this or any finer level, and perhaps a few more."""
        extent = self._extent(box, level)
        near = {seed.label for seed, _ in self._drawn_in(extent) if seed.label is not None}
        return near.union(distinct(self._cloud.labels[self._cloud.rows_in(extent)]))

    def labels_in(self, box: Box, level: Level) -> set[int]:
        """The labels of the visible voxels in this box."""
        extent = self._extent(box, level)
        drawn = self._drawn_firsts(extent, extent.shape)[:, 3].tolist() if self._drawn else ()
        return {*drawn, *distinct(self._cloud.labels[self._cloud.rows_in(extent)])}

    def rasterise_exactly(self, box: Box, level: Level) -> Raster:
        """Just what the visible voxels would give as points, however they were entered.

        A cell has each label that any of its voxels has, and the first such voxel is the witness.
        """
        voxels, labels = self._visible(self._extent(box, level), level.factors)
        return Raster.of(voxels, labels, box, level.factors) if len(labels) else NO_SEEDS

    def rasterise(self, box: Box, level: Level) -> Raster:
        """The plain walker's raster, in which a shape seeds a coarse cell by its centre or line."""
        extent = self._extent(box, level)
        rows, drawn = self._cloud.rows_in(extent), self._drawn_in(extent)
        if not len(rows) and not drawn:
            return NO_SEEDS
        voxels, labels = self._cloud.voxels(rows), self._cloud.labels[rows]
        if drawn:
            witnesses, owners = _visible_witnesses(drawn, extent, level.factors)
            # The points that are left came after every shape that covers them.
            free = ~np.isin(self._places(witnesses), self._places(voxels))
            voxels, labels = np.vstack([voxels, witnesses[free]]), np.append(labels, owners[free])
        return Raster.of(voxels, labels, box, level.factors)

    def _visible(self, extent: Box, factors: Int3) -> tuple[np.ndarray, np.ndarray]:
        """Visible voxels in C order, among them each label's first in each cell, and the labels."""
        rows = self._cloud.rows_in(extent)
        voxels, labels = self._cloud.voxels(rows), self._cloud.labels[rows]
        if not self._drawn or not len(drawn := self._drawn_firsts(extent, factors)):
            return voxels, labels
        voxels, labels = np.vstack([voxels, drawn[:, :3]]), np.append(labels, drawn[:, 3])
        order = np.argsort(self._places(voxels), kind="stable")
        return voxels[order], labels[order]

    def _drawn_firsts(self, extent: Box, factors: Int3) -> np.ndarray:
        """The shapes' first voxels. Only cells that edits have touched are searched again."""
        version, found = self._firsts.get((extent, factors)) or (None, NO_VOXELS)
        stale = self._edits.get(version)
        if stale is None:
            stale, found = (extent,), NO_VOXELS
        for edit in stale:
            if (edit := edit & extent).size:
                part = _whole_cells(edit, extent, factors)
                outside = ((found[:, :3] < part.start) | (found[:, :3] >= part.stop)).any(axis=1)
                found = np.vstack([found[outside], self._search(part, factors)])
        if stale and factors != (1, 1, 1):
            self._firsts.put((extent, factors), (self._version, found), found.nbytes + ENTRY_BYTES)
        return found

    def _search(self, extent: Box, factors: Int3) -> np.ndarray:
        close = [self._drawn[row] for row in _overlapping(self._bounds, *extent)]
        if not close:
            return NO_VOXELS
        points = self._cloud.voxels(self._cloud.rows_in(extent))
        drawn = [(seed.label, shape.pieces) for seed, shape in close]
        return first_voxels(drawn, points, extent, factors)

    def _extent(self, box: Box, level: Level) -> Box:
        return box.finer(level.factors) & Box.of(self._shape)

    def _places(self, voxels: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(tuple(voxels.T), self._shape)

    def _drawn_in(self, extent: Box) -> list[tuple[Seed, Shape]]:
        if not self._drawn:
            return []
        close = (self._drawn[row] for row in _overlapping(self._bounds, extent.start, extent.stop))
        return [(seed, shape) for seed, shape in close if shape.reaches(extent)]


def _whole_cells(box: Box, extent: Box, factors: Int3) -> Box:
    """The box, grown to cells that begin at the extent's start."""
    start = np.subtract(box.start, np.subtract(box.start, extent.start) % factors)
    stop = np.add(box.stop, np.subtract(extent.start, box.stop) % factors)
    return Box(tuple(start.tolist()), tuple(stop.tolist())) & extent


def _visible_witnesses(
    drawn: list[tuple[Seed, Shape]], extent: Box, factors: Int3
) -> tuple[np.ndarray, np.ndarray]:
    """The shapes' witnesses and labels, less those that a later shape paints over or erases."""
    found = [
        NO_SEEDS.witnesses if seed.label is None else shape.witnesses(extent, factors)
        for seed, shape in drawn
    ]
    voxels = np.vstack(found)
    labels = np.repeat([seed.label or 0 for seed, _ in drawn], [len(part) for part in found])
    visible = np.ones(len(voxels), dtype=bool)
    earlier = 0
    for (seed, shape), part in zip(drawn, found, strict=True):
        if earlier:
            same = seed.label is not None and labels[:earlier] == seed.label
            visible[:earlier] &= same | ~shape.covers(voxels[:earlier])
        earlier += len(part)
    return voxels[visible], labels[visible]


@kernel
def _overlapping(bounds: np.ndarray, start: Int3, stop: Int3) -> np.ndarray:
    overlaps = np.ones(len(bounds), np.bool_)
    for row in range(len(bounds)):
        for axis in range(3):
            if bounds[row, 0, axis] >= stop[axis] or bounds[row, 1, axis] <= start[axis]:
                overlaps[row] = False
    return np.flatnonzero(overlaps)
