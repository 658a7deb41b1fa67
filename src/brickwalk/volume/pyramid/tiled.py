"""Reading small boxes quickly from blocks that are only cheap in large, or oddly shaped, pieces."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from functools import partial
from math import prod
from pathlib import Path
from threading import Lock
from typing import Any, cast
from uuid import uuid4

import numpy as np

from brickwalk.errors import ProjectError
from brickwalk.volume.box import Box, Int3, grow
from brickwalk.volume.cache import Cache
from brickwalk.volume.image import Blocks
from brickwalk.volume.mosaic import Tile, mosaic, plain
from brickwalk.volume.pooling import is_constant
from brickwalk.volume.pyramid.reduced import Reduced
from brickwalk.volume.pyramid.slabs import SlabFolder, pack_slab
from brickwalk.volume.streaming import Gate, Run

_TILE_VOXELS = 64**3
_ENTRY_BYTES = 1000
_REQUESTS = 8


class Tiled:
    """The source, cut into tiles that are read once and then held in the shared cache."""

    def __init__(self, source: Blocks, cache: Cache, tile: Int3) -> None:
        self.source, self.shape, self.dtype = source, source.shape, source.dtype
        self.chunks = tile
        self._cache = cache
        self._name = uuid4().hex
        self._locks = [Lock() for _ in range(61)]
        self._readers = Gate(cache.budget // 2 // self._working_bytes())

    def _working_bytes(self) -> int:
        return 2 * prod(self.chunks) * self.dtype.itemsize + _overhead(self.source)

    def read(self, box: Box) -> np.ndarray:
        return self.read_all([box], self.dtype)[0]

    def read_all(self, boxes: Sequence[Box], dtype: Any) -> list[np.ndarray]:
        """A tile that several of the boxes meet is looked up once."""
        cached, name = self._cache.get, self._name
        tiles = (cached((name, index)) or self._fetch(index) for index in self._meeting(boxes))
        return mosaic(boxes, dtype, tiles)

    def _meeting(self, boxes: Sequence[Box]) -> dict[Int3, None]:
        return {index: None for box in boxes for index in box.coarser(self.chunks).indices()}

    def _fetch(self, index: Int3) -> Tile:
        key, box = (self._name, index), Box.of(self.shape).tile(index, self.chunks)
        with self._lock_for(box):
            if (entry := self._cache.get(key)) is None:
                tile = self._load(box)
                constant = is_constant(tile)
                tile = np.broadcast_to(tile.flat[0], tile.shape) if constant else plain(tile)
                entry = tile, box.start
                self._cache.put(key, entry, _ENTRY_BYTES + (0 if constant else tile.nbytes))
        return entry

    def _lock_for(self, box: Box) -> Lock:
        return self._locks[hash(box.start) % len(self._locks)]

    def _load(self, box: Box) -> np.ndarray:
        with self._readers:
            return self.source.read(box)


class Remote(Tiled):
    """Tiles from a server. Those that one read lacks are asked for together."""

    def read_all(self, boxes: Sequence[Box], dtype: Any) -> list[np.ndarray]:
        missing = [at for at in self._meeting(boxes) if self._cache.get((self._name, at)) is None]
        if len(missing) > 1:
            with ThreadPoolExecutor(_REQUESTS, "brickwalk-fetch") as requests:
                list(requests.map(self._fetch, missing[: 4 * _REQUESTS]))
        return super().read_all(boxes, dtype)


class Kept(Tiled):
    """Tiles that cost too much to make twice. They are made a slab at a time, and kept.

    A slab is a whole number of the source's chunks. Slabs are kept in `folder`, or in memory if
    that is None.
    """

    def __init__(self, source: Blocks, cache: Cache, folder: Path | None) -> None:
        self.slab = _slab_shape(source, cache.budget // 16)
        side = 64 if self.slab[0] >= 16 else 128  # tiles that are too small cost more Python
        z, y, x = map(_tile_length, self.slab, source.shape, (64, side, side))
        super().__init__(source, cache, (z, y, x) if folder else self.slab)
        self.folder = SlabFolder(folder / "x".join(map(str, self.slab))) if folder else None
        self.held: dict[Box, np.ndarray] = {}
        self.nonfinite: dict[Box, int] = {}  # for each slab known to be there

    def _working_bytes(self) -> int:
        return 3 * prod(self.slab) * self.dtype.itemsize + _overhead(self.source)

    def uncached(self) -> "Kept":
        """The same slabs, for a pass that reads each once and should not fill the cache."""
        twin = copy(self)
        twin._cache = Cache(0)
        return twin

    def missing(self) -> Iterator[Box]:
        for slab in Box.of(self.shape).tiles(self.slab):
            if slab not in self.nonfinite:
                count = self.folder.nonfinite(slab) if self.folder else None
                if count is None:
                    yield slab
                else:
                    self.nonfinite[slab] = count

    def build(self, slabs: list[Box], run: Run) -> Iterator[Box]:
        """Make the slabs, and yield each once it is kept."""
        for slab, voxels, nonfinite in run(self._maker, slabs):
            self._keep(slab, voxels, nonfinite)
            yield slab

    @property
    def _maker(self) -> Callable[[Box], tuple[Box, Any, int]]:
        return partial(_make, self.source, self.chunks if self.folder else None, self._readers)

    def _keep(self, slab: Box, voxels: Any, nonfinite: int) -> None:
        if self.folder:
            self.folder.write(slab, voxels)
        else:
            self.held[slab] = voxels
        self.nonfinite[slab] = nonfinite

    def _slab_of(self, box: Box) -> Box:
        return box.aligned(self.slab) & Box.of(self.shape)

    def _lock_for(self, box: Box) -> Lock:
        return super()._lock_for(self._slab_of(box))

    def _load(self, box: Box) -> np.ndarray:
        slab = self._slab_of(box)
        tile = self._recall(slab, box)
        if tile is None:
            self._keep(*self._maker(slab))
            tile = self._recall(slab, box)
        if tile is None:
            raise ProjectError("Image levels were removed from the project while in use.")
        return tile

    def _recall(self, slab: Box, box: Box) -> np.ndarray | None:
        if not self.folder:
            return self.held.get(slab)
        grid = slab.coarser(self.chunks)
        _, rows, columns = grid.shape
        z, y, x = (place.start for place in box.coarser(self.chunks).within(grid))
        voxels = self.folder.tile(slab, (z * rows + y) * columns + x)
        return None if voxels is None else np.frombuffer(voxels, self.dtype).reshape(box.shape)


def chunk_tile(source: Blocks) -> Int3:
    """The fewest whole chunks that a brick does not have to collect by the hundred."""
    least = (1, 128, 128) if source.shape[0] == 1 else (32, 32, 32)
    axes = zip(source.chunks or (1, 1, 1), least, source.shape, strict=True)
    return cast(Int3, tuple(min(-(-want // chunk) * chunk, size) for chunk, want, size in axes))


def _slab_shape(source: Blocks, nbytes: int) -> Int3:
    """Deep enough for tiles that are not flat, as far as `nbytes` allow."""
    unit = source.chunks or (1, 1, 1)
    voxels = max(_TILE_VOXELS, min(prod(chunk_tile(source)), nbytes // source.dtype.itemsize))
    return grow(unit, source.shape, voxels)


def _tile_length(slab: int, whole: int, wanted: int) -> int:
    """Tiles lie on one grid, so along an axis with several slabs they must divide a slab."""
    if slab >= whole:
        return min(whole, wanted)
    divisors = (n for n in range(min(slab, 24), slab + 1) if slab % n == 0)
    return min(divisors, key=lambda n: abs(n - wanted))


def _overhead(source: Blocks) -> int:
    return source.working_bytes if isinstance(source, Reduced) else 0


def _make(source: Blocks, tile: Int3 | None, gate: Gate, slab: Box) -> tuple[Box, Any, int]:
    """One slab, packed if it has a `tile` shape. This runs on other machines too."""
    with gate:
        if isinstance(source, Reduced):
            block, nonfinite = source.read_and_count(slab)
        else:
            block, nonfinite = source.read(slab), 0
        return slab, pack_slab(block, tile, nonfinite) if tile else block, nonfinite
