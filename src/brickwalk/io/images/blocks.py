"""One channel and time point of an array with any axes, as (z, y, x) blocks."""

from collections.abc import Callable
from math import prod
from threading import Lock
from typing import Any, cast

import numpy as np

from brickwalk.errors import BrickwalkError, ImageError, reason
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.image import Blocks

MAX_CHUNK_BYTES = 2**32
LUMA = np.array([0.2126, 0.7152, 0.0722], np.float32)


class ArrayBlocks:
    """`picks` maps t, c and s to a position. An s axis that is not picked gives its brightness."""

    def __init__(self, array: Any, axes: str, picks: dict[str, int], name: str) -> None:
        self._array, self._name = array, name
        self._stored = np.dtype(array.dtype)
        if self._stored.kind not in "buif":
            raise ImageError(f"{name} holds {self._stored} values, and real numbers are needed.")
        if not all(isinstance(size, int | np.integer) and size > 0 for size in array.shape):
            raise ImageError(f"{name} is empty or of unknown size: its shape is {array.shape}.")
        self._grey = "s" in axes and "s" not in picks
        self._spatial = [axes.find(axis) for axis in "zyx"]
        self._index = [slice(picks.get(axis, 0), picks.get(axis, 0) + 1) for axis in axes]
        if self._grey:
            self._index[axes.index("s")] = slice(0, 3)
        wanted = [axes.index(axis) for axis in "zyxs" if axis in axes]
        self._order = wanted + [axis for axis in range(len(axes)) if axis not in wanted]
        self.shape: Int3 = self._zyx(array.shape)
        self.dtype = np.dtype(np.float32) if self._grey else self._stored.newbyteorder("=")
        chunks = chunks_of(array)
        self.chunks = self._zyx(tuple(map(min, chunks, array.shape))) if chunks else None
        if chunks and (nbytes := prod(chunks) * self._stored.itemsize) > MAX_CHUNK_BYTES:
            raise ImageError(
                f"{name} has chunks of {nbytes / 2**30:,.1f} GiB, and a chunk must be read whole. "
                f"The limit is {MAX_CHUNK_BYTES // 2**30} GiB: write it with smaller chunks."
            )

    def _zyx(self, sizes: tuple[int, ...]) -> Int3:
        return cast(Int3, tuple(int(sizes[axis]) if axis >= 0 else 1 for axis in self._spatial))

    def read(self, box: Box) -> np.ndarray:
        index = self._index.copy()
        for axis, part in zip(self._spatial, box.slices, strict=True):
            if axis >= 0:
                index[axis] = part
        try:
            block = np.asarray(self._array[tuple(index)]).transpose(self._order)
            if self._grey:
                return (block.reshape(*box.shape, 3) * LUMA).sum(axis=-1, dtype=np.float32)
            return block.reshape(box.shape).astype(self.dtype, copy=False)
        except BrickwalkError:
            raise
        except Exception as error:  # each library has its own ways to fail
            where = ", ".join(f"{part.start}:{part.stop}" for part in box.slices)
            raise ImageError(f"Cannot read [{where}] of {self._name}: {reason(error)}") from error


class FileBlocks:
    """Blocks of a file: loaded whole if `resident`, and pickled as a way to reopen them."""

    def __init__(self, blocks: Blocks, resident: bool, reopen: Callable[[], Any]) -> None:
        self.shape, self.dtype = blocks.shape, blocks.dtype
        self.chunks = None if resident else blocks.chunks
        self._blocks, self._resident, self._reopen = blocks, resident, reopen
        self._voxels: np.ndarray | None = None
        self._lock = Lock()

    def read(self, box: Box) -> np.ndarray:
        if not self._resident:
            return self._blocks.read(box)
        with self._lock:
            if self._voxels is None:
                self._voxels = np.ascontiguousarray(self._blocks.read(Box.of(self.shape)))
        return self._voxels[box.slices]

    def __reduce__(self) -> tuple[Callable[[], Any], tuple[()]]:
        return self._reopen, ()


def chunks_of(array: Any) -> tuple[int, ...] | None:
    chunks = getattr(array, "chunks", None)
    if not isinstance(chunks, tuple | list) or len(chunks) != len(array.shape):
        return None
    # dask lists every chunk along each axis.
    return tuple(max(1, int(np.max(sizes))) for sizes in chunks)
