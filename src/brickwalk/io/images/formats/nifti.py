"""NIfTI 1 and 2, Analyze, and FreeSurfer's MGH and MGZ. nibabel reads the header."""

from pathlib import Path
from typing import Any

import numpy as np

from brickwalk.errors import ImageError
from brickwalk.io.images.dataset import Dataset, require
from brickwalk.io.images.formats import reader
from brickwalk.io.images.location import Location
from brickwalk.io.images.placing import oriented_geometry
from brickwalk.io.images.raw import RawArray
from brickwalk.io.images.virtual import mapped
from brickwalk.io.units import unit_name
from brickwalk.volume.image import Geometry

_RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0])
_TWO_FORMS = (
    "The image's qform and sform differ. The sform is used, but ITK and 3D Slicer may take the "
    "qform."
)


@reader("MGZ", ".mgz", ".mgh")
@reader("NIfTI", ".nii", ".nii.gz", ".hdr", ".img", ".hdr.gz", ".img.gz")
def read(location: Location) -> Dataset:
    path = location.path
    file = require("nibabel", "NIfTI or MGZ").load(path)
    stored, shape = file.dataobj, tuple(map(int, file.shape[::-1]))
    if len(shape) < 2 or any(size != 1 for size in shape[:-5]):
        raise ImageError(f"An image needs 2 to 5 axes, and {path} has the shape {file.shape}.")
    axes, dtype, rows = "??ctzyx"[-len(shape) :], stored.dtype, len(shape) - 2
    if dtype.names:
        axes, shape, dtype = axes + "s", (*shape, len(dtype.names)), np.dtype(np.uint8)
    voxels = Path(file.file_map["image"].filename)
    gzip_at = 0 if voxels.suffix.lower() in (".gz", ".mgz") else None
    array: Any = RawArray(voxels, stored.offset, shape, dtype, rows, gzip_at)
    slope, intercept = float(stored.slope), float(stored.inter)
    if (slope, intercept) != (1, 0):
        real = np.result_type(dtype, np.float32)
        array = mapped(array, real, lambda block: block.astype(real) * slope + intercept)
    forms = _forms(file.header)
    geometry, differ = _geometry(file), False
    if len(forms) == 2:
        apart = np.abs(np.subtract(forms["qform"][0], forms["sform"][0]))[:3]
        differ = bool((apart @ [*(*file.shape, 1)[:3], 1]).max() > np.nanmin(geometry.spacing) / 2)
    return Dataset(
        "MGZ" if "Mdc" in file.header else "NIfTI",
        axes,
        [array],
        [geometry],
        paths=[Path(holder.filename) for holder in file.file_map.values()],
        cautions=[_TWO_FORMS] * differ,
        header={"nifti forms": forms, "forms differ": differ} if len(forms) == 2 else {},
    )


def _forms(header: Any) -> dict[str, tuple[Any, int]]:
    """The affines that are set, each with the code of its world."""
    forms = {}
    for name in ("qform", "sform"):
        if f"{name}_code" in header and (code := int(header[f"{name}_code"])):
            try:
                forms[name] = (getattr(header, f"get_{name}")().tolist(), code)
            except ValueError:  # a quaternion that is no rotation, beside a sound sform
                continue
    return forms


def _geometry(file: Any) -> Geometry:
    header = file.header
    if "sform_code" not in header:  # Analyze and MGH
        return geometry_in_ras(file.affine, "millimeter")
    code = int(header["xyzt_units"]) % 8
    unit = unit_name({1: "m", 3: "um"}.get(code, "mm"))
    if header["sform_code"] or header["qform_code"]:
        return geometry_in_ras(file.affine, unit)
    return oriented_geometry(np.diag(np.abs(header["pixdim"][1:4], dtype=float)), np.zeros(3), unit)


def geometry_in_ras(affine: np.ndarray, unit: str | None) -> Geometry:
    """From one of nibabel's affines."""
    return oriented_geometry(_RAS_TO_LPS @ affine[:3, :3], _RAS_TO_LPS @ affine[:3, 3], unit)
