"""Labels as NIfTI. An image with no patient space has its (x, y, z) taken for LPS."""

from io import BytesIO
from pathlib import Path

import nibabel
import numpy as np

from brickwalk.io.export.context import Export
from brickwalk.io.export.strips import strips, write_gzip
from brickwalk.io.units import METRES, converted

NIFTI_UNITS = {"meter": "meter", "millimeter": "mm", "micrometer": "micron"}
NIFTI1_LONGEST_AXIS = 2**15 - 1
LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


def write_nifti(path: Path, export: Export) -> None:
    with path.open("wb") as file:
        file.write(_header(export))
        file.writelines(raw for _, raw in strips(export, bytes))


def write_nifti_gz(path: Path, export: Export) -> None:
    with path.open("wb") as file:
        write_gzip(file, export, _header(export))


def _header(export: Export) -> bytes:
    image, geometry = export.image, export.image.geometry
    if geometry.unit in METRES and geometry.unit not in NIFTI_UNITS:
        small = METRES[geometry.unit] < METRES["micrometer"]
        geometry = converted(geometry, "micrometer" if small else "millimeter")
    affine = LPS_TO_RAS @ geometry.xyz_affine
    kind = nibabel.Nifti1Header if max(image.shape) <= NIFTI1_LONGEST_AXIS else nibabel.Nifti2Header
    header = kind(endianness="<")
    header.set_data_shape(image.shape[::-1][: image.ndim])
    header.set_data_dtype(export.labelling.dtype)
    # Programs differ in which form they prefer, so each must find what it finds in the source.
    forms = image.header.get("nifti forms") or dict.fromkeys(("qform", "sform"), (affine, 1))
    header.set_qform(*forms["qform"])
    header.set_sform(*forms["sform"])
    header.set_xyzt_units(NIFTI_UNITS.get(geometry.unit or "", "unknown"))
    header.set_intent("label")
    written = BytesIO()
    header.write_to(written)
    return written.getvalue()
