"""The host's side of weights.cu."""

from collections.abc import Sequence
from math import prod
from typing import cast

import numpy as np

from brickwalk.backends.contract import ImageBlock, Weights
from brickwalk.backends.cuda.device import DeviceArray, GpuStream, address
from brickwalk.weights import MODELS

IMAGE_BLOCK = np.dtype(
    [
        *((name, np.uint64) for name in ("image", "shift", "variance", "choices", "weights")),
        ("openness", np.uint64),
        ("offset", np.float64),
        ("scale", np.float64),
        ("shape", np.int32, 3),
        ("radius", np.int32, 3),
        *((name, np.int32) for name in ("components", "model", "compares", "noise")),
        ("limits", np.float32, 2),
        *((name, np.float32) for name in ("strength", "noise_variance", "variance_floor")),
        ("factors", np.float32, 3),
    ],
    align=True,
)


def components(weights: Weights) -> int:
    return prod(weights.voxels.shape[:-3]) if isinstance(weights, ImageBlock) else 1


def make_weights(stream: GpuStream, given: Sequence[Weights]) -> list[DeviceArray]:
    """Queue the work that leaves each brick's (3, z, y, x) weights on the device."""
    made, rows = [], []
    for each in given:
        if not isinstance(each, ImageBlock):
            made.append(stream.send(cast(np.ndarray, each)))
            continue
        each.check()
        sent, fitted, shape = stream.send(each.voxels), each.fitted, each.shape[1:]
        made.append(stream.empty(each.shape))
        choices = stream.empty((components(each), *shape), np.int32)
        scratch = stream.empty(sent.shape), stream.empty(sent.shape), choices
        openness = None if each.openness is None else stream.send(each.openness)
        rows.append(
            (
                *map(address, (sent, *scratch, made[-1], openness)),
                fitted.offset,
                fitted.scale,
                shape,
                fitted.radius,
                components(each),
                list(MODELS).index(fitted.model.name),
                fitted.model.compares,
                fitted.model.noise,
                fitted.limits,
                fitted.strength,
                fitted.noise_variance,
                fitted.variance_floor,
                fitted.axis_factors,
            )
        )
    if rows:
        table = np.array(rows, IMAGE_BLOCK)
        stream.sweep(table, "map_intensities", "measure_boxes", "choose_boxes", "weigh_edges")
    return made
