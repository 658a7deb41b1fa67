"""Whether reading a file ten times as large takes no more memory, and ten times as long."""

from operator import call
from pathlib import Path
from tempfile import TemporaryDirectory

import mrcfile
import nibabel
import numpy as np
import SimpleITK as sitk
import tifffile

from benchmarks.harness import Goal, best_seconds, in_fresh_process, peak_megabytes
from brickwalk.io.images import open_image
from brickwalk.volume.box import Box
from tests.io.images.microscopes import write_czi, write_lif, write_n5, write_nd2

PLANES = 16  # read at a time
WRITERS = {
    "a.czi": lambda path, volume: write_czi(path, volume[None, :, None]),
    "a.nd2": lambda path, volume: write_nd2(path, volume[None, :, None]),
    "a.lif": lambda path, volume: write_lif(path, {"a": volume[None, :, None]}),
    "a.n5": write_n5,
    "a.mrc": mrcfile.write,
    "a.npy": np.save,
    "a.mha": lambda path, volume: sitk.WriteImage(sitk.GetImageFromArray(volume), path, True),
    "a.mgz": lambda path, volume: nibabel.MGHImage(volume.T, np.eye(4)).to_filename(path),
    "a.tif": lambda path, volume: tifffile.imwrite(path, volume, compression="zlib"),
}


def run(quick: bool) -> list[Goal]:
    shape = (PLANES, 32, 32) if quick else (6 * PLANES, 512, 512)
    small = np.random.default_rng(0).integers(0, 16, shape, np.uint16)
    ratios = []
    for name, write in WRITERS.items():
        costs = []
        for times in (1, 10):
            with TemporaryDirectory() as folder:
                write(path := Path(folder, name), np.tile(small, (times, 1, 1)))
                costs.append((call if quick else in_fresh_process)(_read, path))
        (seconds, peak), (longer, higher) = costs
        ratios.append((longer / seconds, higher / peak))
    time, memory = np.max(ratios, axis=0)
    work = (
        f"reading a file of {10 * small.nbytes / 1e6:.0f} MB, over a tenth of it; the worst of "
        + ", ".join(name[1:] for name in WRITERS)
    )
    return [Goal(work, time, "at most", 12), Goal("its peak memory", memory, "at most", 1)]


def _read(path: Path) -> tuple[float, float]:
    def stream() -> None:
        image = open_image(path, cache_bytes=0)
        for box in Box.of(image.shape).tiles((PLANES, *image.shape[1:])):
            image.levels[0].blocks.read(box)
        image.close()

    return best_seconds(stream), peak_megabytes()
