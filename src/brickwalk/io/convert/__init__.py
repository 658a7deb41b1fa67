"""Streaming any image into a well-chunked multiscale OME-Zarr."""

import os
import warnings
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from brickwalk.errors import BrickwalkWarning, ExportError
from brickwalk.io import ngff
from brickwalk.io.convert.checkpoint import Checkpoint, checkpoint_for
from brickwalk.io.convert.passes import Pass, plan_pass
from brickwalk.io.images.opening import channel_numbers, open_dataset, open_image, select
from brickwalk.io.output import check_writable, local_path, refuse_overlap, writing
from brickwalk.io.zarr_array import ArrayLayout, Leading, ZarrArray, write_json
from brickwalk.progress import OnProgress, Progress, ignore_progress
from brickwalk.volume.box import Box, grow
from brickwalk.volume.fingerprint import fingerprint
from brickwalk.volume.image import Image
from brickwalk.volume.levels import Level, plan_levels
from brickwalk.volume.streaming import Run

CHUNK_VOXELS = 64**3
_VERSION = "0.4"
_MARK = {"converted": 1}

Place = tuple[Leading, ...]  # along those of the axes t and c that the output has


def convert(
    source: Any,
    out: str | os.PathLike[str],
    *,
    spacing: Sequence[float] | None = None,
    channel: int | Sequence[int] | str | None = None,
    timepoint: int | None = None,
    memory: int = 512_000_000,
    overwrite: bool = False,
    on_progress: OnProgress = ignore_progress,
    run: Run | None = None,
) -> None:
    """Write `out` whole or not at all. Called again, it goes on where it was interrupted.

    All channels and time points are kept, unless some are chosen.
    """
    target = local_path(out)
    with ExitStack() as stack:
        dataset = stack.enter_context(closing(open_dataset(source)))
        every = "all" if dataset.length("c") > 1 else None  # RGB becomes brightness
        numbers = channel_numbers(every if channel is None else channel, dataset.channels)
        lengths = {"t": dataset.length("t") if timepoint is None else 1, "c": len(numbers)}
        lengths = {axis: length for axis, length in lengths.items() if length > 1}
        images = {}
        for place in product(*([Leading(a, n, at) for at in range(n)] for a, n in lengths.items())):
            at = {axis.name: axis.place for axis in place}
            image = select(dataset, numbers[at.get("c", 0)], at.get("t", timepoint))
            images[place] = open_image(image, spacing=spacing)
        leading, first = next(iter(images.items()))
        _check_target(target, first, overwrite)
        for doubt in first.doubts:  # the copy will look sound
            warnings.warn(doubt, BrickwalkWarning, stacklevel=2)
        chosen = [first.geometry.spacing, lengths, numbers]
        identity = first.stamp and [first.stamp, fingerprint(first), *chosen]
        stack.enter_context(writing(target))
        checkpoint = stack.enter_context(checkpoint_for(target, identity, local=bool(first.paths)))
        levels = plan_levels(first.shape, first.geometry.spacing)
        layout = ArrayLayout("zyx"[-first.ndim :], _VERSION, leading)
        arrays = _create(checkpoint.draft, first, levels, layout)
        passes = [
            each
            for place, image in images.items()
            for each in _passes(image, place, arrays, levels, memory, checkpoint.folder)
        ]
        _carry_out(passes, checkpoint, on_progress, run or map)
        known = dataset.channel_names
        names = [known[n] for n in numbers if n in range(len(known))]
        _describe(checkpoint.draft, first, names, levels, layout)
        checkpoint.deliver(overwrite)


def _check_target(target: Path, image: Image, overwrite: bool) -> None:
    for path in (target, Checkpoint.folder_for(target)):
        refuse_overlap(path, image.paths, "the source image")
    if target.suffix.lower() != ".zarr":
        raise ExportError(f"The name of an OME-Zarr must end in .zarr, and {target.name} does not.")
    check_writable(target, overwrite=overwrite)
    ngff.check_replaceable(target, _MARK, "it is not an earlier conversion")


def _create(
    folder: Path, image: Image, levels: Sequence[Level], layout: ArrayLayout
) -> list[ZarrArray]:
    dtype = np.dtype(np.uint8) if image.dtype == bool else image.dtype
    arrays = []
    for number, level in enumerate(levels):
        path, chunks = folder / str(number), grow((1, 1, 1), level.shape, CHUNK_VOXELS)
        arrays.append(ZarrArray(path, level.shape, chunks, dtype, layout))
        arrays[-1].create()
        write_json(path / ".zattrs", {"_ARRAY_DIMENSIONS": layout.names})
    return arrays


def _passes(
    image: Image,
    place: Place,
    arrays: list[ZarrArray],
    levels: Sequence[Level],
    memory: int,
    scratch: Path,
) -> Iterator[Pass]:
    """Each pass reads one level, and writes as many as its blocks hold whole chunks of."""
    at = {axis.name: axis.place for axis in place}
    layout = arrays[0].layout._replace(leading=place)
    targets, written = [replace(array, layout=layout) for array in arrays], 0
    while written < len(levels):
        last = max(written - 1, 0)
        if written:
            image = open_image(arrays[last].path, channel=at.get("c"), timepoint=at.get("t"))
        planned = plan_pass(
            image.levels[0].blocks, levels[last:], targets[written:], memory, scratch
        )
        written += len(planned.targets)
        yield planned


def _carry_out(
    passes: list[Pass], checkpoint: Checkpoint, on_progress: OnProgress, run: Run
) -> None:
    checkpoint.follow([[each.task, len(each.targets)] for each in passes])
    done, total = 0, sum(each.whole.size for each in passes)
    for each in passes:
        first = each.targets[0]
        folder = "/".join([first.path.name, *(str(axis.place) for axis in first.layout.leading)])
        name = [folder, len(each.targets)]
        boxes = [box for box in each.boxes() if not checkpoint.has_done([name, box])]
        done += each.whole.size - sum(box.size for box in boxes)
        on_progress(Progress("Converting", done, total))
        with closing(_finishing(run(each.convert, boxes))) as finished:
            for box in finished:
                checkpoint.note_done([name, box])
                done += box.size
                on_progress(Progress("Converting", done, total))


def _finishing(results: Iterable[Box]) -> Generator[Box]:
    """Closing this waits for the tasks that still run, if the executor can."""
    yield from results


def _describe(
    path: Path, image: Image, names: list[str], levels: Sequence[Level], layout: ArrayLayout
) -> None:
    geometries = [image.geometry.coarser(level.factors) for level in levels]
    ome = ngff.multiscales(image.name, geometries, layout)
    ome["multiscales"][0]["type"] = "mean"
    named = {"channels": names} if "c" in layout.names else {}
    ngff.write_group(path, _VERSION, ome, _MARK | ngff.orientation(image.geometry) | named)
