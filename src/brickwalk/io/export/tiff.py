"""Labels as a compressed TIFF stack."""

import zlib
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from brickwalk.io.export.context import Export
from brickwalk.io.export.strips import rows_per_strip, strips
from brickwalk.io.units import SYMBOLS, ascii_symbol
from brickwalk.volume.box import Box

COLOR_MAP = 320  # as a bare tag: in a palette image, other programs would read colours for labels
CLASSIC_BYTES = 2**35
"""Labels of this size compress to well under the 4 GB that a classic TIFF can address."""


def write_tiff(path: Path, export: Export) -> None:
    """With ImageJ's calibration, unless that format cannot hold the labels or the spacing."""
    if export.labelling.dtype.itemsize > 2 or _is_big(export) or _resolution(export) is None:
        write_ome_tiff(path, export)
        return
    geometry = export.image.geometry
    metadata: dict[str, Any] = {"spacing": geometry.spacing[0]}
    # Without a display range and colours, Fiji shows small labels as black.
    largest = max(*export.labelling.label_values, 1)
    metadata |= {"min": 0.0, "max": float(largest)}
    if geometry.unit:
        metadata["unit"] = ascii_symbol(geometry.unit)
    for axis, origin, step in zip("zyx", geometry.origin, geometry.spacing, strict=True):
        if origin:
            metadata[f"{axis}origin"] = -origin / step
    colours = (COLOR_MAP, "H", 3 * 256, _colours(export, largest).T.ravel(), True)
    _write(path, export, metadata, [colours], imagej=True)


def _colours(export: Export, largest: int) -> np.ndarray:
    """A table of 256 colours, which ImageJ spreads over the display range."""
    labels = np.array(export.foreground or [1])
    shown = np.arange(256) * largest / 255
    nearest = [labels[np.abs(value - labels).argmin()] for value in shown]
    table = np.array([export.rgb_of(int(label)) for label in nearest], np.uint16) * 257
    table[0] = 0
    return table


def write_ome_tiff(path: Path, export: Export) -> None:
    geometry, planes = export.image.geometry, export.image.shape[0]
    symbol = SYMBOLS.get(geometry.unit or "", "pixel")
    metadata: dict[str, Any] = {"Plane": {}}
    for axis, origin, step in zip("ZYX", geometry.origin, geometry.spacing, strict=True):
        metadata |= {f"PhysicalSize{axis}": step, f"PhysicalSize{axis}Unit": symbol}
        positions = [origin + plane * step * (axis == "Z") for plane in range(planes)]
        metadata["Plane"][f"Position{axis}"] = positions
        metadata["Plane"][f"Position{axis}Unit"] = [symbol] * planes
    _write(path, export, metadata, [], ome=True, bigtiff=_is_big(export))


def _is_big(export: Export) -> bool:
    return Box.of(export.image.shape).size * export.labelling.dtype.itemsize > CLASSIC_BYTES


def _resolution(export: Export) -> tuple[float, float] | None:
    """Pixels per unit, if fractions of 32-bit numbers can say it."""
    _, y, x = export.image.geometry.spacing
    return (1 / x, 1 / y) if min(y, x) > 1e-9 and max(y, x) < 1e9 else None


def _write(
    path: Path, export: Export, metadata: dict[str, Any], tags: list[Any], **kind: Any
) -> None:
    image = export.image
    samples = "S" if "imagej" in kind else ""  # or ImageJ's layout takes a width of 1 for them
    encoded = (strip for _, strip in strips(export, lambda raw: zlib.compress(raw, 1)))
    with tifffile.TiffWriter(path, byteorder="<", **kind) as writer:
        writer.write(
            encoded,
            shape=image.shape[-image.ndim :] + (1,) * len(samples),
            dtype=export.labelling.dtype,
            photometric="minisblack",
            compression="zlib",
            rowsperstrip=rows_per_strip(export),
            resolution=_resolution(export),
            resolutionunit="none",
            extratags=tags,
            metadata={"axes": "ZYX"[-image.ndim :] + samples, **metadata},
        )
