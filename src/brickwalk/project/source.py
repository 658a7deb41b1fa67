"""Which image a project belongs to, and finding it again."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from brickwalk.errors import ImageError, ProjectError
from brickwalk.io.images import open_image
from brickwalk.io.images.dataset import closed_on_error
from brickwalk.io.images.location import Location
from brickwalk.settings import Settings
from brickwalk.volume.fingerprint import fingerprint
from brickwalk.volume.image import Image

File = TypeVar("File")
WAY_OUT = (
    "The seeds are safe. To use them on an image of the same shape, name it: "
    "Segmentation.open(project, image=path)."
)


def open_source(source: Any, spacing: Any, settings: Settings) -> Image:
    return open_image(
        source,
        spacing=spacing,
        channel=settings.channel,
        timepoint=settings.timepoint,
        cache_bytes=settings.reader_bytes,
    )


def image_record(image: Image, spacing: Any, folder: Path) -> dict[str, Any]:
    """What a project keeps of its image. `spacing` is the user's own, if any."""
    relative = None
    if image.location and "://" not in image.location:
        with suppress(ValueError):  # on Windows, another drive has no relative path
            relative = Path(os.path.relpath(image.location, folder)).as_posix()
    return {
        "location": image.location,
        "relative": relative,
        "shape": list(image.shape[-image.ndim :]),
        "spacing": None if spacing is None else list(image.geometry.spacing[-image.ndim :]),
        "fingerprint": fingerprint(image),
        "stamp": image.stamp,
        "format": image.format,
    }


def find_image(saved: dict[str, Any], folder: Path, settings: Settings) -> tuple[str, Image]:
    """The project's image and its place."""
    if saved["location"] is None:
        raise ProjectError(
            f"The project {folder} was made from an array, not a file. "
            "Give the array again: Segmentation.open(project, image=array)."
        )

    def open_at(location: str) -> tuple[str, Image] | None:
        source, image = reopen(location, saved, settings)
        return (source, image) if closed_unless(partial(_is_same, saved), image) else None

    return look_for(saved, folder, open_at, f"The image of the project {folder}", WAY_OUT)


def look_for(
    saved: dict[str, Any],
    folder: Path,
    open_at: Callable[[str], File | None],
    subject: str,
    way_out: str,
) -> File:
    """Beside the project, if they moved together, or where it was. None means another file."""
    beside = saved["relative"] and os.path.normpath(folder / saved["relative"])
    trouble = "" if saved["location"] else "was a lazy array, not a file"
    for location in filter(None, dict.fromkeys([beside, saved["location"]])):
        try:
            if found := open_at(location):
                return found
            trouble = f"has changed since it was saved: {location}"
        except ImageError as error:
            trouble = trouble or f"is missing or cannot be read: {error}"
    raise ProjectError(f"{subject} {trouble.rstrip('.')}. {way_out}")


def closed_unless(is_wanted: Callable[[Image], bool], image: Image) -> bool:
    """Whether the image is wanted, and so still open."""
    with closed_on_error(image.close):
        if is_wanted(image):
            return True
    image.close()
    return False


def has_fingerprint(saved: dict[str, Any], image: Image) -> bool:
    return fingerprint(image) == saved["fingerprint"]


def reopen(
    source: Any, saved: dict[str, Any], settings: Settings, any_voxels: bool = False
) -> tuple[Any, Image]:
    """Release 0.1 took every file as it is stored, and its seeds lie on what it saw."""
    try:
        image = open_source(source, None, settings)
    except ImageError:
        if earlier := _as_stored(source, saved, settings):
            return earlier
        raise
    with closed_on_error(image.close):
        fits = any_voxels and list(image.shape[-image.ndim :]) == saved["shape"]
        fits = fits or has_fingerprint(saved, image)
    if not fits and (earlier := _as_stored(source, saved, settings)):
        image.close()
        return earlier
    return source, image


def _as_stored(source: Any, saved: dict[str, Any], settings: Settings) -> tuple[str, Image] | None:
    if isinstance(source, str | os.PathLike):
        with suppress(ImageError):
            location = str(replace(Location.parse(source), as_stored=True))
            image = open_source(location, None, settings)
            if closed_unless(partial(has_fingerprint, saved), image):
                return location, image
    return None


def _is_same(saved: dict[str, Any], image: Image) -> bool:
    # Release 0.1, which saved no format, decoded some DICOM wrongly. The files' dates vouch then.
    redecoded = "format" not in saved and image.format == "DICOM" and image.stamp == saved["stamp"]
    same_shape = list(image.shape[-image.ndim :]) == saved["shape"]
    return has_fingerprint(saved, image) or (redecoded and same_shape)


def check_same(saved: dict[str, Any], image: Image, folder: Path, any_voxels: bool) -> None:
    now = image_record(image, None, folder)
    if now["shape"] != saved["shape"]:
        raise ProjectError(
            f"The project {folder} belongs to an image of shape {tuple(saved['shape'])}, "
            f"but this one has shape {tuple(now['shape'])}."
        )
    if not any_voxels and not _is_same(saved, image):
        raise ProjectError(
            f"The project {folder} belongs to another image, or the image has changed. {WAY_OUT}"
        )


def check_apart(folder: str | os.PathLike, image: Image) -> None:
    for source in image.paths:
        if Path(folder).expanduser().resolve().is_relative_to(source.resolve()):
            raise ProjectError(f"A project cannot lie inside its image, {source}.")
