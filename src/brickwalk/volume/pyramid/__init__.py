"""The image at each of the walker's levels: the file's own where they fit, derived where not."""

import shutil
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from hashlib import sha256
from math import prod
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from brickwalk.errors import ProjectError
from brickwalk.progress import OnProgress, Progress, ignore_progress
from brickwalk.volume.box import Box
from brickwalk.volume.cache import Cache
from brickwalk.volume.fingerprint import fingerprint
from brickwalk.volume.image import CONVERT_ADVICE, Blocks, Image, split_channels
from brickwalk.volume.levels import Level
from brickwalk.volume.pyramid.intensity import Rescaling, fill_holes, finite_range
from brickwalk.volume.pyramid.reduced import Reduced
from brickwalk.volume.pyramid.supplied import Supplied, best_for, usable_levels
from brickwalk.volume.pyramid.tiled import Kept, Remote, Tiled, chunk_tile
from brickwalk.volume.streaming import Run
from brickwalk.volume.subsampling import strided

_LAZY_RATIO = 8  # a voxel that is the mean of no more than this many is not worth keeping
_QUICK_VOXELS = 2**25  # a pass over no more than this many is not worth saving
_COUNTING_CELL = (64, 64, 64)


class Pyramid:
    """Reads any box of any level, from any thread.

    Beside the tiles in `cache`, it holds up to an eighth of the cache's budget in small levels,
    and up to half of it in buffers while it derives them. A pickled copy has a cache of its own,
    and shares `folder`.
    """

    def __init__(self, image: Image, levels: tuple[Level, ...], cache: Cache, folder: Path) -> None:
        self.image, self.levels = image, levels
        self._cache, self._folder = cache, folder
        self._probed = [(c, usable_levels(c), Rescaling.of(c)) for c in split_channels(image)]
        self.channel_count = len(self._probed)
        self._stamp = image.stamp or uuid4().hex
        self._root_key = "root", uuid4().hex  # crops of one image share the cache
        self._built = False
        self._plan()

    def _plan(self) -> None:
        budget = self._cache.budget // self.channel_count
        self._channels = [
            _Channel(*probed, self.levels, self._cache, budget, partial(self._place, number))
            for number, probed in enumerate(self._probed)
        ]
        self._passes = [blocks for channel in self._channels for blocks in channel.passes]

    def _place(self, channel: int, level: Level) -> Path:
        name = "x".join(map(str, level.factors))
        return self._own_folder / (f"{name}-c{channel}" if channel else name)

    @cached_property
    def _own_folder(self) -> Path:
        """Named after all that decides the voxels, so that no other image is ever served them."""
        steps = np.divide(self.levels[0].spacing, self.levels[0].spacing[-1]).round(6).tolist()
        identity: tuple[object, ...] = (fingerprint(self.image), self._stamp)
        for _, supplied, rescaling in self._probed:
            identity += ([each.true_factors for each in supplied], steps, rescaling)
        return self._folder / f"levels-{sha256(repr(identity).encode()).hexdigest()[:24]}"

    @property
    def folder(self) -> Path | None:
        """Where levels are kept, if any are on disk."""
        every = (blocks for channel in self._channels for blocks in channel.blocks)
        on_disk = any(isinstance(blocks, Kept) and blocks.folder for blocks in every)
        return self._own_folder if on_disk else None

    def read_channels(self, level: int, box: Box) -> np.ndarray:
        """C-contiguous, finite float32 voxels as (c, z, y, x), which must not be changed."""
        if (level, box) != (len(self.levels) - 1, self.levels[-1].box):
            return self.read_all(level, [box])[0]
        # Learning and the first solve each ask often.
        if (root := self._cache.get(self._root_key)) is None:
            root = self.read_all(level, [box])[0]
            self._cache.put(self._root_key, root, root.nbytes)
        return root

    def read_all(self, level: int, boxes: Sequence[Box]) -> list[np.ndarray]:
        """The channels of each box. Boxes that lie close together share the work."""
        each = zip(*(channel.read_all(level, boxes) for channel in self._channels), strict=True)
        return [np.stack(blocks) if len(blocks) > 1 else blocks[0][np.newaxis] for blocks in each]

    def read(self, level: int, box: Box) -> np.ndarray:
        """The first channel alone, as (z, y, x)."""
        return self._channels[0].read_all(level, [box])[0]

    def holes(self) -> dict[tuple[int, Box], int]:
        """The non-finite voxels that reads have met, for a copy to tell its original."""
        return {
            (number, cell): count
            for number, channel in enumerate(self._channels)
            for cell, count in channel.holes.copy().items()
            if count
        }

    def add_holes(self, holes: dict[tuple[int, Box], int]) -> None:
        for (number, cell), count in holes.items():
            self._channels[number].holes[cell] = count

    @property
    def nonfinite(self) -> int:
        """How many NaNs and infinities have been seen at full resolution."""
        return sum(channel.nonfinite for channel in self._channels)

    @property
    def ready(self) -> bool:
        """Whether the root can be read without a pass over a finer level."""
        self._built = self._built or not any(next(p.missing(), None) for p in self._passes)
        return self._built

    def prepare(self, on_progress: OnProgress = ignore_progress, run: Run | None = None) -> None:
        """Make the pass that the root needs, or what an earlier call left of it."""
        work = [(blocks, list(blocks.missing())) for blocks in self._passes]
        costs = [sum(slab.size for slab in slabs) for _, slabs in work]
        if not any(costs):
            return
        on_disk = (cost for cost, (blocks, _) in zip(costs, work, strict=True) if blocks.folder)
        if needed := 4 * sum(on_disk):
            self._make_room(needed)
        done = 0
        on_progress(Progress("Building levels", done, sum(costs)))
        for blocks, slabs in work:
            # Only a channel's first pass reads the image. The others read what it left here.
            first = any(blocks in channel.passes[:1] for channel in self._channels)
            for slab in blocks.build(slabs, run if run and first else map):
                done += slab.size
                on_progress(Progress("Building levels", done, sum(costs)))

    def _make_room(self, needed: int) -> None:
        for other in self._folder.glob("levels-" + "[0-9a-f]" * 24):
            if other != self._own_folder:
                shutil.rmtree(other, ignore_errors=True)
        existing = next(p for p in (self._folder, *self._folder.absolute().parents) if p.exists())
        if (free := shutil.disk_usage(existing).free) < needed:
            raise ProjectError(
                f"The image's coarse levels need up to {needed / 1e6:,.0f} MB in {self._folder}, "
                f"and {free / 1e6:,.0f} MB are free. Make room, or put the project on another disk."
            )

    def preview(self, level: int, box: Box) -> np.ndarray:
        """For display: as `read`, in the image's own units, but sampled while that is slow."""
        first = self._channels[0]
        if first.blocks[level] in first.passes and not self.ready:
            source = first.sources[level]
            return strided(source.blocks, source.ratio_for(self.levels[level]), box)
        return first.rescaling.undo(self.read(level, box))

    @property
    def advice(self) -> str | None:
        """What is odd about this image, or would make it quicker to work with."""
        cause, first = None, self._channels[0]
        if isinstance(blocks := first.blocks[0], Kept):
            chunk = " x ".join(map(str, blocks.source.chunks or ()))
            cause = f"is stored in pieces of {chunk} voxels, so parts are copied on first use"
        elif first.passes and prod(first.sources[-1].blocks.shape) > 2**30:
            cause = "has no small level, so each new project starts with a long read"
        slow = cause and self.image.location and f"This image {cause}. {CONVERT_ADVICE}"
        return " ".join(filter(None, [*self.image.doubts, slow])) or None

    def __getstate__(self) -> dict[str, Any]:
        planned = ("_channels", "_passes")
        state = {name: value for name, value in self.__dict__.items() if name not in planned}
        held = [(blocks.held, blocks.nonfinite) for blocks in self._passes]
        return state | {"_cache": self._cache.budget, "held": held}

    def __setstate__(self, state: dict[str, Any]) -> None:
        held = state.pop("held")
        self.__dict__.update(state, _cache=Cache(state["_cache"]))
        self._plan()
        for blocks, (slabs, nonfinite) in zip(self._passes, held, strict=True):
            blocks.held |= slabs
            blocks.nonfinite |= nonfinite


class _Channel:
    """One channel's levels. `budget` is its share of the cache, and `place` a level's folder."""

    def __init__(
        self,
        image: Image,
        supplied: list[Supplied],
        rescaling: Rescaling,
        levels: tuple[Level, ...],
        cache: Cache,
        budget: int,
        place: Callable[[Level], Path],
    ) -> None:
        self.image, self.rescaling, self.levels = image, rescaling, levels
        self._cache, self._budget, self._place = cache, budget, place
        self.blocks: list[Blocks] = []
        self.passes: list[Kept] = []
        self.holes: dict[Box, int] = {}
        self.sources = [best_for(level, supplied) for level in levels]
        self._full = supplied[0]
        for number, source in enumerate(self.sources):
            self.blocks.append(self._blocks_for(number, source))
        del self._place  # it refers to the pyramid, whose memory would wait for the collector

    def _blocks_for(self, number: int, source: Supplied) -> Blocks:
        level = self.levels[number]
        ratio = source.ratio_for(level)
        if prod(ratio) == 1:
            chunked = source.blocks.chunks is not None
            return self._tiled(source.blocks, level) if chunked else source.blocks
        finer, before = self.levels[number - 1], self.blocks[-1]
        ratio_before = source.ratio_for(finer) if self.sources[number - 1] is source else (1,)
        if isinstance(before, Kept) and prod(ratio_before) > _LAZY_RATIO:
            reduced = Reduced(before.uncached(), level.ratio_to(finer), Rescaling())
        else:
            reduced = Reduced(source.blocks, ratio, self.rescaling)
        if prod(ratio) <= _LAZY_RATIO:
            return self._tiled(reduced, level)
        # Levels shrink by half or more, so all that are held fit in twice the largest.
        small = 4 * prod(level.shape) <= self._budget // 16
        quick = self.image.stamp is None or prod(source.blocks.shape) <= _QUICK_VOXELS
        kept = Kept(reduced, self._cache, None if small and quick else self._place(level))
        if source is self.sources[-1]:  # the root needs all of it
            self.passes.append(kept)
        return kept

    def _tiled(self, blocks: Blocks, level: Level) -> Tiled:
        """Chunks too large for a brick's neighbourhood to stay in the cache are cut up on disk."""
        tile, room = chunk_tile(blocks), self._budget // blocks.dtype.itemsize
        if prod(tile) <= max(room // 48, 64**3) or prod(blocks.shape) <= room // 3:
            remote = self.image.location and not self.image.paths
            return (Remote if remote else Tiled)(blocks, self._cache, tile)
        return Kept(blocks, self._cache, self._place(level))

    def read_all(self, level: int, boxes: Sequence[Box]) -> list[np.ndarray]:
        blocks = self._read_with_holes(level, *boxes)
        if self.image.dtype.kind != "f":
            return blocks
        pairs = zip(blocks, boxes, strict=True)
        return [it if np.isfinite(it).all() else self._read_filled(level, box) for it, box in pairs]

    def _read_filled(self, level: int, box: Box) -> np.ndarray:
        if level == 0:
            self._count_holes(box)
        around = box.grown((1, 1, 1)) & self.levels[level].box
        filled = fill_holes(self._read_with_holes(level, around)[0], self._darkest)
        return np.ascontiguousarray(filled[box.within(around)])

    def _read_with_holes(self, level: int, *boxes: Box) -> list[np.ndarray]:
        blocks = self.blocks[level]
        if isinstance(blocks, Tiled) and np.can_cast(blocks.dtype, np.float32):
            return blocks.read_all(boxes, np.float32)  # derived, or in no need of rescaling
        return [self.rescaling.apply(blocks.read(box)) for box in boxes]

    @cached_property
    def _darkest(self) -> float:
        return float(self.rescaling.apply(np.array(finite_range(self.image)))[0])

    def _count_holes(self, box: Box) -> None:
        cells = box.aligned(_COUNTING_CELL) & self.levels[0].box
        for cell in cells.tiles(_COUNTING_CELL):
            if cell not in self.holes:
                finite = np.isfinite(self._read_with_holes(0, cell)[0])
                self.holes[cell] = cell.size - int(np.count_nonzero(finite))

    @property
    def nonfinite(self) -> int:
        in_bricks = sum(self.holes.copy().values())
        if not self.passes or self.sources[-1] is not self._full:
            return in_bricks
        return max(in_bricks, sum(self.passes[0].nonfinite.copy().values()))
