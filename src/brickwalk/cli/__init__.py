"""The `brickwalk` command."""

import atexit
import gc
import io
import signal
import sys
from collections.abc import Sequence

from brickwalk.cli.commands import app
from brickwalk.cli.flags import spread_lists


def main(arguments: Sequence[str] | None = None) -> None:
    # On Windows a pipe or a file gets a code page that lacks most characters.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # On its way out, Python would search all of numba's and SciPy's objects for cycles.
    atexit.register(gc.freeze)
    # A batch system's request to stop gets the same clean-up as Ctrl-C.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(spread_lists(sys.argv[1:] if arguments is None else arguments), prog_name="brickwalk")
    finally:
        signal.signal(signal.SIGTERM, before)
