"""MRC, with IMOD's .rec and CCP4's maps. mrcfile knows the header's layout."""

import gzip
from typing import Any

import numpy as np

from brickwalk.errors import ImageError
from brickwalk.io.images.dataset import Dataset, require
from brickwalk.io.images.formats import reader
from brickwalk.io.images.location import Location
from brickwalk.io.images.placing import sized_geometry
from brickwalk.io.images.raw import RawArray, cut_off
from brickwalk.volume.image import Geometry

_SUFFIXES = (".mrc", ".mrcs", ".rec", ".map", ".ccp4", ".st", ".ali", ".mrc.gz", ".map.gz")
_RGB = 16
_TYPES = {0: "i1", 1: "i2", 2: "f4", 6: "u2", 12: "f2", _RGB: "u1"}  # by mode
_VOLUME_STACKS = range(401, 631)  # space groups


@reader("MRC", *_SUFFIXES, magic=rb".{208}MAP[ \0]")
def read(location: Location) -> Dataset:
    path, packed = location.path, location.path.suffix.lower() == ".gz"
    layout = require("mrcfile.dtypes", "MRC").HEADER_DTYPE
    with gzip.open(path) if packed else path.open("rb") as file:
        raw = file.read(layout.itemsize)
    if len(raw) < layout.itemsize:
        raise cut_off(path)
    # Older programs set no machine stamp. Sizes are small in the right byte order only.
    sizes = {order: np.frombuffer(raw, f"{order}u4", 4).astype(float).sum() for order in "<>"}
    order = min(sizes, key=sizes.__getitem__)
    header = np.frombuffer(raw, layout.newbyteorder(order))[0]
    mode = int(header["mode"])
    if mode not in _TYPES:
        raise ImageError(f"{path} has the MRC mode {mode}: it is damaged, or not of real numbers.")
    dtype = np.dtype(order + ("u1" if mode == 0 and _is_unsigned(header, raw) else _TYPES[mode]))
    numbers = [int(header[key]) for key in ("maps", "mapr", "mapc")]
    axes = "".join("xyz"[n - 1] for n in numbers) if sorted(numbers) == [1, 2, 3] else "zyx"
    sections, rows, columns, depth = (int(header[key]) for key in ("nz", "ny", "nx", "mz"))
    if not (header["ispg"] in _VOLUME_STACKS and depth > 0 and sections % depth == 0):
        depth = max(sections, 1)
    shape = (sections // depth, depth, rows, columns, 3 if mode == _RGB else 1)
    offset = layout.itemsize + int(header["nsymbt"])
    array = RawArray(path, offset, shape, dtype, rows=2, gzip_at=0 if packed else None)
    colours = "s" if mode == _RGB else "?"
    return Dataset("MRC", f"t{axes}{colours}", [array], [_geometry(header, axes)])


def _is_unsigned(header: Any, raw: bytes) -> bool:
    """Bytes are signed since 2014. IMOD says which it wrote, and others show it by their range."""
    if raw[152:156] in (b"IMOD", b"DOMI"):
        return not int.from_bytes(raw[156:160], "little" if raw[152:153] == b"I" else "big") & 1
    return header["dmax"] > 127 or (header["nversion"] // 10 != 2014 and header["dmin"] >= 0)


def _geometry(header: Any, axes: str) -> Geometry:
    sizes = [float(header["cella"][a]) / (int(header[f"m{a}"]) or np.nan) for a in "zyx"]
    if sizes == [1, 1, 1]:  # what programs write when they do not know
        sizes = [np.nan] * 3
    origin = [float(header["origin"][axis]) for axis in "zyx"]
    if not any(origin):  # the first section, row and column may be numbered instead
        starts = dict(zip(axes, (int(header[f"n{a}start"]) for a in "zyx"), strict=True))
        origin = [starts[axis] * size for axis, size in zip("zyx", sizes, strict=True)]
    return sized_geometry(sizes, ["angstrom"] * 3, origin)
