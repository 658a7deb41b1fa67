"""Machine code on disk: a file for each kernel and signature, named by all that it depends on.

It stands in for numba's cache, which cannot read a folder that it cannot write, and whose index
can go wrong when two processes write at once.
"""

import hashlib
import logging
import os
import pickle
import sys
import tempfile
from contextlib import suppress
from inspect import getfullargspec
from pathlib import Path
from typing import Any
from uuid import uuid4

import numba
from packaging.version import Version
from platformdirs import user_cache_path

from brickwalk.compiled import ahead, portable

NEWEST_TESTED_NUMBA = "0.68"
PACKAGED = ahead.LIST.parent
USER = getattr(os, "getuid", lambda: None)()  # Windows gives each user a temporary folder

problems: list[str] = []
"""Why machine code could not be kept, if it could not."""


def keep_machine_code(dispatcher: Any) -> None:
    """In our cache. In numba's, if a private part has changed or the package has no source."""
    try:
        dispatcher._cache = KernelCache(dispatcher.py_func, dispatcher._cache)
    except (AttributeError, ImportError, OSError, TypeError):
        with suppress(AttributeError, RuntimeError):
            dispatcher.enable_caching()


class KernelCache:
    """What numba asks for a kernel's machine code, before and after it compiles."""

    def __init__(self, function: Any, replaced: Any) -> None:
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys
        from numba.core.serialize import dumps

        for asked in (replaced.load_overload, replaced.save_overload):
            if len(getfullargspec(asked).args) != 3:
                raise TypeError(asked)
        self.function, self._replaced = function, replaced
        self._reduce, self._rebuild = CompileResult._reduce, CompileResult._rebuild
        self._dumps, self._start_runtime = dumps, rtsys.initialize
        self._source = hashlib.sha256(Path(function.__code__.co_filename).read_bytes()).digest()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._replaced, name)

    def file_name(self, signature: Any, context: Any) -> str:
        function = self.function
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        code = self._source, function.__module__, function.__qualname__, enclosed, str(signature)
        system, *processor = context.codegen().magic_tuple()
        tools = numba.__version__, sys.implementation.cache_tag, system
        source, target = (
            hashlib.sha256(repr(each).encode()).hexdigest() for each in ((code, tools), processor)
        )
        return f"{function.__name__.strip('_<>')}-{source[:24]}-{target[:12]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # unpickling can raise anything, and compiling mends it
            name = self.file_name(signature, context)
            payload = read(name) or _from_another_processor(name, context.codegen())
            if not payload and folders() and ahead.wait_for(self.function, signature):
                payload = read(name)
            if payload:
                self._define_symbols(context)
                return self._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            if not result.library.has_dynamic_globals:  # addresses that hold in this process only
                name = self.file_name(signature, result.target_context)
                _keep(name, self._dumps(self._reduce(result)))
        except Exception as error:
            _complain(str(error))

    def _define_symbols(self, context: Any) -> None:
        """LLVM aborts if one is missing, so only a known numba is spared loading its compiler."""
        if Version(numba.__version__).release[:2] > Version(NEWEST_TESTED_NUMBA).release:
            context.refresh()
        from numba.cpython import hashing  # noqa: F401

        self._start_runtime(context)


def for_level(name: str, level: str) -> str:
    """The name of the same kernel's file for a level of x86-64."""
    return f"{name.rpartition('-')[0]}-{level}"


def _from_another_processor(name: str, codegen: Any) -> bytes | None:
    level = portable.level_of(codegen.magic_tuple()[-1])
    if level and (payload := read(for_level(name, level))):
        return payload
    for other in filter(None, (read(path.name) for path in PACKAGED.glob(for_level(name, "*")))):
        if payload := portable.retargeted(other, codegen._tm):
            _keep(name, payload)
            return payload
    return None


def _keep(name: str, payload: bytes) -> None:
    failures = []
    for folder in (places := folders()):
        try:
            write(folder / name, payload)
        except OSError as error:
            failures.append(f"{folder}: {error.strerror or error}")
    if len(failures) == len(places):
        _complain("; ".join(failures) or "no folder for them can be written")


def _complain(cause: str) -> None:
    if not problems:
        problems.append(cause)
        logging.getLogger("brickwalk").warning(
            "Compiled kernels cannot be kept (%s), so every start compiles them again. "
            "Set NUMBA_CACHE_DIR to a writable folder with 20 MB free.",
            cause,
        )


def folders() -> list[Path]:
    """Where new machine code goes."""
    for choice in _choices():
        if usable := list(filter(_can_write, choice)):
            return usable
    return []


def _choices() -> list[list[Path]]:
    """The last is two folders, since a job or a container may get a new one of either."""
    chosen = [Path(named, "brickwalk")] if (named := os.environ.get("NUMBA_CACHE_DIR")) else []
    personal = [user_cache_path("brickwalk", appauthor=False) / "kernels"]
    with suppress(OSError):
        personal.append(Path(tempfile.gettempdir(), f"brickwalk-kernels-{USER or 0}"))
    return [chosen, [PACKAGED], [folder for folder in personal if folder.is_absolute()]]


def _can_write(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(0o755, parents=True, exist_ok=True)
        if folder == PACKAGED or _is_private(folder.lstat()):
            (probe := folder / uuid4().hex).touch()
            probe.unlink()
            return True
    return False


def _is_private(status: os.stat_result) -> bool:
    return USER is None or (status.st_uid == USER and not status.st_mode & 0o022)


def read(name: str) -> bytes | None:
    """A file is code: outside the package, it counts only if nobody else can have written it."""
    for folder in (folder for choice in _choices() for folder in choice):
        with suppress(OSError), (folder / name).open("rb") as file:
            if folder == PACKAGED or _is_private(os.fstat(file.fileno())):
                checksum, payload = file.read(32), file.read()
                if checksum == _checksum(name, payload):
                    return payload
    return None


def write(path: Path, payload: bytes) -> None:
    draft = path.with_name(uuid4().hex)
    try:
        draft.touch(0o644, exist_ok=False)
        draft.write_bytes(_checksum(path.name, payload) + payload)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _checksum(name: str, payload: bytes) -> bytes:
    return hashlib.sha256(name.encode() + payload).digest()
