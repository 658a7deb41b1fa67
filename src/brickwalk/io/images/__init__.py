"""Opening the images that users have."""

from brickwalk.io.images.description import describe
from brickwalk.io.images.formats import can_open
from brickwalk.io.images.formats.zarr.retrying import impatiently
from brickwalk.io.images.location import Location, SeveralImages, with_axes
from brickwalk.io.images.opening import open_image

__all__ = [
    "Location",
    "SeveralImages",
    "can_open",
    "describe",
    "impatiently",
    "open_image",
    "with_axes",
]
