"""A project's folder, held by one process at a time."""

import os
import shutil
import tempfile
import weakref
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Any

import platformdirs

from brickwalk.errors import ProjectError, cause_of
from brickwalk.io.lock import FileLock, Taken
from brickwalk.io.output import new_folder
from brickwalk.project.bricks import BrickFile
from brickwalk.project.database import (
    PROJECTS_VARIABLE,
    THROWAWAY,
    WAY_OUT,
    Database,
    read_unlocked,
)
from brickwalk.project.records import Records

RECORDS = "project.sqlite"
BRICKS = "bricks.sqlite"
LEVELS = "levels"
LOCK_FILE = "lock"
# What a file manager, or NFS for a deleted file that is still open, leaves in an empty folder.
LITTER = (".DS_Store", "._*", "Thumbs.db", "desktop.ini", ".nfs*")


class Project:
    """With no path, a temporary project that is deleted when it is closed."""

    def __init__(self, path: str | os.PathLike | None) -> None:
        self.durable = path is not None
        with ExitStack() as stack:
            try:
                self.path = _make(path) if path is not None else _temporary(stack)
                lock = FileLock(self.path / LOCK_FILE)
                stack.callback(lock.release)
                pragmas = ("synchronous = FULL",) if self.durable else THROWAWAY
                database = Database(self.path / RECORDS, lock, *pragmas)
                stack.callback(database.close)
                self.records = Records(database)
                self.bricks = BrickFile(self.path / BRICKS, lock, self.durable)
                stack.callback(self.bricks.close)
            except Taken as where:
                raise ProjectError(f"The project {path} is already open {where}.") from None
            except OSError as error:
                raise _cannot_keep(path or "a temporary folder", error) from error
            self.close = weakref.finalize(self, stack.pop_all().close)
        self.levels = self.path / LEVELS


def projects_folder() -> Path:
    """Where the widget saves work that was given no place."""
    return _chosen_folder() or platformdirs.user_data_path("brickwalk", False) / "projects"


def new_project_folder(parent: Path) -> Path:
    """An empty one, named after the time."""
    try:
        parent.mkdir(parents=True, exist_ok=True)
        return new_folder(parent, f"{datetime.now():%Y-%m-%d_%H%M}_{{}}")
    except OSError as error:
        raise _cannot_keep(parent, error) from error


def _cannot_keep(where: str | os.PathLike, error: OSError) -> ProjectError:
    return ProjectError(f"Cannot keep a project in {where}: {cause_of(error, WAY_OUT)}.")


def is_project(path: str | os.PathLike) -> bool:
    try:
        return (Path(path).expanduser() / RECORDS).is_file()
    except OSError:
        return False


def peek(path: str | os.PathLike) -> dict[str, Any]:
    """A few facts about a project that may be open elsewhere."""
    file = Path(path).expanduser() / RECORDS
    if not is_project(path):
        raise ProjectError(f"There is no Brickwalk project in {path}.")

    def read(database: Database) -> dict[str, Any]:
        records = Records(database)
        image = records.fact("image") or {}
        return {
            "image": image.get("location"),
            "fingerprint": image.get("fingerprint"),
            "seeds": 0 if records.is_new else records.count_seeds(),
            "modified": file.stat().st_mtime,
        }

    return read_unlocked(file, read)


def _make(path: str | os.PathLike) -> Path:
    folder = Path(path).expanduser().resolve()
    if folder.exists() and not is_project(folder) and not _is_empty_folder(folder):
        raise ProjectError(f"{path} is neither a Brickwalk project nor an empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _is_empty_folder(path: Path) -> bool:
    ignored = (LOCK_FILE, f"{LOCK_FILE}.owner", *LITTER)
    return path.is_dir() and all(any(map(entry.match, ignored)) for entry in path.iterdir())


def _chosen_folder() -> Path | None:
    name = os.environ.get(PROJECTS_VARIABLE)
    return Path(name).expanduser().absolute() if name else None


def _temporary(stack: ExitStack) -> Path:
    if parent := _chosen_folder():
        parent.mkdir(parents=True, exist_ok=True)
        folder = new_folder(parent, "temporary-{}", private=True)
    else:
        folder = Path(tempfile.mkdtemp(prefix="brickwalk-"))
    stack.callback(_delete, folder, os.getpid())
    return folder


def _delete(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # a forked child must not delete its parent's project as it exits
        shutil.rmtree(folder, ignore_errors=True)
