"""The planes in one DICOM file: where each lies, what it shows, and its voxels. pydicom parses."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil, isnan, nan, sqrt
from pathlib import Path
from typing import Any

import numpy as np

from brickwalk.errors import ImageError, reason
from brickwalk.io.images.dataset import require
from brickwalk.io.images.raw import cut_off
from brickwalk.io.units import stated_size

CONTRASTS = {  # what tells apart the frames at one place, and how to say it
    "EchoNumbers": "echo",
    "EchoTime": "TE",
    "EffectiveEchoTime": "TE",
    "InversionTime": "TI",
    "ImageType": "",
    "ComplexImageComponent": "",
    "DiffusionBValue": "b",
    "TemporalPositionIdentifier": "time",
    "TemporalPositionIndex": "time",
    "TriggerTime": "trigger",
    "NominalPercentageOfCardiacPhase": "phase",
    "AcquisitionNumber": "acquisition",
}
_JPEG_FAMILY = "1.2.840.10008.1.2.4."
_PIXEL_KEYWORDS = {0x08: "FloatPixelData", 0x09: "DoubleFloatPixelData"}


@dataclass(frozen=True)
class Pixels:
    """The pixel data of a file."""

    path: Path
    offset: int
    syntax: Any
    layout: dict[str, Any]  # pydicom's decoding options
    palette: Any  # the tags that hold one, or None

    @property
    def shape(self) -> tuple[int, int, int]:
        samples = self.layout["samples_per_pixel"] if self.palette is None else 3
        return self.layout["rows"], self.layout["columns"], samples

    @property
    def limits(self) -> tuple[int, int] | None:
        """Of the values, if they are integers."""
        if self.layout["pixel_keyword"] != "PixelData":
            return None
        bits = self.layout["bits_stored"] if self.palette is None else 16
        signed = self.layout["pixel_representation"] and self.palette is None
        return (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if signed else (0, 2**bits - 1)

    def frame(self, number: int) -> np.ndarray:
        try:
            values = self._decode(number)
            if self.palette is not None:
                values = require("pydicom", "DICOM").pixels.apply_color_lut(values, self.palette)
            return values.reshape(self.shape)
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
        colours = self.layout["photometric_interpretation"]
        if codec == "jpeg" and self.layout["samples_per_pixel"] == 3:
            # A stream without a JFIF header leaves it to DICOM to say what its colours are.
            stored = "RGB" if colours == "RGB" and encoded[6:10] != b"JFIF" else "YCbCr"
            return codecs.jpeg8_decode(encoded, colorspace=stored, outcolorspace="RGB")
        values = getattr(codecs, f"{codec}_decode")(encoded)
        if colours == "YBR_FULL":
            return pydicom.pixels.convert_color_space(values, colours, "RGB")
        low, high = self.limits or (0, 2**32 - 1)
        return (values.astype(np.int64) - low) % (high - low + 1) + low


@dataclass(frozen=True)
class Frame:
    pixels: Pixels
    number: int
    series: tuple[int, str, str]  # number, description and identifier
    subject: tuple[str, str]  # patient and modality
    instance: int
    contrast: dict[str, str]  # by the keywords of `CONTRASTS`
    time: str
    orientation: tuple[float, ...]  # the directions of a row and of a column
    position: tuple[float, ...] | None
    spacing: tuple[float, float, float]  # z, y, x as the file states them, or NaN
    thickness: float
    backwards: bool  # whether the file says that its stack runs against the normal
    slope: float
    intercept: float
    shape: tuple[int, int, int]
    corner: tuple[int, int] = (0, 0)  # of a mosaic's tile

    @property
    def normal(self) -> np.ndarray:
        return np.cross(self.orientation[:3], self.orientation[3:]) * (-1 if self.backwards else 1)

    def read(self, index: tuple[slice, ...]) -> np.ndarray:
        voxels = self.pixels.frame(self.number)[self.corner[0] :, self.corner[1] :][index]
        unscaled = (self.slope, self.intercept) == (1, 0)
        return voxels if unscaled else voxels * self.slope + self.intercept


def frames_in(path: Path, as_stored: bool) -> list[Frame]:
    """Nothing for reports, directories and other files without pixels."""
    pydicom = require("pydicom", "DICOM")
    with path.open("rb") as file:
        tags = pydicom.dcmread(file, stop_before_pixels=True, force=True)
        start, element = file.tell(), file.read(6)
    if "Rows" not in tags:
        kind = tags.file_meta.get("MediaStorageSOPClassUID")
        if not tags or (kind and "Image Storage" in kind.name):
            raise ImageError(f"{path} is cut off or is no DICOM file: it has no pixels.")
        return []
    pixels = _pixels(path, tags, start, element, as_stored)
    count = pixels.layout["number_of_frames"]
    frames = [_frame(tags, pixels, number) for number in range(count)]
    if count == 1 and "MOSAIC" in tags.get("ImageType", ()) and not as_stored:
        return list(_tiles(frames[0], tags))
    return frames


def _pixels(path: Path, tags: Any, start: int, element: bytes, as_stored: bool) -> Pixels:
    """`element` is the tag and the value representation of the pixel data, which is at `start`."""
    pydicom = require("pydicom", "DICOM")
    uid, explicit = pydicom.uid, element[4:] in (b"OB", b"OW", b"OF", b"OD", b"UN")
    native = uid.ExplicitVRBigEndian if element[:2] == b"\x7f\xe0" else uid.ExplicitVRLittleEndian
    syntax = tags.file_meta.get("TransferSyntaxUID") or native
    keyword = "PixelData" if syntax.is_deflated else _PIXEL_KEYWORDS.get(sum(element[2:4]))
    layout = pydicom.pixels.as_pixel_options(
        tags,
        pixel_keyword=keyword or "PixelData",
        pixel_vr="OB" if element[4:] == b"OB" else "OW",
    )
    paletted = layout.get("photometric_interpretation") == "PALETTE COLOR" and not as_stored
    offset, size = start + (12 if explicit else 8), path.stat().st_size
    bits = layout["rows"] * layout["columns"] * layout["bits_allocated"]
    plain = not (syntax.is_compressed or syntax.is_deflated)
    if layout["number_of_frames"] * (max(bits, 8) if plain else 8) > 8 * (size - offset * plain):
        raise cut_off(path)
    return Pixels(path, offset, syntax, layout, tags if paletted else None)


def _frame(tags: Any, pixels: Pixels, number: int) -> Frame:
    """In a multi-frame file, a frame's own groups come before the shared ones, then the file's."""
    groups = [
        *tags.get("PerFrameFunctionalGroupsSequence", [])[number : number + 1],
        *tags.get("SharedFunctionalGroupsSequence", []),
    ]
    holders = [
        each.value[0] for group in groups for each in group if each.VR == "SQ" and each.value
    ]
    holders += [tags, *tags.get("DetectorInformationSequence", [])[:1]]  # nuclear medicine

    def value(keyword: str) -> Any:
        found = (holder.get(keyword) for holder in holders)
        return next((each for each in found if each not in (None, "")), None)

    orientation = tuple(map(float, value("ImageOrientationPatient") or (1, 0, 0, 0, 1, 0)))
    sizes = value("PixelSpacing") or value("ImagerPixelSpacing") or (nan, nan)
    down, across = map(stated_size, sizes)
    depth = stated_size(value("SpacingBetweenSlices") or value("SliceThickness"))
    position, offsets = value("ImagePositionPatient"), value("GridFrameOffsetVector")
    one_position = not groups and pixels.layout["number_of_frames"] > 1
    backwards = one_position and not offsets and float(value("SpacingBetweenSlices") or 0) < 0
    if position and one_position:
        plane = slices[number] - 1 if (slices := value("SliceVector")) else number
        along = plane * (1 if isnan(depth) else depth) * (-1 if backwards else 1)
        along = float(offsets[number] - offsets[0]) if offsets else along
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
        (str(tags.get("PatientID", "")), str(tags.get("Modality", ""))),
        int(value("InstanceNumber") or 0),
        {key: _text(found) for key in CONTRASTS if (found := value(key)) is not None},
        str(value("AcquisitionTime") or value("ContentTime") or ""),
        orientation,
        None if position is None else tuple(map(float, position)),
        (nan if offsets and one_position else depth, down, across),
        stated_size(value("SliceThickness")),
        backwards,
        float(value("RescaleSlope") or value("DoseGridScaling") or 1),
        float(value("RescaleIntercept") or 0),
        pixels.shape,
    )


def _text(value: Any) -> str:
    if isinstance(value, int | float):
        return f"{value:g}"
    return value if isinstance(value, str) else " ".join(map(str, value))


def _tiles(mosaic: Frame, tags: Any) -> Iterator[Frame]:
    """Siemens stores a volume as a square of tiles, placed as if that were its first slice."""
    count, normal = _siemens_header(tags)
    side = ceil(sqrt(max(count, 0)))
    rows, columns, samples = mosaic.shape
    if not 0 < side <= min(rows, columns):
        raise ImageError(
            f"{mosaic.pixels.path} is a Siemens mosaic, but does not say how many tiles it has. "
            "Add :as-stored to the image's name to read it as one picture."
        )
    height, width = rows // side, columns // side
    depth, down, across = np.nan_to_num(mosaic.spacing, nan=1)
    row, column = np.reshape(mosaic.orientation, (2, 3))
    margin = (row * across * (columns - width) + column * down * (rows - height)) / 2
    first = replace(mosaic, backwards=normal is not None and mosaic.normal @ normal < 0)
    for tile in range(count):
        position = np.add(mosaic.position or 0, margin) + tile * depth * first.normal
        yield replace(
            first,
            position=tuple(position.tolist()),
            shape=(height, width, samples),
            corner=(tile // side * height, tile % side * width),
        )


def _siemens_header(tags: Any) -> tuple[int, np.ndarray | None]:
    """The number of tiles, and the way that they are stacked if that is stated."""
    with warnings.catch_warnings(action="ignore"):  # nibabel calls this module experimental
        csa = require("nibabel.nicom.csareader", "Siemens mosaics")
    header = csa.get_csa_header(tags)
    count = header and csa.get_n_mosaic(header)
    if not count and (0x19, 0x100A) in tags:
        stated = tags[0x19, 0x100A].value
        count = int.from_bytes(stated, "little") if isinstance(stated, bytes) else stated
    return int(count or 0), csa.get_slice_normal(header) if header else None
