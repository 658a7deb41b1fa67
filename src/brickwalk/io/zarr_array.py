"""Writing a zarr array: v2 for OME-Zarr 0.4, and v3 for 0.5.

Chunks are encoded and written directly. That is several times as fast as going through
zarr-python, and lets a chunk that occurs many times be encoded once.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from brickwalk.volume.box import Box, Int3

COMPRESSION_LEVEL = 3


class Leading(NamedTuple):
    """An axis before those of space, such as time, and the place on it that is written."""

    name: str
    length: int
    place: int = 0


class ArrayLayout(NamedTuple):
    """What the arrays of one pyramid have in common."""

    axes: str = "zyx"  # those of space that are stored, in their order: "yx" in 2D
    version: str = "0.4"
    leading: tuple[Leading, ...] = ()
    spelt: tuple[str, ...] = ()  # the names of `axes`, if those are not just their letters

    @property
    def names(self) -> list[str]:
        return [*(axis.name for axis in self.leading), *(self.spelt or self.axes)]

    def stored(self, values: Sequence[Any], lead: Any) -> list[Any]:
        """(z, y, x) values for each stored axis. `lead` is for all leading ones, or for each."""
        before = np.broadcast_to(lead, len(self.leading)).tolist()
        return before + np.take(values, ["zyx".index(axis) for axis in self.axes]).tolist()


@dataclass(frozen=True)
class ZarrArray:
    """A (z, y, x) array in a local folder. It can be pickled, and written from any thread."""

    path: Path
    shape: Int3
    chunks: Int3
    dtype: np.dtype
    layout: ArrayLayout = ArrayLayout()  # noqa: RUF009 (it is immutable)
    fill: float = 0
    compressor: str = "lz4"

    def create(self) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        if self.layout.version == "0.4":
            write_json(self.path / ".zarray", self._metadata_v2())
        else:
            write_json(self.path / "zarr.json", self._metadata_v3())

    def chunk(self, index: Int3) -> Box:
        return Box.of(self.shape).tile(index, self.chunks)

    def write(self, box: Box, block: np.ndarray) -> None:
        """Write a box of whole chunks, leaving out those that hold only the fill value."""
        for tile in box.tiles(self.chunks):
            part = block[tile.within(box)]
            if part.flat[0] != self.fill or (part != self.fill).any():
                self.store(tile.coarser(self.chunks).start, self.encode(part))

    def encode(self, block: np.ndarray) -> bytes:
        """One chunk's bytes. A block at the array's edge may be smaller than a chunk."""
        from numcodecs import Blosc

        if block.shape != self.chunks:
            whole = np.full(self.chunks, self.fill, self.dtype)
            whole[Box.of(cast(Int3, block.shape)).slices] = block
            block = whole
        order = ["zyx".index(axis) for axis in self.layout.axes.rjust(3, "z")]
        stored = np.ascontiguousarray(block.transpose(order), self.dtype.newbyteorder("<"))
        return Blosc(self.compressor, COMPRESSION_LEVEL, Blosc.SHUFFLE).encode(stored)

    def store(self, index: Int3, encoded: bytes) -> None:
        prefix = "" if self.layout.version == "0.4" else "c/"
        numbers = self.layout.stored(index, [axis.place for axis in self.layout.leading])
        path = self.path / (prefix + "/".join(map(str, numbers)))
        try:
            path.write_bytes(encoded)
        except FileNotFoundError:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(encoded)

    def _stored_shape(self) -> list[int]:
        return self.layout.stored(self.shape, [axis.length for axis in self.layout.leading])

    def _metadata_v2(self) -> dict[str, Any]:
        return {
            "zarr_format": 2,
            "shape": self._stored_shape(),
            "chunks": self.layout.stored(self.chunks, 1),
            "dtype": self.dtype.newbyteorder("<").str,
            "fill_value": self.dtype.type(self.fill).item(),
            "order": "C",
            "filters": None,
            "dimension_separator": "/",
            "compressor": {"id": "blosc", **self._blosc(), "shuffle": 1},
        }

    def _metadata_v3(self) -> dict[str, Any]:
        blosc = {**self._blosc(), "shuffle": "shuffle", "typesize": self.dtype.itemsize}
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self._stored_shape(),
            "data_type": self.dtype.name,
            "fill_value": self.dtype.type(self.fill).item(),
            "chunk_grid": {
                "name": "regular",
                "configuration": {"chunk_shape": self.layout.stored(self.chunks, 1)},
            },
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "codecs": [
                {"name": "bytes", "configuration": {"endian": "little"}},
                {"name": "blosc", "configuration": blosc},
            ],
            "dimension_names": self.layout.names,
            "attributes": {},
        }

    def _blosc(self) -> dict[str, Any]:
        return {"cname": self.compressor, "clevel": COMPRESSION_LEVEL, "blocksize": 0}


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=2), encoding="utf-8")
