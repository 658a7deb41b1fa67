"""NRRD, with its header attached or apart. pynrrd reads the header."""

import re
from functools import cache
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from brickwalk.errors import ImageError
from brickwalk.io.images.dataset import Dataset, require
from brickwalk.io.images.formats import reader
from brickwalk.io.images.location import Location, voxel_files
from brickwalk.io.images.placing import oriented_geometry
from brickwalk.io.images.raw import RawArray
from brickwalk.io.images.virtual import VirtualArray
from brickwalk.io.units import common_unit, stated_size
from brickwalk.volume.image import Geometry

_UNSTREAMED_BYTES = 2**28
_LEADS_TO_VOXELS = re.compile("data ?file|line ?skip")
_SIZES = {
    ("longlong", "64", "double"): 8,
    ("short", "16"): 2,
    ("char", "8"): 1,
    ("int", "float"): 4,
}
_TO_LPS = {
    ("left-posterior-superior", "lps"): (1, 1, 1),
    ("right-anterior-superior", "ras"): (-1, -1, 1),
    ("left-anterior-superior", "las"): (1, -1, 1),
}


@reader("NRRD", ".nrrd", ".nhdr", magic=b"NRRD")
def read(location: Location) -> Dataset:
    path, nrrd = location.path, require("nrrd", "NRRD")
    with path.open("rb") as file:
        header = nrrd.read_header(map(_text, file))
        start = file.tell()
    name = header.get("data file", header.get("datafile"))
    voxels, start = (voxel_files(path, [name])[0], 0) if name else (path, start)
    axes = _axes(header, path)
    array = _array(nrrd, header, path, voxels, start, rows=axes[::-1].index("y"))
    geometry, kept = _geometry(header, axes), {"segments": _segments(header)}
    return Dataset("NRRD", axes[::-1], [array], [geometry], paths=[voxels], header=kept)


def _text(line: bytes) -> str:
    """Given bytes, pynrrd drops all that is not ASCII, and so reads µm as m."""
    try:
        return line.decode("utf-8-sig")
    except UnicodeDecodeError:
        return line.decode("latin-1")


def _segments(header: dict[str, Any]) -> list[tuple[int, int]]:
    """The layer and the value of each of 3D Slicer's segments. At first each had its own layer."""
    numbers = sorted({int(m[1]) for key in header if (m := re.match(r"Segment(\d+)_", key))})
    return [
        (int(header.get(f"Segment{n}_Layer", n)), int(header.get(f"Segment{n}_LabelValue", 1)))
        for n in numbers
    ]


def _axes(header: dict[str, Any], path: Path) -> str:
    """In the header's order, which is fastest first."""
    sizes = header["sizes"]
    kinds = [kind.lower() for kind in header.get("kinds", ["domain"] * len(sizes))]
    if "space directions" in header:
        spatial = [_is_vector(direction) for direction in header["space directions"]]
    else:
        spatial = [kind in ("domain", "space", "???", "none") for kind in kinds]
        spatial[0] &= not (len(sizes) > 3 and all(spatial) and sizes[0] <= 4)
    space, axes = iter("xyzt"), ""
    for kind, is_spatial in zip(kinds, spatial, strict=True):
        other = "t" if kind == "time" or "c" in axes else "s" if kind.startswith("rgb") else "c"
        axes += next(space, "t") if is_spatial else other
    if "y" not in axes or len(set(axes)) < len(axes):
        raise ImageError(
            f"The axes of {path} are not two or three of space, with time and channel."
        )
    return axes


def _is_vector(direction: Any) -> bool:
    return direction is not None and bool(np.isfinite(direction).all())


def _array(
    nrrd: Any, header: dict[str, Any], path: Path, voxels: Path, start: int, rows: int
) -> Any:
    shape = tuple(map(int, header["sizes"][::-1]))
    dtype = _dtype(header)
    nbytes, encoding = prod(shape) * dtype.itemsize, header["encoding"].lower()
    skip = int(header.get("byte skip", header.get("byteskip", 0)))
    with voxels.open("rb") as file:
        file.seek(start)
        for _ in zip(range(header.get("line skip", header.get("lineskip", 0))), file, strict=False):
            pass
        start = file.tell()
    if encoding == "raw":
        offset = start + skip if skip >= 0 else max(start, voxels.stat().st_size - nbytes)
        return RawArray(voxels, offset, shape, dtype, rows)
    if encoding in ("gzip", "gz") and skip >= 0:
        return RawArray(voxels, skip, shape, dtype, rows, gzip_at=start)
    if nbytes > _UNSTREAMED_BYTES:
        raise ImageError(
            f"{path} is encoded as {encoding}, which must be loaded whole, and is over the limit "
            f"of {_UNSTREAMED_BYTES >> 20} MiB for that. Save it as raw or gzip."
        )

    @cache
    def load() -> np.ndarray:
        attached = {key: value for key, value in header.items() if not _LEADS_TO_VOXELS.match(key)}
        with voxels.open("rb") as file:
            file.seek(start)
            return nrrd.read_data(attached, file, index_order="C")

    return VirtualArray(shape, shape, dtype, lambda index: load()[index])


def _dtype(header: dict[str, Any]) -> np.dtype:
    """Types have several C spellings each, such as "unsigned short int" and "uint16_t"."""
    name = header["type"].replace(" ", "")
    size = next((size for words, size in _SIZES.items() if any(w in name for w in words)), None)
    if size is None:
        raise ValueError(f"its voxels are of the type {header['type']!r}")
    kind = "f" if name in ("float", "double") else "u" if name.startswith("u") else "i"
    return np.dtype(f"{'>' if header.get('endian') == 'big' else '<'}{kind}{size}")


def _geometry(header: dict[str, Any], axes: str) -> Geometry:
    spatial = [axes.index(axis) for axis in "xyz" if axis in axes]
    steps, origin = np.zeros((3, 3)), np.zeros(3)
    for column, axis in enumerate(spatial):
        if "space directions" in header:
            direction = header["space directions"][axis][:3]
            steps[: len(direction), column] = direction
        elif "spacings" in header:
            steps[column, column] = stated_size(header["spacings"][axis])
    given = header.get("space origin", ())[:3]
    origin[: len(given)] = given
    space = header.get("space", "").lower().removesuffix("-time")
    signs = next((signs for names, signs in _TO_LPS.items() if space in names), None)
    flip = np.diag(signs or (1, 1, 1))
    if "space units" in header:  # along the world's axes
        unit, factors = common_unit([*header["space units"], "", ""][2::-1])
        flip = flip * factors[::-1]
    else:
        units = [*header.get("units", []), *[""] * len(axes)]
        unit, factors = common_unit([units[axis] for axis in spatial[::-1]])
        steps[:, : len(spatial)] *= factors[::-1]
    unit = unit or (signs and "millimeter")
    return oriented_geometry(flip @ np.nan_to_num(steps), flip @ origin, unit, bool(signs))
