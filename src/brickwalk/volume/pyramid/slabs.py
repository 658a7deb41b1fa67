"""Files of compressed tiles: where derived and re-chunked levels are kept."""

import struct
from contextlib import suppress
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from uuid import uuid4
from zlib import crc32

import numpy as np
from numcodecs import Blosc

from brickwalk.errors import ProjectError, cause_of
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.pooling import is_constant

_CODEC = Blosc("lz4", clevel=3, shuffle=Blosc.SHUFFLE)
_COUNT = struct.Struct("<Q")
_ENTRY = struct.Struct("<QII")  # offset, length, checksum


def pack_slab(block: np.ndarray, tile: Int3, nonfinite: int) -> bytes:
    """A slab's file: its count of non-finite source voxels, an index, and the tiles."""
    boxes = list(Box.of(block.shape).tiles(tile))
    # In a constant slab, tiles of one shape share their bytes.
    sources = [Box.of(box.shape) for box in boxes] if is_constant(block) else boxes
    blobs = {
        box: _CODEC.encode(np.ascontiguousarray(block[box.slices]))
        for box in dict.fromkeys(sources)
    }
    offsets = accumulate(map(len, blobs.values()), initial=_COUNT.size + _ENTRY.size * len(boxes))
    entries = {
        box: _ENTRY.pack(offset, len(blob), crc32(blob))
        for (box, blob), offset in zip(blobs.items(), offsets, strict=False)
    }
    return b"".join([_COUNT.pack(nonfinite), *(entries[box] for box in sources), *blobs.values()])


@dataclass(frozen=True)
class SlabFolder:
    """A slab appears whole or not at all. One that is damaged later reads as missing."""

    path: Path

    def _file(self, slab: Box) -> Path:
        return self.path / "{}.{}.{}".format(*slab.start)

    def write(self, slab: Box, packed: bytes) -> None:
        partial = self.path / f"{uuid4().hex}.partial"
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(packed)
            partial.replace(self._file(slab))
        except OSError as error:
            reason = cause_of(error, "Make room, or put the project on another disk")
            raise ProjectError(f"Cannot keep image levels in {self.path}: {reason}.") from error
        finally:
            with suppress(OSError):
                partial.unlink()

    def nonfinite(self, slab: Box) -> int | None:
        """None if the slab is missing."""
        try:
            with self._file(slab).open("rb", buffering=0) as file:
                return _COUNT.unpack(file.read(_COUNT.size))[0]
        except (OSError, struct.error):
            return None

    def tile(self, slab: Box, number: int) -> bytes | None:
        try:
            with self._file(slab).open("rb", buffering=0) as file:
                file.seek(_COUNT.size + _ENTRY.size * number)
                offset, length, checksum = _ENTRY.unpack(file.read(_ENTRY.size))
                file.seek(offset)
                blob = file.read(min(length, 2**26))
        except (OSError, OverflowError, ValueError, struct.error):
            return None
        return _CODEC.decode(blob) if blob and crc32(blob) == checksum else None
