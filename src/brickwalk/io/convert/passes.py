"""One pass of a conversion: read a level in blocks, and write it and the next coarser ones."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import cast
from uuid import uuid4

import numpy as np

from brickwalk.errors import ExportError
from brickwalk.io.images.raw import RawArray
from brickwalk.io.zarr_array import ZarrArray
from brickwalk.volume.box import Box, Int3, grow
from brickwalk.volume.image import Blocks
from brickwalk.volume.levels import Level
from brickwalk.volume.pooling import is_constant, pool
from brickwalk.volume.streaming import Gate

_BLOCK_VOXELS = 256**3
_POOLING_PIECE = (32, 128, 256)
_COPIES = 3  # of a block: the reader's, ours, and what is made from it


@dataclass(frozen=True)
class Pass:
    """A task is whole chunks of the source. A block is what is held in memory at once.

    They differ when chunks are flat and wide: a task's planes then go through a scratch file,
    from which blocks are read as strips.
    """

    source: Blocks
    targets: Sequence[ZarrArray]
    ratios: Sequence[Int3]  # of each target to the one before it
    task: Int3
    block: Int3
    scratch: Path
    gate: Gate

    @property
    def whole(self) -> Box:
        return Box.of(self.source.shape)

    def boxes(self) -> Iterator[Box]:
        return self.whole.tiles(self.task)

    def convert(self, task: Box) -> Box:
        if not self.scratch.is_dir():  # on a cluster, the chunks would land on a worker's own disk
            raise ExportError(f"Cannot see {self.scratch}. All workers must share that folder.")
        with self.gate:
            if self.block == self.task:
                self._write(task, self.source.read(task))
            else:
                self._convert_in_strips(task, self.scratch / f"{uuid4().hex}.planes")
        return task

    def _convert_in_strips(self, task: Box, file: Path) -> None:
        try:
            if self._spool(task, file):
                spooled = RawArray(file, 0, task.shape, self.source.dtype, rows=1)
                for strip in task.tiles(self.block):
                    self._write(strip, spooled[strip.within(task)])
        finally:
            file.unlink(missing_ok=True)

    def _spool(self, task: Box, file: Path) -> bool:
        """Copy the planes, leaving holes for those that are zero. False if they all are."""
        planes = (self.source.chunks or self.task)[0]
        planes *= max(1, prod(self.block) // (planes * prod(task.shape[1:])))
        filled = False
        with file.open("wb") as spool:
            for part in task.tiles((planes, *self.source.shape[1:])):
                voxels = self.source.read(part)
                if is_constant(voxels) and not voxels.flat[0]:
                    spool.seek(voxels.nbytes, os.SEEK_CUR)
                else:
                    spool.write(np.ascontiguousarray(voxels).data)
                    filled = True
            spool.truncate()
        return filled

    def _write(self, box: Box, voxels: np.ndarray) -> None:
        if is_constant(voxels):
            self._write_constant(box, voxels.flat[0])
            return
        for target, ratio in zip(self.targets, self.ratios, strict=True):
            box, voxels = box.coarser(ratio), _reduced(voxels, ratio, target.dtype)
            target.write(box, voxels)

    def _write_constant(self, box: Box, value: np.generic) -> None:
        """Much of a large image is often empty."""
        for target, ratio in zip(self.targets if value else (), self.ratios, strict=False):
            box = box.coarser(ratio)
            encoded = target.encode(np.full(target.chunks, value, target.dtype))
            for index in box.coarser(target.chunks).indices():
                target.store(index, encoded)


def plan_pass(
    source: Blocks,
    levels: Sequence[Level],
    targets: Sequence[ZarrArray],
    memory: int,
    scratch: Path,
) -> Pass:
    """`levels` go from the source's own to the root, and the last of them are the `targets`'."""
    ratios = [
        coarse.ratio_to(fine) for fine, coarse in zip([levels[0], *levels], levels, strict=False)
    ]
    ratios = ratios[-len(targets) :]
    cells, factors = [], Box.of((1, 1, 1))  # a chunk of each target, in voxels of the source
    for target, ratio in zip(targets, ratios, strict=True):
        factors = factors.finer(ratio)
        cells.append((factors.finer(target.chunks) & Box.of(source.shape)).shape)
    room = memory // (_COPIES * source.dtype.itemsize)
    chunks = source.chunks or (1, 1, 1)
    unit = (Box.of(chunks).aligned(cells[0]) & Box.of(source.shape)).shape
    task = block = grow(unit, source.shape, min(_BLOCK_VOXELS, room // 4))
    if prod(task) > room // 2 and chunks[0] < task[0]:
        rows = cells[0][1] * max(1, room // 4 // (task[0] * cells[0][1] * task[2]))
        block = (task[0], min(rows, task[1]), task[2])
    fitting = (
        _is_whole(task, cell, source.shape) and _is_whole(block, cell, source.shape)
        for cell in cells
    )
    count = [*fitting, False].index(False)
    return Pass(
        source, targets[:count], ratios[:count], task, block, scratch, Gate(room // prod(block))
    )


def _is_whole(block: Int3, cell: Int3, shape: Int3) -> bool:
    return all(b % c == 0 or b == s for b, c, s in zip(block, cell, shape, strict=True))


def _reduced(voxels: np.ndarray, ratio: Int3, dtype: np.dtype) -> np.ndarray:
    if ratio == (1, 1, 1):
        return voxels
    whole = Box.of(cast(Int3, voxels.shape))
    result = np.empty(whole.coarser(ratio).shape, dtype)
    for piece in whole.tiles(_POOLING_PIECE):
        means, _ = pool(voxels[piece.slices], ratio)
        result[piece.coarser(ratio).slices] = means if dtype.kind == "f" else np.rint(means)
    return result
