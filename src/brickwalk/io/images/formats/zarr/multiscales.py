"""The `multiscales` block of OME-Zarr, versions 0.1 to 0.6."""

from dataclasses import dataclass, replace
from math import isfinite
from typing import Any

import numpy as np

from brickwalk.errors import ImageError
from brickwalk.io.units import common_unit, stated_size
from brickwalk.volume.image import Geometry

MAX_LEVELS = 64
_MAX_AXES = 32
_MAX_NESTING = 8
_BY_TYPE = {"time": "t", "channel": "c"}
_BY_NAME = {"time": "t", "channel": "c", "channels": "c", "c^": "c"} | {n: n for n in "tczyx"}


@dataclass(frozen=True)
class Multiscale:
    axes: str | None  # None if the metadata does not name them
    paths: list[str]
    geometries: list[Geometry]


def parse_multiscale(block: Any) -> Multiscale:
    """Raises `ImageError` for whatever cannot be understood."""
    block = _expect(block, dict, "multiscales")
    datasets = [_expect(each, dict, "datasets") for each in _list(block, "datasets")]
    if not 0 < len(datasets) <= MAX_LEVELS:
        raise ImageError(f"it lists {len(datasets)} levels, and 1 to {MAX_LEVELS} are allowed")
    paths = [_expect(each.get("path"), str, "path") for each in datasets]
    axes = _axes(block, datasets[0])
    if not axes:
        return Multiscale(None, paths, [Geometry()])
    letters = _axis_letters(axes)
    places = [letters.find(letter) for letter in "zyx"]
    unit, factors = common_unit([axes[n].get("unit") if n >= 0 else None for n in places])
    shared = _list(block, "coordinateTransformations")
    if "coordinateSystems" in block:  # there they are alternatives, not steps
        shared = [each for each in shared if _is_axis_aligned(each)][:1]
    geometries = []
    for dataset in datasets:
        scale, shift = _compose(_list(dataset, "coordinateTransformations") + shared, len(axes))
        scale = [scale[n] * f if n >= 0 else 1.0 for n, f in zip(places, factors, strict=True)]
        origin = [shift[n] * f if n >= 0 else 0.0 for n, f in zip(places, factors, strict=True)]
        if not all(map(isfinite, origin)):
            raise ImageError("a translation is not finite")
        signs = np.diag([-1 if step < 0 else 1 for step in scale])
        spacing = np.nan_to_num(list(map(stated_size, scale)), nan=1)
        placed = Geometry(unit=unit).changed(spacing=spacing, origin=origin, direction=signs)
        geometries.append(placed)
    return Multiscale(letters, paths, geometries)


def oriented(geometries: list[Geometry], own: Any) -> list[Geometry]:
    """OME-Zarr cannot say which way the axes point, so our own files note it beside."""
    if not isinstance(own, dict) or "direction" not in own:
        return geometries
    rows = [_numbers({"direction": row}, "direction", 3) for row in _list(own, "direction")]
    if len(rows) != 3 or not abs(np.linalg.det(np.clip(rows, -2, 2))) > 1e-6:
        raise ImageError("its direction is not three independent axes")
    first, medical = np.array(geometries[0].origin), own.get("patient_space") is True
    return [
        replace(each, patient_space=medical).changed(
            origin=first + np.array(rows) @ (each.origin - first), direction=rows
        )
        for each in geometries
    ]


def _axis_letters(axes: list[dict[str, Any]]) -> str:
    """Axes are found by name, then by type. Spatial axes with other names are taken in order."""
    letters = [
        _BY_NAME.get(str(axis.get("name")).lower()) or _BY_TYPE.get(str(axis.get("type")), "?")
        for axis in axes
    ]
    for letter in "xyzct":
        spatial = letter in "zyx"
        free = [n for n, found in enumerate(letters) if found == "?"]
        free = [n for n in free if not spatial or axes[n].get("type") in ("space", None)]
        if letter not in letters and free:
            letters[free[-1]] = letter
    if "?" in letters or len(set(letters)) < len(letters) or not {"y", "x"} <= set(letters):
        names = ", ".join(str(axis.get("name"))[:20] for axis in axes)
        raise ImageError(f"its axes ({names}) are not two or three of space, with time and channel")
    return "".join(letters)


def _axes(block: dict[str, Any], finest: dict[str, Any]) -> list[dict[str, Any]]:
    systems = [
        _expect(each, dict, "coordinateSystems") for each in _list(block, "coordinateSystems")
    ]
    outputs = [
        t.get("output") for t in _list(finest, "coordinateTransformations") if isinstance(t, dict)
    ]
    names = [output.get("name") if isinstance(output, dict) else output for output in outputs]
    holder = next((each for each in systems if each.get("name") in names), [*systems, block][0])
    axes = _list(holder, "axes")
    if len(axes) > _MAX_AXES:
        raise ImageError(f"it has {len(axes)} axes")
    return [
        {"name": each} if isinstance(each, str) else _expect(each, dict, "axes") for each in axes
    ]


def _is_axis_aligned(transform: Any, depth: int = 0) -> bool:
    kind = _expect(transform, dict, "coordinateTransformations").get("type")
    if kind == "sequence" and depth < _MAX_NESTING:
        return all(_is_axis_aligned(t, depth + 1) for t in _list(transform, "transformations"))
    return kind in ("identity", "scale", "translation")


def _compose(transforms: list[Any], count: int) -> tuple[list[float], list[float]]:
    """The scale and the shift that do what the transforms do in turn."""
    scale, shift = [1.0] * count, [0.0] * count
    pending = transforms[::-1]
    while pending:
        transform = _expect(pending.pop(), dict, "coordinateTransformations")
        kind = transform.get("type")
        if kind == "sequence":
            pending += _list(transform, "transformations")[::-1]
        elif kind == "scale":
            factors = [factor or 1.0 for factor in _numbers(transform, kind, count)]
            scale = [a * b for a, b in zip(scale, factors, strict=True)]
            shift = [a * b for a, b in zip(shift, factors, strict=True)]
        elif kind == "translation":
            shift = [a + b for a, b in zip(shift, _numbers(transform, kind, count), strict=True)]
        elif kind != "identity":
            raise ImageError(f"a level has a transform of type {str(kind)[:40]!r}")
    return scale, shift


def _numbers(transform: dict[str, Any], kind: str, count: int) -> list[float]:
    try:
        values = [float(value) for value in _list(transform, kind)]
    except (TypeError, ValueError, OverflowError):
        values = []
    if len(values) != count or not all(map(isfinite, values)):
        raise ImageError(f"a {kind} is not {count} finite numbers, one for each axis")
    return values


def _list(holder: dict[str, Any], key: str) -> list[Any]:
    return _expect(holder.get(key) or [], list, key)


def _expect(value: Any, kind: type, key: str) -> Any:
    if not isinstance(value, kind):
        raise ImageError(f"`{key}` holds {type(value).__name__} where {kind.__name__} belongs")
    return value
