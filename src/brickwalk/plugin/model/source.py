"""What an image layer holds, in a form that another thread can open."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from brickwalk.errors import BrickwalkError
from brickwalk.io.images import can_open, open_image
from brickwalk.project import is_project, peek
from brickwalk.volume.fingerprint import fingerprint
from brickwalk.volume.image import Geometry, Image, stack_channels

MOST_CHANNELS_TRIED = 16


@dataclass(frozen=True, eq=False)
class Source:
    name: str
    arrays: list[Any]  # finest first, with spatial axes only
    spacing: tuple[float, ...]
    origin: tuple[float, ...]
    unit: str | None = None
    path: str | None = None  # the file that the layer came from
    channel: int | None = None  # in that file; None if that is yet to be found
    timepoint: int = 0
    project: str | None = None  # the user's own, that the layer was opened from or saved to
    is_sample: bool = False
    other_channels: tuple["Source", ...] = ()

    def open(self) -> tuple[Image, dict[str, Any]]:
        """The image with all its channels, and the settings that pick it out of its file."""
        images, choices = zip(
            *(s.open_channel() for s in (self, *self.other_channels)), strict=True
        )
        image, settings = stack_channels(images), {"channel": None, **choices[0]}
        if self.other_channels and image.location is not None:
            numbers = [choice.get("channel") for choice in choices]
            if len(set(numbers) - {None}) == len(numbers):
                return image, settings | {"channel": numbers}
            image = replace(image, location=None)  # The file alone would not give this again.
        return image, settings

    def open_channel(self) -> tuple[Image, dict[str, int]]:
        """The first channel alone.

        A layer's arrays are traced to their file where they can be: it knows its place in the
        world, and a project can find it again.
        """
        if self.channel is not None:
            return self._open_file(self.channel)
        image = open_image(self.arrays, spacing=self.spacing)
        found = self._find_in_file(image) if self.path and can_open(self.path) else None
        if found is None:
            return self._placed(image), {}
        if not isinstance(self.arrays[0], np.ndarray):
            return found
        # An array in memory may have been changed since it was read, so its voxels are used.
        file, choice = found
        finest = replace(file.levels[0], blocks=image.levels[0].blocks)
        return replace(file, levels=(finest,), stamp=None), choice

    def project_for(self, image: Image) -> Path | None:
        """The layer's project, unless it belongs to another of its channels or time points."""
        if self.project and is_project(self.project):
            saved = peek(self.project)["fingerprint"]
            return Path(self.project) if saved == fingerprint(image) else None
        return None

    def holds(self, path: Path) -> bool:
        """Whether writing to `path` would replace the file that the layer came from."""
        files = filter(None, (each.path for each in (self, *self.other_channels)))
        return any(Path(file).resolve().is_relative_to(path.resolve()) for file in files)

    def _open_file(self, channel: int | None) -> tuple[Image, dict[str, Any]]:
        choice = {"channel": channel, "timepoint": self.timepoint}
        image = open_image(self.path, channel=channel, timepoint=self.timepoint)
        own = image.geometry.spacing[-image.ndim :]
        if image.ndim == len(self.spacing) and (
            not np.allclose(own, self.spacing, atol=0) or (self.unit and not image.geometry.unit)
        ):
            image = _with_geometry(open_image(image, spacing=self.spacing), unit=self.unit)
        return image, choice

    def _find_in_file(self, wanted: Image) -> tuple[Image, dict[str, int]] | None:
        identity, count = fingerprint(wanted), 1
        for channel in (*range(MOST_CHANNELS_TRIED), None):  # The last is RGB's brightness.
            if channel is not None and channel >= count:
                continue
            try:
                image, choice = self._open_file(channel)
            except BrickwalkError:
                return None
            count = image.channels
            if image.ndim == wanted.ndim and fingerprint(image) == identity:
                return image, choice
            image.close()
        return None

    def _placed(self, image: Image) -> Image:
        """With the layer's name, origin and unit, so that an export lies where the layer does."""
        shift = np.pad(self.origin, (3 - len(self.origin), 0))
        return replace(_with_geometry(image, self.unit, shift), name=self.name)


def _with_geometry(image: Image, unit: str | None, shift: Any = (0, 0, 0)) -> Image:
    def changed(geometry: Geometry) -> Geometry:
        z, y, x = np.add(geometry.origin, shift).tolist()
        return replace(geometry, origin=(z, y, x), unit=unit)

    levels = (replace(level, geometry=changed(level.geometry)) for level in image.levels)
    return replace(image, levels=tuple(levels))


class Pinned:
    """The spatial axes of an array, at one index of each axis before and after them."""

    def __init__(self, array: Any, before: tuple[int, ...], after: tuple[int, ...]) -> None:
        self._array, self._before, self._after = array, before, after
        self.shape = tuple(array.shape[len(before) : len(array.shape) - len(after)])
        self.dtype = array.dtype
        self.ndim = len(self.shape)

    def __getitem__(self, slices: tuple[slice, ...]) -> np.ndarray:
        return np.asarray(self._array[(*self._before, *slices, *self._after)])
