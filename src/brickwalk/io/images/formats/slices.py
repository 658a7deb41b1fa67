"""A folder with one picture for each plane. The numbers in the names arrange them."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, pairwise
from math import prod
from pathlib import Path
from statistics import mode

import numpy as np

from brickwalk.errors import ImageError, reason
from brickwalk.io.images import formats
from brickwalk.io.images.axes import MOST_CHANNELS
from brickwalk.io.images.dataset import Dataset, in_words, natural_order, some
from brickwalk.io.images.formats import PICTURES, file_format, files_in, reader
from brickwalk.io.images.location import Location, ask_to_choose
from brickwalk.io.images.virtual import Index, arranged, stacked

_NUMBER = re.compile(r"[0-9]+")
_WORDS = {  # that stand before a number
    "c": r"(?<![a-z])(c|ch|chan|channel|w)[ _-]?$",
    "t": r"(?<![a-z])(t|tp|tm|time|timepoint)[ _-]?$",
    "z": r"(?<![a-z])(z|zs|slice|plane|sec|section)[ _-]?$",
}
_POSITION = r"(?<![a-z])(pos|position|well|fov|field|tile|scene|xy)[ _-]?$"
_LEAST_ROWS = 128  # opening a file costs about as much as reading these


@dataclass(frozen=True)
class _Files:
    """Files whose names differ only in numbers, and which of those count t, c and z."""

    files: list[Path]
    counters: dict[str, list[int]]

    def place(self, path: Path) -> tuple[tuple[int, ...], ...]:
        numbers = _numbers(path)
        return tuple(tuple(numbers[n] for n in self.counters.get(axis, ())) for axis in "tcz")

    def name_at(self, place: tuple[tuple[int, ...], ...]) -> str:
        """What the file there would be called."""
        counters = (self.counters.get(axis, []) for axis in "tcz")
        pairs = (zip(*each, strict=True) for each in zip(counters, place, strict=True))
        return _filled(self.files[0], {n: value for pair in pairs for n, value in pair})


@reader("a folder of slices")
def read(location: Location) -> Dataset:
    files = [path for path in files_in(location.path) if file_format(path) in PICTURES]
    files.sort(key=lambda path: natural_order(path.name))
    series = _series(files)
    open_file = partial(_open, as_stored=location.as_stored)
    stacks = series if location.as_stored else dict(_stacks(series))
    sample = open_file(next(iter(series.values())).files[0])
    sample.close()
    if _arranges_itself(sample):
        stacks = series
    elif len(series) == 1:
        _refuse_volumes(location, sample, files)
    part = location.choose({name: f"{len(each.files)} files" for name, each in stacks.items()})
    stack = stacks[part]
    first = open_file(stack.files[0])
    if _arranges_itself(first):
        return replace(first, part=part)
    first.close()
    _refuse_volumes(location, first, stack.files)
    members, cautions = _arrange(stack, "c" in first.axes, location.as_stored)
    if left_out := len(files) - sum(len(each.files) for each in series.values()):
        cautions.append(f"Pictures whose names do not fit the series were left out: {left_out}.")
    plane = first.arrays[0]
    chunks = list(plane.chunks)
    chunks[first.axes.index("y")] *= -(-_LEAST_ROWS // chunks[first.axes.index("y")])
    read_part = partial(_read_slice, in_words(plane.shape, plane.dtype.name), location.as_stored)
    return Dataset(
        "slices",
        ("t?z" if "c" in first.axes else "tcz") + re.sub("[zt]", "?", first.axes),
        [stacked(members, tuple(plane.shape), tuple(chunks), plane.dtype, read_part)],
        first.geometries,
        paths=stack.files,
        part=part if len(stacks) > 1 else None,
        cautions=cautions,
        header=first.header,
    )


def _arranges_itself(file: Dataset) -> bool:
    return len(file.paths) > 1  # as OME-TIFF and Micro-Manager do


def _refuse_volumes(location: Location, first: Dataset, files: list[Path]) -> None:
    if prod(map(first.length, "tzp")) > 1:
        problem = f"holds volumes such as {files[0].name}, not slices"
        ask_to_choose(location, {Location(path): "" for path in files}, problem)


def _numbers(path: Path) -> list[int]:
    return list(map(int, _NUMBER.findall(path.stem)))


def _filled(path: Path, values: dict[int, int] | dict[int, str]) -> str:
    """The file's name with some of its numbers replaced."""
    pieces = re.split(r"([0-9]+)", path.stem)
    for n, value in values.items():
        digits = len(pieces[2 * n + 1]) if isinstance(value, int) else 0
        pieces[2 * n + 1] = str(value).zfill(digits)
    return "".join(pieces) + path.suffix


def _pattern(name: str) -> str:
    return re.sub(r"tiff$", "tif", name.lower())


def _series(files: list[Path]) -> dict[str, _Files]:
    """By their names with # for each number. Strays, such as a preview, are left out."""
    groups = defaultdict(list)
    for path in files:
        groups[_pattern(_NUMBER.sub("#", path.stem) + path.suffix)].append(path)
    series = {name: _Files(each, _counters(each)) for name, each in groups.items() if len(each) > 1}
    return series or {"all": _Files(files, {})}


def _counters(files: list[Path]) -> dict[str, list[int]]:
    """Those that vary, by the word before each. One with no known word counts planes."""
    stem, counters = files[0].stem, defaultdict(list)
    columns = zip(*map(_numbers, files), strict=True)
    for n, (found, column) in enumerate(zip(_NUMBER.finditer(stem), columns, strict=True)):
        before = stem[: found.start()].lower()
        if len(set(column)) > 1:
            counters[next((a for a in "ct" if re.search(_WORDS[a], before)), "z")].append(n)
    return dict(counters)


def _stacks(series: dict[str, _Files]) -> Iterator[tuple[str, _Files]]:
    """If the planes' number repeats, then the other numbers tell stacks apart."""
    for name, whole in series.items():
        rest = whole.counters.get("z", [])
        planes = _plane_counter(whole) if len(rest) > 1 else rest
        apart = [n for n in rest if n not in planes]
        if not apart:
            yield name, whole
            continue
        groups = defaultdict(list)
        for path in whole.files:
            hidden = {n: "#" for n in range(len(_numbers(path))) if n not in apart}
            groups[_pattern(_filled(path, hidden))].append(path)
        if _are_distinct(whole, planes):  # the others are time stamps or the like
            yield name, _Files(whole.files, whole.counters | {"z": planes})
        else:
            yield from ((name, _Files(files, _counters(files))) for name, files in groups.items())


def _plane_counter(stack: _Files) -> list[int]:
    """The number after z, or else one that never repeats, or else the last. 1.5 is one number."""
    stem, candidates = stack.files[0].stem.lower(), stack.counters["z"]
    before = [stem[: found.start()] for found in _NUMBER.finditer(stem)]
    named = [n for n in candidates if re.search(_WORDS["z"], before[n])]
    distinct = [n for n in candidates if _are_distinct(stack, [n])]
    chosen = named[-1] if named else distinct[0] if distinct else candidates[-1]
    decimals = {n for n in candidates if re.search(r"[0-9]\.$", before[n]) and n - 1 in candidates}
    return [
        n
        for n in candidates
        if n == chosen or (abs(n - chosen) == 1 and max(n, chosen) in decimals)
    ]


def _are_distinct(stack: _Files, planes: list[int]) -> bool:
    trial = _Files(stack.files, stack.counters | {"z": planes})
    return len(set(map(trial.place, stack.files))) == len(stack.files)


def _arrange(stack: _Files, has_channels: bool, as_stored: bool) -> tuple[np.ndarray, list[str]]:
    """The files as (t, c, z), with None where one is missing, and what there is to say of it."""
    files, counters = stack.files, stack.counters
    if "z" not in counters and counters and not as_stored:
        few = len(files) <= MOST_CHANNELS and not has_channels
        axis = "t" if "t" in counters else None if few else "c"
        stack = _Files(files, {"z" if a == axis else a: each for a, each in counters.items()})
    places = {stack.place(path): path for path in files}
    values = [sorted(set(column)) for column in zip(*places, strict=True)]
    shape = tuple(map(len, values))
    missing = prod(shape) - len(files)
    unsorted = as_stored and (missing or shape[2] == 1)
    no_grid = len(places) < len(files) or missing > len(files)
    if unsorted or no_grid or (has_channels and shape[1] > 1):
        said = ["The numbers in the names form no grid, so all files are slices, in their order."]
        return arranged(files, (1, 1, -1)), said if counters and not as_stored else []
    grid = [(t, c, z) for t in values[0] for c in values[1] for z in values[2]]
    cautions = _gaps(stack, values)
    before = _NUMBER.split(files[0].stem.lower())
    if any(re.search(_POSITION, before[n]) for n in stack.counters.get("z", ())):
        cautions.append("The files are taken as slices, but their names count stage positions.")
    if missing:
        names = [stack.name_at(place) for place in grid if place not in places]
        cautions.append(f"Missing, and read as blank: {some(names)}.")
    return arranged([places.get(place) for place in grid], shape), cautions


def _gaps(stack: _Files, values: list[list[tuple[int, ...]]]) -> list[str]:
    times, channels, planes = values
    if len(planes[0]) != 1:
        return []
    numbers = [number for (number,) in planes]
    step = mode(sorted(np.diff(numbers).tolist()))
    gaps = [range(low + step, high, step) for low, high in pairwise(numbers)]
    absent = islice((number for gap in gaps for number in gap), 5)
    if not (names := [stack.name_at((times[0], channels[0], (number,))) for number in absent]):
        return []
    return [
        "The slices' numbers have gaps, which are closed up, so distances across them are too "
        f"short. Missing: {some(names, sum(-((g.start - g.stop) // step) for g in gaps if g))}."
    ]


def _open(path: Path, as_stored: bool) -> Dataset:
    return formats.read(Location(path, as_stored=as_stored))


def _read_slice(wanted: str, as_stored: bool, path: Path | None, index: Index) -> np.ndarray:
    if path is None:
        return np.zeros(())
    dataset = _open(path, as_stored)
    try:
        array = dataset.arrays[0]
        if (found := in_words(array.shape, array.dtype.name)) != wanted:
            raise ImageError(f"The slice {path} is {found}, but the first one is {wanted}.")
        return array[index]
    except ImageError:
        raise
    except Exception as error:
        raise ImageError(f"Cannot read the slice {path}: {reason(error)}") from error
    finally:
        dataset.close()
