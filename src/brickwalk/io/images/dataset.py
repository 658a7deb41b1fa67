"""What a reader finds in a file, before a channel and a time point are chosen."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

from brickwalk.errors import ImageError
from brickwalk.io.images.location import Location
from brickwalk.io.images.placing import UNSTATED
from brickwalk.volume.image import Geometry, nothing_to_close

_PACKAGES = {"nrrd": "pynrrd", "PIL": "pillow"}


@dataclass(frozen=True)
class Dataset:
    """Arrays have `shape`, `dtype`, perhaps `chunks`, and take a tuple of slices.

    `axes` has a letter for each of their axes: t, c, z, y, x, s for the samples of an RGB pixel,
    or p along separate images, such as stage positions. Any other marks an axis of length 1.
    """

    format: str
    axes: str
    arrays: Sequence[Any]  # finest first
    # A size that the file does not state is NaN. Levels without one are placed by their shape.
    geometries: Sequence[Geometry] = (UNSTATED,)
    channel_names: Sequence[str] = ()
    timepoint_names: Sequence[str] = ()
    paths: Sequence[Path] = ()  # what holds it, beside the path that was opened
    part: str | None = None  # which of the file's images this is, if that had to be decided
    guessed: bool = False  # whether `axes` is only a guess
    cautions: Sequence[str] = ()  # what is odd about it, though it can be read
    alternatives: Mapping[Location, str] = field(default_factory=dict)  # other ways to read it
    header: Mapping[str, Any] = field(default_factory=dict)  # see `Image.header`
    close: Callable[[], None] = nothing_to_close
    location: Location | None = None  # filled in by `open_dataset`; None for an array

    def length(self, axis: str) -> int:
        return int(self.arrays[0].shape[self.axes.index(axis)]) if axis in self.axes else 1

    @property
    def channel_axis(self) -> str:
        """The colours of RGB count as channels, unless there are others."""
        return "s" if "s" in self.axes and self.length("c") == 1 else "c"

    @property
    def channels(self) -> int:
        return self.length(self.channel_axis)

    @property
    def long_axes(self) -> str:
        """Those longer than 1, which are the ones that users name."""
        return "".join(a for a, n in zip(self.axes, self.arrays[0].shape, strict=False) if n > 1)


def in_words(shape: Iterable[int], dtype: object) -> str:
    return f"{' x '.join(map(str, shape))} {dtype}"


def natural_order(name: object) -> list[str | int]:
    """A sort key by which slice2 comes before slice10."""
    words = re.split(r"([0-9]+)", str(name).casefold())
    return [int(word) if n % 2 else word for n, word in enumerate(words)]


def some(names: Sequence[object], count: int | None = None) -> str:
    """The first few of `count` names, for a message."""
    more = (count or len(names)) - min(len(names), 5)
    return ", ".join(map(str, names[:5])) + f" and {more:,} more" * (more > 0)


def require(module: str, purpose: str) -> Any:
    """Import a library that only the `all` extra installs."""
    try:
        return import_module(module)
    except ImportError as error:
        top = module.partition(".")[0]
        raise ImageError(
            f"Reading {purpose} needs {_PACKAGES.get(top, top)}. Install it, or "
            "napari-brickwalk[all]."
        ) from error


@contextmanager
def closed_on_error(close: Callable[[], None]) -> Iterator[None]:
    try:
        yield
    except BaseException:
        close()
        raise
