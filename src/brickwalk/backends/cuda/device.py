"""Every call that Brickwalk makes into CuPy.

A thread stays on the GPU that it last used. Leaving `with Device(n)` would switch to GPU 0 and make
a context there, which fails if another job has that GPU to itself.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from brickwalk.backends.cuda.source import SWEEP_THREADS, kernel_source
from brickwalk.errors import ComputeError

DeviceArray = Any  # a cupy.ndarray

MOST_SWEEP_BLOCKS = 1024


class Gpu:
    def __init__(self, index: int) -> None:
        import cupy

        self.index = index
        runtime = cupy.cuda.runtime
        device = cupy.cuda.Device(index)
        if int(device.compute_capability) < 75 and runtime.runtimeGetVersion() >= 13000:
            raise ComputeError(
                "CUDA 13 cannot compile for it. Remove cupy-cuda13x, and install the cuda12 extra"
            )
        device.use()
        self.name: str = runtime.getDeviceProperties(index)["name"].decode()
        self.free_bytes: int = runtime.memGetInfo()[0]
        self.processors: int = runtime.deviceGetAttribute(
            runtime.cudaDevAttrMultiProcessorCount, index
        )
        self.cooperative = bool(
            runtime.deviceGetAttribute(runtime.cudaDevAttrCooperativeLaunch, index)
        )


class GpuStream:
    """A stream on one GPU, for one thread at a time. What one copies, another can overlap.

    Kernels get their arrays as bare addresses in a table, and copies run behind the host's back.
    So a stream keeps every array that it made alive until its turn is over.
    """

    def __init__(self, gpu: Gpu) -> None:
        import cupy
        import cupyx

        self.gpu = gpu
        self._cupy, self._cupyx = cupy, cupyx
        self._held: list[object] = []
        self._shared: dict[int, DeviceArray] = {}
        self._kernels: dict[tuple[str, bool], Any] = {}
        cupy.cuda.Device(gpu.index).use()
        self._stream = cupy.cuda.Stream(non_blocking=True)
        # Waiting on this sleeps. Waiting on the stream would spin on a core.
        self._event = cupy.cuda.Event(block=True, disable_timing=True)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Make this the calling thread's device and stream. All other calls go inside."""
        self._cupy.cuda.Device(self.gpu.index).use()
        with self._stream:
            try:
                yield
            except BaseException:
                with suppress(Exception):  # a lost device fails again, and hides the cause
                    self.wait()
                raise
            else:
                self.wait()
            finally:
                self._held.clear()
                self._shared.clear()

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> DeviceArray:
        array = self._cupy.empty(shape, dtype)
        self._held.append(array)
        return array

    def send(self, array: np.ndarray, dtype: DTypeLike = np.float32) -> DeviceArray:
        staged = self._pinned(array.shape, dtype)
        staged[...] = array
        on_device = self.empty(array.shape, dtype)
        on_device.set(staged, stream=self._stream)
        return on_device

    def share(self, array: np.ndarray) -> DeviceArray:
        """Send what no kernel changes, once for all the bricks that have it."""
        if id(array) not in self._shared:
            self._held.append(array)  # so that no other array gets its id
            self._shared[id(array)] = self.send(array)
        return self._shared[id(array)]

    def send_table(self, table: np.ndarray) -> DeviceArray:
        return self.send(table.view(np.uint8), np.uint8)

    def fetch(self, array: DeviceArray) -> np.ndarray:
        """Pinned memory that holds the array after the next `wait`. Copy it to keep it."""
        staged = self._pinned(array.shape, array.dtype)
        array.get(stream=self._stream, out=staged, blocking=False)
        return staged

    def launch(
        self,
        name: str,
        grid: tuple[int, ...],
        threads: int,
        arguments: tuple[Any, ...],
        *,
        cooperative: bool = False,
    ) -> None:
        if (name, cooperative) not in self._kernels:
            self._kernels[name, cooperative] = self._cupy.RawKernel(
                kernel_source(), name, enable_cooperative_groups=cooperative
            )
        self._kernels[name, cooperative](grid, (threads,), arguments)

    def sweep(self, table: np.ndarray, *kernels: str) -> None:
        """Run kernels, one after the other, over the voxels of every row of a table."""
        voxels = int(table["shape"].prod(axis=1).max())
        grid = (min(-(-voxels // SWEEP_THREADS), MOST_SWEEP_BLOCKS), len(table))
        on_device = self.send_table(table)
        for name in kernels:
            self.launch(name, grid, SWEEP_THREADS, (on_device,))

    def wait(self) -> None:
        self._stream.record(self._event)
        self._event.synchronize()

    def _pinned(self, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        array: np.ndarray = self._cupyx.empty_pinned(shape, dtype)
        self._held.append(array)
        return array


def address(array: DeviceArray | None) -> int:
    return 0 if array is None else int(array.data.ptr)
