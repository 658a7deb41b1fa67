"""From a path, a URL or an array to an `Image`."""

import os
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import lru_cache, partial
from hashlib import sha256
from math import prod
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from brickwalk.errors import ImageError, SettingsError
from brickwalk.io.images import arrays, axes, formats
from brickwalk.io.images.blocks import ArrayBlocks, FileBlocks
from brickwalk.io.images.dataset import Dataset, closed_on_error
from brickwalk.io.images.location import Location
from brickwalk.io.images.placing import completed, size_caution
from brickwalk.volume.image import Blocks, Image, StoredLevel, stack_channels
from brickwalk.volume.levels import guess_factor


def open_image(
    source: Any,
    *,
    spacing: Sequence[float] | None = None,
    channel: int | Sequence[int] | str | None = None,
    timepoint: int | None = None,
    cache_bytes: float = 128e6,
) -> Image:
    """Read the metadata of `source`, and none of its voxels.

    A file without levels of its own is held in memory if it fits in `cache_bytes`.
    """
    if isinstance(source, Image):
        return _with_spacing(source, spacing)
    if channel is not None and _lists_channels(source):
        numbers = channel_numbers(channel, len(source))
        parts = [source[_pick("The list", "channel", n, len(source), ())] for n in numbers]
        return _open_parts(parts, spacing, timepoint, cache_bytes / len(parts))
    dataset = open_dataset(source)
    with closed_on_error(dataset.close):
        numbers = channel_numbers(channel, dataset.channels)
        images = [select(dataset, n, timepoint, cache_bytes / len(numbers)) for n in numbers]
        return _with_spacing(stack_channels(images), spacing)


def channel_numbers(channel: int | Sequence[int] | str | None, count: int) -> list[Any]:
    """What `channel` names, as a list that is yet to be checked."""
    if isinstance(channel, str):
        return list(range(count)) if channel == "all" else [channel]
    return list(dict.fromkeys(channel)) if isinstance(channel, Sequence) and channel else [channel]


def _lists_channels(source: Any) -> bool:
    """A list of files, or of arrays of one shape. Arrays that shrink are a pyramid."""
    if not isinstance(source, list | tuple) or len(source) < 2:
        return False
    shapes = [getattr(part, "shape", None) for part in source]
    files = any(isinstance(part, str | os.PathLike) for part in source)
    return files or (shapes[0] is not None and shapes[0] == shapes[1])


def _open_parts(parts: list[Any], spacing: Any, timepoint: int | None, cache_bytes: float) -> Image:
    with ExitStack() as stack:
        images = []
        choices: dict[str, Any] = {"channel": "all", "timepoint": timepoint}
        for part in parts:
            images.append(open_image(part, spacing=spacing, cache_bytes=cache_bytes, **choices))
            stack.callback(images[-1].close)
        # One location cannot open a list again, even if only one of its files is chosen.
        stacked = replace(stack_channels(images), location=None)
        files = [image for image in images if image.location]
        for other in files[1:]:
            apart = np.abs(other.geometry.affine - files[0].geometry.affine)[:3] @ [*other.shape, 1]
            if apart.max() > min(other.geometry.spacing):
                raise ImageError(
                    f"{files[0].name} and {other.name} differ in spacing, origin or direction. "
                    "Resample one to the other, or pass their voxels as arrays."
                )
        stack.pop_all()
    return stacked


def open_dataset(source: Any) -> Dataset:
    if not isinstance(source, str | os.PathLike):
        return arrays.read(source)
    location = Location.parse(source)
    dataset = formats.read(location)
    with closed_on_error(dataset.close):
        return axes.settled(dataset, replace(location, part=dataset.part or location.part))


def select(
    dataset: Dataset, channel: int | None, timepoint: int | None, cache_bytes: float = 0
) -> Image:
    """One channel and time point of a dataset."""
    location = dataset.location
    name = str(location) if location else "The array"
    others = "".join(
        f" Or open {at} to take {words}." for at, words in dataset.alternatives.items() if at.axes
    )
    times = dataset.length("t")
    picks = {"t": _pick(name, "timepoint", timepoint, times, dataset.timepoint_names, others)}
    if (axis := dataset.channel_axis) == "c" or channel is not None:
        picks[axis] = _pick(
            name, "channel", channel, dataset.channels, dataset.channel_names, others
        )
    views: list[Blocks] = [
        ArrayBlocks(array, dataset.axes, picks, name) for array in dataset.arrays
    ]
    geometries = list(map(completed, dataset.geometries))
    for view in views[len(geometries) :]:  # of these only the shape is known
        geometries.append(geometries[0].coarser([*map(guess_factor, views[0].shape, view.shape)]))
    image = Image(
        tuple(map(StoredLevel, views, geometries)),
        ndim=3 if "z" in dataset.axes else 2,
        channels=dataset.channels,
        timepoints=times,
        paths=tuple(dataset.paths),
        format=dataset.format,
        axes=dataset.long_axes,
        timepoint=picks["t"],
        stated_geometry=dataset.geometries[0],
        header=dataset.header,
    )
    if location is None:
        return image
    paths = (location.place, *image.paths) if isinstance(location.place, Path) else ()
    stamp = _stamp(paths, location.options if paths else str(location), picks)
    nbytes = prod(image.shape) * image.dtype.itemsize
    resident = len(views) == 1 and nbytes <= cache_bytes and "zarr" not in dataset.format.lower()
    reopen = partial(_reopen, name, channel, timepoint, stamp)
    files: list[Blocks] = [
        FileBlocks(view, resident, partial(reopen, n)) for n, view in enumerate(views)
    ]
    return replace(
        image,
        levels=tuple(map(StoredLevel, files, geometries)),
        name=location.name,
        location=name,
        paths=paths,
        stamp=stamp,
        caution=" ".join(dataset.cautions) or None,
        size_caution=size_caution(dataset.geometries[0], image.shape),
        alternatives={str(at): words for at, words in dataset.alternatives.items()},
        close=dataset.close,
    )


def _pick(
    name: str, what: str, wanted: int | None, count: int, names: Sequence[str], hint: str = ""
) -> int:
    if wanted is None and count == 1:
        return 0
    if isinstance(wanted, Integral) and 0 <= wanted < count:
        return int(wanted)
    choices = f"0 to {count - 1}" if count > 1 else "only 0"
    if len(names) == count <= 20:
        choices = ", ".join(f"{number} ({label})" for number, label in enumerate(names))
    if what == "channel" and count > 1:
        choices += ", several, or all"
    problem = f"has {count} {what}s" if wanted is None else f"has no {what} {wanted!r}"
    raise ImageError(f"{name} {problem}. Choose with `{what}` (--{what}): {choices}.{hint}")


def _with_spacing(image: Image, spacing: Sequence[float] | None) -> Image:
    if spacing is None:
        return image
    try:
        steps = np.array(spacing, float)
    except (TypeError, ValueError):
        steps = np.zeros(0)
    if steps.shape != (image.ndim,) or not (np.isfinite(steps) & (steps > 0)).all():
        names = ", ".join("zyx"[-image.ndim :])
        raise SettingsError(
            f"`spacing` must be {image.ndim} positive numbers ({names}), not {spacing}."
        )
    image = replace(image, size_caution=None) if image.size_caution else image
    full = image.geometry
    wanted = np.array([*full.spacing[: 3 - image.ndim], *steps])
    if np.array_equal(wanted, full.spacing):
        return image
    direction, levels = np.array(full.direction), []
    for level in image.levels:
        factors = np.divide(level.geometry.spacing, full.spacing)
        along_axes = np.linalg.solve(direction, np.subtract(level.geometry.origin, full.origin))
        shift = direction @ (along_axes * wanted / full.spacing)
        moved = level.geometry.changed(spacing=factors * wanted, origin=shift + full.origin)
        levels.append(replace(level, geometry=moved))
    header = {key: value for key, value in image.header.items() if "forms" not in key}
    return replace(image, levels=tuple(levels), header=header)


def _stamp(paths: Sequence[Path], *choices: object) -> str:
    """Changes when a file is rewritten. Folders are left out: exports may go into them."""
    digest = sha256(repr(choices).encode())
    for path in paths:
        with suppress(OSError):
            if path.is_file():
                digest.update(f"{(status := path.stat()).st_size} {status.st_mtime_ns}".encode())
    return digest.hexdigest()[:32]


def _reopen(
    name: str, channel: int | None, timepoint: int | None, stamp: str, level: int
) -> Blocks:
    return _shared_image(name, channel, timepoint, stamp).levels[level].blocks


@lru_cache(maxsize=4)
def _shared_image(name: str, channel: int | None, timepoint: int | None, stamp: str) -> Image:
    """A worker opens an image once, however many tasks bring it. `stamp` is only a key."""
    return open_image(name, channel=channel, timepoint=timepoint, cache_bytes=0)
