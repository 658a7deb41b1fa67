"""Attributes in zarr, N5 and HDF5, and the arrays that they place by no standard."""

import json
from collections.abc import Mapping, Sequence
from itertools import islice
from math import nan
from typing import IO, Any

import numpy as np

from brickwalk.errors import ImageError, reason
from brickwalk.io.images.axes import guess_axes, named_axes
from brickwalk.io.images.dataset import Dataset
from brickwalk.io.images.placing import sized_geometry

MAX_METADATA_BYTES = 64 * 2**20
_SPACING_KEYS = ("element_size_um", "voxel_size", "resolution", "spacing")


def read_metadata(file: IO[bytes]) -> bytes:
    """A little more than is allowed, at most. One large read would allocate all of that."""
    pieces = iter(lambda: file.read(2**20), b"")
    return b"".join(islice(pieces, (MAX_METADATA_BYTES >> 20) + 1))


def json_object(text: bytes, name: object) -> dict[str, Any]:
    if len(text) > MAX_METADATA_BYTES:
        raise ImageError(f"{name} is over the limit of {MAX_METADATA_BYTES >> 20} MiB.")
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ImageError(f"{name} is not valid JSON: {reason(error)}") from error
    if not isinstance(content, dict):
        raise ImageError(f"{name} is not a JSON object.")
    return content


def plain_dataset(
    format: str, arrays: Sequence[Any], attributes: Mapping[str, Any], names: Any, **rest: Any
) -> Dataset:
    """`names` are the axes' names, if the file has any. Attributes follow the array's order."""
    shape = arrays[0].shape
    named = named_axes(names, len(shape))
    axes = named or guess_axes(shape, arrays[0].dtype)
    key = next((key for key in _SPACING_KEYS if key in attributes), "")
    units = np.ravel(attributes.get("units", attributes.get("unit", ""))).tolist() or [""]
    units = ["um"] if key == "element_size_um" else units
    geometry = sized_geometry(
        _zyx(attributes.get(key), axes, nan),
        (units if len(units) == 3 and axes.endswith("zyx") else units[-1:] * 3),
        _zyx(attributes.get("offset") if key else None, axes, 0.0),
    )
    return Dataset(format, axes, arrays, [geometry], guessed=not named, **rest)


def _zyx(values: Any, axes: str, default: float) -> list[float]:
    spatial = [axis for axis in axes if axis in "zyx"]
    try:
        numbers = np.array(values, float).ravel().tolist()
    except (TypeError, ValueError):
        numbers = []
    names = next((n for n in (spatial, axes, "zyx") if len(n) == len(numbers)), "")
    known = dict(zip(names, numbers, strict=False)) if np.isfinite(numbers).all() else {}
    return [known.get(axis, default) for axis in "zyx"]
