"""OME-Zarr and plain zarr: finding the image in a hierarchy, and its levels."""

from dataclasses import dataclass, replace
from math import prod
from pathlib import Path
from typing import Any

from brickwalk.errors import ImageError
from brickwalk.io.images.attributes import plain_dataset
from brickwalk.io.images.axes import guess_axes
from brickwalk.io.images.dataset import Dataset, in_words, natural_order
from brickwalk.io.images.formats import reader
from brickwalk.io.images.formats.zarr.multiscales import oriented, parse_multiscale
from brickwalk.io.images.formats.zarr.stores import StorePath
from brickwalk.io.images.location import METADATA_FILES, Location
from brickwalk.io.images.placing import UNSTATED
from brickwalk.io.ngff import OWN_KEY

_MOST_NODES = 10_000
_MOST_DEPTH = 6


@dataclass(frozen=True)
class _Metadata:
    version: int
    attributes: dict[str, Any]
    array: dict[str, Any] | None

    @property
    def ome(self) -> dict[str, Any]:
        nested = self.attributes.get("ome")
        return nested if isinstance(nested, dict) else self.attributes

    @property
    def is_image(self) -> bool:
        return self.array is not None or bool(self.ome.get("multiscales"))


@reader("zarr", ".zip", ".ozx", magic=rb"PK\x03\x04", markers=METADATA_FILES)
def read(location: Location) -> Dataset:
    place, part = location.place, location.part
    top = StorePath.at(place)
    node, metadata = top / (part or ""), _metadata(top / (part or ""))
    if metadata is None and part is None:
        raise ImageError(
            f"There is no zarr image at {place}: it has no zarr.json or .zattrs."
            + " Other formats must be downloaded first." * isinstance(place, str)
        )
    for _ in range(_MOST_DEPTH):
        if metadata and metadata.is_image:
            return _dataset(node, metadata, part)
        # Below a group that was named, such as a well, only its own images are candidates.
        holder = node if metadata else top
        prefix = holder.path[len(top.path) :]
        choices = {prefix + name: words for name, words in _images_in(holder).items()}
        part = replace(location, part=None if metadata else part).choose(choices)
        node, metadata = top / part, _metadata(top / part)
    raise ImageError(f"{node} is listed as an image, but is none.")


def _metadata(node: StorePath) -> _Metadata | None:
    refusal = None
    try:
        if (content := node.json("zarr.json")) is not None:
            array = content if content.get("node_type") == "array" else None
            return _Metadata(3, _mapping(content.get("attributes")), array)
    except ValueError as error:
        refusal = _only_if_denied(error)
    found = {}
    for name in (".zattrs", ".zarray", ".zgroup"):
        try:
            found[name] = node.json(name)
        except ValueError as error:
            refusal = _only_if_denied(error)
        if found.get(".zarray") or "multiscales" in (found.get(".zattrs") or {}):
            break
    if any(content is not None for content in found.values()):
        return _Metadata(2, found.get(".zattrs") or {}, found.get(".zarray"))
    if refusal:
        raise refusal
    return None


def _only_if_denied(error: ValueError) -> ValueError:
    """A bucket that may not be listed denies access to files that do not exist."""
    if not str(error).startswith("PERMISSION_DENIED"):
        raise error
    return error


def _mapping(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _images_in(holder: StorePath) -> dict[str, str]:
    """The images below a group. Wells are not entered: a plate may have thousands."""
    images: dict[str, str] = {}
    pending = [""]
    for visited, path in enumerate(pending):
        if visited > _MOST_NODES:
            raise ImageError(f"{holder} has over {_MOST_NODES} groups. Name the image's own path.")
        metadata = _metadata(holder / path)
        if metadata is None:
            continue
        if metadata.array is not None:
            kind = metadata.array.get("data_type") or metadata.array.get("dtype")
            if len(shape := metadata.array.get("shape", ())) >= 2:
                images[path.rstrip("/")] = in_words(shape, kind)
        elif metadata.is_image:
            name = _mapping(metadata.ome["multiscales"][0]).get("name")
            images[path.rstrip("/")] = str(name or "")
        elif wells := _mapping(metadata.ome.get("plate")).get("wells"):
            images |= {f"{path}{well['path']}": "well" for well in wells}
        elif path.count("/") < _MOST_DEPTH:
            pending += [f"{path}{name}/" for name in _children(holder / path, metadata)]
    return images


def _children(node: StorePath, metadata: _Metadata) -> list[str]:
    if fields := _mapping(metadata.ome.get("well")).get("images"):
        return [field["path"] for field in fields]
    if names := node.children() or metadata.ome.get("labels"):
        return sorted(names, key=natural_order)
    if "bioformats2raw.layout" not in metadata.ome:
        return []
    series: list[str] = []
    while len(series) <= _MOST_NODES and _metadata(node / str(len(series))):
        series.append(str(len(series)))
    return series


def _dataset(node: StorePath, metadata: _Metadata, part: str | None) -> Dataset:
    if metadata.array is None:
        return _pyramid(node, metadata, part)
    names = metadata.array.get("dimension_names") or metadata.attributes.get("_ARRAY_DIMENSIONS")
    array, paths = node.array(metadata.array), _local_files(node, [node])
    return plain_dataset("zarr", [array], metadata.attributes, names, paths=paths, part=part)


def _pyramid(node: StorePath, metadata: _Metadata, part: str | None) -> Dataset:
    blocks = metadata.ome["multiscales"]
    block = blocks[0] if isinstance(blocks, list) else blocks
    try:
        multiscale = parse_multiscale(block)
        geometries = oriented(multiscale.geometries, metadata.attributes.get(OWN_KEY))
    except ImageError as error:
        raise ImageError(f"The OME-Zarr metadata of {node} cannot be used: {error}.") from error
    nodes = [node / path for path in multiscale.paths]
    levels = (_level(each, metadata.version, needed=each is nodes[0]) for each in nodes)
    arrays = {number: array for number, array in enumerate(levels) if array is not None}
    axes = multiscale.axes or guess_axes(arrays[0].shape, None)
    for number, array in arrays.items():
        if len(array.shape) != len(axes):
            raise ImageError(f"{nodes[number]} has the shape {array.shape}, but the axes {axes}.")
    order = sorted(arrays, key=lambda number: -prod(arrays[number].shape))
    return Dataset(
        f"OME-Zarr {metadata.ome.get('version') or block.get('version') or ''}".strip(),
        axes,
        [arrays[number] for number in order],
        [geometries[number] for number in order] if multiscale.axes else [UNSTATED],
        channel_names=_channel_names(metadata),
        paths=_local_files(node, nodes),
        part=part,
    )


def _channel_names(metadata: _Metadata) -> list[str]:
    channels = _mapping(metadata.ome.get("omero")).get("channels")
    names = [_mapping(each).get("label") for each in channels] if isinstance(channels, list) else []
    names = names or _mapping(metadata.attributes.get(OWN_KEY)).get("channels", [])
    return list(map(str, names)) if all(names) else []


def _level(node: StorePath, version: int, needed: bool) -> Any | None:
    """A coarse level that is listed but missing can be derived."""
    if (metadata := node.json("zarr.json" if version == 3 else ".zarray")) is not None:
        return node.array(metadata)
    if needed:
        raise ImageError(f"The full-resolution array {node} is missing.")
    return None


def _local_files(group: StorePath, arrays: list[StorePath]) -> list[Path]:
    """An array's metadata is rewritten with it, and so dates it."""
    folders = [node.folder for node in arrays if node.folder]
    files = [folder / name for folder in folders for name in ("zarr.json", ".zarray")]
    return [*filter(None, [group.folder]), *folders, *filter(Path.exists, files)]
