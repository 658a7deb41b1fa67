"""Labels as NRRD. An image with no patient space has its (x, y, z) taken for LPS."""

from collections.abc import Iterable
from pathlib import Path

from brickwalk.io.export.context import Export
from brickwalk.io.export.strips import write_gzip
from brickwalk.io.units import ascii_symbol, converted


def write_nrrd(path: Path, export: Export) -> None:
    with path.open("wb") as file:
        file.write("\n".join([*_nrrd_fields(export), *_slicer_segments(export), "\n"]).encode())
        write_gzip(file, export)


def _nrrd_fields(export: Export) -> list[str]:
    def vector(values: Iterable[float]) -> str:
        return "(" + ",".join(repr(float(value)) for value in values) + ")"

    ndim, geometry = export.image.ndim, export.image.geometry
    # ITK reads a NIfTI's unit, but takes every NRRD for millimetres.
    if geometry.patient_space and export.image.format != "NRRD":
        geometry = converted(geometry, "millimeter")
    affine = geometry.xyz_affine
    fields = [
        "NRRD0004",
        f"type: {export.labelling.dtype.name}",
        f"dimension: {ndim}",
        "space: left-posterior-superior" if ndim == 3 else "space dimension: 2",
        "sizes: " + " ".join(map(str, export.image.shape[::-1][:ndim])),
        "space directions: " + " ".join(map(vector, affine[:ndim, :ndim].T)),
        "space origin: " + vector(affine[:ndim, 3]),
        "kinds:" + " domain" * ndim,
        "endian: little",
        "encoding: gzip",
    ]
    if geometry.unit:
        fields.append("space units:" + f' "{ascii_symbol(geometry.unit)}"' * ndim)
    return fields


def _slicer_segments(export: Export) -> list[str]:
    """The keys under which 3D Slicer keeps names and colours."""
    fields = []
    for number, label in enumerate(export.foreground):
        name = export.name_of(label)
        keys = {
            "ID": f"Segment_{label}",
            "Name": "".join(c if c.isprintable() and c != "\\" else " " for c in name),
            "Color": " ".join(f"{part / 255:.6g}" for part in export.rgb_of(label)),
            "LabelValue": label,
            "Layer": 0,
            "Extent": " ".join(f"0 {size - 1}" for size in export.image.shape[::-1]),
        }
        fields += [f"Segment{number}_{key}:={value}" for key, value in keys.items()]
    return fields
