"""Compiling the usual kernels side by side, where the package's machine code does not fit.

numba compiles one thing at a time, and holds the GIL. So other processes fill the cache, from a
list that was made when the package was built.
"""

import atexit
import gc
import os
import pickle
import subprocess
import sys
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from importlib import import_module
from multiprocessing import parent_process
from pathlib import Path
from threading import Thread
from typing import Any

import numba
from numba.core import event

LIST = Path(__file__).with_name("machine_code") / "usual.txt"
processes = min(vars(numba.config)["NUMBA_NUM_THREADS"], 4)  # each takes about 250 MB


def describe(function: Any, signature: Any) -> str:
    """A line of the list has this, a tab, and the pickled signature in hexadecimal."""
    return f"{function.__module__} {function.__name__} {signature}"


def wait_for(function: Any, signature: Any) -> bool:
    """False if no other process has this kernel in hand, so that the caller has to compile it."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")  # and no application
    # A worker, such as dask's, is one of many on its machine.
    if processes < 2 or not is_python or parent_process() or not LIST.exists():
        return False
    if (wanted := describe(function, signature)) not in _usual():
        return False
    job = _start(os.getpid())[wanted]  # a forked process has none of its parent's threads
    if job.cancel():
        return False
    with event.trigger_event("numba:compile"):  # so that a command can say why it waits
        job.result()
    return True


@cache
def _usual() -> dict[str, str]:
    """In the order in which a first job needs them."""
    return {line.partition("\t")[0]: line for line in LIST.read_text("utf-8").splitlines()}


@cache
def _start(_pid: int) -> dict[str, Future]:
    jobs: dict[str, Future] = {name: Future() for name in _usual()}
    waiting = iter(list(jobs.items()))

    def feed(process: Any) -> None:
        with suppress(OSError), process:
            for name, job in waiting:
                if job.set_running_or_notify_cancel():
                    try:
                        print(_usual()[name], file=process.stdin, flush=True)
                        process.stdout.readline()
                    finally:
                        job.set_result(None)

    for _ in range(processes):
        with suppress(OSError):
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"import {__name__} as it; it.serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                text=True,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
            atexit.register(process.wait)  # the last to be registered runs first
            atexit.register(process.kill)
            Thread(target=feed, args=[process], name="brickwalk-compile", daemon=True).start()
    return jobs


def serve() -> None:
    """Compile each line that is read. Whatever fails here fails again in the caller."""
    global processes
    processes = 0
    gc.set_threshold(100_000)  # collecting would take a tenth of the time
    for line in sys.stdin:
        with suppress(Exception):
            module, name, *_, signature = line.split()
            getattr(import_module(module), name).compile(pickle.loads(bytes.fromhex(signature)))
        print(flush=True)
