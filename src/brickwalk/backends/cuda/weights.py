"""The host's side of weights.cu."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from brickwalk.backends.contract import Backend, Weights
from brickwalk.backends.cuda.device import DeviceArray, GpuStream, address
from brickwalk.weights import MODELS
from brickwalk.weights.fitting import FittedModel

IMAGE_BLOCK = np.dtype(
    [
        *((name, np.uint64) for name in ("image", "shift", "variance", "choices", "weights")),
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


@dataclass(frozen=True)
class DeferredWeights:
    """Weights as the image block that they come from, or, with no model, as they are.

    Each solve works them out on its GPU, which costs a few solver steps. In return nothing stays on
    a device: any GPU can take any brick, no cache can fill one, and losing one loses nothing.
    """

    fitted: FittedModel | None
    array: np.ndarray

    @property
    def nbytes(self) -> int:
        return self.array.nbytes

    @property
    def shape(self) -> tuple[int, ...]:
        if self.fitted is None:
            return self.array.shape
        axes = zip(self.array.shape[-3:], self.fitted.halo, strict=True)
        return (3, *(size - 2 * halo for size, halo in axes))

    @property
    def components(self) -> int:
        return len(self.array) if self.fitted and self.array.ndim == 4 else 1

    def made_by(self, backend: Backend) -> Weights:
        if self.fitted is None:
            return backend.upload(self.array)
        return backend.weights(self.fitted, [self.array])[0]


def make_weights(stream: GpuStream, deferred: Sequence[Weights]) -> list[DeviceArray]:
    """Queue the work that leaves each brick's (3, z, y, x) weights on the device."""
    made, rows = [], []
    for each in cast(Sequence[DeferredWeights], deferred):
        sent, fitted = stream.send(each.array), each.fitted
        if fitted is None:
            made.append(sent)
            continue
        shape = each.shape[1:]
        made.append(stream.empty(each.shape))
        choices = stream.empty((each.components, *shape), np.int32)
        scratch = stream.empty(sent.shape), stream.empty(sent.shape), choices
        rows.append(
            (
                *map(address, (sent, *scratch, made[-1])),
                fitted.offset,
                fitted.scale,
                shape,
                fitted.radius,
                each.components,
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
