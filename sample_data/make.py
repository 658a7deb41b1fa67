"""Write the generated sample into a folder: python sample_data/make.py [FOLDER]"""

import shutil
import sys
from pathlib import Path

from brickwalk.io import ngff
from brickwalk.io.sample import UNIT, make_sample
from brickwalk.io.zarr_array import ArrayLayout, ZarrArray
from brickwalk.volume.box import Box
from brickwalk.volume.image import Geometry


def write_sample(folder: Path) -> None:
    sample = make_sample()
    depth, height, width = sample.image.shape
    halved = sample.image.reshape(depth // 2, 2, height // 2, 2, width // 2, 2).mean(axis=(1, 3, 5))
    geometry = Geometry(sample.spacing, unit=UNIT)
    geometries = [geometry, geometry.coarser((2, 2, 2))]

    store = folder / "cells.zarr"
    shutil.rmtree(store, ignore_errors=True)
    ngff.write_group(store, "0.4", ngff.multiscales("cells", geometries, ArrayLayout()))
    for number, level in enumerate([sample.image, halved.round().astype(sample.image.dtype)]):
        array = ZarrArray(
            store / str(number), level.shape, (32, 64, 64), level.dtype, compressor="zstd"
        )
        array.create()
        array.write(Box.of(level.shape), level)

    rows = zip(sample.points.tolist(), sample.labels.tolist(), strict=True)
    lines = [f"{index},{z},{y},{x},{label}\n" for index, ((z, y, x), label) in enumerate(rows)]
    (folder / "seeds.csv").write_text("".join(["index,axis-0,axis-1,axis-2,label\n", *lines]))


if __name__ == "__main__":
    write_sample(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent)
