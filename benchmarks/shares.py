"""Where a solve's time goes: inside the back end, and under the GIL."""

import ctypes
import sys
from contextlib import ExitStack, contextmanager
from threading import Thread, local
from time import thread_time
from unittest.mock import patch

import numpy as np

from brickwalk.backends.contract import Backend
from brickwalk.backends.cpu import CpuBackend
from brickwalk.compiled import kernel

# Later Pythons no longer tell one thread whether another holds the GIL.
SEES_GIL = sys.version_info < (3, 12) and sys.platform != "win32"


@contextmanager
def back_end_seconds():
    """A list that gets the CPU time of each call of the back end."""
    spent, thread = [], local()

    def timed(method):
        def call(*arguments, **keywords):
            if getattr(thread, "is_inside", False):
                return method(*arguments, **keywords)
            thread.is_inside, start = True, thread_time()
            try:
                return method(*arguments, **keywords)
            finally:
                thread.is_inside = False
                spent.append(thread_time() - start)

        return call

    with ExitStack() as stack:
        for name, member in vars(Backend).items():
            if callable(member) and not name.startswith("_"):
                stack.enter_context(
                    patch.object(CpuBackend, name, timed(getattr(CpuBackend, name)))
                )
        yield spent


@contextmanager
def gil_samples():
    """Two counts: how often compiled code has found the GIL held, and how often it has looked."""
    counts, stop = np.zeros(2, np.int64), np.ones(1, bool)
    if not SEES_GIL:
        yield counts
        return
    holder = ctypes.CFUNCTYPE(ctypes.c_size_t)(("_PyThreadState_UncheckedGet", ctypes.pythonapi))
    sleep = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_uint)(("usleep", ctypes.CDLL(None)))
    _sample(holder, sleep, stop, counts)  # which compiles
    stop[0] = False
    sampler = Thread(target=_sample, args=[holder, sleep, stop, counts])
    sampler.start()
    try:
        yield counts
    finally:
        stop[0] = True
        sampler.join()


@kernel
def _sample(holder, sleep, stop, counts):
    while not stop[0]:
        sleep(2000)
        counts[0] += holder() != 0
        counts[1] += 1
