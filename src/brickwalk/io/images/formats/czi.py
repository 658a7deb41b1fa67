"""Zeiss's CZI: tiles, each with its place along every axis. czifile parses and decodes."""

from collections import defaultdict
from dataclasses import dataclass
from math import prod
from threading import Lock
from typing import Any
from xml.etree import ElementTree

import numpy as np

from brickwalk.errors import ImageError
from brickwalk.io.images.dataset import Dataset, closed_on_error, require
from brickwalk.io.images.formats import reader
from brickwalk.io.images.location import Location
from brickwalk.io.images.placing import sized_geometry
from brickwalk.io.images.raw import cut_off
from brickwalk.io.images.virtual import Index, arranged, stacked

_OUTER = "VIRHBTCZ"  # view, illumination, rotation, phase and block make separate images
_MOST_EMPTY = 10_000  # of an image's extent, for each voxel that a tile covers
_BEST_RATIO = 100_000  # that a tile is compressed by
_ZSTD, _ZSTD_WITH_HEADER = 5, 6


@dataclass(frozen=True)
class _Tile:
    """An entry of the file's directory. czifile renamed its parts after Python 3.11."""

    entry: Any
    start: dict[str, int]  # by axis
    shape: tuple[int, int, int]  # rows, columns and samples
    dtype: np.dtype
    is_coarse: bool

    @classmethod
    def of(cls, entry: Any) -> "_Tile":
        names = entry.axes[:-1] if hasattr(entry, "axes") else entry.dims[:-1]
        start, sizes = (dict(zip(names, v, strict=False)) for v in (entry.start, entry.shape))
        start.setdefault("S", max(getattr(entry, "scene_index", 0), 0))
        shape = (sizes["Y"], sizes["X"], entry.shape[-1])
        return cls(
            entry, start, shape, np.dtype(entry.dtype).base, entry.shape != entry.stored_shape
        )

    def read(self, file: Any) -> np.ndarray:
        if hasattr(self.entry, "read_segment_data"):
            return self.entry.read_segment_data(file).data().reshape(self.shape)
        segment = self.entry.data_segment()
        if self.entry.compression not in (_ZSTD, _ZSTD_WITH_HEADER):
            return segment.data(resize=False).reshape(self.shape)
        packed = segment.data(raw=True)  # that older czifile does not know Zstandard
        header = packed[: packed[0]] if self.entry.compression == _ZSTD_WITH_HEADER else b""
        nbytes = prod(self.shape) * self.dtype.itemsize
        plain = require("imagecodecs", "CZI").zstd_decode(packed[len(header) :], out=nbytes)
        if header[1:] == b"\1\1" and self.dtype.itemsize == 2:  # all low bytes, then all high ones
            plain = np.frombuffer(plain, np.uint8).reshape(2, -1).T.tobytes()
        return np.frombuffer(plain, self.dtype).reshape(self.shape)[..., 2::-1]  # stored as BGR


@reader("CZI", ".czi", magic=b"ZISRAWFILE")
def read(location: Location) -> Dataset:
    file = require("czifile", "Zeiss CZI").CziFile(location.path)
    with closed_on_error(file.close):
        return _dataset(file, location)


def _dataset(file: Any, location: Location) -> Dataset:
    size = location.path.stat().st_size
    if max(file.header.directory_position, file.header.metadata_position) >= size:
        raise cut_off(location.path)
    scenes = defaultdict(list)
    for tile in map(_Tile.of, sorted(file.subblock_directory, key=lambda e: e.mosaic_index or 0)):
        if tile.entry.file_part:
            raise ImageError(f"{location.place} is in several files. Save it as one.")
        if not tile.is_coarse:
            scenes[tile.start["S"]].append(tile)
    part = location.choose({str(number): "scene" for number in sorted(scenes)})
    tiles = scenes[int(part)]
    starts = np.array([[tile.start.get(axis, 0) for axis in f"{_OUTER}YX"] for tile in tiles])
    first = starts.min(axis=0)
    stops = starts + [[1] * len(_OUTER) + [*tile.shape[:2]] for tile in tiles]
    *counts, height, width = (stops.max(axis=0) - first).tolist()
    covered = sum(prod(tile.shape[:2]) for tile in tiles)
    if not prod([*counts, height, width]) / _MOST_EMPTY <= covered <= size * _BEST_RATIO:
        raise ValueError("its tiles claim absurd sizes or places")
    planes = arranged([[] for _ in range(prod(counts))], tuple(counts))
    for tile, (*plane, top, left) in zip(tiles, (starts - first).tolist(), strict=True):
        planes[tuple(plane)].append((top, left, tile))
    samples = max(tile.shape[2] for tile in tiles)
    dtype, lock = np.result_type(*{tile.dtype for tile in tiles}), Lock()

    def stitch(plane: list[tuple[int, int, _Tile]], index: Index) -> np.ndarray:
        rows, columns, colours = index
        block = np.zeros((rows.stop - rows.start, columns.stop - columns.start, samples), dtype)
        for top, left, tile in plane:
            y, x = top - rows.start, left - columns.start
            target = block[
                max(y, 0) : max(y + tile.shape[0], 0), max(x, 0) : max(x + tile.shape[1], 0)
            ]
            if target.size:
                with lock:
                    voxels = tile.read(file)[max(-y, 0) :, max(-x, 0) :]
                target[..., : max(3, tile.shape[2])] = voxels[: len(target), : target.shape[1]]
        return block[..., colours]

    xml = ElementTree.fromstring(file.metadata() or "<none/>")
    metres = [xml.findtext(f"Metadata/Scaling/Items/Distance[@Id='{a}']/Value") for a in "ZYX"]
    channels = xml.findall("Metadata/Information/Image/Dimensions/Channels/Channel")
    names = [channel.get("Name", "") for channel in channels]
    blank = sum(not plane for plane in planes.flat)
    return Dataset(
        "CZI",
        f"ppppptc{'z' if counts[-1] > 1 else '?'}yx{'s' if samples > 1 else '?'}",
        [stacked(planes, (height, width, samples), (*tiles[0].shape[:2], samples), dtype, stitch)],
        [sized_geometry([1e6 * float(value or 0) for value in metres], ["um"] * 3)],
        channel_names=names if all(names) else (),
        part=part if len(scenes) > 1 else None,
        cautions=[f"{blank:,} of the {planes.size:,} planes were not taken, and are blank."]
        * (blank > 0),
        close=file.close,
    )
