"""A function on its way to the workers, and the bytes that go to it and come back."""

import pickle
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from io import BytesIO
from socket import gethostname
from threading import Lock
from typing import Any
from uuid import uuid4
from weakref import WeakValueDictionary

import cloudpickle
import numpy as np
from numcodecs import blosc

from brickwalk.errors import BrickwalkError, ComputeError, ImageError

VERSION = version("napari-brickwalk")
_ADVICE = "Give a path or URL that the workers can read. `brickwalk convert` writes such a file."


def encode(value: object) -> bytes:
    """Walls and blocks of labels shrink a lot. Many are 16-bit, so bytes are shuffled in pairs."""
    pickled = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    pairs = np.frombuffer(pickled + bytes(len(pickled) % 2), np.uint16)
    return bytes(blosc.compress(pairs, b"lz4", 5, blosc.SHUFFLE))


def decode(message: bytes) -> Any:
    return pickle.loads(blosc.decompress(message))


class Payload:
    """Each worker unpickles the function once, and keeps it with all that it caches.

    Dask owns the payload like any result. So it is sent again to a worker that replaces a lost one,
    and it is freed when the coordinator lets go of it or dies.
    """

    def __init__(self, token: str, sender_version: str, pickled: bytes) -> None:
        self._fields = token, sender_version, pickled
        self._function: Callable[[Any], Any] | None = None
        self._opening = Lock()
        # On dask's own threads, reading a dask array would queue new tasks behind the ones that
        # wait for them. The pool grows only as far as the worker calls it at once.
        self._threads = ThreadPoolExecutor(4096, "brickwalk")

    def __reduce__(self) -> tuple[Callable[..., "Payload"], tuple[str, str, bytes]]:
        return _arrive, self._fields

    def __sizeof__(self) -> int:
        return len(self._fields[2])

    def __call__(self, message: bytes) -> bytes:
        return self._threads.submit(self._answer, message).result()

    def _answer(self, message: bytes) -> bytes:
        try:
            answer = self._open()(decode(message))
        except BrickwalkError as error:
            raise type(error)(f"A worker on {gethostname()} reports: {error}") from error
        return pickle.dumps(answer, pickle.HIGHEST_PROTOCOL)

    def _open(self) -> Callable[[Any], Any]:
        _, sender_version, pickled = self._fields
        if sender_version != VERSION:
            raise ComputeError(f"It has Brickwalk {VERSION}, and {sender_version} is needed.")
        with self._opening:
            if self._function is None:
                try:
                    self._function = pickle.loads(pickled)
                except Exception as error:  # opening runs the code of whatever holds the image
                    raise ImageError(
                        f"It cannot reach the image. {str(error).rstrip('.')}. Every worker must "
                        "be able to open the image under the same path or URL."
                    ) from error
            return self._function


_arrived: WeakValueDictionary[str, Payload] = WeakValueDictionary()
_arriving = Lock()


def _arrive(token: str, sender_version: str, pickled: bytes) -> Payload:
    """A process has one copy of a payload, however many reach it."""
    with _arriving:
        return _arrived.setdefault(token, Payload(token, sender_version, pickled))


def pack(function: Callable[[Any], Any], most_bytes: int) -> bytes:
    """A pickled `Payload`. The arrays in it may add up to `most_bytes`."""
    file = BytesIO()
    try:
        _Pickler(file, most_bytes).dump(function)
    except (pickle.PicklingError, TypeError, AttributeError, ValueError, RuntimeError) as error:
        raise ImageError(f"The image cannot be sent to the workers: {error}. {_ADVICE}") from error
    return pickle.dumps(Payload(uuid4().hex, VERSION, file.getvalue()))


class _Pickler(cloudpickle.Pickler):
    """A function may hold an image, and a huge array must not be pickled by mistake."""

    def __init__(self, file: BytesIO, most_bytes: int) -> None:
        super().__init__(file)
        self._most_bytes, self._used = most_bytes, 0

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, np.ndarray):
            self._used += value.nbytes
            if self._used > self._most_bytes:
                raise ImageError(
                    f"The image is an array in this process, and too large to copy to every "
                    f"worker: the limit is {self._most_bytes / 1e6:,.0f} MB, half of the `memory` "
                    f"setting. {_ADVICE}"
                )
        return super().reducer_override(value)
