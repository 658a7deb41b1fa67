"""How long to wait for a server that fails or stalls."""

import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from brickwalk.errors import ImageError, reason

RETRIES = {"max_retries": 6, "initial_delay": "0.1s", "max_delay": "3s"}  # about ten seconds
STALL_SECONDS = 20
OPENING_SECONDS = 60
OUTAGE_VARIABLE, OUTAGE_SECONDS = "BRICKWALK_RETRY_SECONDS", 120

_patient = ContextVar("patient", default=True)


def limit_stalls() -> None:
    """tensorstore has no timeout but these, which it reads at the first request of a process."""
    for name in ("LOW_SPEED_TIME", "CONNECT_TIMEOUT"):
        os.environ.setdefault(f"TENSORSTORE_CURL_{name}_SECONDS", str(STALL_SECONDS))


def promptly(future: Any, place: object) -> Any:
    """The result of a request for metadata. A wrong address should not take minutes to show."""
    try:
        return future.result(timeout=OPENING_SECONDS)
    except TimeoutError:
        future.cancel()
        raise ImageError(f"{place} did not answer within {OPENING_SECONDS} s.") from None


@contextmanager
def impatiently() -> Iterator[None]:
    """For reads that a window waits for."""
    token = _patient.set(False)
    try:
        yield
    finally:
        _patient.reset(token)


class Outage:
    """Reads of one store sit out a failure together, so that their waits do not add up."""

    def __init__(self, place: object) -> None:
        self._place = place
        self._first = self._last = -float("inf")
        text = os.environ.get(OUTAGE_VARIABLE, str(OUTAGE_SECONDS))
        if not text.isdecimal():
            raise ImageError(f"{OUTAGE_VARIABLE} must be a whole number of seconds, not {text!r}.")
        self._seconds = int(text)

    def sit_out(self, read: Callable[[], Any]) -> Any:
        while True:
            start = time.monotonic()
            try:
                return read()
            except ValueError as error:
                # Only what may pass is retried by tensorstore: not "forbidden", nor a bad chunk.
                if "retry attempts failed" not in str(error) or not _patient.get():
                    raise
                is_new = start > self._last + STALL_SECONDS
                self._first, self._last = start if is_new else self._first, time.monotonic()
                if self._last - self._first >= self._seconds:
                    raise
                if is_new:
                    message = "%s is failing, and is tried for up to %d s: %s"
                    log = logging.getLogger("brickwalk")
                    log.warning(message, self._place, self._seconds, reason(error))
