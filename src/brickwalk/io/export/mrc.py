"""Labels as MRC2014, which measures in ångström."""

from pathlib import Path

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE

from brickwalk.errors import ExportError
from brickwalk.io.export.context import Export
from brickwalk.io.export.strips import strips
from brickwalk.io.units import converted

MRC_MODES = {"<i1": 0, "<i2": 1, "<u2": 6}  # bytes are signed


def write_mrc(path: Path, export: Export) -> None:
    largest, shape = max(export.labelling.label_values), export.image.shape
    code = next((code for code in MRC_MODES if largest <= np.iinfo(code).max), None)
    if code is None:
        raise ExportError(f"MRC holds labels up to 65,535, and there is a label {largest:,}.")
    geometry = converted(export.image.geometry, "angstrom")
    header = np.zeros((), HEADER_DTYPE.newbyteorder("<"))
    axes = zip("zyx", shape, geometry.spacing, geometry.origin, strict=True)
    for axis, size, step, origin in axes:
        header[f"n{axis}"] = header[f"m{axis}"] = size
        header["cella"][axis], header["origin"][axis] = size * step, origin
    fields = {"mode": MRC_MODES[code], "cellb": (90, 90, 90), "mapc": 1, "mapr": 2, "maps": 3}
    fields |= {"ispg": export.image.ndim - 2, "nversion": 20141, "map": b"MAP "}
    fields |= {"machst": (0x44, 0x44, 0, 0), "dmin": largest, "rms": -1}  # -1 is "not known"
    for name, value in fields.items():
        header[name] = value
    total = 0
    with path.open("wb") as file:
        file.seek(header.nbytes)
        for strip, _ in strips(export, lambda raw: b""):
            file.write(strip.astype(code).data)
            header["dmin"] = min(header["dmin"], strip.min())
            header["dmax"] = max(header["dmax"], strip.max())
            total += int(strip.sum())
        header["dmean"] = total / np.prod(shape, dtype=float)
        file.seek(0)
        file.write(header.tobytes())
