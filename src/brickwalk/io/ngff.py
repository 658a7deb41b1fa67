"""Writing OME-Zarr: 0.4 as zarr v2, and 0.5 as zarr v3.

Chunks are encoded and written directly. That is several times as fast as going through
zarr-python, and lets a chunk that occurs many times be encoded once.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from brickwalk.volume.box import Box, Float3, Int3
from brickwalk.volume.image import Geometry

VERSIONS = ("0.4", "0.5")
OWN_KEY = "brickwalk"
"""The group attribute for what OME-Zarr has no place for. It also marks a folder as our output."""

COMPRESSION_LEVEL = 3


@dataclass(frozen=True)
class ZarrArray:
    """A (z, y, x) array in a local folder. It can be pickled, and written from any thread."""

    path: Path
    shape: Int3
    chunks: Int3
    dtype: np.dtype
    axes: str = "zyx"  # those that are stored, in their order: "yx" for a 2D image
    version: str = "0.4"
    fill: float = 0
    compressor: str = "lz4"

    def create(self) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        if self.version == "0.4":
            write_json(self.path / ".zarray", self._metadata_v2())
        else:
            write_json(self.path / "zarr.json", self._metadata_v3())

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
        order = ["zyx".index(axis) for axis in self.axes.rjust(3, "z")]
        stored = np.ascontiguousarray(block.transpose(order), self.dtype.newbyteorder("<"))
        return Blosc(self.compressor, COMPRESSION_LEVEL, Blosc.SHUFFLE).encode(stored)

    def store(self, index: Int3, encoded: bytes) -> None:
        prefix = "" if self.version == "0.4" else "c/"
        path = self.path / (prefix + "/".join(map(str, in_order(index, self.axes))))
        try:
            path.write_bytes(encoded)
        except FileNotFoundError:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(encoded)

    def _metadata_v2(self) -> dict[str, Any]:
        return {
            "zarr_format": 2,
            "shape": in_order(self.shape, self.axes),
            "chunks": in_order(self.chunks, self.axes),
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
            "shape": in_order(self.shape, self.axes),
            "data_type": self.dtype.name,
            "fill_value": self.dtype.type(self.fill).item(),
            "chunk_grid": {
                "name": "regular",
                "configuration": {"chunk_shape": in_order(self.chunks, self.axes)},
            },
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "codecs": [
                {"name": "bytes", "configuration": {"endian": "little"}},
                {"name": "blosc", "configuration": blosc},
            ],
            "dimension_names": list(self.axes),
            "attributes": {},
        }

    def _blosc(self) -> dict[str, Any]:
        return {"cname": self.compressor, "clevel": COMPRESSION_LEVEL, "blocksize": 0}


def in_order(values: Sequence[Any], axes: str) -> list[Any]:
    """The (z, y, x) `values` that belong to `axes`, as plain Python numbers."""
    return np.array(values)[["zyx".index(axis) for axis in axes]].tolist()


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=2), encoding="utf-8")


def write_group(
    path: Path, version: str, ome: Mapping[str, Any], own: Mapping[str, Any] | None = None
) -> None:
    """Make a group with the OME metadata `ome`, and `own` under `OWN_KEY`."""
    path.mkdir(parents=True, exist_ok=True)
    extra = {} if own is None else {OWN_KEY: own}
    if version == "0.4":
        write_json(path / ".zgroup", {"zarr_format": 2})
        write_json(path / ".zattrs", {**ome, **extra})
    else:
        attributes = {"ome": {"version": version, **ome}, **extra} if ome else extra
        write_json(
            path / "zarr.json", {"zarr_format": 3, "node_type": "group", "attributes": attributes}
        )


def read_attributes(path: Path) -> dict[str, Any]:
    """A local group's attributes, or nothing if it is no readable group."""
    try:
        if (path / "zarr.json").exists():
            attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
        else:
            attributes = json.loads((path / ".zattrs").read_bytes())
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    return attributes if isinstance(attributes, dict) else {}


def read_ome(path: Path) -> dict[str, Any]:
    """A local group's OME metadata, which 0.5 keeps under a key of its own."""
    attributes = read_attributes(path)
    return attributes.get("ome", attributes)


def has_mark(path: Path, mark: Mapping[str, Any]) -> bool:
    """Whether a local group holds these entries under `OWN_KEY`."""
    own = read_attributes(path).get(OWN_KEY)
    return isinstance(own, dict) and mark.items() <= own.items()


def multiscales(
    name: str, geometries: Sequence[Geometry], axes: str, version: str, prefix: str = ""
) -> dict[str, Any]:
    """The metadata of a pyramid whose levels lie at `prefix` plus 0, 1, ..., finest first."""
    finest = geometries[0]
    unit = {"unit": finest.unit} if finest.unit else {}
    datasets = []
    for number, geometry in enumerate(geometries):
        translation = finest.origin + offset_of(geometry, finest) * finest.spacing
        transforms = [
            {"type": "scale", "scale": in_order(geometry.spacing, axes)},
            {"type": "translation", "translation": in_order(translation.tolist(), axes)},
        ]
        datasets.append({"path": f"{prefix}{number}", "coordinateTransformations": transforms})
    pyramid = {
        "name": name,
        "axes": [{"name": axis, "type": "space", **unit} for axis in axes],
        "datasets": datasets,
    }
    return {"multiscales": [{"version": version, **pyramid} if version == "0.4" else pyramid]}


def orientation(geometry: Geometry) -> dict[str, Any]:
    """What `multiscales` cannot say of a geometry, to be kept under `OWN_KEY`."""
    return {
        "direction": np.array(geometry.direction, float).tolist(),
        "patient_space": geometry.patient_space,
    }


def offset_of(level: Geometry, finest: Geometry) -> np.ndarray:
    """Where the first voxel of `level` has its centre, in voxels of `finest`."""
    return np.linalg.solve(finest.affine[:3, :3], np.subtract(level.origin, finest.origin))


def coarser_geometry(geometry: Geometry, factors: Int3) -> Geometry:
    """The geometry of a level whose voxels each span `factors` voxels of this one."""
    origin = geometry.affine[:3] @ [*((np.array(factors) - 1) / 2), 1]
    spacing = np.multiply(geometry.spacing, factors)
    return replace(
        geometry,
        spacing=cast(Float3, tuple(spacing.tolist())),
        origin=cast(Float3, tuple(origin.tolist())),
    )
