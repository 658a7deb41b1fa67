"""The `labels` group of an OME-Zarr image: what it holds, and adding to it."""

import json
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from brickwalk.errors import ExportError, ImageError
from brickwalk.io import ngff
from brickwalk.io.export.context import Export
from brickwalk.io.export.omezarr import MARK, LabelPyramid, write_label_pyramid, write_probabilities
from brickwalk.io.images.formats.zarr.multiscales import parse_multiscale
from brickwalk.io.output import staged, writing
from brickwalk.io.zarr_array import ArrayLayout, Leading, write_json
from brickwalk.volume.image import Image

GROUP_FILES = {"0.4": (".zgroup", ".zattrs"), "0.5": ("zarr.json",)}
ARRAY_FILES = {"0.4": ".zarray", "0.5": "zarr.json"}


def labels_in(folder: Path) -> list[Path]:
    """The label images of a local OME-Zarr, which may be one itself."""
    if "image-label" in ngff.read_ome(folder):
        return [folder]
    return [folder / "labels" / name for name in ngff.read_ome(folder / "labels").get("labels", [])]


def holds_only_labels(folder: Path) -> bool:
    """The root of an export is an image only in name: it repeats its labels."""
    return "image-label" in ngff.read_ome(folder) or ngff.has_mark(folder, MARK)


def label_colors(folder: Path) -> dict[int, str]:
    """Those that a label image states, as "#rrggbbaa"."""
    entries = ngff.read_ome(folder).get("image-label", {}).get("colors", [])
    return {it["label-value"]: "#" + bytes(it["rgba"]).hex() for it in entries if "rgba" in it}


def find_parent(path: Path, image: Image) -> "ParentImage | None":
    """The image that `path` asks to be added to, if it has the form IMAGE/labels/NAME."""
    if path.parent.name != "labels" or path.name.startswith((".", "zarr.json")):
        return None
    folder = path.parent.parent
    ome = ngff.read_ome(folder)
    try:
        if "multiscales" not in ome:
            return None
        multiscale = ome["multiscales"][0]
        version = ome.get("version") or multiscale.get("version", "0.4")
        if version not in ngff.VERSIONS:
            raise ExportError(
                f"Labels can be added to OME-Zarr 0.4 and 0.5, but {folder} is {version}. "
                "Export to a .zarr of their own."
            )
        return ParentImage(folder, _read_pyramid(folder, path.name, multiscale, version, image))
    except (ImageError, OSError, LookupError, TypeError, ValueError, AttributeError) as error:
        raise ExportError(f"Cannot add labels to {folder}: its metadata is damaged.") from error


@dataclass(frozen=True)
class ParentImage:
    folder: Path
    pyramid: LabelPyramid

    def check_fits(self, image: Image, version: str | None) -> None:
        shape, layout = self.pyramid.shapes[0], self.pyramid.layout
        if shape != image.shape:
            raise ExportError(
                f"Cannot add labels of shape {image.shape} to {self.folder}, "
                f"whose shape is {shape}."
            )
        if any(axis.length != image.timepoints for axis in layout.leading):
            raise ExportError(f"{self.folder} has another number of time points than the image.")
        if version not in (None, layout.version):
            raise ExportError(
                f"{self.folder} is OME-Zarr {layout.version}, so its labels must be too."
            )

    def add_labels(self, name: str, export: Export, overwrite: bool, probabilities: bool) -> None:
        """Write everything aside, then move in the labels, then the files that list them."""
        group, version = self.folder / "labels", self.pyramid.layout.version
        with writing(group / name), ExitStack() as listings, ExitStack() as labels:
            if group.exists():
                draft = labels.enter_context(staged(group / name, overwrite=overwrite))
            else:
                draft = labels.enter_context(staged(group, overwrite=False)) / name
            write_label_pyramid(draft, export, self.pyramid)
            if probabilities:
                write_probabilities(draft / "probabilities", export, self.pyramid)
            listing = _listing(group, name, version)
            changed = self._consolidated(name, listing | _documents(draft, name, version))
            for file, content in listing.items():
                if group.exists():
                    changed[group / file] = content
                else:
                    write_json(draft.parent / file, content)
            for path, content in changed.items():
                write_json(listings.enter_context(staged(path, overwrite=True)), content)

    def _consolidated(self, name: str, documents: dict[str, Any]) -> dict[Path, Any]:
        """New contents for the files that keep a copy of the metadata, which readers trust."""
        changed, version = {}, self.pyramid.layout.version
        group = self.folder.resolve() / "labels"
        for folder in group.parents:
            if not (folder / GROUP_FILES[version][0]).exists():
                break
            file = folder / (".zmetadata" if version == "0.4" else "zarr.json")
            if not file.exists():
                continue
            content = _read_json(file)
            copy = (content.get("consolidated_metadata") or content).get("metadata")
            if copy is None:
                continue
            prefix = group.relative_to(folder).as_posix()
            for stale in [key for key in copy if key.startswith(f"{prefix}/{name}/")]:
                del copy[stale]
            for key, document in documents.items():
                copy[f"{prefix}/{key}".removesuffix("/zarr.json")] = document
            changed[file] = content
        return changed


def _read_pyramid(
    folder: Path, name: str, multiscale: dict[str, Any], version: str, image: Image
) -> LabelPyramid:
    """The image's own levels and transforms, with no channel axis, and time only in a series."""
    parsed = parse_multiscale(multiscale)
    letters = parsed.axes or ""
    space = [n for n, letter in enumerate(letters) if letter in "zyx"]
    times = [letters.index("t")] if "t" in letters and image.timepoints > 1 else []
    kept = times + space

    def narrowed(owner: dict[str, Any]) -> list[dict[str, Any]]:
        return [
            {"type": step["type"], step["type"]: [step[step["type"]][n] for n in kept]}
            for step in owner["coordinateTransformations"]
            if step["type"] != "identity"
        ]

    files = (folder / path.strip("/") / ARRAY_FILES[version] for path in parsed.paths)
    sizes = [dict(zip(letters, _read_json(file)["shape"], strict=True)) for file in files]
    shapes = [(each.get("z", 1), each["y"], each["x"]) for each in sizes]
    datasets = [
        {"path": str(number), "coordinateTransformations": narrowed(dataset)}
        for number, dataset in enumerate(multiscale["datasets"])
    ]
    own = {"name": name, "axes": [multiscale["axes"][n] for n in kept], "datasets": datasets}
    if multiscale.get("coordinateTransformations"):
        own["coordinateTransformations"] = narrowed(multiscale)
    if version == "0.4":
        own["version"] = version
    names = [axis["name"] for axis in multiscale["axes"]]  # arrays must name them just so
    leading = tuple(Leading(names[n], sizes[0]["t"], image.timepoint) for n in times)
    axes, spelt = "".join(letters[n] for n in space), tuple(names[n] for n in space)
    layout = ArrayLayout(axes, version, leading, spelt)
    return LabelPyramid(shapes, parsed.geometries, layout, {"multiscales": [own]})


def _listing(group: Path, name: str, version: str) -> dict[str, Any]:
    """The metadata files of the `labels` group, with `name` added to what they hold now."""
    file = GROUP_FILES[version][-1]
    content = _read_json(group / file) if (group / file).exists() else {}
    if version == "0.4":
        ome, files = content, {".zgroup": {"zarr_format": 2}, file: content}
    else:
        content.update(zarr_format=3, node_type="group")
        content.pop("consolidated_metadata", None)
        ome, files = content.setdefault("attributes", {}).setdefault("ome", {}), {file: content}
        ome["version"] = version
    ome["labels"] = list(dict.fromkeys([*ome.get("labels", []), name]))
    return files


def _documents(folder: Path, key: str, version: str) -> dict[str, Any]:
    """Every metadata file from `folder` down, without listing any chunks."""
    files = [folder / file for file in sorted({*GROUP_FILES[version], ARRAY_FILES[version]})]
    documents = {f"{key}/{file.name}": _read_json(file) for file in files if file.exists()}
    if not any("shape" in document for document in documents.values()):
        for child in sorted(filter(Path.is_dir, folder.iterdir())):
            documents |= _documents(child, f"{key}/{child.name}", version)
    return documents


def _read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (TypeError, ValueError) as error:
        raise ExportError(f"Cannot add labels: {path} is damaged.") from error
