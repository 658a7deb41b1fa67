"""NumPy's .npy. Only the header is parsed, so nothing is ever unpickled."""

from numpy.lib import format as npy

from brickwalk.io.images.axes import guess_axes
from brickwalk.io.images.dataset import Dataset
from brickwalk.io.images.formats import reader
from brickwalk.io.images.location import Location
from brickwalk.io.images.raw import RawArray
from brickwalk.io.images.virtual import VirtualArray


@reader("NumPy", ".npy", magic=rb"\x93NUMPY")
def read(location: Location) -> Dataset:
    with location.path.open("rb") as file:
        first = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
        shape, fortran_order, dtype = read_header(file)
        offset = file.tell()
    axes = guess_axes(shape, dtype)
    if not fortran_order:
        array = RawArray(location.path, offset, shape, dtype, axes.index("y"))
        return Dataset("NumPy", axes, [array], guessed=True)
    stored = RawArray(location.path, offset, shape[::-1], dtype, axes[::-1].index("y"))
    turned = VirtualArray(shape, stored.chunks[::-1], dtype, lambda index: stored[index[::-1]].T)
    return Dataset("NumPy", axes, [turned], guessed=True)
