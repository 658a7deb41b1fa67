"""Solved bricks on disk. They are a cache: a file that is damaged is started afresh."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from brickwalk.hierarchy.grid import Key
from brickwalk.hierarchy.node import NO_STARTS, NO_VERDICTS, Node
from brickwalk.io.lock import FileLock
from brickwalk.project.database import THROWAWAY, Damaged, Database, journal_of

COMMIT_SECONDS = 1.0  # a crash costs at most this much solving
BATCH, BATCH_BYTES = 64, 2**22  # bricks that are written with one statement

SCHEMA = (
    "CREATE TABLE IF NOT EXISTS marks (name TEXT PRIMARY KEY, value TEXT)",
    """CREATE TABLE IF NOT EXISTS bricks (
        key TEXT PRIMARY KEY, seeds BLOB, label INTEGER, slack INTEGER, verdicts BLOB,
        starts BLOB, followed INTEGER, parent BLOB, field BLOB  -- the large one last, for speed
    )""",
    "CREATE TABLE IF NOT EXISTS patches (owner TEXT, name TEXT, bytes BLOB, UNIQUE (owner, name))",
)


class Row(NamedTuple):
    key: str
    seeds: bytes
    label: int
    slack: int
    verdicts: bytes
    starts: bytes
    followed: bool
    parent: bytes
    field: bytes


class BrickFile:
    """A `BrickStore`. Any subset of its bricks is sound: each says what it was solved with."""

    def __init__(self, path: Path, lock: FileLock, durable: bool) -> None:
        self._committed = time.monotonic()
        self._batch: dict[Key, Row] = {}
        self._batch_bytes = 0
        try:
            self._connect(path, lock, durable)
        except Damaged:
            logging.getLogger("brickwalk").warning("%s is damaged. Solving starts afresh.", path)
            journal_of(path).unlink(missing_ok=True)
            path.unlink()
            self._connect(path, lock, durable)

    @property
    def recipe(self) -> object:
        """What `reserve_for` was told."""
        return self._mark("recipe")

    def reserve_for(self, recipe: str) -> None:
        """Drop the bricks, unless they come from this image and these settings."""
        if self._mark("recipe") != recipe:
            self._batch, self._batch_bytes = {}, 0
            with self._database.writing() as connection:
                connection.execute("DELETE FROM bricks")
                connection.execute("DELETE FROM marks")
                connection.execute("INSERT INTO marks VALUES ('recipe', ?)", (recipe,))

    @property
    def settled(self) -> object:
        """What `settle` was told, unless a brick has changed since."""
        return None if self._batch else self._mark("settled")

    def settle(self, mark: str | None) -> None:
        """Commit. A mark says for which seeds the bricks are complete and up to date."""
        self._write_batch()
        with self._database.writing() as connection:
            if mark is not None and mark != self.settled:
                connection.execute("REPLACE INTO marks VALUES ('settled', ?)", (mark,))

    def nodes(self) -> Iterator[tuple[Key, Node]]:
        self._write_batch()
        query = "SELECT key, seeds, label, slack, verdicts, starts, followed FROM bricks"
        for name, seeds, label, slack, verdicts, starts, followed in self._database.rows(query):
            level, z, y, x = map(int, name.split("/"))
            tables = _table(verdicts, NO_VERDICTS), _table(starts, NO_STARTS)
            # The drift is not saved, so it is taken to be at its limit.
            yield (level, z, y, x), Node(seeds, label, slack, *tables, bool(followed), drift=slack)

    def put(self, key: Key, node: Node, field: bytes, parent: bytes) -> None:
        verdicts, starts = (np.asarray(t, "<i8").tobytes() for t in (node.verdicts, node.starts))
        summary = node.seeds, node.label, node.slack, verdicts, starts, node.followed
        self._batch[key] = Row(_name(key), *summary, parent, field)
        self._batch_bytes += len(field)
        if len(self._batch) >= BATCH or self._batch_bytes > BATCH_BYTES or self._commit_is_due:
            self._write_batch()

    def delete(self, key: Key) -> None:
        self._batch.pop(key, None)
        self._change("DELETE FROM bricks WHERE key = ?", (_name(key),))

    def field(self, key: Key) -> bytes | None:
        if row := self._batch.get(key):
            return row.field
        rows = self._database.rows("SELECT field FROM bricks WHERE key = ?", _name(key))
        return rows[0][0] if rows else None

    def parent(self, key: Key) -> bytes:
        if row := self._batch.get(key):
            return row.parent
        return self._database.rows("SELECT parent FROM bricks WHERE key = ?", _name(key))[0][0]

    def patch(self, owner: str, name: str) -> bytes | None:
        """A piece of the work on a start. Its owner and name tell all that it depends on."""
        query = "SELECT bytes FROM patches WHERE owner = ? AND name = ?"
        return rows[0][0] if (rows := self._database.rows(query, owner, name)) else None

    def put_patch(self, owner: str, name: str, packed: bytes) -> None:
        self._change("REPLACE INTO patches VALUES (?, ?, ?)", (owner, name, packed))

    def keep_patches(self, owner: str) -> None:
        """Drop those of all others."""
        self._change("DELETE FROM patches WHERE owner < ? OR owner > ?", (owner, owner))

    def close(self) -> None:
        self._database.close()

    def _connect(self, path: Path, lock: FileLock, durable: bool) -> None:
        self._database = Database(
            path,
            lock,
            "page_size = 16384",
            "locking_mode = EXCLUSIVE",
            *(("synchronous = NORMAL",) if durable else THROWAWAY),
            "secure_delete = OFF",
        )
        with ExitStack() as on_failure:
            on_failure.callback(self.close)  # Windows cannot delete an open file
            with self._database.writing() as connection:
                for statement in SCHEMA:
                    connection.execute(statement)
            self._database.rows("SELECT sum(followed) FROM bricks")
            on_failure.pop_all()

    def _mark(self, name: str) -> object:
        return self._database.value("SELECT value FROM marks WHERE name = ?", name)

    def _write_batch(self) -> None:
        """Readers find a brick in the batch until it is in the file."""
        try:
            if rows := self._batch.values():
                places = ", ".join(["(?, ?, ?, ?, ?, ?, ?, ?, ?)"] * len(rows))
                self._change(f"REPLACE INTO bricks VALUES {places}", (*chain.from_iterable(rows),))
        finally:
            self._batch, self._batch_bytes = {}, 0

    @property
    def _commit_is_due(self) -> bool:
        return time.monotonic() - self._committed > COMMIT_SECONDS

    def _change(self, statement: str, parameters: tuple) -> None:
        due, first = self._commit_is_due, not self._database.uncommitted
        with self._database.writing(commit=due) as connection:
            if first:
                connection.execute("DELETE FROM marks WHERE name = 'settled'")
            connection.execute(statement, parameters)
        if due:
            self._committed = time.monotonic()


def _table(blob: bytes, empty: np.ndarray) -> np.ndarray:
    return np.frombuffer(blob, "<i8").reshape(-1, empty.shape[1]) if blob else empty


def _name(key: Key) -> str:
    return "{}/{}/{}/{}".format(*key)
