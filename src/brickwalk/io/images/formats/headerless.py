"""Voxels with no header, whose shape and type the user or the file's name states."""

import re
from math import prod
from pathlib import Path

import numpy as np

from brickwalk.errors import ImageError
from brickwalk.io.images.axes import guess_axes
from brickwalk.io.images.dataset import Dataset, in_words
from brickwalk.io.images.formats import reader
from brickwalk.io.images.location import Location
from brickwalk.io.images.raw import RawArray

_TYPES = {np.dtype(code).name: np.dtype(code).str[1:] for code in "bBhHiIqQefd"}
_HOW = (
    "Add them to its name, as in {}:shape=300x512x512,dtype=uint16 with the shape as z, y, x. "
    "You can add offset=BYTES to skip a header, and endian=big."
)


@reader("raw", ".raw", ".vol")
def read(location: Location) -> Dataset:
    path, cautions = location.path, []
    stated = dict(item.partition("=")[::2] for item in (location.part or "").split(",") if item)
    if not stated:
        stated = _from_name(path)
        if len(set(stated["shape"].split("x"))) > 1:
            cautions.append("The shape in the file's name is taken as width, height and depth.")
    try:
        shape = tuple(map(int, stated.pop("shape").lower().split("x")))
        order = {"little": "<", "big": ">"}[stated.pop("endian", "little")]
        dtype = np.dtype(order + _TYPES[stated.pop("dtype").lower()])
        offset = int(stated.pop("offset", 0))
        if stated:
            raise KeyError(stated)
    except (KeyError, ValueError):
        raise ImageError(f"{location} gives no shape and type. {_HOW.format(path)}") from None
    needed, size = offset + prod(shape) * dtype.itemsize, path.stat().st_size
    if needed != size:
        raise ImageError(
            f"{path} has {size:,} bytes, but {in_words(shape, dtype.name)} needs {needed:,}. "
            "It is cut off, or the shape, the type or the offset is wrong."
        )
    axes = guess_axes(shape, dtype)
    array = RawArray(path, offset, shape, dtype, axes.index("y"))
    return Dataset("raw", axes, [array], guessed=True, cautions=cautions)


def _from_name(path: Path) -> dict[str, str]:
    """Such as bonsai_256x256x128_uint8.raw."""
    for header in (path.with_suffix(suffix) for suffix in (".mhd", ".nhdr")):
        if header.is_file():
            raise ImageError(f"{path} holds only voxels. Open its header, {header}")
    name = path.stem.lower()
    shape, dtype = re.search(r"[0-9]+(x[0-9]+){1,2}", name), re.search("|".join(_TYPES), name)
    if not shape or not dtype:
        raise ImageError(f"{path} does not state its shape and type. {_HOW.format(path)}")
    return {"shape": "x".join(shape[0].split("x")[::-1]), "dtype": dtype[0]}
