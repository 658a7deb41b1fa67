"""The metadata of OME-Zarr groups, in versions 0.4 and 0.5."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from brickwalk.errors import ExportError
from brickwalk.io.output import writing
from brickwalk.io.zarr_array import ArrayLayout, write_json
from brickwalk.volume.image import Geometry

VERSIONS = ("0.4", "0.5")
OWN_KEY = "brickwalk"
"""The group attribute for what OME-Zarr has no place for. It also marks a folder as our output."""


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


def check_replaceable(path: Path, mark: Mapping[str, Any], otherwise: str) -> None:
    """Overwriting deletes a folder only if it is empty or an earlier output of the same kind."""
    with writing(path):
        if path.is_dir() and any(path.iterdir()) and not has_mark(path, mark):
            raise ExportError(f"Will not replace {path}: {otherwise}.")


def multiscales(
    name: str, geometries: Sequence[Geometry], layout: ArrayLayout, prefix: str = ""
) -> dict[str, Any]:
    """The metadata of a pyramid whose levels lie at `prefix` plus 0, 1, ..., finest first."""
    finest, datasets = geometries[0], []
    for number, geometry in enumerate(geometries):
        translation = finest.origin + geometry.offset_from(finest) * finest.spacing
        transforms = [
            {"type": "scale", "scale": layout.stored(geometry.spacing, 1.0)},
            {"type": "translation", "translation": layout.stored(translation, 0.0)},
        ]
        datasets.append({"path": f"{prefix}{number}", "coordinateTransformations": transforms})
    space = {"type": "space", "unit": finest.unit} if finest.unit else {"type": "space"}
    kinds = [{"type": "channel" if axis.name == "c" else "time"} for axis in layout.leading]
    kinds += [space] * len(layout.axes)
    axes = [{"name": axis, **kind} for axis, kind in zip(layout.names, kinds, strict=True)]
    version = {"version": "0.4"} if layout.version == "0.4" else {}
    return {"multiscales": [{**version, "name": name, "axes": axes, "datasets": datasets}]}


def orientation(geometry: Geometry) -> dict[str, Any]:
    """What `multiscales` cannot say of a geometry, to be kept under `OWN_KEY`."""
    return {
        "direction": np.array(geometry.direction, float).tolist(),
        "patient_space": geometry.patient_space,
    }
