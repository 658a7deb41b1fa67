"""Recognising an image by a fixed sample of its voxels."""

from collections.abc import Iterator
from hashlib import sha256
from zlib import crc32

import numpy as np

from brickwalk.volume.box import Box, Int3
from brickwalk.volume.image import Image, split_channels

_READ_WHOLE = 2**21  # voxels
_SIDE = 128
_PLACES = ((0.1, 0.3, 0.7), (0.3, 0.7, 0.6), (0.5, 0.5, 0.5), (0.7, 0.4, 0.3), (0.9, 0.6, 0.4))


def fingerprint(image: Image) -> str:
    """A digest that does not depend on the file's place, format or chunks. Taken once."""
    if "fingerprint" not in image.memo:
        image.memo["fingerprint"] = "".join(map(_digest, split_channels(image)))
    return image.memo["fingerprint"]


def _digest(image: Image) -> str:
    # A checksum of the voxels is enough against accidents, and is several times as quick.
    sums = [
        crc32(np.ascontiguousarray(b, b.dtype.newbyteorder("<")).data)
        for b in sampled_blocks(image)
    ]
    return sha256(f"{image.shape} {image.dtype.name} {sums}".encode()).hexdigest()[:32]


def sampled_blocks(image: Image) -> Iterator[np.ndarray]:
    """All of a small image, or a few boxes of a large one."""
    return map(image.levels[0].blocks.read, fixed_boxes(image.shape))


def fixed_boxes(shape: Int3) -> list[Box]:
    """They are flat and lie on a power-of-two grid, so they touch few chunks in any layout."""
    whole = Box.of(shape)
    if whole.size <= _READ_WHOLE:
        return [whole]
    boxes = []
    for place in _PLACES:
        z, y, x = (int(share * size) for share, size in zip(place, shape, strict=True))
        y, x = y - y % _SIDE, x - x % _SIDE
        boxes.append(Box((z, y, x), (z + 1, y + _SIDE, x + _SIDE)) & whole)
    return boxes
