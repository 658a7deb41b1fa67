"""The full-resolution labels in file order, for formats that store every voxel."""

import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import BinaryIO

import numpy as np

from brickwalk.io.export.context import Export
from brickwalk.volume.box import Box

STRIP_BYTES = 2**18
SLAB_BYTES = 2**26
"""For all the slabs that are held at one time."""

GZIP_HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\xff"
DEEPEST_SLAB = 32
MOST_THREADS = 4  # with more, slabs get so thin that each brick is read many times


def rows_per_strip(export: Export) -> int:
    _, height, width = export.image.shape
    return min(height, max(1, STRIP_BYTES // (width * export.labelling.dtype.itemsize)))


def strips(export: Export, encode: Callable[[bytes], bytes]) -> Iterator[tuple[np.ndarray, bytes]]:
    """Each run of `rows_per_strip` rows of each plane, little-endian, with its encoding."""
    dtype = export.labelling.dtype.newbyteorder("<")
    rows = rows_per_strip(export)
    export = replace(export, threads=min(export.threads, MOST_THREADS))

    @cache
    def encode_flat(value: int, size: int) -> bytes:
        return encode(np.full(size, value, dtype).tobytes())

    def encode_strip(strip: np.ndarray) -> bytes:
        if (lowest := strip.min()) == strip.max():
            return encode_flat(int(lowest), strip.size)
        return encode(strip.tobytes())

    def read(box: Box) -> list[tuple[np.ndarray, bytes]]:
        slab = np.ascontiguousarray(export.labelling.labels(0, box), dtype)
        parts = (plane[top : top + rows] for plane in slab for top in range(0, len(plane), rows))
        return [(strip, encode_strip(strip)) for strip in parts]

    for slab in export.stream("Exporting", read, _slabs(export, rows)):
        yield from slab


def _slabs(export: Export, rows: int) -> list[Box]:
    """As many whole planes as fit in memory or, where not even one does, as many strips."""
    _, height, width = export.image.shape
    fitting = SLAB_BYTES // (export.threads + 2) // (width * export.labelling.dtype.itemsize)
    if fitting < height:
        shape = (1, max(1, fitting // rows) * rows, width)
    else:  # a power of two, so that slabs do not straddle bricks
        shape = (min(DEEPEST_SLAB, 2 ** ((fitting // height).bit_length() - 1)), height, width)
    return list(Box.of(export.image.shape).tiles(shape))


def write_gzip(file: BinaryIO, export: Export, header: bytes = b"") -> None:
    """One gzip stream whose strips are deflated apart, so in parallel and each flat one once."""
    checksum, size = zlib.crc32(header), len(header)
    file.write(GZIP_HEADER + _deflate(header))
    for strip, deflated in strips(export, _deflate):
        checksum, size = zlib.crc32(strip.data, checksum), size + strip.nbytes
        file.write(deflated)
    file.write(_deflate(b"", zlib.Z_FINISH) + struct.pack("<II", checksum, size % 2**32))


def _deflate(raw: bytes, ending: int = zlib.Z_SYNC_FLUSH) -> bytes:
    deflater = zlib.compressobj(1, wbits=-zlib.MAX_WBITS)
    return deflater.compress(raw) + deflater.flush(ending)
