"""The one memory cache that image blocks, weights and solved bricks share."""

import ctypes
import sys
from collections import OrderedDict
from collections.abc import Hashable
from threading import Lock
from typing import Any

LEAST_TURNOVER = 2**23  # bytes


class Cache:
    """A thread-safe map that drops what was used least recently, to stay within `budget` bytes.

    Keys are tuples that begin with their owner's name, such as ("weights", ...).
    """

    def __init__(self, budget: int) -> None:
        self.budget = budget
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._used = self._dropped = 0
        self._lock = Lock()

    def get(self, key: Hashable) -> Any | None:
        with self._lock:
            entry = self._entries.get(key)
            if entry is None:
                return None
            self._entries.move_to_end(key)
            return entry[0]

    def put(self, key: Hashable, value: Any, nbytes: int) -> None:
        with self._lock:
            self._used -= self._entries.pop(key, (None, 0))[1]
            if nbytes > self.budget:
                return
            self._entries[key] = (value, nbytes)
            self._used += nbytes
            while self._used > self.budget:
                freed = self._entries.popitem(last=False)[1][1]
                self._used, self._dropped = self._used - freed, self._dropped + freed
            if self._dropped < max(self.budget // 8, LEAST_TURNOVER):
                return
            self._dropped = 0
        _return_free_memory()

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()
            self._used = 0


def _return_free_memory() -> None:
    """glibc keeps freed memory for the thread that had it, so each could hold a whole budget."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
