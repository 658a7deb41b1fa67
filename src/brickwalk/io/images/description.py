"""What `brickwalk info` says about an image."""

from contextlib import closing
from math import prod
from typing import Any

from brickwalk.io.images.location import SeveralImages
from brickwalk.io.images.opening import open_dataset, select
from brickwalk.volume.image import CONVERT_ADVICE

_AWKWARD_VOXELS = 2**28


def describe_image(source: Any) -> dict[str, Any]:
    """Plain values that JSON can hold. A file of several images gives only `images`."""
    try:
        dataset = open_dataset(source)
    except SeveralImages as several:
        return {"location": str(source), "images": several.choices}
    with closing(dataset):
        image = select(dataset, 0, 0)
    flat, geometry = 3 - image.ndim, image.geometry
    levels = [
        {
            "shape": list(level.blocks.shape[flat:]),
            "chunks": level.blocks.chunks and list(level.blocks.chunks[flat:]),
            "spacing": list(level.geometry.spacing[flat:]),
        }
        for level in image.levels
    ]
    return {
        "location": image.location,
        "format": dataset.format,
        "shape": list(image.shape[flat:]),
        "axes": image.axes,
        "dtype": image.dtype.name,
        "bytes": prod(image.shape) * image.dtype.itemsize,
        "spacing": list(geometry.spacing[flat:]),
        "unit": geometry.unit,
        "origin": list(geometry.origin[flat:]),
        "direction": [list(row[flat:]) for row in geometry.direction[flat:]],
        "channels": image.channels,
        "channel_names": list(dataset.channel_names),
        "timepoints": image.timepoints,
        "timepoint_names": list(dataset.timepoint_names),
        "levels": levels,
        "warnings": list(image.doubts),
        "alternatives": dict(image.alternatives),
        "advice": " ".join(filter(None, [image.caution, _advice(levels)])) or None,
    }


def _advice(levels: list[dict[str, Any]]) -> str | None:
    shape, chunks = levels[0]["shape"], levels[0]["chunks"] or [1]
    causes = []
    if prod(levels[-1]["shape"]) > _AWKWARD_VOXELS:
        causes.append("has no small level")
    if prod(shape) > _AWKWARD_VOXELS and prod(max(32, size) for size in chunks) > 2**23:
        causes.append("is stored in pieces far larger than a brick")
    if not causes:
        return None
    return f"This image {' and '.join(causes)}. {CONVERT_ADVICE}"
