"""The image formats. Each module here registers a reader, and is found by being here."""

import os
import pkgutil
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from itertools import islice
from pathlib import Path

from brickwalk.errors import BrickwalkError, ImageError, reason
from brickwalk.io.images.dataset import Dataset
from brickwalk.io.images.location import Location

Read = Callable[[Location], Dataset]
PICTURES = ("TIFF", "PNG, JPEG or BMP")
_HEAD_BYTES = 512
_FILES_TO_SNIFF = 200


@dataclass(frozen=True)
class _Reader:
    read: Read
    suffixes: tuple[str, ...]
    magic: bytes | None
    hint: bytes | None
    markers: tuple[str, ...]


_READERS: dict[str, _Reader] = {}


def reader(
    name: str,
    *suffixes: str,
    magic: bytes | None = None,
    hint: bytes | None = None,
    markers: tuple[str, ...] = (),
) -> Callable[[Read], Read]:
    """Register a function that reads a format's metadata, and none of its voxels.

    A file is recognised by `magic`, a regular expression for its first bytes, or else by its
    suffix, or else by the less certain pattern `hint`. A folder is recognised by holding one of
    the files `markers`. Whatever the function raises reaches the user as a short message.
    """

    def register(read: Read) -> Read:
        _READERS[name] = _Reader(read, suffixes, magic, hint, markers)
        return read

    return register


@cache
def _readers() -> dict[str, _Reader]:
    for module in pkgutil.walk_packages(__path__, f"{__name__}."):
        import_module(module.name)
    return _READERS


def read(location: Location) -> Dataset:
    place = location.place
    try:
        if isinstance(place, Path) and place.is_file() and not place.stat().st_size:
            raise ImageError(f"{place} is empty: it was cut off, or is still being written.")
        name = "raw" if _states_shape(location) else _format_at(place)
        if name is None:
            raise ImageError(
                f"{place} is not an image in a format that Brickwalk reads: "
                f"{'; '.join(sorted(_readers(), key=str.lower))}."
            )
        return _readers()[name].read(location)
    except BrickwalkError:
        raise
    except Exception as error:  # parsers fail on damaged files in every way there is
        if isinstance(error.__cause__, KeyboardInterrupt):  # while a compiled library was loading
            raise error.__cause__ from None
        local = isinstance(place, Path) and not getattr(error, "errno", None)
        guess = ", which may be damaged or cut off" if local else ""
        raise ImageError(f"Cannot read {place}{guess}: {reason(error)}") from error


def can_open(path: str | os.PathLike[str]) -> bool:
    """Whether this looks like an image. Nothing is fetched, and little is read."""
    try:
        location = Location.parse(path)
        place = location.place
        if isinstance(place, str):
            return ".zarr" in place.lower() or place.lower().endswith(".ozx")
        return _states_shape(location) or _format_at(place) is not None
    except (ImageError, OSError):
        return False


def file_format(path: Path) -> str | None:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)

    def evidence(each: _Reader) -> tuple[bool, ...]:
        magic, hint = (bool(p and re.match(p, head, re.DOTALL)) for p in (each.magic, each.hint))
        return magic, path.name.lower().endswith(each.suffixes), hint

    return _likeliest(evidence)


def files_in(folder: Path) -> Iterator[Path]:
    return (path for path in folder.iterdir() if path.name[0] != "." and path.is_file())


def files_below(folder: Path, depth: int = 5) -> Iterator[Path]:
    """Scanners and discs nest their series in folders."""
    yield from files_in(folder)
    for child in folder.iterdir() if depth else ():
        if child.name[0] != "." and child.is_dir() and not _store_format(child):
            yield from files_below(child, depth - 1)


def _states_shape(location: Location) -> bool:
    """Then any file is read as raw voxels, whatever its name."""
    return bool(re.search(r"(^|,)shape=", location.part or "")) and location.path.is_file()


def _store_format(folder: Path) -> str | None:
    def evidence(each: _Reader) -> tuple[bool, ...]:
        named = bool(each.markers) and folder.suffix.lower() in each.suffixes
        return any((folder / name).is_file() for name in each.markers), named

    return _likeliest(evidence)


def _likeliest(evidence: Callable[[_Reader], tuple[bool, ...]]) -> str | None:
    """The format with the best evidence, whose surest kind comes first."""
    strongest, name = max((evidence(each), name) for name, each in _readers().items())
    return name if any(strongest) else None


def _format_at(place: Path | str) -> str | None:
    if isinstance(place, str):
        return "zarr"
    if not place.is_dir():
        return file_format(place) if place.is_file() else None
    if store := _store_format(place):
        return store
    kinds = Counter(map(file_format, islice(files_in(place), _FILES_TO_SNIFF)))
    if sum(kinds[name] for name in PICTURES) > kinds["DICOM"]:
        return "a folder of slices"
    below = map(file_format, islice(files_below(place), _FILES_TO_SNIFF))
    return "DICOM" if "DICOM" in below else None
