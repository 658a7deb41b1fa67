"""The planes in one DICOM file: where each lies, and its voxels. pydicom parses."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from brickwalk.errors import ImageError
from brickwalk.io.images.blocks import reason
from brickwalk.io.images.dataset import require
from brickwalk.io.units import step_or_one

_JPEG_FAMILY = "1.2.840.10008.1.2.4."


@dataclass(frozen=True)
class Pixels:
    """The pixel data of a file."""

    path: Path
    offset: int
    syntax: Any
    layout: dict[str, Any]  # pydicom's decoding options

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.layout["rows"], self.layout["columns"], self.layout["samples_per_pixel"]

    @property
    def limits(self) -> tuple[int, int]:
        bits = self.layout["bits_stored"]
        signed = self.layout["pixel_representation"]
        return (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if signed else (0, 2**bits - 1)

    def frame(self, number: int) -> np.ndarray:
        try:
            return self._decode(number).reshape(self.shape)
        except ImageError:
            raise
        except Exception as error:
            raise ImageError(f"{self.path} is damaged or cut off: {reason(error)}") from error

    def _decode(self, number: int) -> np.ndarray:
        pydicom = require("pydicom", "DICOM")
        if self.syntax.is_deflated:
            return pydicom.pixels.pixel_array(pydicom.dcmread(self.path), index=number)
        with self.path.open("rb") as file:
            file.seek(self.offset)
            if not self.syntax.startswith(_JPEG_FAMILY):
                decoder = pydicom.pixels.get_decoder(self.syntax)
                return decoder.as_array(file, index=number, **self.layout)[0]
            count = self.layout["number_of_frames"]
            encoded = pydicom.encaps.get_frame(file, number, number_of_frames=count)
        # pydicom's own JPEG plugins are further packages, and imagecodecs is already there.
        codecs = require("imagecodecs", "compressed DICOM")
        kind = int(self.syntax.removeprefix(_JPEG_FAMILY).split(".")[0])
        codec = "jpeg" if kind < 80 else "jpegls" if kind < 90 else "jpeg2k"
        decode = getattr(codecs, f"{codec}_decode")
        low, high = self.limits
        return (decode(encoded).astype(np.int64) - low) % (high - low + 1) + low


@dataclass(frozen=True)
class Frame:
    pixels: Pixels
    number: int
    series: tuple[int, str, str]  # number, description and identifier
    instance: int
    orientation: tuple[float, ...]  # the directions of a row and of a column
    position: tuple[float, ...] | None
    spacing: tuple[float, float, float]  # z, y, x as the file states them
    slope: float
    intercept: float

    def read(self, index: tuple[slice, ...]) -> np.ndarray:
        voxels = self.pixels.frame(self.number)[index]
        return (
            voxels
            if (self.slope, self.intercept) == (1, 0)
            else voxels * self.slope + self.intercept
        )


def frames_in(path: Path) -> list[Frame]:
    """Nothing for reports, directories and other files without pixels."""
    pydicom = require("pydicom", "DICOM")
    with path.open("rb") as file:
        tags = pydicom.dcmread(file, stop_before_pixels=True, force=True)
        start = file.tell()
    if "Rows" not in tags:
        kind = tags.file_meta.get("MediaStorageSOPClassUID")
        if not tags or (kind and "Image Storage" in kind.name):
            raise ImageError(f"{path} is cut off or is no DICOM file: it has no pixels.")
        return []
    syntax = tags.file_meta.get("TransferSyntaxUID", pydicom.uid.ImplicitVRLittleEndian)
    layout = pydicom.pixels.as_pixel_options(tags, pixel_keyword="PixelData", pixel_vr="OW")
    pixels = Pixels(path, start + (8 if syntax.is_implicit_VR else 12), syntax, layout)
    return [_frame(tags, pixels, number) for number in range(layout["number_of_frames"])]


def _frame(tags: Any, pixels: Pixels, number: int) -> Frame:
    """In a multi-frame file, a frame's own groups come before the shared ones, then the file's."""
    groups = [
        *tags.get("PerFrameFunctionalGroupsSequence", [])[number : number + 1],
        *tags.get("SharedFunctionalGroupsSequence", []),
    ]
    holders = [
        each.value[0] for group in groups for each in group if each.VR == "SQ" and each.value
    ]

    def value(keyword: str) -> Any:
        found = (holder.get(keyword) for holder in (*holders, tags))
        return next((each for each in found if each not in (None, "")), None)

    orientation = tuple(map(float, value("ImageOrientationPatient") or (1, 0, 0, 0, 1, 0)))
    down, across = map(step_or_one, value("PixelSpacing") or value("ImagerPixelSpacing") or (1, 1))
    depth = step_or_one(value("SpacingBetweenSlices") or value("SliceThickness"))
    position = value("ImagePositionPatient")
    if position and not groups and number:  # one position for a whole stack
        offsets = value("GridFrameOffsetVector")
        along = float(offsets[number] - offsets[0]) if offsets else number * depth
        position = np.array(position, float) + along * np.cross(orientation[:3], orientation[3:])
    series = (
        int(value("SeriesNumber") or 0),
        str(value("SeriesDescription") or ""),
        str(tags.get("SeriesInstanceUID", "")),
    )
    return Frame(
        pixels,
        number,
        series,
        int(value("InstanceNumber") or 0),
        orientation,
        None if position is None else tuple(map(float, position)),
        (depth, down, across),
        float(value("RescaleSlope") or value("DoseGridScaling") or 1),
        float(value("RescaleIntercept") or 0),
    )
