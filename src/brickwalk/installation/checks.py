"""What `doctor` checks. A check gives lines of facts, and raises to say what should be done."""

import os
import platform
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

from brickwalk.errors import BrickwalkError, ComputeError, cause_of

PACKAGE = "napari-brickwalk"
LOW_SPACE = 10**9  # bytes
Check = Callable[[], Iterator[str]]


def checks(project: Path | None) -> dict[str, Check]:
    """By topic. Each imports what it tests, so that a broken package spoils no other."""
    return {
        "system": _system,
        "packages": _packages,
        "processor": _processor,
        "GPU": _gpus,
        "kernels": _kernel_cache,
        "projects": lambda: _projects(project),
        "temporary": lambda: _folder(Path(tempfile.gettempdir()), "Set TMPDIR to another folder"),
    }


def automatic_backend() -> str:
    from brickwalk.backends.select import select_backend

    return select_backend("auto").name


def _system() -> Iterator[str]:
    yield f"Brickwalk {metadata.version(PACKAGE)} on {platform.platform()}"
    yield f"Python {platform.python_version()}, SQLite {sqlite3.sqlite_version}"
    prefixes = ("BRICKWALK_", "CUDA_VISIBLE_DEVICES", "NUMBA_", "QT_API", "QT_QPA_PLATFORM")
    yield from (f"{name}={os.environ[name]}" for name in os.environ if name.startswith(prefixes))


def _packages() -> Iterator[str]:
    found, optional, wanted = [], [], []
    for needed in map(Requirement, metadata.requires(PACKAGE) or ()):
        try:
            version = metadata.version(needed.name)
        except metadata.PackageNotFoundError:
            if needed.marker is None:
                wanted.append(needed)
            elif needed.marker.evaluate({"extra": "all"}):
                optional.append(needed.name)
            continue
        found.append(f"{needed.name}=={version}")
        if not needed.specifier.contains(version, prereleases=True):
            wanted.append(needed)
    yield " ".join(found)
    if optional:
        yield f"Not installed: {', '.join(optional)}. {PACKAGE}[all] brings them."
    if wanted:
        names = " ".join(f'"{needed.name}{needed.specifier}"' for needed in wanted)
        raise BrickwalkError(f"Some are missing or too old. Run: pip install {names}")


def _processor() -> Iterator[str]:
    from llvmlite import binding

    from brickwalk.backends.cuda import self_test
    from brickwalk.backends.select import select_backend

    vectors = ("sse4.2", "avx", "avx2", "avx512f", "neon", "sve")
    features: dict[str, bool] = {}
    with suppress(RuntimeError):  # LLVM cannot list them on every system
        features = binding.get_host_cpu_features()
    name = f"{platform.machine()} {binding.get_host_cpu_name()}, {os.cpu_count()} threads"
    yield ", ".join([name, *filter(features.get, vectors)])
    try:
        self_test.check(select_backend("cpu"))
    except ComputeError as error:
        raise ComputeError(f"The CPU fails the self-test; please report this: {error}") from error
    yield "passes the self-test"


def _gpus() -> Iterator[str]:
    from brickwalk.backends.cuda import discovery

    if not discovery.has_driver():
        yield "none: there is no NVIDIA driver, so the CPU does the work"
        return
    advice = "`nvidia-smi` shows the driver, and which GPUs are taken."
    try:
        gpus, faults = discovery.try_gpus()
    except ComputeError as error:
        raise ComputeError(f"{error}. Install {PACKAGE}[cuda12]. {advice}") from error
    for gpu in gpus:
        yield f"{gpu.index}: {gpu.name}, {gpu.free_bytes / 1e9:.1f} GB free, passes the self-test"
    if faults or not gpus:
        raise ComputeError(f"{'; '.join(faults) or 'The driver finds no GPU'}. {advice}")


def _kernel_cache() -> Iterator[str]:
    from brickwalk.compiled import cache

    way_out = "Set NUMBA_CACHE_DIR to another folder"
    folders = cache.folders()
    if not folders or cache.problems:
        cause = "; ".join(cache.problems) or "no folder can be written"
        raise BrickwalkError(f"They are compiled at every start ({cause}). {way_out}.")
    yield from _folder(folders[0], way_out, enough=20 * 10**6)


def _projects(project: Path | None) -> Iterator[str]:
    from brickwalk.project import projects_folder

    if project:
        return _folder(project.expanduser().absolute(), "Choose another folder")
    return _folder(projects_folder(), "Set BRICKWALK_PROJECTS to a folder on another disk")


def _folder(path: Path, way_out: str, enough: int = LOW_SPACE) -> Iterator[str]:
    """Only a write shows a quota. Nothing is left behind."""
    from brickwalk.io.lock import FileLock
    from brickwalk.io.output import new_folder

    yield str(path)
    try:
        nearest = next((folder for folder in (path, *path.parents) if folder.exists()), path)
        trial = new_folder(nearest, ".brickwalk-{}")
        try:
            with (trial / "trial").open("wb") as file:
                file.write(os.urandom(2**20))
                os.fsync(file.fileno())
            lock = FileLock(trial / "lock")
            lock.release()
        finally:
            shutil.rmtree(trial, ignore_errors=True)
        free = shutil.disk_usage(nearest).free
    except OSError as error:
        cause = cause_of(error, "Make room")
        raise BrickwalkError(f"It cannot be written: {cause}. {way_out}.") from error
    locks = "" if lock.native else ", no file locks (after a crash, a project waits a minute)"
    yield f"writable, {free / 1e9:,.1f} GB free{locks}"
    if free < enough:
        raise BrickwalkError(f"The disk is nearly full. {way_out}.")
