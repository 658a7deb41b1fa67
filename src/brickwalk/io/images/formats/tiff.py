"""TIFF: plain, BigTIFF, ImageJ, Micro-Manager, LSM and OME. tifffile parses and decodes."""

from dataclasses import replace
from functools import partial
from itertools import product
from math import isnan, nan, prod
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from brickwalk.errors import ImageError
from brickwalk.io.images.axes import MOST_CHANNELS
from brickwalk.io.images.blocks import LUMA
from brickwalk.io.images.dataset import Dataset, closed_on_error, in_words, require
from brickwalk.io.images.formats import reader
from brickwalk.io.images.location import Location, beside
from brickwalk.io.images.placing import sized_geometry
from brickwalk.io.images.raw import RawArray, cut_off
from brickwalk.io.images.virtual import Index, chunks_under, mapped
from brickwalk.io.units import METRES, common_unit, stated_size, unit_name
from brickwalk.volume.image import Geometry

_MAGIC = rb"(?!.{128}DICM)(II[*+]\0|MM\0[*+])"  # the preamble of DICOM may be a TIFF header
_SEPARATE = "rma"  # tifffile's letters for stage positions, tiles and angles
_RESOLUTION_UNITS = {2: "inch", 3: "centimeter", 4: "millimeter", 5: "micrometer"}


@reader("TIFF", ".tif", ".tiff", ".btf", ".tf8", ".lsm", magic=_MAGIC)
def read(location: Location) -> Dataset:
    file = require("tifffile", "TIFF").TiffFile(location.path)
    with closed_on_error(file.close):
        return _dataset(file, location)


def _dataset(file: Any, location: Location) -> Dataset:
    path = location.path
    file.filehandle.set_lock(True)
    _check_complete(file, path)
    every = file.series[:1] if file.is_lsm else file.series  # its second holds thumbnails
    if len(every) > 1 and not file.is_ome and _are_planes(every):
        stack = [series.keyframe for series in every]
        shape, axes = (len(stack), *stack[0].shape), "Z" + stack[0].axes
        every = [require("tifffile", "TIFF").TiffPageSeries(stack, shape, stack[0].dtype, axes)]
    choices = {str(n): in_words(each.shape, each.dtype) for n, each in enumerate(every)}
    number = int(location.choose(choices))
    series = every[number]
    axes = _axes(series, file, location)
    pixels = _ome_pixels(file, number)
    files = {page.parent.filehandle.path for page in series if page} if series.is_multifile else ()
    arrays = [_array(level, path) for level in series.levels]
    greys = None if location.as_stored else _greys(file, series.keyframe)
    return Dataset(
        "OME-TIFF" if file.is_ome else "ImageJ TIFF" if file.is_imagej else "TIFF",
        axes,
        arrays if greys is None else [mapped(each, greys.dtype, greys.take) for each in arrays],
        [_geometry(file, pixels)],
        channel_names=_channel_names(file, pixels),
        paths=[beside(path, name) for name in sorted(files)],
        guessed=series.kind == "shaped" and series.axes.count("Q") > 1,
        header={"paletted": greys is not None},
        close=file.close,
    )


def _check_complete(file: Any, path: Path) -> None:
    """tifffile opens what there is of a cut-off file, which would pass for a smaller image."""
    if not len(file.pages):
        raise cut_off(path)
    handle, last = file.filehandle, file.pages[-1]
    ends = np.add(last.dataoffsets, last.databytecounts)
    handle.seek(file.pages.next_page_offset)
    pointer = handle.read(file.tiff.offsetsize)
    following = int.from_bytes(pointer, "little" if file.byteorder == "<" else "big")
    promised = (file.imagej_metadata or {}).get("images", 0) * file.pages.first.size
    unread = following > last.offset and not file.is_lsm
    if unread or ends.max() > handle.size or prod(file.series[0].shape) < promised:
        raise cut_off(path)


def _are_planes(every: list[Any]) -> bool:
    """A stack that was written a plane at a time has a series for each."""
    first = every[0]
    return all(s.shape == first.keyframe.shape and s.dtype == first.dtype for s in every)


def _greys(file: Any, page: Any) -> np.ndarray | None:
    """The brightness of each index, if the palette is more than a way to show measured values."""
    if page.photometric != 3 or page.colormap is None or file.is_imagej or file.is_ome:
        return None
    colours = page.colormap >> 8 if page.colormap.max() > 255 else page.colormap
    greys = np.rint(LUMA @ colours).astype(np.uint8)
    return None if (np.diff(np.trim_zeros(greys, "b").astype(int)) >= 0).all() else greys


def _axes(series: Any, file: Any, location: Location) -> str:
    separate = "" if location.as_stored else _SEPARATE + "p" * file.is_lsm
    letters = [
        letter if letter in "tczyxs" else "p" if letter in separate else "?"
        for letter in series.axes.lower()
    ]
    sizes = series.shape
    is_coloured = series.keyframe.photometric in (2, 6)  # RGB or YCbCr
    if "s" in letters and (sizes[letters.index("s")] < 3 or not is_coloured):
        letters[letters.index("s")] = "?" if "c" in letters else "c"
    for letter in "zct":
        free = [n for n, found in enumerate(letters) if found == "?" and sizes[n] > 1]
        if letter not in letters and free:
            letters[free[-1]] = letter
    axes = "".join("p" if a == "?" and n > 1 else a for a, n in zip(letters, sizes, strict=True))
    if series.kind == "shaped" and axes.endswith("syx"):
        # tifffile stores three or four planes of any array as one RGB picture.
        return axes.replace("s", "z" if "z" not in axes else "c" if "c" not in axes else "s")
    if series.kind == "shaped" and axes == "?yx":
        return "zyx"
    if axes == "cyx" and file.is_imagej and sizes[0] > MOST_CHANNELS:
        return "zyx"  # unless it is told, tifffile calls the planes of an ImageJ stack channels
    return axes


def _array(series: Any, path: Path) -> Any:
    shape, page = tuple(series.shape), series.keyframe
    if series.dataoffset is None or series.is_multifile:
        return _Pages(series)
    dtype = series.dtype.newbyteorder(page.parent.byteorder)
    return RawArray(path, series.dataoffset, shape, dtype, series.axes.index("Y"))


def _ome_pixels(file: Any, number: int) -> ElementTree.Element | None:
    if not file.is_ome or file.series[0].kind not in ("ome", "mmstack"):
        return None
    try:
        found = ElementTree.fromstring(file.ome_metadata).findall("{*}Image/{*}Pixels")
    except ElementTree.ParseError:  # Micro-Manager leaves it blank when an acquisition is stopped
        return None
    return found[number] if number < len(found) else None


def _summary(file: Any) -> dict[str, Any]:
    return (file.micromanager_metadata or {}).get("Summary", {})


def _channel_names(file: Any, pixels: ElementTree.Element | None) -> list[str]:
    if pixels is None:
        return list(map(str, _summary(file).get("ChNames", [])))
    names = [each.get("Name", "") for each in pixels.findall("{*}Channel")]
    return names if all(names) else []


def _geometry(file: Any, pixels: ElementTree.Element | None) -> Geometry:
    if file.is_lsm:
        sizes = [1e6 * file.lsm_metadata[f"VoxelSize{axis}"] for axis in "ZYX"]
        return sized_geometry(sizes, ["um"] * 3)
    if pixels is not None and (pixels.get("PhysicalSizeX") or not file.is_micromanager):
        geometry = _ome_geometry(pixels)
    else:
        geometry = _imagej_geometry(file)
    if not file.is_micromanager:
        return geometry
    if file.series[0].kind == "mmstack" and "R" in file.series[0].axes:
        geometry = replace(geometry, origin=(0, 0, 0))  # it is the first position's only
    summary, plane = _summary(file), file.pages.first.tags.valueof("MicroManagerMetadata")
    pixel = summary.get("PixelSize_um") or (isinstance(plane, dict) and plane.get("PixelSizeUm"))
    own = sized_geometry([summary.get("z-step_um"), pixel, pixel], ["um"] * 3)
    if geometry.unit is None:
        return own if own.unit else geometry
    depth = own.spacing[0] * METRES["micrometer"] / METRES[geometry.unit]
    stated = not isnan(geometry.spacing[0])
    return geometry if stated else replace(geometry, spacing=(depth, *geometry.spacing[1:]))


def _ome_geometry(pixels: ElementTree.Element) -> Geometry:
    sizes = [pixels.get(f"PhysicalSize{axis}") for axis in "ZYX"]
    geometry = sized_geometry(sizes, [pixels.get(f"PhysicalSize{a}Unit", "µm") for a in "ZYX"])
    plane = pixels.find("{*}Plane")
    stage = {} if plane is None else plane.attrib
    unit, factors = common_unit([*(stage.get(f"Position{a}Unit") for a in "ZYX"), geometry.unit])
    places = [float(stage.get(f"Position{axis}", 0)) for axis in "ZYX"]
    origin = np.nan_to_num(np.multiply(places, factors[:3]), posinf=0, neginf=0)
    return replace(geometry, unit=unit).changed(origin=origin)


def _imagej_geometry(file: Any) -> Geometry:
    """tifffile's own metadata is read alike. A bare resolution is for printing, and has no z."""
    page, imagej = file.pages.first, file.imagej_metadata or {}
    stated = imagej or (file.shaped_metadata or [{}])[0]
    across, down = (1 / stated_size(value) for value in page.resolution)
    if not {"unit", "spacing"} & stated.keys():
        return Geometry((nan, nan if down == across else down / across, nan))
    units = [stated.get(f"{axis}unit", stated.get("unit")) for axis in ("z", "y", "")]
    unit, per = unit_name(units[2]), _RESOLUTION_UNITS.get(page.tags.valueof("ResolutionUnit"))
    # Micro-Manager counts pixels per centimetre, and names another unit for showing them.
    # Other writers leave this tag at a default, so there it counts only to mend an absurd size.
    if unit and per and ((imagej and per != "inch") or across < 1e-3):
        down, across = (size * METRES[per] / METRES[unit] for size in (down, across))
    if unit is None and "spacing" not in stated and down == across == 1:
        down = across = nan  # the unit is "pixel"
    sizes = [stated_size(stated.get("spacing")), down, across]
    offsets = [-float(imagej.get(f"{axis}origin", 0)) for axis in "zyx"]
    return sized_geometry(sizes, units, offsets * np.nan_to_num(sizes, nan=1))


class _Pages:
    """Compressed or scattered pages as an array. Only the strips or tiles needed are decoded."""

    def __init__(self, series: Any) -> None:
        self._pages, key = list(series), series.keyframe
        self._path = Path(key.parent.filehandle.path)
        self.shape, self.dtype = tuple(series.shape), series.dtype
        *_, height, width, samples = sizes = key.shaped  # planar samples and depth come first
        if len(self._pages) * prod(sizes) != prod(self.shape):
            raise cut_off(self._path)
        tile = (key.tiledepth, key.tilelength, key.tilewidth)
        strip = (1, key.rowsperstrip or height, width)
        self._segment = (1, *(tile if key.is_tiled else strip), samples)
        self._grid = [-(-size // step) for size, step in zip(sizes, self._segment, strict=True)]
        # The array's last long axes are the page's long axes.
        of_page, own = ([n for n, size in enumerate(it) if size > 1] for it in (sizes, self.shape))
        self._in_page = dict(zip(own[len(own) - len(of_page) :], of_page, strict=True))
        self.chunks = tuple(
            self._segment[self._in_page[axis]] if axis in self._in_page else 1
            for axis in range(len(self.shape))
        )

    def __getitem__(self, index: Index) -> np.ndarray:
        window = [slice(0, 1)] * 5
        for axis, n in self._in_page.items():
            window[n] = index[axis]
        outer = [axis for axis in range(len(index)) if axis not in self._in_page]
        places = list(product(*(range(index[n].start, index[n].stop) for n in outer)))
        block = np.zeros([len(places), *(part.stop - part.start for part in window)], self.dtype)
        for target, place in zip(block, places, strict=True):
            number = np.ravel_multi_index(place, [self.shape[n] for n in outer]) if outer else 0
            self._read_page(self._pages[number], tuple(window), target)
        return block.reshape([part.stop - part.start for part in index])

    def _read_page(self, page: Any, window: Index, target: np.ndarray) -> None:
        if page is None:
            raise ImageError(f"A plane of {self._path}, or its file, is missing.")
        key, path = page.keyframe, Path(page.parent.filehandle.path)
        decode = partial(key.decode, jpegtables=page.jpegtables, jpegheader=key.jpegheader)
        with path.open("rb") as file:
            for cell, into, out_of in chunks_under(window, self._segment):
                number = int(np.ravel_multi_index(cell, self._grid))
                if length := page.databytecounts[number]:  # sparse files leave tiles out
                    file.seek(page.dataoffsets[number])
                    if len(data := file.read(length)) < length:
                        raise cut_off(path)
                    target[into] = decode(data, number)[0][None][out_of]
