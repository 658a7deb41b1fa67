"""One SQLite file, shared by threads, whose failures are told in plain words."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path, PurePath
from threading import RLock
from typing import TypeVar
from urllib.parse import quote

from brickwalk.errors import ProjectError, cause_of
from brickwalk.io.lock import FileLock

T = TypeVar("T")

BUSY_SECONDS = 5.0
THROWAWAY = ("synchronous = OFF", "journal_mode = MEMORY")  # for a file that no crash has to spare
PROJECTS_VARIABLE = "BRICKWALK_PROJECTS"
WAY_OUT = (
    "Make room, or keep the project on another disk: move its folder there, or set "
    f"{PROJECTS_VARIABLE} to a folder for projects that are given no place"
)
CAUSES = {
    sqlite3.SQLITE_FULL: f"the disk is full. {WAY_OUT}",
    # SQLite has no code of its own for a quota.
    sqlite3.SQLITE_IOERR: f"the disk failed or is full, or your quota is used up. {WAY_OUT}",
    sqlite3.SQLITE_BUSY: "another program is using it. Close it there",
    sqlite3.SQLITE_READONLY: "it is read-only. Ask its owner for the right to write, or copy it",
    sqlite3.SQLITE_CANTOPEN: "it is missing or read-only, or another machine had it just now",
}


class Damaged(ProjectError):
    """The file could be read, and is not a sound database."""


class Database:
    """With a `lock` the file is written, and only while that is held. Without, it is only read."""

    def __init__(self, path: Path, lock: FileLock | None, *pragmas: str) -> None:
        self.path, self._writer = path, lock
        self._lock = RLock()
        self._connection: sqlite3.Connection | None = None
        with self._explained(), ExitStack() as on_failure:
            on_failure.callback(self.close)
            if lock is None:
                options = "immutable=1"
            else:
                options = f"nolock={int(not lock.native)}"
                if not path.exists():  # SQLite would make it 0o644 at most, whatever the umask
                    path.touch(0o666)
            self._connection = sqlite3.connect(
                f"{file_uri(path.absolute())}?{options}",
                timeout=BUSY_SECONDS,
                isolation_level=None,
                check_same_thread=False,
                uri=True,
                cached_statements=8,  # each holds on to the bricks that it last wrote
            )
            # Nothing reaches the file before a commit, so a writer that has lost the lock has
            # nothing to roll back in it. On macOS only a full fsync outlasts a power cut.
            for pragma in (*pragmas, "cache_spill = OFF", "fullfsync = ON"):
                self._connection.execute(f"PRAGMA {pragma}")
            on_failure.pop_all()

    @property
    def read_only(self) -> bool:
        return self._writer is None

    def rows(self, query: str, *parameters: object) -> list[tuple]:
        with self._lock, self._explained():
            return self._open().execute(query, parameters).fetchall()

    def value(self, query: str, *parameters: object) -> object:
        rows = self.rows(query, *parameters)
        return rows[0][0] if rows else None

    @property
    def uncommitted(self) -> bool:
        with self._lock:
            return self._open().in_transaction

    @contextmanager
    def writing(self, commit: bool = True) -> Iterator[sqlite3.Connection]:
        """A transaction. Without `commit` it stays open, and the next one goes on with it."""
        with self._lock, self._explained():
            connection = self._open()
            try:
                if not connection.in_transaction:
                    self._check_lock()
                    connection.execute("BEGIN IMMEDIATE")
                yield connection
                if commit:
                    self._check_lock()
                    connection.commit()
            except BaseException:
                with suppress(sqlite3.Error):
                    connection.rollback()
                raise

    def close(self) -> None:
        with self._lock:
            if self._connection:
                self._connection.close()
            self._connection = None

    def _open(self) -> sqlite3.Connection:
        if self._connection is None:
            raise ProjectError("This segmentation has been closed.")
        return self._connection

    def _check_lock(self) -> None:
        if self._writer and not self._writer.held:
            raise ProjectError(
                f"The project {self.path.parent} was moved, or opened elsewhere while this process "
                "was suspended. Earlier edits are saved. Open it again to go on."
            )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ProjectError(f"Cannot use {self.path}: {cause_of(error, WAY_OUT)}.") from error
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                raise Damaged(f"Cannot use {self.path}: it is damaged.") from error
            raise ProjectError(f"Cannot use {self.path}: {CAUSES.get(code, error)}.") from error


def read_unlocked(path: Path, read: Callable[[Database], T]) -> T:
    """Read a file that may be open elsewhere, without changing it or making its writer wait.

    Where locks fail, an ordinary reader would take the journal of a commit under way for that of
    a crash, and roll it back under the writer. So that is done in a copy, and a read that a
    commit overlapped is made again.
    """
    for _ in range(20):
        try:
            before = _state(path)
            try:
                found = _read_once(path, read)
            except Exception:
                if _state(path) == before:
                    raise
            else:
                if _state(path) == before:
                    return found
        except FileNotFoundError:
            if not path.exists():  # otherwise it was the journal, and the commit is over
                raise ProjectError(f"Cannot read {path}: it is missing.") from None
        except OSError as error:
            raise ProjectError(f"Cannot read {path}: {error.strerror}.") from error
    raise ProjectError(f"Cannot read {path}: another process keeps changing it.")


def journal_of(path: Path) -> Path:
    return path.with_name(f"{path.name}-journal")


def file_uri(path: PurePath) -> str:
    """`as_uri` would make the server of a UNC path the URI's host, which SQLite refuses."""
    name = path.as_posix()
    return "file://" + quote(os.fsencode(name if name.startswith("/") else f"/{name}"))


def _read_once(path: Path, read: Callable[[Database], T]) -> T:
    with ExitStack() as stack:
        if _has_journal(path):
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / path.name
            shutil.copyfile(journal_of(path), journal_of(copy))
            path = shutil.copyfile(path, copy)
            with closing(sqlite3.connect(path)) as connection, suppress(sqlite3.Error):
                connection.execute("PRAGMA user_version")  # any read rolls back
        return read(stack.enter_context(closing(Database(path, None))))


def _has_journal(path: Path) -> bool:
    """Only opening tells: a shared disk's client remembers files that are gone."""
    try:
        journal_of(path).open("rb").close()
    except FileNotFoundError:
        return False
    return True


def _state(path: Path) -> tuple:
    """What a commit changes. The header holds a count of commits."""
    with path.open("rb", buffering=0) as file:
        status = os.fstat(file.fileno())
        return file.read(100), status.st_size, status.st_mtime_ns, _has_journal(path)
