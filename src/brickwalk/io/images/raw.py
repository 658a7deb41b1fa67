"""Voxels that lie in a file one after another, as they are or in a compressed stream."""

import zlib
from collections import deque
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from threading import Lock
from typing import Any, BinaryIO

import numpy as np

from brickwalk.errors import ImageError

_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS
_BUFFER = 2**20
DEFLATE_RATIO = 1032  # the most that it can compress by
_MOST_BOOKMARKS = 256  # each holds about 100 kB


@dataclass
class _Cursor:
    position: int  # in the inflated stream
    offset: int  # in the file
    inflater: Any

    def copy(self) -> "_Cursor":
        inflater = self.inflater if self.inflater.eof else self.inflater.copy()
        return _Cursor(self.position, self.offset, inflater)


class _GzipStream:
    """A gzip stream with bookmarks, so that going back does not mean starting again.

    Where recent reads ended is kept too: each thread then goes on from its own place.
    """

    def __init__(self, path: Path, start: int, size: int) -> None:
        self.path, self._size = path, size
        self._stride = max(4 * _BUFFER, size // _MOST_BOOKMARKS)
        self._bookmarks = [_Cursor(0, start, zlib.decompressobj(_GZIP_OR_ZLIB))]
        self._recent: deque[_Cursor] = deque(maxlen=16)
        self._lock = Lock()

    def fill(self, parts: list[tuple[int, memoryview]]) -> None:
        """The parts must come in the order in which they lie."""
        cursor = self._bookmarks[0]
        with self.path.open("rb") as file:
            for position, target in parts:
                if cursor.position != position or cursor is self._bookmarks[0]:
                    cursor = self._nearest(position, cursor)
                while cursor.position < position:
                    self._inflate(file, cursor, position - cursor.position)
                while (done := cursor.position - position) < len(target):
                    data = self._inflate(file, cursor, len(target) - done)
                    target[done : done + len(data)] = data
            while cursor.position == self._size and not cursor.inflater.eof:
                self._inflate(file, cursor, 1)  # the checksum follows the last voxel
        with self._lock:
            self._recent.append(cursor)

    def _nearest(self, position: int, own: _Cursor) -> _Cursor:
        with self._lock:
            before = (c for c in (own, *self._recent, *self._bookmarks) if c.position <= position)
            return max(before, key=lambda cursor: cursor.position).copy()

    def _inflate(self, file: BinaryIO, cursor: _Cursor, limit: int) -> bytes:
        if cursor.inflater.eof:  # a file may hold several members
            cursor.inflater = zlib.decompressobj(_GZIP_OR_ZLIB)
        file.seek(cursor.offset)
        packed, inflater = file.read(_BUFFER // 16), cursor.inflater
        data = inflater.decompress(packed, min(limit, _BUFFER))
        if not packed and not data:
            raise cut_off(self.path)
        left = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
        cursor.offset += len(packed) - len(left)
        cursor.position += len(data)
        with self._lock:
            if cursor.position >= self._bookmarks[-1].position + self._stride:
                self._bookmarks.append(cursor.copy())
        return data


class RawArray:
    """A C-ordered array that begins at `offset`. It is read in whole rows of the axis `rows`.

    With `gzip_at`, it lies in a compressed stream that begins there, and `offset` counts in that.
    """

    def __init__(
        self,
        path: Path,
        offset: int,
        shape: tuple[int, ...],
        dtype: np.dtype,
        rows: int,
        gzip_at: int | None = None,
    ) -> None:
        if min(shape) < 1 or offset < 0:
            raise ImageError(f"{path} is damaged: it claims the shape {shape}.")
        plain, end = gzip_at is None, offset + prod(shape) * dtype.itemsize
        if end > path.stat().st_size * (1 if plain else DEFLATE_RATIO):
            raise cut_off(path)
        self._stream = None if gzip_at is None else _GzipStream(path, gzip_at, end)
        self._path, self._offset, self._rows = path, offset, rows
        self.shape, self.dtype = shape, dtype
        self.chunks = (1,) * rows + (1 if plain else shape[rows], *shape[rows + 1 :])
        self._strides = [prod(shape[axis + 1 :]) * dtype.itemsize for axis in range(rows + 1)]

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        *outer, rows = (range(part.start, part.stop) for part in index[: self._rows + 1])
        block = np.empty((*map(len, outer), len(rows), *self.shape[self._rows + 1 :]), self.dtype)
        runs = block.reshape(prod(map(len, outer)), -1).view(np.uint8)
        starts = (
            self._offset + sum(a * b for a, b in zip((*at, rows.start), self._strides, strict=True))
            for at in product(*outer)
        )
        fill = self._stream.fill if self._stream else self._fill
        fill([(start, run.data) for start, run in zip(starts, runs, strict=True)])
        part = block[(slice(None),) * (self._rows + 1) + index[self._rows + 1 :]]
        return part if part.size == block.size else part.copy()

    def _fill(self, parts: list[tuple[int, memoryview]]) -> None:
        """Reads, not a memory map: mapped pages count as memory, and a cut-off file is a crash."""
        with self._path.open("rb") as file:
            for offset, target in parts:
                file.seek(offset)
                if file.readinto(target) != len(target):
                    raise cut_off(self._path)


def cut_off(path: Path) -> ImageError:
    return ImageError(f"{path} is cut off: it ends before its last voxel.")
