"""ITK's MetaImage: a text header, with the voxels after it (.mha) or beside it (.mhd)."""

import re
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from brickwalk.io.images.dataset import Dataset
from brickwalk.io.images.formats import reader
from brickwalk.io.images.location import Location, voxel_files
from brickwalk.io.images.placing import oriented_geometry
from brickwalk.io.images.raw import RawArray
from brickwalk.io.images.virtual import arranged, stacked
from brickwalk.volume.image import Geometry

_LONGEST_HEADER = 2**22
_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"}
_TYPES |= {f"U{name}": code.replace("i", "u") for name, code in _TYPES.items()}
_TYPES |= {"FLOAT": "f4", "DOUBLE": "f8"}
Fields = dict[str, str]  # with its keys in lower case


@reader("MetaImage", ".mha", ".mhd")
def read(location: Location) -> Dataset:
    path = location.path
    header, start, below = _header(path)
    sizes = _numbers(header, "DimSize")
    if not 2 <= len(sizes) <= 4 or any(size < 1 or size % 1 for size in sizes):
        raise ValueError("DimSize is not 2 to 4 whole numbers")
    (channels,) = _numbers(header, "ElementNumberOfChannels") or [1]
    shape = (*map(int, sizes[::-1]), int(channels))
    kind = re.sub(r"^MET_|_ARRAY$", "", header.get("elementtype", "").upper())
    if kind not in _TYPES or not _is_true(header, "binarydata", default=True):
        raise ValueError("its ElementType is not a binary number")
    big = _is_true(header, "binarydatabyteordermsb") or _is_true(header, "elementbyteordermsb")
    dtype = np.dtype((">" if big else "<") + _TYPES[kind])
    name = header["elementdatafile"]
    files = [path] if name.upper() == "LOCAL" else _files(path, name, below, shape)
    outer = next((n for n in range(len(sizes) - 1) if prod(shape[:n]) == len(files)), None)
    if outer is None:
        raise ValueError(f"it names {len(files)} files, which do not fit its DimSize")
    open_part = partial(_array, header, start if files == [path] else 0, shape[outer:], dtype)
    array = first = open_part(files[0])
    if outer:
        members = arranged(files, shape[:outer])
        array = stacked(members, first.shape, first.chunks, dtype, lambda f, i: open_part(f)[i])
    axes = "tzyx"[-len(sizes) :] + ("s" if channels == 3 and dtype == np.uint8 else "c")
    return Dataset("MetaImage", axes, [array], [_geometry(header, len(sizes))], paths=files)


def _header(path: Path) -> tuple[Fields, int, bytes]:
    """Its fields, where it ends, and the first of what follows."""
    with path.open("rb") as file:
        text = file.read(_LONGEST_HEADER)
    last = re.search(rb"(?i)ElementDataFile[ \t]*[=:][^\r\n]*(\r\n|\r|\n|$)", text)
    if last is None:
        raise ValueError("it has no ElementDataFile, or is not saved as UTF-8")
    lines = text[: last.end()].decode("utf-8-sig", errors="surrogateescape").splitlines()
    fields = (re.fullmatch(r"\s*(\w+)\s*[=:](.*)", line) for line in lines)
    header = {field[1].lower(): field[2].strip() for field in fields if field}
    return header, last.end(), text[last.end() :]


def _is_true(header: Fields, key: str, default: bool = False) -> bool:
    return header[key].lower().startswith(("t", "1")) if key in header else default


def _numbers(header: Fields, *keys: str) -> list[float]:
    """Under the first of these synonyms that is there."""
    key = next((key for key in keys if key.lower() in header), None)
    try:
        return [float(word) for word in header[key.lower()].split()] if key else []
    except ValueError:
        raise ValueError(f"its {key} is not a list of numbers such as 0.5") from None


def _files(path: Path, name: str, below: bytes, shape: tuple[int, ...]) -> list[Path]:
    if re.fullmatch(r"LIST(\s+\dD?)?", name, re.IGNORECASE):
        names = [line.strip() for line in below.decode(errors="surrogateescape").splitlines()]
    elif series := re.fullmatch(r"(.*%\d?\d?d\S*)\s+(\d+)\s+(\d+)(?:\s+(\d+))?", name):
        numbers = range(int(series[2]), int(series[3]) + 1, int(series[4] or 1))
        names = [series[1] % number for number in numbers[: min(shape[0], 2**17)]]
    else:
        names = [name]
    return voxel_files(path, filter(None, names))


def _array(header: Fields, start: int, shape: tuple[int, ...], dtype: np.dtype, path: Path) -> Any:
    nbytes, rows = prod(shape) * dtype.itemsize, len(shape) - 3
    (skip,) = _numbers(header, "HeaderSize") or [0]
    start = max(start, int(skip))
    if _is_true(header, "compresseddata"):
        return RawArray(path, 0, shape, dtype, rows, gzip_at=start)
    offset = max(start, path.stat().st_size - nbytes) if skip < 0 else start
    return RawArray(path, offset, shape, dtype, rows)


def _geometry(header: Fields, count: int) -> Geometry:
    def field(default: np.ndarray, *keys: str) -> np.ndarray:
        values = _numbers(header, *keys)
        if values and len(values) != default.size:
            raise ValueError(f"its {keys[0]} is not {default.size} numbers")
        return np.reshape(values, default.shape) if values else default

    sizes = field(np.full(count, np.nan), "ElementSpacing", "ElementSize")
    offset = field(np.zeros(count), "Offset", "Position", "Origin")
    axes = field(np.eye(count), "TransformMatrix", "Rotation", "Orientation")  # one in each row
    steps, origin, n = np.zeros((3, 3)), np.zeros(3), min(count, 3)
    steps[:n, :n], origin[:n] = (axes.T * np.nan_to_num(sizes, nan=1))[:n, :n], offset[:n]
    return oriented_geometry(steps, origin, "millimeter", stated=np.isfinite(sizes[0]))
