"""Labels and probabilities as OME-Zarr, at a cost that follows the objects, not the volume."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import islice
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from brickwalk.io import ngff
from brickwalk.io.export.coarse import CoarseLevel
from brickwalk.io.export.context import Export, counted
from brickwalk.io.export.occupancy import chunk_shape, occupied_chunks
from brickwalk.io.zarr_array import ArrayLayout, ZarrArray
from brickwalk.volume.box import Int3
from brickwalk.volume.image import Geometry
from brickwalk.volume.labelling import Labelling
from brickwalk.volume.pooling import is_constant
from brickwalk.volume.streaming import in_threads

LABELS_NAME = "segmentation"
MARK = {"output": LABELS_NAME}
CHUNKS_PER_TASK = 8

WORTH_A_FILL = 2**30
"""Some readers take a missing chunk for 0, so another fill value has to save this many voxels."""

DENSE_PROBABILITIES = 2**28
"""A level with more values than this, over all labels, keeps only the chunks near the objects."""


class LabelPyramid(NamedTuple):
    """The pyramid that the labels are to have."""

    shapes: list[Int3]
    geometries: list[Geometry]
    layout: ArrayLayout
    multiscales: dict[str, Any]


class Chunk(NamedTuple):
    array: ZarrArray
    position: Int3
    block: np.ndarray


def write_store(
    path: Path, export: Export, probabilities: bool = False, version: str = "0.4"
) -> None:
    """A stand-alone OME-Zarr. Its root must be an image, so it shows the labels' own arrays."""
    image = export.image
    layout = ArrayLayout("zyx"[-image.ndim :], version)
    if len(image.levels) > 1:
        shapes = [level.blocks.shape for level in image.levels]
        geometries = [level.geometry for level in image.levels]
    else:
        shapes = [level.shape for level in export.labelling.levels]
        geometries = _walker_geometries(export)
    root = ngff.multiscales(image.name, geometries, layout, prefix=f"labels/{LABELS_NAME}/")
    ngff.write_group(path, version, root, MARK | ngff.orientation(image.geometry))
    ngff.write_group(path / "labels", version, {"labels": [LABELS_NAME]})
    multiscale = ngff.multiscales(LABELS_NAME, geometries, layout)
    pyramid = LabelPyramid(shapes, geometries, layout, multiscale)
    write_label_pyramid(path / "labels" / LABELS_NAME, export, pyramid)
    if probabilities:
        write_probabilities(path / "probabilities", export, pyramid)


def write_label_pyramid(path: Path, export: Export, pyramid: LabelPyramid) -> None:
    labelling, version = export.labelling, pyramid.layout.version
    metadata = {**pyramid.multiscales, "image-label": _describe_labels(export, version)}
    ngff.write_group(path, version, metadata, MARK | ngff.orientation(export.image.geometry))
    # A fill would show at other times too.
    fill = 0 if pyramid.layout.leading else _fill_label(labelling)
    arrays = _create_arrays(path, pyramid.shapes, labelling.dtype, fill, pyramid.layout)
    _store(_label_chunks(export, arrays, pyramid.geometries), export)


def write_probabilities(path: Path, export: Export, pyramid: LabelPyramid) -> None:
    """One image for each label, on the walker's own levels."""
    labelling, version = export.labelling, pyramid.layout.version
    shapes, geometries = [level.shape for level in labelling.levels], _walker_geometries(export)
    background = _rough_sizes(labelling).most_common(1)[0][0]
    ngff.write_group(path, version, {})
    arrays = {}
    for label in labelling.label_values:
        folder = path / str(label)
        multiscale = ngff.multiscales(export.name_of(label), geometries, pyramid.layout)
        ngff.write_group(folder, version, multiscale, ngff.orientation(export.image.geometry))
        fill = float(label == background)
        arrays[label] = _create_arrays(folder, shapes, np.dtype(np.float32), fill, pyramid.layout)

    def read(task: tuple[int, Int3, int]) -> Chunk:
        level, index, label = task
        array = arrays[label][level]
        return Chunk(array, index, labelling.probability(label, level, array.chunk(index)))

    places = _probability_chunks(labelling, background)
    tasks = ((level, index, label) for level, index in places for label in arrays)
    chunks, total = in_threads(read, tasks, export.threads), len(places) * len(arrays)
    _store(counted("Exporting probabilities", chunks, total, export.on_progress), export)


def _walker_geometries(export: Export) -> list[Geometry]:
    levels = export.labelling.levels
    return [export.image.geometry.coarser(level.factors) for level in levels]


def _describe_labels(export: Export, version: str) -> dict[str, Any]:
    labels = export.labelling.label_values
    return {
        "version": version,
        "colors": [
            {"label-value": label, "rgba": [*export.rgb_of(label), 255 if label else 0]}
            for label in labels
        ],
        "properties": [{"label-value": label, "name": export.name_of(label)} for label in labels],
        "source": {"image": "../../"},
    }


def _rough_sizes(labelling: Labelling) -> Counter[int]:
    """About how many voxels each label has, judged from the coarsest level."""
    top, root = len(labelling.levels) - 1, labelling.levels[-1]
    labels, counts = np.unique(labelling.labels(top, root.box), return_counts=True)
    return Counter(dict(zip(labels.tolist(), (counts * prod(root.factors)).tolist(), strict=True)))


def _fill_label(labelling: Labelling) -> int:
    if labelling.levels[0].box.size <= WORTH_A_FILL:
        return 0
    voxels = _rough_sizes(labelling)
    voxels[0] += WORTH_A_FILL
    return voxels.most_common(1)[0][0]


def _create_arrays(
    path: Path, shapes: list[Int3], dtype: np.dtype, fill: float, layout: ArrayLayout
) -> list[ZarrArray]:
    arrays = [
        ZarrArray(path / str(n), shape, chunk_shape(shape), dtype, layout, fill)
        for n, shape in enumerate(shapes)
    ]
    for array in arrays:
        array.create()
    return arrays


def _label_chunks(
    export: Export, arrays: list[ZarrArray], geometries: list[Geometry]
) -> Iterator[Chunk]:
    """The chunks of every level, from one pass over the full-resolution ones."""
    finest = arrays[0]
    found = occupied_chunks(export.labelling, finest.chunks, int(finest.fill))
    coarser = [
        CoarseLevel(array, geometry, finest, geometries[0], found)
        for array, geometry in zip(arrays[1:], geometries[1:], strict=True)
    ]

    def read(index: Int3) -> Chunk:
        if (label := found[index]) is not None:
            return Chunk(finest, index, np.broadcast_to(finest.dtype.type(label), finest.chunks))
        return Chunk(finest, index, export.labelling.labels(0, finest.chunk(index)))

    for chunk in export.stream("Exporting", read, found):
        yield chunk
        for level in coarser:
            for index, block in level.add(chunk.position, chunk.block):
                yield Chunk(level.array, index, block)


def _probability_chunks(labelling: Labelling, background: int) -> list[tuple[int, Int3]]:
    """The level and index of every chunk that is written.

    Pruned space is only ever an interpolation of the coarse levels, and those are written whole.
    """
    finest = labelling.levels[0].box
    side = chunk_shape(finest.shape)
    near_objects = [
        finest.tile(index, side) for index in occupied_chunks(labelling, side, background)
    ]
    places: dict[tuple[int, Int3], None] = {}
    for number, level in enumerate(labelling.levels):
        chunks = chunk_shape(level.shape)
        dense = level.box.size * len(labelling.label_values) <= DENSE_PROBABILITIES
        for box in [level.box] if dense else (box.coarser(level.factors) for box in near_objects):
            places.update(((number, index), None) for index in box.coarser(chunks).indices())
    return list(places)


def _store(chunks: Iterable[Chunk], export: Export) -> None:
    """Write chunks. Only the encoding is handed out, so workers need not see the output folder."""

    @cache
    def encode_flat(array: ZarrArray, value: float) -> bytes:
        return array.encode(np.full(array.chunks, value, array.dtype))

    def detailed() -> Iterator[Chunk]:
        for chunk in chunks:
            array, index, block = chunk
            value = block.flat[0].item()
            if not is_constant(block) or value != int(value):
                yield chunk
            elif value != array.fill:
                array.store(index, encode_flat(array, value))

    remaining = detailed()
    batches = iter(lambda: list(islice(remaining, CHUNKS_PER_TASK)), [])
    for batch in export.run(_encode, batches):
        for array, index, encoded in batch:
            array.store(index, encoded)


def _encode(batch: list[Chunk]) -> list[tuple[ZarrArray, Int3, bytes]]:
    return [(array, index, array.encode(block)) for array, index, block in batch]
