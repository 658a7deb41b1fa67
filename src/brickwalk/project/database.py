"""One SQLite file, shared by threads, whose failures are told in plain words."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import RLock

from brickwalk.errors import ProjectError

CAUSES = {
    sqlite3.SQLITE_FULL: "the disk is full",
    sqlite3.SQLITE_IOERR: "the disk failed or is full",
    sqlite3.SQLITE_READONLY: "it is read-only",
    sqlite3.SQLITE_CANTOPEN: "it is missing or its folder is read-only",
    sqlite3.SQLITE_CORRUPT: "it is damaged",
    sqlite3.SQLITE_NOTADB: "it is damaged",
}


class Database:
    def __init__(self, path: Path, *pragmas: str) -> None:
        self.path = path
        self._lock = RLock()
        self._connection: sqlite3.Connection | None = None
        with self._explained():
            self._connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            for pragma in pragmas:
                self._connection.execute(f"PRAGMA {pragma}")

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
                    connection.execute("BEGIN IMMEDIATE")
                yield connection
                if commit:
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

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            cause = CAUSES.get(getattr(error, "sqlite_errorcode", 0) & 0xFF, str(error))
            raise ProjectError(f"Cannot use {self.path}: {cause}.") from error
