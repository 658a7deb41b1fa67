"""Where an image is: a path or a URL, and which of the images there is meant."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NoReturn
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

from brickwalk.errors import ImageError

_URL = re.compile(r"[a-z][a-z0-9+.-]+://", re.IGNORECASE)
_OPTION = re.compile(r"(?:^|[,:])(?:axes=([^,:]*)|position=([0-9]{1,9})|(as-stored))$")
METADATA_FILES = ("zarr.json", ".zattrs", ".zarray", ".zgroup")


class SeveralImages(ImageError):
    """The file holds more than one image, and none of them was named."""

    def __init__(self, message: str, choices: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.choices = choices or {}  # the location of each, and a few words on it


@dataclass(frozen=True)
class Location:
    """Written as `place`, or as `place:part,position=1,axes=zyx,as-stored` with any of those."""

    place: Path | str  # an absolute path, or a URL
    part: str | None = None
    position: int | None = None  # along the axes that separate images
    axes: str | None = None  # what the file's axes mean, whatever it says itself
    as_stored: bool = False  # nothing is sorted apart, unpacked or looked up in a palette

    @classmethod
    def parse(cls, source: str | os.PathLike[str]) -> "Location":
        text = os.fspath(source)
        if text.lower().startswith("file://"):
            url = urlsplit(text)
            server = "" if url.netloc.lower() in ("", "localhost") else f"//{url.netloc}"
            text = server.replace("/", os.sep) + url2pathname(url.path)
        elif _URL.match(text):
            named = re.fullmatch(r"(.+://[^?]+/[^?]*):([^:?]+)", text)
            return cls._with_options(named[1], named[2]) if named else cls(text.rstrip("/"))
        # A colon may belong to a file's name, so the longest path that exists is the file.
        cuts = reversed(range(len(os.path.splitdrive(text)[0]), len(text)))
        for cut in [len(text), *(n for n in cuts if text[n] in (":", "/", os.sep))]:
            path = os.path.expanduser(text[:cut])  # noqa: PTH111
            rest = text[cut:].replace(os.sep, "/")  # a Path on Windows turns a part's slashes
            # ilastik writes file.h5/dataset
            if (os.path.isfile if rest.startswith("/") else os.path.exists)(path):
                place = Path(os.path.abspath(path))  # noqa: PTH100 (links keep their names)
                place = place.parent if place.name in METADATA_FILES else place
                return cls._with_options(place, rest[1:])
        raise ImageError(f"The image {text} does not exist." if text else "No image was named.")

    @classmethod
    def _with_options(cls, place: Path | str, rest: str) -> "Location":
        found = cls(place)
        while option := _OPTION.search(rest):
            rest, (axes, position, _) = rest[: option.start()], option.groups()
            if axes is not None:
                found = replace(found, axes=found.axes or axes.lower())
            elif position:
                found = replace(found, position=int(position))
            else:
                found = replace(found, as_stored=True)
        return replace(found, part=rest.strip("/") or None)

    def __str__(self) -> str:
        return f"{self.place}:{self.options}" if self.options else str(self.place)

    @property
    def options(self) -> str | None:
        """All that follows the colon."""
        position = None if self.position is None else f"position={self.position}"
        axes, as_stored = self.axes and f"axes={self.axes}", "as-stored" * self.as_stored
        return ",".join(filter(None, [self.part, position, axes, as_stored])) or None

    @property
    def path(self) -> Path:
        return Path(self.place)

    def choose(self, parts: Mapping[str, str]) -> str:
        """One of `parts`, which maps the names of a file's images to a few words on each."""
        if not parts:
            raise ImageError(f"{self.place} holds no image.")
        if self.part in parts or (self.part is None and len(parts) == 1):
            return self.part or next(iter(parts))
        choices = {replace(self, part=name): words for name, words in parts.items()}
        if self.part is None:
            ask_to_choose(self, choices)
        raise ImageError(f"{self.place} has no image {self.part!r}. It holds:\n{_listing(choices)}")

    @property
    def name(self) -> str:
        """The file's name without its suffixes."""
        local = isinstance(self.place, Path)
        path = Path(self.place if local else unquote(urlsplit(str(self.place)).path))
        return re.sub(r"(\.ome|\.nii|\.zarr)?\.[A-Za-z]\w{1,4}$", "", path.name) or "image"


def ask_to_choose(holder: Location, choices: Mapping[Location, str], problem: str = "") -> NoReturn:
    """Have the user choose."""
    problem = problem or f"holds {len(choices)} images"
    located = {str(location): words for location, words in choices.items()}
    raise SeveralImages(f"{holder} {problem}. Name one:\n{_listing(choices)}", located)


def _listing(choices: Mapping[Location, str]) -> str:
    lines = [f"  {location}  {words}".rstrip() for location, words in choices.items()]
    return "\n".join(lines[:20] + [f"  and {len(lines) - 20} more"] * (len(lines) > 20))


def with_axes(source: str | os.PathLike[str], axes: str | None) -> str:
    """The location of the same image, with this meaning for its axes."""
    return str(replace(Location.parse(source), axes=axes and axes.lower()))


def beside(header: Path, name: str) -> Path:
    """A file that a header names. It may not lie outside the header's folder."""
    path = Path(os.path.normpath(header.parent / name))
    if not path.is_relative_to(header.parent):
        raise ImageError(f"The path {name!r} in {header} leads outside that file's folder.")
    return path


def voxel_files(header: Path, names: Iterable[str]) -> list[Path]:
    files = [beside(header, name) for name in names]
    if missing := next((file for file in files if not file.is_file()), None):
        raise ImageError(f"{header} keeps voxels in {missing}, which does not exist.")
    return files
