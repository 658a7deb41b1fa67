"""What Brickwalk remembers about a layer that it made, in the layer's metadata."""

from typing import Any, TypedDict
from uuid import uuid4

from napari.layers import Image, Layer

KEY = "brickwalk"
SAMPLE_ID = "sample"


class Notes(TypedDict, total=False):
    location: str  # of the image or the labels that the reader opened
    channel: int | None  # None is the brightness of a colour image
    timepoint: int  # that the widget is to begin with
    project: str  # that the reader opened, or that an overlay shows
    patient_axes: str  # where each of its axes points, such as "SPL"
    first_name: str  # by which it is ticked as a channel, also after it is renamed
    other_channels: list[str]  # the channels that are segmented together with this one
    voxel_size_typed: bool
    image_id: str  # of an image, and of each seed layer that belongs to it
    labelled: bool  # its points are seeds, each with its own label
    overlay: str  # the name that an overlay was given


def notes_of(layer: Layer) -> Notes:
    return notes_in(layer.metadata)


def notes_in(metadata: dict[str, Any]) -> Notes:
    return metadata.get(KEY, {})


def as_metadata(notes: Notes) -> dict[str, Any]:
    return {KEY: notes}


def add_notes(layer: Layer, notes: Notes) -> None:
    layer.metadata[KEY] = notes_of(layer) | notes


def image_id(image: Layer) -> str:
    """The same for all layers of one file, also when it is opened again."""
    notes = notes_of(image)
    if "image_id" not in notes:
        add_notes(image, {"image_id": file_of(image) or uuid4().hex})
    return notes_of(image)["image_id"]


def file_of(image: Layer) -> str | None:
    return notes_of(image).get("location", image.source.path)


def is_users_image(layer: Layer) -> bool:
    return isinstance(layer, Image) and "overlay" not in notes_of(layer)
