"""Voxels that no walk enters: those outside the region's mask, and those of locked labels.

A coarse voxel stands for one connected piece of the open voxels in it, the largest. Two coarse
voxels are linked only if their pieces touch. So no level leads through a wall, however thin that
is, and no passage closes for being narrow. The other pieces are *strays*: their parent says nothing
of them, so a brick takes their values from their neighbours.
"""

from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b

import numpy as np
from scipy import ndimage

from brickwalk.compiled import kernel
from brickwalk.hierarchy.field import ONE, Field
from brickwalk.hierarchy.grid import Grid, Key
from brickwalk.seeds.annotation import Annotation
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.cache import Cache
from brickwalk.volume.mosaic import mosaic
from brickwalk.volume.sparse import by_tile
from brickwalk.volume.subsampling import picked

# A voxel's links are bits. The first three join it to the next voxel along z, y and x.
OPEN = 8
IN_PARENT = 16  # it is part of the piece that its parent stands for
UNWALLED = 31


@dataclass(frozen=True)
class BrickWalls:
    links: np.ndarray  # uint8, on the expanded box
    under: np.ndarray | None  # the next coarser level's, on its footprint

    @cached_property
    def digest(self) -> bytes:
        return blake2b(self.links.data, digest_size=8).digest()

    @property
    def closed(self) -> np.ndarray:
        return self.links & OPEN == 0

    @property
    def strays(self) -> np.ndarray:
        return self.links & (OPEN | IN_PARENT) == OPEN

    def cut(self, weights: np.ndarray) -> np.ndarray:
        """The (3, z, y, x) weights, with 0 where there is no link."""
        return weights * np.stack([self.links >> axis & 1 for axis in range(3)])

    def shield(self, values: np.ndarray, parent: Field, box: Box, under: Box, ratio: Int3) -> None:
        """Where interpolating `values` may have reached across a wall, put the parent's own."""
        assert self.under is not None
        axes = zip(*box, ratio, under.start, strict=True)
        cells = [np.arange(start, stop) // step - first for start, stop, step, first in axes]
        clear = ndimage.minimum_filter(self.under | IN_PARENT == UNWALLED, 3, mode="nearest")
        near = ~picked(clear, cells)
        for plane, coarse in zip(values, parent.planes, strict=True):
            np.copyto(plane, picked(coarse, cells) / np.float32(ONE), where=near)

    def filled(self, field: Field) -> Field:
        """Each closed voxel with the values of the nearest open one, so that walls are pruned."""
        return Field(field.labels, field.planes[(slice(None), *self._nearest_open)])

    @cached_property
    def _nearest_open(self) -> np.ndarray:
        return ndimage.distance_transform_edt(self.closed, return_indices=True)[1]


class Walls:
    """In the voxels of the crop to the region, which `grid` is laid over."""

    def __init__(self, annotation: Annotation, box: Box, grid: Grid, cache: Cache) -> None:
        self.mask = annotation.region and annotation.region.mask
        self._taken, self._box, self._grid, self._cache = annotation.taken, box, grid, cache
        self._tile: Int3 = (1, 256, 256) if box.shape[0] == 1 else (32, 32, 32)

    def around(self, key: Key) -> BrickWalls | None:
        """None if the brick is clear of walls."""
        if key == self._grid.root:
            return self._root
        level, under = key[0], self._grid.under(key)
        if self._contents(level + 1, under) == ():
            return None
        coarse = self.links(level + 1, under)
        walls = BrickWalls(self.links(level, self._grid.expanded(key)), coarse)
        return None if (walls.links == UNWALLED).all() and (coarse == UNWALLED).all() else walls

    def links(self, level: int, box: Box) -> np.ndarray:
        """Those that leave the level are as if it went on."""
        if level == 0:
            return self._made(0, box)
        whole = self._grid.levels[level].box
        tiles = [whole.tile(index, self._tile) for index in box.coarser(self._tile).indices()]
        return mosaic([box], np.uint8, [(self._kept(level, tile), tile.start) for tile in tiles])[0]

    def are_open(self, voxels: np.ndarray) -> np.ndarray:
        """Of (n, 3) full-resolution voxels."""
        places = voxels + self._box.start
        open_ = self.mask.covers(places) if self.mask else np.ones(len(voxels), bool)
        return open_ & ~self._taken.covers(places) if self._taken else open_

    def cells_of(self, voxels: np.ndarray, level: int) -> tuple[np.ndarray, np.ndarray]:
        """Which of these full-resolution voxels count at a level, and their cells there.

        In a mask, a stray counts through a neighbour that it is linked to.
        """
        rows = np.flatnonzero(self.are_open(voxels))
        if not self.mask:
            return rows, voxels[rows] // self._grid.levels[level].factors
        cells = voxels[rows]
        for finer in range(level):
            found = self._into_parents(finer, cells)
            rows, cells = rows[found], cells[found] // self._grid.ratio(finer)
        return rows, cells

    @cached_property
    def _root(self) -> BrickWalls | None:
        links = self.links(self._grid.top, self._grid.levels[-1].box)
        return None if (links == UNWALLED).all() else BrickWalls(links, None)

    def _into_parents(self, level: int, cells: np.ndarray) -> np.ndarray:
        """Move the strays among the cells. Returns those that their parents then stand for."""
        links = self._at(level, cells)
        found = links & IN_PARENT > 0
        for axis, step in ((axis, step) for axis in range(3) for step in (-1, 1)):
            rows = np.flatnonzero(~found)
            others = cells[rows] + step * (np.arange(3) == axis)
            inside = self._grid.levels[level].box.holds(others)
            rows, others = rows[inside], others[inside]
            theirs = self._at(level, others)
            linked = (links[rows] if step > 0 else theirs) >> axis & 1 > 0
            good = linked & (theirs & IN_PARENT > 0)
            cells[rows[good]], found[rows[good]] = others[good], True
        return found

    def _at(self, level: int, cells: np.ndarray) -> np.ndarray:
        links = np.empty(len(cells), np.uint8)
        for index, rows in by_tile(cells, self._tile):
            tile = self._grid.levels[level].box.tile(index, self._tile)
            links[rows] = self._kept(level, tile)[tuple((cells[rows] - tile.start).T)]
        return links

    def _contents(self, level: int, box: Box) -> tuple | None:
        """The stored tiles that decide a box's links. Empty if it is clear, and None if closed."""
        factors, mask, taken = self._grid.levels[level].factors, self.mask, self._taken
        extent = box.grown((2, 2, 2)).finer(factors).moved(self._box.start) & self._box
        contents: list[object] = []
        for array, closes in ((mask, False), (taken, True)):
            if array:
                tiles, count = array.meeting(extent), extent.coarser(array.chunks).size
                full = len(tiles) == count and all(map(array.is_uniform, tiles))
                if full if closes else not tiles:
                    return None
                if tiles if closes else not full:
                    contents += [closes, *((at, array.tiles[at]) for at in sorted(tiles))]
        return tuple(contents)

    def _kept(self, level: int, tile: Box) -> np.ndarray:
        """Named by their contents, so one more locked label leaves most of them good."""
        if not (contents := self._contents(level, tile)):
            return np.full(tile.shape, 0 if contents is None else UNWALLED, np.uint8)
        name = ("links", self._box, level, tile, hash(contents))
        if (links := self._cache.get(name)) is None:
            links = self._made(level, tile)
            self._cache.put(name, links, links.nbytes + 1000)
        return links

    def _made(self, level: int, box: Box) -> np.ndarray:
        grid, whole = self._grid, self._grid.levels[level].box
        cells = box.aligned(grid.ratio(level)) & whole
        links = self._finest(cells) if level == 0 else self._from_finer(level, cells)
        _mark_pieces(links, grid.ratio(level))
        return np.ascontiguousarray(links[box.within(cells)])

    def _finest(self, box: Box) -> np.ndarray:
        wider = Box(box.start, box.grown((1, 1, 1)).stop) & self._grid.levels[0].box
        place = wider.moved(self._box.start)
        open_ = self.mask.read(place) if self.mask else np.ones(place.shape, bool)
        if self._taken:
            open_ &= ~self._taken.read(place)
        links = np.empty(box.shape, np.uint8)
        _link_voxels(open_, links)
        return links

    def _from_finer(self, level: int, box: Box) -> np.ndarray:
        ratio, finer = self._grid.ratio(level - 1), self._grid.levels[level - 1].box
        below = box.finer(ratio)
        wider = Box(below.start, below.grown((1, 1, 1)).stop) & finer
        links = np.zeros(box.shape, np.uint8)
        _link_cells(self.links(level - 1, wider), ratio, links)
        return links


@kernel
def _link_voxels(open_: np.ndarray, links: np.ndarray) -> None:
    """`open_` goes on for one more voxel along each axis, unless the level ends."""
    depth, height, width = open_.shape
    for z in range(links.shape[0]):
        for y in range(links.shape[1]):
            for x in range(links.shape[2]):
                onward = open_[min(z + 1, depth - 1), y, x] * 1
                onward += open_[z, min(y + 1, height - 1), x] * 2
                onward += open_[z, y, min(x + 1, width - 1)] * 4
                links[z, y, x] = open_[z, y, x] * (OPEN + onward)


@kernel
def _link_cells(fine: np.ndarray, ratio: Int3, links: np.ndarray) -> None:
    """The same for the finer level's links. Its ratios are 1 or 2."""
    depth, height, width = fine.shape
    deep, high, wide = ratio[0] - 1, ratio[1] - 1, ratio[2] - 1
    for z in range(min(depth, links.shape[0] << deep)):
        for y in range(min(height, links.shape[1] << high)):
            for x in range(min(width, links.shape[2] << wide)):
                own = fine[z, y, x]
                if not own & IN_PARENT:
                    continue
                onward = 0
                if z + 1 == depth or (z & deep == deep and fine[z + 1, y, x] & IN_PARENT):
                    onward |= 1
                if y + 1 == height or (y & high == high and fine[z, y + 1, x] & IN_PARENT):
                    onward |= 2
                if x + 1 == width or (x & wide == wide and fine[z, y, x + 1] & IN_PARENT):
                    onward |= 4
                links[z >> deep, y >> high, x >> wide] |= OPEN | (own & onward)


@kernel
def _mark_pieces(links: np.ndarray, ratio: Int3) -> None:
    """Set IN_PARENT on the largest piece of each cell. A piece is a bit for each of its voxels."""
    depth, height, width = links.shape
    cell, pieces = np.empty(8, np.uint8), np.empty(8, np.uint8)
    for z0 in range(0, depth, ratio[0]):
        for y0 in range(0, height, ratio[1]):
            for x0 in range(0, width, ratio[2]):
                deep, high = min(ratio[0], depth - z0), min(ratio[1], height - y0)
                wide, every, some = min(ratio[2], width - x0), UNWALLED, 0
                for n in range(8):
                    z, y, x = n & 1, n >> 1 & 1, n >> 2
                    cell[n] = 0
                    if z < deep and y < high and x < wide:
                        cell[n] = links[z0 + z, y0 + y, x0 + x]
                        every, some = every & cell[n], some | cell[n]
                if not some:
                    continue
                chosen = 255 if every | IN_PARENT == UNWALLED else _largest_piece(cell, pieces)
                for n in range(8):
                    if cell[n] and chosen >> n & 1:
                        links[z0 + (n & 1), y0 + (n >> 1 & 1), x0 + (n >> 2)] |= IN_PARENT


@kernel
def _largest_piece(cell: np.ndarray, pieces: np.ndarray) -> int:
    for n in range(8):
        pieces[n] = (cell[n] > 0) << n
    for n in range(8):
        for axis in range(3):
            other = n | 1 << axis
            if other != n and cell[other] and cell[n] >> axis & 1:
                joined = pieces[n] | pieces[other]
                for member in range(8):
                    if joined >> member & 1:
                        pieces[member] = joined
    largest, most = 0, 0
    for piece in pieces:
        size = 0
        for member in range(8):
            size += piece >> member & 1
        if size > most:
            largest, most = int(piece), size
    return largest
