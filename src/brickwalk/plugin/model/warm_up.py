"""Compiling while the user places the first seeds."""

import logging
from importlib import import_module

from brickwalk.installation.warm_up import warm_up
from brickwalk.plugin.model.job_queue import JobQueue

# Whatever fails here fails again in the first real solve, which tells the user.
_queue = JobQueue("compile", logging.getLogger("brickwalk").debug)


def start() -> None:
    _queue.submit(lambda: import_module("pandas"))  # or napari would, for the first Labels layer
    _queue.submit(warm_up)


def is_running() -> bool:
    return not _queue.idle


def wait(timeout: float) -> None:
    _queue.wait(timeout)
