"""MINC 1, which is netCDF, and MINC 2, which is HDF5. nibabel reads and scales the voxels."""

from threading import Lock

import numpy as np

from brickwalk.io.images.dataset import Dataset, require
from brickwalk.io.images.formats import reader
from brickwalk.io.images.formats.nifti import geometry_in_ras
from brickwalk.io.images.location import Location
from brickwalk.io.images.virtual import Index, VirtualArray


@reader("MINC", ".mnc", ".mnc.gz")
def read(location: Location) -> Dataset:
    nibabel = require("nibabel", "MINC")
    with location.path.open("rb") as raw:
        kind = nibabel.Minc2Image if raw.read(4) == b"\x89HDF" else nibabel.Minc1Image
    file = kind.from_file_map(kind.make_file_map({"image": str(location.path)}))
    shape, lock = tuple(map(int, file.shape)), Lock()

    def voxels(index: Index) -> np.ndarray:
        with lock:
            return np.asarray(file.dataobj[index], np.float32)

    array = VirtualArray(shape, (1,) * (len(shape) - 2) + shape[-2:], np.dtype(np.float32), voxels)
    affine = file.affine[:, [2, 1, 0, 3]]  # its axes come slowest first
    return Dataset("MINC", "ctzyx"[-len(shape) :], [array], [geometry_in_ras(affine, "millimeter")])
