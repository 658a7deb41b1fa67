"""Opening the images that users have."""

from brickwalk.io.images.description import describe_image
from brickwalk.io.images.formats import can_open
from brickwalk.io.images.formats.zarr.retrying import impatiently
from brickwalk.io.images.location import Location, SeveralImages, with_axes
from brickwalk.io.images.opening import channel_numbers, open_dataset, open_image, select

__all__ = [
    "Location",
    "SeveralImages",
    "can_open",
    "channel_numbers",
    "describe_image",
    "impatiently",
    "open_dataset",
    "open_image",
    "select",
    "with_axes",
]
