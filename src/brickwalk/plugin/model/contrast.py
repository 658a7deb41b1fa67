"""Contrast limits from a sample of the image, and the usual windows for CT."""

from typing import NamedTuple

import numpy as np

from brickwalk.volume.fingerprint import sampled_blocks
from brickwalk.volume.image import Image, split_channels

Limits = tuple[float, float]

CT_WINDOWS: dict[str, Limits] = {  # in Hounsfield units
    "Soft tissue": (-160, 240),
    "Liver": (-20, 160),
    "Brain": (0, 80),
    "Lung": (-1350, 150),
    "Bone": (-500, 1300),
}
AIR = -900  # A medical image with much that is darker than this is taken for a CT.


class Contrast(NamedTuple):
    limits: Limits  # to begin with
    full: Limits  # all that the sample holds


def contrast_of(image: Image) -> Contrast:
    """Of the first channel."""
    blocks = sampled_blocks(split_channels(image)[0])
    values = np.concatenate([block[np.isfinite(block)] for block in blocks]).astype(float)
    is_colour = "s" in image.axes and image.dtype == np.uint8  # Stretching would change its hues.
    if is_colour or not values.size or values.min() == values.max():
        plain = (0.0, 255.0) if image.dtype == np.uint8 else (0.0, 1.0)
        return Contrast(plain, plain)
    least, low, high, most = np.percentile(values, (0, 0.5, 99.8, 100)).tolist()
    if image.geometry.patient_space and -3100 < low < AIR and 0 < high < 4000:
        return Contrast(CT_WINDOWS["Soft tissue"], (least, most))
    return Contrast((low, high) if low < high else (least, most), (least, most))
