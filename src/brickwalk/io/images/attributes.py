"""Arrays in zarr or HDF5 that follow no standard, and the attributes by which they are placed."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from brickwalk.io.images.dataset import Dataset, guess_axes
from brickwalk.io.units import step_or_one, unit_name
from brickwalk.volume.box import Float3
from brickwalk.volume.image import Geometry

_SPACING_KEYS = ("element_size_um", "voxel_size", "resolution", "spacing")


def plain_dataset(
    format: str, arrays: Sequence[Any], attributes: Mapping[str, Any], names: Any, **rest: Any
) -> Dataset:
    """`names` are the axes' names, if the file has any. Attributes follow the array's order."""
    shape = arrays[0].shape
    axes = named_axes(names, len(shape)) or guess_axes(shape, arrays[0].dtype)
    key = next((key for key in _SPACING_KEYS if key in attributes), "")
    z, y, x = map(step_or_one, _zyx(attributes.get(key), axes, 1.0))
    units = np.ravel(attributes.get("units", attributes.get("unit", ""))).tolist() or [""]
    unit = "micrometer" if key == "element_size_um" else unit_name(units[-1])
    origin = _zyx(attributes.get("offset") if key else None, axes, 0.0)
    return Dataset(format, axes, arrays, [Geometry((z, y, x), origin, unit=unit)], **rest)


def named_axes(names: Any, count: int) -> str | None:
    """The axes' letters, if all of them have the usual names."""
    words = [str(name).lower() for name in names] if isinstance(names, list | tuple | str) else []
    axes = "".join({"time": "t", "channel": "c"}.get(word, word) for word in words)
    usual = len(set(axes)) == len(axes) == count and {*"yx"} <= {*axes} <= {*"tczyx"}
    return axes if usual else None


def _zyx(values: Any, axes: str, default: float) -> Float3:
    spatial = [axis for axis in axes if axis in "zyx"]
    try:
        numbers = np.array(values, float).ravel().tolist()
    except (TypeError, ValueError):
        numbers = []
    names = next((n for n in (spatial, axes, "zyx") if len(n) == len(numbers)), "")
    known = dict(zip(names, numbers, strict=False)) if np.isfinite(numbers).all() else {}
    return cast(Float3, tuple(known.get(axis, default) for axis in "zyx"))
