"""The arrays that kernels are given: inputs, padded outputs and scratch memory."""

import math
import threading

import numpy as np

from brickwalk.compiled import shared
from brickwalk.compiled.vectors import LANES
from brickwalk.volume.mosaic import plain

KEPT_SCRATCH = 2**21  # float32s: enough for a root. Reuse saves faulting in fresh pages.

_threads = threading.local()


def scratch(size: int) -> np.ndarray:
    """At least so many float32s, uninitialised and aligned, until this thread's next call."""
    buffer = getattr(_threads, "buffer", None)
    if buffer is None or len(buffer) < size:
        buffer = np.empty(size + LANES, np.float32)
        buffer = buffer[-buffer.ctypes.data // buffer.itemsize % LANES :]
        if size <= KEPT_SCRATCH:
            _threads.buffer = buffer
    return buffer


class Padded:
    """An uninitialised float32 array, with zeros for a plane and a vector beyond both its ends."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape, pad = shape, shape[-2] * shape[-1] + LANES
        self._buffer = np.empty(math.prod(shape) + 2 * pad, np.float32)
        ends, zeros = self._buffer.data.cast("B"), bytes(4 * pad)
        ends[: len(zeros)] = ends[-len(zeros) :] = zeros  # NumPy would release the GIL to do this
        self.flat = self._buffer[pad:-pad]

    @property
    def array(self) -> np.ndarray:
        return self.flat.reshape(self.shape)

    @property
    def nbytes(self) -> int:
        return self._buffer.nbytes


def read_only(array: np.ndarray, dtype: type = np.float32) -> np.ndarray:
    """An input in the one form that kernels are compiled for."""
    return plain(np.asarray(array, dtype))


@shared
def whole_vectors(size: int) -> int:
    return -(-size // LANES) * LANES
