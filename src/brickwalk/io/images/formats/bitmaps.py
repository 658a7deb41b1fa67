"""PNG, JPEG and BMP. Pillow decodes."""

from pathlib import Path

import numpy as np

from brickwalk.io.images.dataset import Dataset, require
from brickwalk.io.images.formats import reader
from brickwalk.io.images.location import Location
from brickwalk.io.images.virtual import Index, VirtualArray

_NAME = "PNG, JPEG or BMP"


@reader(_NAME, ".png", ".jpg", ".jpeg", ".bmp", ".jp2")
def read(location: Location) -> Dataset:
    path = location.path
    with require("PIL.Image", _NAME).open(path) as picture:
        mode, paletted = picture.mode, picture.mode in ("P", "PA") and not location.as_stored
        if paletted:
            colours = np.reshape(picture.getpalette(), (-1, 3))
            mode = "RGB" if np.ptp(colours, axis=1).any() else "L"
        elif mode == "CMYK" and not location.as_stored:
            mode = "RGB"
        layout = require("PIL.ImageMode", _NAME).getmode(mode)
        shape, format = (picture.height, picture.width, len(layout.bands)), picture.format
    array = VirtualArray(shape, shape, np.dtype(layout.typestr), lambda i: _pixels(path, mode, i))
    axes = "yxs" if shape[2] >= 3 else "yx?"
    return Dataset(format, axes, [array], header={"paletted": paletted})


def _pixels(path: Path, mode: str, index: Index) -> np.ndarray:
    with require("PIL.Image", _NAME).open(path) as picture:
        picture.info.pop("transparency", None)
        converted = picture if picture.mode == mode else picture.convert(mode)
        return np.atleast_3d(np.asarray(converted))[index]
