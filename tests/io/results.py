"""Images and results that are made by hand, so that exports are tested apart from the walker."""

from dataclasses import replace

import numpy as np

from brickwalk.io.export import export
from brickwalk.io.images import open_image
from brickwalk.seeds.styles import default_style
from brickwalk.volume.box import Box
from brickwalk.volume.image import Geometry
from brickwalk.volume.levels import plan_levels

COS, SIN = np.cos(0.3), np.sin(0.3)
OBLIQUE = Geometry(
    spacing=(2.5, 0.75, 0.5),
    origin=(30.0, -20.0, 10.0),
    direction=((COS, -SIN, 0.0), (SIN, COS, 0.0), (0.0, 0.0, -1.0)),
    unit="millimeter",
    patient_space=True,
)
MICROSCOPE = Geometry(spacing=(2.0, 0.5, 0.25), origin=(4.0, 10.0, -3.0), unit="micrometer")


def blank_image(shape, geometry=None):
    image = open_image(np.broadcast_to(np.uint8(0), shape))
    if geometry is None:
        return image
    return replace(image, levels=(replace(image.levels[0], geometry=geometry),))


def blobs(shape, values=(0, 1, 2), seed=0):
    """Blocks of five voxels, each with one of `values`."""
    coarse = np.random.default_rng(seed).choice(values, [size // 5 + 1 for size in shape])
    fine = coarse[np.ix_(*(np.arange(size) // 5 for size in shape))]
    return fine.astype(np.min_scalar_type(max(values)))


class Patchwork:
    """A `Labelling` that is `outside` everywhere but in one array, which lies at `start`."""

    def __init__(self, array, shape=None, start=(0, 0, 0), outside=0):
        self.array = array.reshape((1,) * (3 - array.ndim) + array.shape)
        self.place = Box(start, tuple(np.add(start, self.array.shape).tolist()))
        self.levels = plan_levels(shape or self.array.shape, (1.0, 1.0, 1.0))
        self.outside = outside
        self.label_values = tuple(np.union1d(array, [outside] if shape else array).tolist())
        self.dtype = array.dtype
        self.voxels_read = 0

    def labels(self, level, box):
        self.voxels_read += box.size
        block = np.full(box.shape, self.outside, self.dtype)
        sides = zip(*box, self.levels[level].factors, *self.place, strict=True)
        targets, sources = [], []
        for start, stop, factor, first, last in sides:
            fine = np.arange(start, stop) * factor
            targets.append(np.flatnonzero((fine >= first) & (fine < last)))
            sources.append(fine[targets[-1]] - first)
        block[np.ix_(*targets)] = self.array[np.ix_(*sources)]
        return block

    def probability(self, label, level, box):
        rest = 0.25 / (len(self.label_values) - 1)
        return np.where(self.labels(level, box) == label, 0.75, rest).astype(np.float32)

    def partition(self, box):
        side = max(32, 1 << (max(box.shape) - 1).bit_length() - 1)
        if not (box & self.place).size:
            yield box, self.outside
        elif max(box.shape) > 32:
            for part in box.tiles((side,) * 3):
                yield from self.partition(part)
        else:
            present = np.unique(self.labels(0, box))
            yield box, int(present[0]) if len(present) == 1 else None


def write(path, result, image=None, styles=None, **options):
    """Export `result`, which is an array or a `Patchwork`."""
    labelling = result if isinstance(result, Patchwork) else Patchwork(result)
    shape = labelling.levels[0].shape if labelling is result else result.shape
    styles = {label: default_style(label) for label in labelling.label_values} | (styles or {})
    options = {"measure": lambda _: [], "seeds": (), **options}
    export(path, labelling, image or blank_image(shape), styles, **options)
    return path


def contents(folder):
    """Every path under a folder, with the bytes of the files."""
    return {
        path.relative_to(folder): path.read_bytes() if path.is_file() else None
        for path in folder.rglob("*")
    }
