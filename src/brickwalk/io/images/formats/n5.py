"""N5, plain or in the layouts of BigDataViewer and Paintera. tensorstore decodes the blocks."""

import re
from collections.abc import Iterator
from math import nan
from pathlib import Path
from typing import Any

import numpy as np

from brickwalk.errors import ImageError
from brickwalk.io.images.attributes import json_object, read_metadata
from brickwalk.io.images.axes import guess_axes, named_axes
from brickwalk.io.images.dataset import Dataset, in_words, natural_order
from brickwalk.io.images.formats import reader
from brickwalk.io.images.formats.hdf5 import setup_geometry
from brickwalk.io.images.formats.zarr.stores import tensor_array
from brickwalk.io.images.location import Location, beside
from brickwalk.io.images.placing import UNSTATED, completed, sized_geometry
from brickwalk.io.images.virtual import VirtualArray, arranged, stacked
from brickwalk.volume.image import Geometry

_FILE = "attributes.json"
_MOST_DEPTH = 6


@reader("N5", ".n5", markers=(_FILE,))
def read(location: Location) -> Dataset:
    top, part = location.path, location.part
    if part is None or not beside(top / _FILE, part).is_dir():
        images = {path.relative_to(top).as_posix(): _words(path) for path in _images(top)}
        part = location.choose(images)
    image = beside(top / _FILE, part)
    times = _numbered(image, "timepoint")
    folders = [_numbered(time, "s") or [time] for time in times or [image]]
    levels = [[_array(folder) for folder in level] for level in zip(*folders, strict=False)]
    group, finest = _attributes(image), _attributes(folders[0][0])
    if finest.get("isLabelMultiset"):
        raise ImageError(f"{image} holds Paintera's label multisets. Export them as plain labels.")
    attributes, first = group | finest, levels[0][0]
    names = attributes.get("axes")
    named = named_axes(names[::-1] if isinstance(names, list) else None, len(first.shape))
    axes = named or guess_axes(first.shape, first.dtype)
    geometry = _geometry(attributes, axes)
    if setup := re.fullmatch(r"setup([0-9]+)", image.name):
        beside_it = setup_geometry(image.parent.with_suffix(".xml"), int(setup[1]))
        geometry = geometry if beside_it is UNSTATED else beside_it
    arrays = [level[0] for level in levels]
    if times:
        arrays = [
            stacked(arranged(each, (-1,)), one.shape, one.chunks or (), one.dtype)
            for each, one in zip(levels, arrays, strict=True)
        ]
    return Dataset(
        "N5",
        "t" * bool(times) + axes,
        arrays,
        [geometry, *_coarser(geometry, group, folders[0], axes)],
        paths=[folder / _FILE for folder in folders[0]],
        part=None if part == "." else part,
        guessed=not named,
    )


def _attributes(folder: Path) -> dict[str, Any]:
    if not (folder / _FILE).is_file():
        return {}
    with (folder / _FILE).open("rb") as file:
        return json_object(read_metadata(file), folder / _FILE)


def _numbered(folder: Path, word: str) -> list[Path]:
    found = (path for path in folder.glob(f"{word}*") if path.name[len(word) :].isdecimal())
    return sorted(found, key=natural_order)


def _images(folder: Path, depth: int = _MOST_DEPTH) -> Iterator[Path]:
    is_array = "dimensions" in _attributes(folder)
    if is_array or _numbered(folder, "s") or _numbered(folder, "timepoint"):
        yield folder
    elif depth:
        for child in sorted(filter(Path.is_dir, folder.iterdir()), key=natural_order):
            yield from _images(child, depth - 1)


def _words(image: Path) -> str:
    array = _attributes(image / "s0") or _attributes(image)
    shape = array.get("dimensions")
    return "" if shape is None else in_words(shape[::-1], array.get("dataType"))


def _array(folder: Path) -> VirtualArray:
    """N5 lists the fastest axis first."""
    import tensorstore as ts  # slow, and every reader is imported to open any file

    spec = {"driver": "n5", "kvstore": {"driver": "file", "path": f"{folder}/"}}
    return tensor_array(ts.open(spec, read=True).result().T, folder)


def _zyx(values: Any, axes: str, default: Any) -> list[Any]:
    """From a list with the fastest axis first, of all axes or of the spatial ones."""
    values = list(values or ())[::-1]
    names = axes if len(values) == len(axes) else "zyx"[-len(values) :]
    known = dict(zip(names, values, strict=False))
    return [known.get(axis, default) for axis in "zyx"]


def _geometry(attributes: dict[str, Any], axes: str) -> Geometry:
    """In the spellings of OpenOrganelle, n5-viewer and Paintera."""
    sizes: Any
    if isinstance(cosem := attributes.get("transform"), dict):
        sizes, origin, units = (cosem.get(key, [])[::-1] for key in ("scale", "translate", "units"))
    else:
        sizes = attributes.get("pixelResolution") or attributes.get("resolution")
        origin, units = attributes.get("offset"), attributes.get("units") or attributes.get("unit")
        if isinstance(sizes, dict):
            sizes, units = sizes.get("dimensions"), sizes.get("unit")
    units = [units] * 3 if isinstance(units, str) else _zyx(units, axes, None)
    geometry = sized_geometry(_zyx(sizes, axes, nan), units, _zyx(origin, axes, 0))
    # A coarse level that is opened by itself states the finest level's size.
    factors = attributes.get("downsamplingFactors", 1)
    if "pixelResolution" in attributes and np.ndim(factors) == 1:
        return geometry.changed(spacing=np.multiply(geometry.spacing, _zyx(factors, axes, 1)))
    return geometry


def _coarser(
    finest: Geometry, group: dict[str, Any], folders: list[Path], axes: str
) -> Iterator[Geometry]:
    """As far as their factors are stated."""
    listed = group.get("downsamplingFactors") or group.get("scales") or []
    for number, folder in enumerate(folders[1:], 1):
        factors = _attributes(folder).get("downsamplingFactors")
        if not (factors := factors or (listed[number] if number < len(listed) else None)):
            return
        z, y, x = map(float, _zyx(factors, axes, 1))
        if not 1 <= min(z, y, x) <= max(z, y, x) < 2**31:
            raise ValueError(f"the downsampling factors of {folder.name} are {factors}")
        yield completed(finest).coarser((z, y, x))
