"""Which levels of a file's own pyramid can be trusted, and what each can stand in for."""

from dataclasses import dataclass
from math import ceil, floor, log2, prod
from typing import cast

import numpy as np

from brickwalk.volume.box import Box, Float3, Int3, grow
from brickwalk.volume.fingerprint import fixed_boxes
from brickwalk.volume.image import Blocks, Image, StoredLevel
from brickwalk.volume.levels import Level, guess_factor
from brickwalk.volume.subsampling import read_at

_SEARCH_VOXELS = 2**25


@dataclass(frozen=True, eq=False)
class Supplied:
    """A stored level, on the grid of the powers of two that are nearest below its own factors."""

    blocks: Blocks
    factors: Int3
    true_factors: Float3

    def serves(self, level: Level) -> bool:
        axes = zip(self.factors, self.true_factors, level.factors, strict=True)
        return all(factor <= wanted and true <= 1.3 * wanted for factor, true, wanted in axes)

    def ratio_for(self, level: Level) -> Int3:
        return cast(Int3, tuple(a // b for a, b in zip(level.factors, self.factors, strict=True)))


@dataclass(frozen=True)
class _Regridded:
    """The nearest voxels of `source` on a grid whose voxels span `steps` of its own.

    Past its end the last voxel repeats, which completes a level that was rounded down.
    """

    source: Blocks
    shape: Int3
    steps: Float3

    @property
    def dtype(self) -> np.dtype:
        return self.source.dtype

    @property
    def chunks(self) -> Int3 | None:
        if self.source.chunks is None:
            return None
        axes = zip(self.source.chunks, self.steps, self.source.shape, self.shape, strict=True)
        z, y, x = (new if chunk >= old else ceil(chunk / step) for chunk, step, old, new in axes)
        return (z, y, x)

    def read(self, box: Box) -> np.ndarray:
        axes = [
            np.minimum(((np.arange(start, stop) + 0.5) * step).astype(int), size - 1)
            for start, stop, step, size in zip(*box, self.steps, self.source.shape, strict=True)
        ]
        return read_at(self.source.read, axes)


def best_for(level: Level, supplied: list[Supplied]) -> Supplied:
    """The smallest stored level from which `level` can be made."""
    return max((each for each in supplied if each.serves(level)), key=lambda s: prod(s.factors))


def usable_levels(image: Image) -> list[Supplied]:
    """Full resolution, and those coarser levels that hold data."""
    fitted = [_fit(stored, image) for stored in image.levels]
    return [fitted[0], *_filled(fitted[0].blocks, fitted[1:])]


def _fit(stored: StoredLevel, image: Image) -> Supplied:
    true, grid = [], []
    for axis, (full, size) in enumerate(zip(image.shape, stored.blocks.shape, strict=True)):
        factor = round(stored.geometry.spacing[axis] / image.geometry.spacing[axis], 4)
        if size == full or factor < 1 or abs(full / factor - size) >= 1:
            factor = guess_factor(full, size)
        true.append(factor)
        grid.append(2 ** max(0, floor(log2(1.1 * factor))))
    factors = cast(Int3, tuple(grid))
    blocks, shape = stored.blocks, Box.of(image.shape).coarser(factors).shape
    if shape != blocks.shape or grid != true:
        steps = tuple(a / b for a, b in zip(grid, true, strict=True))
        blocks = _Regridded(blocks, shape, cast(Float3, steps))
    return Supplied(blocks, factors, cast(Float3, tuple(true)))


def _filled(full: Blocks, coarser: list[Supplied]) -> list[Supplied]:
    """Some writers create levels and never fill them. Such a level is blank where others are not.

    Each level is probed at one spot, which the level before it has shown to be bright.
    """
    filled: list[Supplied] = []
    bright = None
    for level in sorted(coarser, key=lambda each: -prod(each.factors)):
        small = prod(level.blocks.shape) <= _SEARCH_VOXELS
        if bright is None and not small:
            spots = (_brightest(full, box) for box in fixed_boxes(full.shape))
            bright = next(filter(None, spots), None)
        found = _search(level, bright, small)
        if found or not (bright or small):  # too large to search, and nothing speaks against it
            filled.append(level)
        bright = found or bright
    return filled


def _search(level: Supplied, bright: Box | None, exhaustive: bool) -> Box | None:
    """A place, in full-resolution voxels, where this level is not blank."""
    whole = Box.of(level.blocks.shape)
    if bright:
        boxes = [bright.coarser(level.factors).grown((1, 4, 4)) & whole]
    elif exhaustive:
        boxes = list(whole.tiles(grow(level.blocks.chunks or (1, 1, 1), whole.shape, 2**15)))
        boxes = boxes[len(boxes) // 2 :] + boxes[: len(boxes) // 2]
    else:
        return None
    spot = next(filter(None, (_brightest(level.blocks, box) for box in boxes)), None)
    return spot and spot.finer(level.factors)


def _brightest(blocks: Blocks, box: Box) -> Box | None:
    block = blocks.read(box)
    if not block.any():
        return None
    strength = np.abs(np.nan_to_num(block.astype(np.float64)))
    z, y, x = np.add(np.unravel_index(strength.argmax(), strength.shape), box.start).tolist()
    return Box((z, y, x), (z + 1, y + 1, x + 1)) if strength.any() else None
