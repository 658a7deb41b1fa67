"""What a file's axes mean: a guess where it does not say, and the user's word where they do."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from brickwalk.errors import ImageError
from brickwalk.io.images.dataset import Dataset, in_words
from brickwalk.io.images.location import Location, ask_to_choose
from brickwalk.io.images.virtual import narrowed
from brickwalk.volume.image import Geometry

MOST_CHANNELS = 7  # as many as ImageJ shows at once
_MOST_POSITIONS = 100_000
_AS_STORED = (
    "The image is read as it is stored: separate images and echoes are not sorted apart, and a "
    "palette or a mosaic is not applied."
)


def guess_axes(shape: Sequence[int], dtype: Any) -> str:
    """For arrays that name no axes: the end of tczyx, or channels last if they are few."""
    extra = len(shape) - 3
    if len(shape) < 2 or any(size != 1 for size in shape[:-5]):
        raise ImageError(f"An image needs 2 to 5 axes, and this one has the shape {tuple(shape)}.")
    if extra > 0 and shape[-1] <= 4 < shape[-4]:
        last = "s" if shape[-1] >= 3 and dtype == "uint8" else "c"
        return ("?" * extra + "tzyx" + last)[-len(shape) :]
    return ("?" * extra + "tczyx")[-len(shape) :]


def named_axes(names: Any, count: int) -> str | None:
    """The axes' letters, if all of them have the usual names."""
    words = [str(name).lower() for name in names] if isinstance(names, list | tuple | str) else []
    axes = "".join({"time": "t", "channel": "c"}.get(word, word) for word in words)
    usual = len(set(axes)) == len(axes) == count and {*"yx"} <= {*axes} <= {*"tczyx"}
    return axes if usual else None


def settled(dataset: Dataset, location: Location) -> Dataset:
    """With the axes and the stage position that `location` asks for, or with the doubt noted."""
    if location.as_stored:
        dataset = replace(dataset, cautions=[*dataset.cautions, _AS_STORED])
    dataset = _renamed(dataset, location) if location.axes else _with_doubt(dataset, location)
    return replace(_at_position(dataset, location), location=location)


def _renamed(dataset: Dataset, location: Location) -> Dataset:
    wanted, shape, old = location.axes or "", dataset.arrays[0].shape, dataset.axes
    long = [n for n, size in enumerate(shape) if size > 1 or len(wanted) == len(shape)]
    named = dict(zip(long, wanted, strict=False))
    axes = "".join(named.get(n, "?" if a in wanted else a) for n, a in enumerate(old))
    once = all(wanted.count(axis) <= 1 for axis in "tczyxs")
    valid = once and {*wanted} <= {*"tczyxsp"} and {*"yx"} <= {*axes}
    if len(wanted) != len(long) or not valid or ("s" in axes and shape[axes.index("s")] < 3):
        raise ImageError(
            f"axes={wanted} does not fit {location.place}, whose axes are {dataset.long_axes} "
            f"({in_words([n for n in shape if n > 1], dataset.arrays[0].dtype)}). Give a letter "
            "for each: y, x, and any of t, c, z, s (RGB) and p (separate images)."
        )
    # A spatial axis takes its voxel size along to its new name.
    sources = [old[axes.index(axis)] if axis in axes else "?" for axis in "zyx"]
    spare = iter(axis for axis in "zyx" if axis not in sources)
    order = ["zyx".index(axis if axis in "zyx" else next(spare)) for axis in sources]
    same = {axis: axes.find(axis) == old.find(axis) for axis in "ct"}
    return replace(
        dataset,
        axes=axes,
        geometries=[_reordered(geometry, order) for geometry in dataset.geometries],
        channel_names=dataset.channel_names if same["c"] else (),
        timepoint_names=dataset.timepoint_names if same["t"] else (),
        header=dataset.header if order == [0, 1, 2] else {},
    )


def _reordered(geometry: Geometry, order: list[int]) -> Geometry:
    spacing = np.take(geometry.spacing, order)
    if geometry.patient_space:  # the patient stays where they are
        return geometry.changed(spacing=spacing, direction=np.take(geometry.direction, order, 1))
    return geometry.changed(spacing=spacing, origin=np.take(geometry.origin, order))


def _at_position(dataset: Dataset, location: Location) -> Dataset:
    shape = dataset.arrays[0].shape
    sizes = {n: shape[n] for n, axis in enumerate(dataset.axes) if axis == "p"}
    count, position = prod(sizes.values()), location.position
    if count > _MOST_POSITIONS:
        raise ImageError(f"{location.place} claims to hold {count:,} images.")
    if position is None and count > 1:
        rest = [size for n, size in enumerate(shape) if size > 1 and n not in sizes]
        words = in_words(rest, dataset.arrays[0].dtype)
        ask_to_choose(location, {replace(location, position=n): words for n in range(count)})
    if position is not None and position >= count:
        raise ImageError(f"{location.place} has no position {position}, only 0 to {count - 1}.")
    if count <= 1:
        return dataset
    where = np.unravel_index(position or 0, list(sizes.values()))
    places = dict(zip(sizes, map(int, where), strict=True))
    return replace(dataset, arrays=[narrowed(array, places) for array in dataset.arrays])


def _with_doubt(dataset: Dataset, location: Location) -> Dataset:
    axes, frames, channels = dataset.long_axes, dataset.length("t"), dataset.length("c")
    others, doubt = {}, None
    if "z" not in axes and not dataset.geometries[0].patient_space:
        if frames > 1:
            others[axes.replace("t", "z")] = f"the {frames} time points as slices"
            doubt = f"The image has {frames} time points and no slices."
        if channels > 1:
            others[axes.replace("c", "z")] = f"the {channels} channels as slices"
        if channels > MOST_CHANNELS:
            doubt = doubt or f"The image has {channels} channels and no slices."
    elif dataset.guessed and axes == "czyx":
        others = {"tzyx": "time points of a volume", "zcyx": "slices, each with its channels"}
    elif dataset.guessed and axes == "tczyx":
        others = {"tzcyx": "channels within slices"}
    elif dataset.guessed and axes == "zyx" and dataset.length("x") in (3, 4):
        others = {"yxs": "one RGB picture"}
    if not others:
        return dataset
    if dataset.guessed:
        doubt = f"The image does not name its axes, which are taken as {axes}."
    alternatives = {replace(location, axes=letters): words for letters, words in others.items()}
    first, words = next(iter(alternatives.items()))
    said = [f"{doubt} Open {first} to take {words}."] if doubt else []
    return replace(
        dataset,
        cautions=[*dataset.cautions, *said],
        alternatives={**dataset.alternatives, **alternatives},
    )
