"""Leica's LIF. liffile parses and decodes."""

from math import nan, prod
from threading import Lock
from typing import Any

import numpy as np

from brickwalk.io.images.dataset import Dataset, closed_on_error, in_words, require
from brickwalk.io.images.formats import reader
from brickwalk.io.images.location import Location
from brickwalk.io.images.placing import sized_geometry
from brickwalk.io.images.raw import cut_off
from brickwalk.io.images.virtual import Index, stacked
from brickwalk.volume.image import Geometry

_WAVELENGTHS = "λΛ"


@reader("LIF", ".lif")
def read(location: Location) -> Dataset:
    file = require("liffile", "Leica LIF").LifFile(location.path)
    with closed_on_error(file.close):
        return _dataset(file, location)


def _dataset(file: Any, location: Location) -> Dataset:
    images = {each.path: each for each in file.images if not each.is_flim and "Y" in each.sizes}
    part = location.choose({name: in_words(e.shape, e.dtype) for name, e in images.items()})
    image = images[part]
    block = file.memory_blocks.get(image.xml_element.find("Memory").get("MemoryBlockID"))
    room = block and min(block.size, location.path.stat().st_size - block.offset)
    if not room or prod(image.shape) * image.dtype.itemsize > room:
        raise cut_off(location.path)
    inner = image.frames.frame_sizes
    outer = {name: size for name, size in image.sizes.items() if name not in inner}
    counts, shape, lock = tuple(outer.values()), tuple(inner.values()), Lock()

    def frame(number: int, index: Index) -> np.ndarray:
        place = dict(zip(outer, map(int, np.unravel_index(number, counts)), strict=True))
        with lock:
            return image.frame(**place)[index]

    spectral = [name for name in outer if name in _WAVELENGTHS and "C" not in outer][:1]
    letters = (
        n.lower() if n in {*"TCZYXS"} else "c" if n in spectral else "p" for n in outer | inner
    )
    channels = image.xml_element.findall("Data/Image/ImageDescription/Channels/*")
    return Dataset(
        "LIF",
        "".join(letters),
        [stacked(np.arange(prod(counts)).reshape(counts), shape, shape, image.dtype, frame)],
        [_geometry(image)],
        channel_names=[channel.get("LUTName", "") for channel in channels],
        part=part if len(images) > 1 else None,
        close=file.close,
    )


def _geometry(image: Any) -> Geometry:
    """A length is in metres, from the first voxel's centre to the last one's."""
    sizes = {}
    for axis in image.xml_element.findall("Data/Image/ImageDescription/Dimensions/*"):
        if (steps := int(axis.get("NumberOfElements")) - 1) and axis.get("Unit") == "m":
            sizes[axis.get("DimID")] = 1e6 * float(axis.get("Length")) / steps
    return sized_geometry([sizes.get(number, nan) for number in "321"], ["um"] * 3)
