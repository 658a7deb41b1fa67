"""Seed files: tables, 3D Slicer markups, ImageJ regions and label images."""

import os
from dataclasses import replace
from pathlib import Path

from brickwalk.errors import ImageError, SeedError
from brickwalk.io.images import can_open
from brickwalk.io.seeds.imagej import holds_rois, read_rois
from brickwalk.io.seeds.label_image import read_label_image
from brickwalk.io.seeds.markups import read_markups
from brickwalk.io.seeds.table import read_table
from brickwalk.seeds.checks import checked_label
from brickwalk.seeds.seed import Seed
from brickwalk.volume.image import Image

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".fcsv")


def read_seeds(
    path: str | os.PathLike[str],
    image: Image,
    *,
    label: int | None = None,
    physical: bool = False,
    background: int | None = None,
) -> list[Seed]:
    """The seeds of a file, in voxels of `image`, numbered in the order in which they apply.

    `label` is given to all of them. Otherwise, the file's label `background` becomes 0.
    """
    file = Path(path)
    label = None if label is None else checked_label(label)
    try:
        if file.suffix.lower() == ".json" and file.name != "zarr.json":
            seeds = read_markups(file, image, label)
        elif holds_rois(file):
            seeds = read_rois(file, image, label)
        elif file.suffix.lower() not in TEXT_SUFFIXES and (file.is_dir() or can_open(file)):
            seeds = read_label_image(file, image, label)
        else:
            seeds = read_table(file, image, label, physical)
    except OSError as error:
        raise SeedError(f"Cannot read the seed file {path}: {error.strerror or error}.") from error
    except (ImageError, SeedError) as error:
        named = str(error) if str(path) in str(error) else f"{path}: {error}"
        raise SeedError(named) from error
    if label is None and background is not None:
        seeds = [replace(seed, label=0) if seed.label == background else seed for seed in seeds]
    return [replace(seed, id=number) for number, seed in enumerate(seeds)]
