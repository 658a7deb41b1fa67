"""Nikon's ND2. The nd2 package parses and decodes."""

import io
from math import nan, prod
from threading import Lock
from typing import Any

import numpy as np

from brickwalk.errors import ImageError
from brickwalk.io.images.dataset import Dataset, closed_on_error, require
from brickwalk.io.images.formats import reader
from brickwalk.io.images.location import Location
from brickwalk.io.images.placing import sized_geometry
from brickwalk.io.images.raw import DEFLATE_RATIO
from brickwalk.io.images.virtual import Index, stacked

_MOST_FRAMES = 2**24


class _Unmapped(io.BufferedReader):
    """Keeps nd2 from mapping the file: mapped pages count as memory."""

    def fileno(self) -> int:
        raise io.UnsupportedOperation


@reader("ND2", ".nd2", magic=rb"\xda\xce\xbe\x0a")
def read(location: Location) -> Dataset:
    nd2, stream = require("nd2", "Nikon ND2"), _Unmapped(io.FileIO(location.path))
    with closed_on_error(stream.close):
        return _dataset(nd2.ND2File(stream), location)


def _dataset(file: Any, location: Location) -> Dataset:
    loops = {axis: size for axis, size in file.sizes.items() if axis not in "CYXS"}
    shape = tuple(file.sizes.get(axis, 1) for axis in "CYXS")
    frames, taken = prod(loops.values()), file.attributes.sequenceCount
    room = location.path.stat().st_size * (DEFLATE_RATIO if file.attributes.compressionType else 1)
    if frames > _MOST_FRAMES or max(taken, 1) * prod(shape) * file.dtype.itemsize > room:
        raise ImageError(f"{location.place} is damaged or cut off: it is too small for its frames.")
    lock = Lock()

    def frame(number: int, index: Index) -> np.ndarray:
        with lock:
            return file.read_frame(number).reshape(shape)[index]

    numbers = np.arange(frames).reshape([*loops.values()])
    channels = getattr(file.metadata, "channels", None) or []
    known = channels[0].volume.axesCalibrated if channels else (False,) * 3
    sizes = [size if stated else nan for size, stated in zip(file.voxel_size(), known, strict=True)]
    stopped = f"Only {taken:,} of the {frames:,} frames were taken. The rest are blank."
    return Dataset(
        "ND2",
        "".join(axis.lower() if axis in "TZ" else "p" for axis in loops)
        + ("cyxs" if shape[3] == 3 else "cyx?"),
        [stacked(numbers, shape, shape, file.dtype, frame)],
        [sized_geometry(sizes[::-1], ["um"] * 3)],
        channel_names=[channel.channel.name for channel in channels],
        cautions=[stopped] * (taken < frames),
        close=file.close,
    )
