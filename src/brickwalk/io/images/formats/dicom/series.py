"""A DICOM series: planes put in order by where they lie, not by their names."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations, groupby, pairwise
from pathlib import Path

import numpy as np

from brickwalk.errors import ImageError
from brickwalk.io.images.dataset import Dataset, natural_order
from brickwalk.io.images.formats import file_format, files_below, files_in, reader
from brickwalk.io.images.formats.dicom.frames import CONTRASTS, Frame, frames_in
from brickwalk.io.images.location import Location
from brickwalk.io.images.placing import oriented_geometry
from brickwalk.io.images.virtual import arranged, stacked

Stack = list[Frame]
_SAME_PLACE = 1e-3  # millimetres
_UNEVEN = 0.1  # of the distance between slices
_MOST_PASSES = 8
# Without a preamble, a file begins with an element of group 2 or 8, in either byte order.
_FIRST_ELEMENT = rb"[\x02\x08]\0[\0-\x23]\0([A-Z]{2}|.\0\0\0)|\0\x08\0[\0-\x23][A-Z]{2}"


@reader("DICOM", ".dcm", ".ima", magic=rb".{128}DICM", hint=_FIRST_ELEMENT)
def read(location: Location) -> Dataset:
    place, as_stored = location.path, location.as_stored
    name, *run = re.split(r"@(\d+)-(\d+)$", location.part or "")[:3]

    def frames_of(paths: Iterable[Path]) -> Stack:
        chosen = sorted((p for p in paths if file_format(p) == "DICOM"), key=natural_order)
        return [frame for path in chosen for frame in frames_in(path, as_stored)]

    if place.is_dir() or place.name.upper() == "DICOMDIR":
        folder = place if place.is_dir() else place.parent
        stacks = _stacks(frames_of(files_below(folder)), as_stored)
    elif not (own := frames_in(place, as_stored)):
        raise ImageError(f"{place} is a DICOM file without an image.")
    elif len(own) == 1:  # one slice stands for its series
        stacks = _stacks(frames_of({place, *files_in(place.parent)}), as_stored)
        stacks = {n: s for n, s in stacks.items() if any(f.pixels.path == place for f in s)}
    else:
        stacks = {"": own} if as_stored else _stacks(own, as_stored)
    choices = {n: f"{s[0].series[1]} ({len(s)} slices)".strip() for n, s in stacks.items()}
    name = replace(location, part=name or None).choose(choices)
    whole = replace(location, part=name if len(stacks) > 1 else None)
    return _dataset(stacks[name], whole, (int(run[0]), int(run[1])) if run else None)


def _grouped(frames: Iterable[Frame], key: Callable[[Frame], Hashable]) -> list[Stack]:
    groups = defaultdict(list)
    for frame in frames:
        groups[key(frame)].append(frame)
    return list(groups.values())


def _stacks(frames: Stack, as_stored: bool) -> dict[str, Stack]:
    """Named by series number. A series may hold several stacks, such as a scout view."""
    found = [
        stack
        for series in _grouped(frames, lambda frame: (frame.series[::2], frame.shape))
        for stack in _parallel(series)
    ]
    found = found if as_stored else list(_rejoined(found))
    found.sort(key=lambda stack: (stack[0].series[0], -len(stack)))
    seen: Counter[int] = Counter()
    named = {}
    for stack in found:
        seen[number := stack[0].series[0]] += 1
        name = f"{number}" if seen[number] == 1 else f"{number}.{seen[number]}"
        passes = [stack] if as_stored else _passes(stack)
        for n, each in enumerate(passes, 1):
            named[f"{name}-pass{n}" if len(passes) > 1 else name] = each
    return named


def _parallel(frames: Stack) -> list[Stack]:
    stacks: list[Stack] = []
    for frame in frames:
        turns = (np.subtract(stack[0].orientation, frame.orientation) for stack in stacks)
        alike = next((n for n, turn in enumerate(turns) if np.abs(turn).max() < 0.01), None)
        if alike is None:
            stacks.append([frame])
        else:
            stacks[alike].append(frame)
    return stacks


def _rejoined(stacks: list[Stack]) -> Iterator[Stack]:
    """Some anonymisers and converters give every slice a series of its own."""
    yield from (stack for stack in stacks if len(stack) > 1 or not stack[0].position)
    lone = (stack[0] for stack in stacks if len(stack) == 1 and stack[0].position)
    for alike in _grouped(lone, lambda f: (f.subject, f.series[1], f.shape, str(f.spacing))):
        for stack in _parallel(alike):
            is_volume = len(stack) > 2 and len(_places(stack)) == len(stack)
            yield from [stack] if is_volume else ([frame] for frame in stack)


def _heights(frames: Stack) -> np.ndarray:
    return np.array([frame.position for frame in frames]) @ frames[0].normal


def _places(frames: Stack) -> list[Stack]:
    """The frames at each height, lowest first."""
    heights = _heights(frames)
    order = np.argsort(heights, kind="stable")
    runs = np.split(order, np.flatnonzero(np.diff(heights[order]) > _SAME_PLACE) + 1)
    return [[frames[n] for n in sorted(run)] for run in runs]


def _passes(frames: Stack) -> list[Stack]:
    """Scans of one stretch whose slices do not lie at the same places, so are no time points."""
    if not all(frame.position for frame in frames):
        return [frames]
    frames = sorted(frames, key=lambda f: (f.instance, f.number, natural_order(f.contrast)))
    counts = {len(place) for place in _places(frames)}
    if len(frames) < 4 or (len(counts) == 1 and counts != {1}):
        return [frames]
    # MRI takes every other slice in one pass, and the rest, which fit in between, in the next.
    gap = np.median(np.diff(np.sort(_heights(frames))))
    interleaved = frames[0].subject[1] == "MR" and counts == {1}
    interleaved &= not frames[0].thickness > (1 + _UNEVEN) * gap
    keys = ("EchoNumbers",) if interleaved else ("EchoNumbers", "AcquisitionNumber", "ImageType")
    if len(by_size := _grouped(frames, lambda f: str(np.round(f.spacing[1:], 3)))) > 1:
        return by_size
    splits = [_grouped(frames, partial(_value, key)) for key in keys]
    for passes in splits if interleaved else [*splits, _sweeps(frames)]:
        sound = all(1 < len(each) == len(_places(each)) for each in passes)
        if sound and len(passes) <= _MOST_PASSES and _overlap(passes):
            return passes
    return [frames]


def _value(key: str, frame: Frame) -> str:
    return frame.contrast.get(key, "")


def _sweeps(frames: Stack) -> list[Stack]:
    """Runs of slices that follow each other at one distance, in the order of their numbers."""
    heights, runs, start = _heights(frames), [], 0
    if len({(frame.instance, frame.number) for frame in frames}) < len(frames):
        return [frames]
    for n in range(2, len(frames)):
        step = heights[start + 1] - heights[start]
        if n > start + 1 and abs(heights[n] - heights[n - 1] - step) > _UNEVEN * abs(step):
            runs.append(frames[start:n])
            start = n
    runs.append(frames[start:])
    return runs if min(map(len, runs)) > 3 else [frames]


def _overlap(passes: list[Stack]) -> bool:
    spans = [(min(heights), max(heights)) for heights in map(_heights, passes)]
    return any(min(a[1], b[1]) - max(a[0], b[0]) > _SAME_PLACE for a, b in combinations(spans, 2))


def _dataset(frames: Stack, location: Location, run: tuple[int, int] | None) -> Dataset:
    """`run` is the first and the last slice, if not all are wanted."""
    frames = sorted(frames, key=lambda frame: (frame.instance, frame.number))
    first = frames[0]
    depth, down, across = np.nan_to_num(first.spacing, nan=1)
    placed = all(frame.position for frame in frames)
    if not placed:
        step = first.normal * depth
        frames = [replace(f, position=tuple(n * step + 0.0)) for n, f in enumerate(frames)]
    places = _places(frames)
    if len({len(place) for place in places}) > 1:
        raise ImageError(
            f"The series in {first.pixels.path.parent} has more slices at some positions than at "
            "others: files are missing, or are there twice."
        )
    if run and not run[0] <= run[1] < len(places):
        raise ImageError(f"{location} has only the slices 0 to {len(places) - 1}.")
    places = places[run[0] : run[1] + 1] if run else places
    names, cautions = ([], []) if location.as_stored else _match_volumes(places)
    corners = np.array([place[0].position for place in places])
    measured = placed and len(corners) > 1
    step = (corners[-1] - corners[0]) / (len(corners) - 1) if measured else depth * first.normal
    row, column = np.reshape(first.orientation, (2, 3))
    steps = np.column_stack([across * row, down * column, step])
    stated = np.isfinite(first.spacing[::-1]) | [False, False, measured]
    members = arranged([frame for place in places for frame in place], (len(places), -1)).T
    cautions += _misplaced(corners, first)
    if len({frame.series[2] for frame in frames}) > 1:
        cautions.append("Each slice has a series identifier of its own. They are read as one.")
    if not placed and len(frames) > 1:
        cautions.append("The slices state no positions, so their numbers give their order.")
    runs = [] if run else _even_runs(corners @ first.normal)
    return Dataset(
        "DICOM",
        "tzyxs" if first.shape[2] == 3 else "tzyx?",
        [stacked(members, first.shape, first.shape, _dtype(frames), Frame.read)],
        [oriented_geometry(steps, corners[0], "millimeter", stated=stated)],
        timepoint_names=names,
        paths=sorted({frame.pixels.path for frame in frames}),
        part=None if run else location.part,
        cautions=cautions,
        alternatives={
            replace(location, part=f"{location.part or ''}@{low}-{high}"): (
                f"only the slices {low} to {high}, which are {gap:.3g} mm apart"
            )
            for low, high, gap in runs
        },
        header={"paletted": first.pixels.palette is not None},
    )


def _match_volumes(places: list[Stack]) -> tuple[list[str], list[str]]:
    """Sort the frames at each place, so that the nth of each has the same echo, phase and so on.

    Gives the volumes' names, and a caution if the files do not settle it.
    """
    if len(places[0]) == 1:
        return [], []

    def values(place: Stack, key: str) -> tuple[str, ...]:
        return tuple(sorted(_value(key, frame) for frame in place))

    keys = [
        key
        for key in CONTRASTS
        if len(set(values(places[0], key))) > 1 and len({values(p, key) for p in places}) == 1
    ]

    def contrast(frame: Frame) -> str:
        return ", ".join(f"{CONTRASTS[key]} {frame.contrast.get(key)}".strip() for key in keys)

    def order(frame: Frame) -> tuple[object, ...]:
        return frame.instance, frame.number, natural_order(contrast(frame)), frame.time

    names = [contrast(frame) for frame in sorted(places[0], key=order)]
    doubtful = False
    for place in places:
        place.sort(key=order)
        doubtful |= any(order(a) == order(b) for a, b in pairwise(place))
        if sorted(map(contrast, place)) == sorted(names):
            queues = {contrast(alike[0]): iter(alike) for alike in _grouped(place, contrast)}
            place[:] = [next(queues[name]) for name in names]
        else:
            doubtful = True
    caution = (
        "Nothing in the files tells apart the slices at one position, so a time point may mix "
        "several volumes."
    )
    return names if keys else [], [caution] * doubtful


def _misplaced(corners: np.ndarray, frame: Frame) -> list[str]:
    """What there is to say if the slices do not lie on one even grid."""
    if len(corners) < 3:
        return []
    gaps = np.diff(corners @ frame.normal)
    errors = corners - np.linspace(corners[0], corners[-1], len(corners))
    along = errors @ frame.normal
    if np.ptp(gaps) > _UNEVEN * np.median(gaps) or np.abs(along).max() > np.median(gaps) / 2:
        return [
            f"The slices are between {gaps.min():.3g} and {gaps.max():.3g} mm apart, so some may "
            "be missing. Their mean distance is used, and volumes and positions are approximate."
        ]
    sideways = np.linalg.norm(errors - np.outer(along, frame.normal), axis=1).max()
    if sideways > frame.spacing[2] / 2:
        return [f"The slices are shifted sideways by up to {sideways:.3g} mm, which is ignored."]
    return []


def _even_runs(heights: np.ndarray) -> list[tuple[int, int, float]]:
    """The first and last slice of each longer run at one distance, if there are several."""
    gaps, runs, low = np.diff(heights), [], 0
    changes = np.cumsum(np.abs(np.diff(gaps, prepend=gaps[:1])) > _UNEVEN * gaps)
    for _, alike in groupby(changes):
        high = low + len(list(alike))
        runs.append((low, high, float(gaps[low:high].mean())))
        low = high
    return [run for run in runs if run[1] - run[0] > 1] if len(runs) > 1 else []


def _dtype(frames: Stack) -> np.dtype:
    """The smallest that holds every rescaled value."""
    scales = {(frame.slope, frame.intercept, frame.pixels.limits) for frame in frames}
    if not all(slope.is_integer() and shift.is_integer() and ends for slope, shift, ends in scales):
        double = frames[0].pixels.layout["bits_allocated"] == 64
        return np.dtype(np.float64 if double else np.float32)
    ends = [slope * end + shift for slope, shift, limits in scales for end in limits or ()]
    kinds = (np.iinfo(name) for name in ("uint8", "uint16", "int16", "int32"))
    fitting = (kind.dtype for kind in kinds if kind.min <= min(ends) <= max(ends) <= kind.max)
    return next(fitting, np.dtype(float))
