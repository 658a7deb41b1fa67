"""HDF5: any dataset, and the pyramids of Imaris and BigDataViewer."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from itertools import count, takewhile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from brickwalk.errors import ImageError
from brickwalk.io.images.attributes import plain_dataset
from brickwalk.io.images.dataset import Dataset, closed_on_error, in_words, natural_order, require
from brickwalk.io.images.formats import minc, reader
from brickwalk.io.images.location import Location, voxel_files
from brickwalk.io.images.placing import UNSTATED, sized_geometry
from brickwalk.io.images.virtual import Index, VirtualArray, arranged, stacked
from brickwalk.volume.image import Geometry


@reader("HDF5", ".h5", ".hdf5", ".hdf", ".ims", magic=rb"\x89HDF")
def read(location: Location) -> Dataset:
    h5py = require("h5py", "HDF5")
    with suppress(ImportError):
        import_module("hdf5plugin")  # registers further compression filters
    file = h5py.File(location.path, "r")
    with closed_on_error(file.close):
        if "minc-2.0" in file and location.part is None:
            dataset = minc.read(location)
        else:
            dataset = _imaris(file) or _big_data_viewer(file, location) or _plain(file, location)
    return replace(dataset, close=file.close)


def _plain(file: Any, location: Location) -> Dataset:
    found: dict[str, str] = {}

    def note(name: str, item: Any) -> None:
        if getattr(item, "ndim", 0) >= 2 and item.dtype.kind in "buif":
            found[name] = in_words(item.shape, item.dtype)

    file.visititems(note)  # links to other files are not followed
    part = location.choose({name: found[name] for name in sorted(found, key=natural_order)})
    stored = file[part]
    # Without chunks, whole rows are still what is cheap to read.
    chunks = stored.chunks or (1,) * (stored.ndim - 1) + stored.shape[-1:]
    array = VirtualArray(stored.shape, chunks, stored.dtype, stored.__getitem__)
    paths = _other_files(stored, location.path)
    return plain_dataset("HDF5", [array], stored.attrs, _axis_names(stored), part=part, paths=paths)


def _axis_names(stored: Any) -> list[str]:
    with suppress(KeyError, TypeError, ValueError):
        return [axis["key"] for axis in json.loads(stored.attrs["axistags"])["axes"]]  # ilastik
    return [axis.label for axis in stored.dims]


def _other_files(stored: Any, path: Path) -> list[Path]:
    """HDF5 would read a missing source of a virtual dataset as empty."""
    names = [name for name, *_ in stored.external or ()]
    names += [source.file_name for source in stored.virtual_sources()] if stored.is_virtual else []
    return voxel_files(path, sorted(set(names) - {"."}))


def _imaris(file: Any) -> Dataset | None:
    """Its arrays are padded to whole chunks, and its numbers are spelt as arrays of letters."""
    if "DataSet/ResolutionLevel 0/TimePoint 0/Channel 0/Data" not in file:
        return None
    arrays = []
    for level in _numbered(file["DataSet"], "ResolutionLevel {}"):
        times = _numbered(level, "TimePoint {}")
        groups = [group for time in times for group in _numbered(time, "Channel {}")]
        data = groups[0]["Data"]
        shape = tuple(int(_text(groups[0], f"ImageSize{axis}")) for axis in "ZYX")
        members = arranged(groups, (len(times), -1))
        arrays.append(stacked(members, shape, data.chunks or shape, data.dtype, _imaris_voxels))
    extent = file.get("DataSetInfo/Image", file)
    low, high = (
        np.array([float(_text(extent, f"Ext{end}{axis}") or 0) for axis in (2, 1, 0)])
        for end in ("Min", "Max")
    )
    sizes = np.abs(high - low) / arrays[0].shape[2:]
    geometry = sized_geometry(sizes, [_text(extent, "Unit") or "um"] * 3, low + sizes / 2)
    return Dataset("Imaris", "tczyx", arrays, [geometry])


def _imaris_voxels(channel: Any, index: Index) -> np.ndarray:
    return channel["Data"][index]


def _text(group: Any, key: str) -> str:
    value = group.attrs.get(key, "")
    if isinstance(value, str):
        return value
    return np.asarray(value).tobytes().decode("latin-1").strip("\0")


def _big_data_viewer(file: Any, location: Location) -> Dataset | None:
    """Each setup, which is a channel, tile or angle, is an image. uint16 is stored as int16."""
    setups = [s for s in file if re.fullmatch(r"s\d+", s) and f"{s}/resolutions" in file]
    times = [name for name in file if re.fullmatch(r"t\d{5}", name)]
    if not setups or not times:
        return None
    part = location.choose(dict.fromkeys(setups, "setup"))
    views = [file[time][part] for time in times if part in file[time]]
    arrays = []
    for number, level in enumerate(_numbered(views[0], "{}")):
        members, cells = arranged([view[str(number)] for view in views], (-1,)), level["cells"]
        dtype = np.dtype(np.uint16) if cells.dtype == np.int16 else cells.dtype
        arrays.append(stacked(members, cells.shape, cells.chunks or cells.shape, dtype, _cells))
    geometry = setup_geometry(location.path.with_suffix(".xml"), int(part[1:]))
    return Dataset("BigDataViewer", "tzyx", arrays, [geometry], part=part)


def _cells(level: Any, index: Index) -> np.ndarray:
    return level["cells"][index]


def setup_geometry(xml: Path, setup: int) -> Geometry:
    """From the XML file that BigDataViewer keeps beside the voxels."""
    found = f".//ViewSetup[id='{setup}']/voxelSize"
    try:
        voxel = ElementTree.parse(xml).find(found) if xml.is_file() else None
    except ElementTree.ParseError as error:
        raise ImageError(f"{xml} is not valid XML: {error}.") from error
    if voxel is None or len(sizes := voxel.findtext("size", "").split()) != 3:
        return UNSTATED
    return sized_geometry(sizes[::-1], [voxel.findtext("unit")] * 3)


def _numbered(group: Any, pattern: str) -> list[Any]:
    names = takewhile(group.__contains__, map(pattern.format, count()))
    return [group[name] for name in names]
