"""Exports. The end of the file's name chooses the format."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from brickwalk.errors import BrickwalkWarning, ExportError
from brickwalk.io import ngff
from brickwalk.io.export.context import Export
from brickwalk.io.export.label_group import find_parent, holds_only_labels, label_colors, labels_in
from brickwalk.io.export.objects import split
from brickwalk.io.export.omezarr import MARK
from brickwalk.io.output import check_file, check_writable, local_path, refuse_overlap, staged
from brickwalk.progress import OnProgress, ignore_progress
from brickwalk.seeds.seed import Seed
from brickwalk.seeds.styles import LabelStyle
from brickwalk.settings import usable_cores
from brickwalk.volume.image import Image
from brickwalk.volume.labelling import Labelling
from brickwalk.volume.streaming import Run, in_threads

__all__ = [
    "FORMATS",
    "SEED_FILE",
    "check_target",
    "export",
    "holds_only_labels",
    "label_colors",
    "labels_in",
    "needs_result",
]


class Format(NamedTuple):
    writer: str  # "module.function", which takes a path and an Export
    needs: str | None = None  # a package that only the `all` extra brings
    options: tuple[str, ...] = ()
    holds: str = "shear"  # the most of a geometry: "spacing", "rotation" or "shear"


SEED_FILE = "seeds.csv"
OME_ZARR = Format("omezarr.write_store", options=("probabilities", "version"), holds="spacing")
FORMATS = {
    ".zarr": OME_ZARR,
    ".ome.tif": Format("tiff.write_ome_tiff", "tifffile", holds="spacing"),
    ".ome.tiff": Format("tiff.write_ome_tiff", "tifffile", holds="spacing"),
    ".tif": Format("tiff.write_tiff", "tifffile", holds="spacing"),
    ".tiff": Format("tiff.write_tiff", "tifffile", holds="spacing"),
    ".nii.gz": Format("nifti.write_nifti_gz", "nibabel", holds="rotation"),
    ".nii": Format("nifti.write_nifti", "nibabel", holds="rotation"),
    ".nrrd": Format("nrrd.write_nrrd"),
    ".mrc": Format("mrc.write_mrc", "mrcfile", holds="spacing"),
    ".ply": Format("meshes.write_ply", "skimage", ("label",)),
    ".obj": Format("meshes.write_obj", "skimage", ("label",)),
    ".stl": Format("meshes.write_stl", "skimage", ("label",)),
    SEED_FILE: Format("tables.write_seeds"),
    ".csv": Format("tables.write_measurements"),
}


def export(
    path: str | os.PathLike[str],
    labelling: Labelling,
    image: Image,
    styles: Mapping[int, LabelStyle],
    *,
    measure: Callable[[Labelling], list[dict[str, Any]]],
    seeds: Sequence[Seed],
    overwrite: bool = False,
    on_progress: OnProgress = ignore_progress,
    run: Run | None = None,
    workers: int | None = None,
    protect: Sequence[Path] = (),
    **options: Any,
) -> None:
    """Write the result to `path`, whole or not at all.

    `options` are those of `FORMATS`, or `objects` with perhaps the one `label` to split.
    """
    check_target(path, image, overwrite=overwrite, protect=protect, **options)
    target = local_path(path)
    threads = workers or usable_cores()
    options, run = _given(options), run or partial(in_threads, threads=threads)
    whole = Export(labelling, image, styles, measure, seeds, on_progress, run, threads)
    if not options.pop("objects", False):
        _write(target, whole, overwrite, options)
        return
    folder = next(folder for folder in target.parents if folder.exists())
    with split(labelling, folder, on_progress, threads, options.pop("label", None)) as objects:
        each = replace(
            whole,
            labelling=objects,
            styles=objects.styles(styles),
            measure=lambda labelling: objects.attributed(measure(labelling)),
            of_objects=True,
        )
        _write(target, each, overwrite, options)


def _write(target: Path, export: Export, overwrite: bool, options: dict[str, Any]) -> None:
    image = export.image
    if parent := find_parent(target, image):
        parent.add_labels(target.name, export, overwrite, "probabilities" in options)
        return
    chosen = _format_of(target)
    module, function = chosen.writer.split(".")
    write = getattr(import_module(f"{__name__}.{module}"), function)
    with staged(target, overwrite=overwrite) as draft:
        write(draft, export, **options)
    if loss := _loss(chosen, image):
        warnings.warn(f"{target.name} {loss}", BrickwalkWarning, stacklevel=3)


def check_target(
    path: str | os.PathLike[str],
    image: Image,
    *,
    overwrite: bool = False,
    protect: Sequence[Path] = (),
    **options: Any,
) -> None:
    """Raise now what `export` would raise before it writes, so that no solve is spent in vain."""
    target, options = local_path(path), _given(options)
    parent = find_parent(target, image)
    sources = [*image.paths, *([Path(image.location)] if image.location else [])]
    refuse_overlap(target, sources, "the source image", inside=parent is not None)
    refuse_overlap(target, protect, "the input")
    chosen = OME_ZARR if parent else _format_of(target)
    _check_options(target, chosen, options)
    if chosen is not OME_ZARR:
        check_file(target, overwrite=overwrite)
        return
    if parent:
        parent.check_fits(image, options.get("version"))
    makes_group = parent and not target.parent.exists()
    check_writable(target.parent if makes_group else target, overwrite=overwrite)
    ngff.check_replaceable(target, MARK, "the folder is not an earlier export")


def needs_result(path: str | os.PathLike[str]) -> bool:
    """Whether this export holds anything that has to be solved. Seeds alone do not."""
    return not str(path).lower().endswith(SEED_FILE)


def _loss(chosen: Format, image: Image) -> str | None:
    """Why other programs may not lay this export on its source."""
    geometry, module = image.geometry, chosen.writer.partition(".")[0]
    way_out = "so other programs will not lay it on its source. NRRD (.nrrd) can."
    if chosen.holds == "spacing" and not geometry.is_aligned:
        return f"cannot hold the directions of the image's axes, {way_out}"
    two_forms = image.header.get("forms differ")
    if module == "nrrd" and two_forms:
        return "follows the source's sform, which differs from its qform. NIfTI keeps both."
    if module != "nifti":
        return None
    if geometry.is_sheared and not two_forms:
        return (
            "holds the image's shear, as of a tilted gantry, in its sform only. ITK and 3D Slicer "
            "may ignore that and misplace it. NRRD (.nrrd) overlays everywhere."
        )
    if image.format == "NRRD" and geometry.unit not in (None, "millimeter"):
        return "has the source's unit, which ITK ignores in NRRD only. NRRD (.nrrd) overlays there."
    return None


def _format_of(path: Path) -> Format:
    for ending, chosen in FORMATS.items():
        if path.name.lower().endswith(ending):
            if chosen.needs and find_spec(chosen.needs) is None:
                raise ExportError(
                    f"Writing {ending} needs {chosen.needs}. Install napari-brickwalk[all]."
                )
            return chosen
    raise ExportError(
        f"Cannot tell which format {path.name} should have. End its name in .zarr, .tif, "
        ".nii.gz, .nrrd, .mrc, .csv, .ply, .obj or .stl."
    )


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: it for name, it in options.items() if it is not None and it is not False}


def _check_options(path: Path, chosen: Format, options: Mapping[str, Any]) -> None:
    names = options.keys() - chosen.options
    if "objects" in options:
        if options["objects"] is not True:
            raise ExportError(f"objects is True or False, not {options['objects']!r}: use label.")
        if "probabilities" in options or not needs_result(path):
            raise ExportError("Probabilities and seeds belong to labels, not to their objects.")
        names -= {"objects", "label"}
    for name in sorted(names):
        endings = [ending for ending, other in FORMATS.items() if name in other.options]
        if not endings:
            raise ExportError(f"There is no export option {name!r}.")
        raise ExportError(f"{name} can be given for {', '.join(endings)}, but not for {path.name}.")
    if options.get("version", "0.4") not in ngff.VERSIONS:
        raise ExportError(f'version must be "0.4" or "0.5": {options["version"]!r}')
