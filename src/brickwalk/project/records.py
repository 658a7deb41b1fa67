"""What the user would miss: seeds and annotation with their history, label styles and settings.

docs/project-format.md describes the tables.
"""

import json
from collections import defaultdict
from sqlite3 import Connection
from typing import Any

import numpy as np

from brickwalk.errors import ProjectError
from brickwalk.project.database import Database
from brickwalk.seeds.annotation import Annotation, Decision, Region, Start
from brickwalk.seeds.history import Step
from brickwalk.seeds.seed import Seed
from brickwalk.seeds.styles import LabelStyle
from brickwalk.volume.box import Box
from brickwalk.volume.sparse import SparseArray

FORMAT_VERSION = 2

SCHEMA = (
    "CREATE TABLE facts (name TEXT PRIMARY KEY, json TEXT NOT NULL)",
    "CREATE TABLE styles (label INTEGER PRIMARY KEY, name TEXT NOT NULL, color TEXT NOT NULL)",
    """CREATE TABLE changes (
        step INTEGER NOT NULL, id INTEGER NOT NULL,
        kind TEXT, label INTEGER, radius REAL, plane INTEGER, tag TEXT, ndim INTEGER, vertices BLOB
    )""",
    "CREATE UNIQUE INDEX changes_by_step ON changes (step, id)",
)
"""Of format 1. A new project is brought from there to the present format like any other."""

MIGRATIONS = (
    """CREATE TABLE annotations (
        step INTEGER NOT NULL, kind TEXT NOT NULL, label INTEGER, json TEXT, voxels BLOB
    )""",
)
"""From each format to the next."""


class Records:
    """A `Journal`, and a few named facts."""

    def __init__(self, database: Database) -> None:
        self._database, path = database, database.path
        version = int(str(self._database.value("PRAGMA user_version")))
        self.is_new = not self._database.rows("SELECT name FROM sqlite_master")
        if not self.is_new and not 1 <= version <= FORMAT_VERSION:
            raise ProjectError(
                f"{path.parent} was saved by a newer Brickwalk, in format {version}. This one "
                f"reads format {FORMAT_VERSION}: upgrade Brickwalk to open it."
                if version
                else f"{path} is not part of a Brickwalk project."
            )
        if not self.is_new and version < FORMAT_VERSION and not database.read_only:
            with database.writing() as connection:
                _migrate(connection, version)

    def fact(self, name: str) -> Any:
        if self.is_new:
            return None
        text = self._database.value("SELECT json FROM facts WHERE name = ?", name)
        return None if text is None else json.loads(str(text))

    def save_facts(self, **facts: Any) -> None:
        """The first call makes the tables too, so a project never exists without its facts."""
        changed = {name: value for name, value in facts.items() if self.fact(name) != value}
        if not changed:
            return
        with self._database.writing() as connection:
            if self.is_new:
                for statement in SCHEMA:
                    connection.execute(statement)
                _migrate(connection, 1)
            _put_facts(connection, **changed)
        self.is_new = False

    def styles(self) -> dict[int, LabelStyle]:
        rows = self._database.rows("SELECT label, name, color FROM styles")
        return {label: LabelStyle(name, color) for label, name, color in rows}

    def save_style(self, label: int, style: LabelStyle | None) -> None:
        with self._database.writing() as connection:
            connection.execute("DELETE FROM styles WHERE label = ?", (label,))
            if style:
                row = label, style.name, style.color
                connection.execute("INSERT INTO styles VALUES (?, ?, ?)", row)

    def load_steps(self) -> tuple[list[Step], int]:
        changes: defaultdict[int, dict[int, Seed | None]] = defaultdict(dict)
        for step, seed_id, kind, *rest in self._database.rows("SELECT * FROM changes"):
            changes[step][seed_id] = _seed_from(seed_id, kind, *rest) if kind else None
        decided: defaultdict[int, list[Decision]] = defaultdict(list)
        for step, *row in self._database.rows("SELECT * FROM annotations"):
            decided[step].append(_change_from(*row))
        steps: list[Step] = []
        live: dict[int, Seed] = {}
        annotation = Annotation()
        for step in sorted({*changes, *decided}):
            change, before = changes[step], annotation
            annotation = before.changed(decided[step])
            removed = tuple(live.pop(seed_id) for seed_id in change if seed_id in live)
            added = {seed_id: seed for seed_id, seed in change.items() if seed}
            live |= added
            steps.append(Step(removed, tuple(added.values()), before, annotation))
        return steps, self.fact("position") or 0

    def save_step(self, position: int, step: Step) -> None:
        gone = {seed.id for seed in step.removed} - {seed.id for seed in step.added}
        with self._database.writing() as connection:
            connection.execute("DELETE FROM changes WHERE step >= ?", (position,))
            connection.execute("DELETE FROM annotations WHERE step >= ?", (position,))
            connection.executemany(
                "INSERT INTO annotations VALUES (?, ?, ?, ?, ?)",
                ((position, *_row_of(*each)) for each in step.after.changes_from(step.before)),
            )
            connection.executemany(
                "INSERT INTO changes (step, id) VALUES (?, ?)",
                ((position, seed_id) for seed_id in gone),
            )
            connection.executemany(
                "INSERT INTO changes VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
                ((position, *_row_from(seed)) for seed in step.added),
            )
            _put_facts(connection, position=position + 1)

    def save_position(self, position: int) -> None:
        self.save_facts(position=position)

    def count_seeds(self) -> int:
        """Those in force, without loading them."""
        query = "SELECT kind, max(step) FROM changes WHERE step < ? GROUP BY id"
        return sum(bool(kind) for kind, _ in self._database.rows(query, self.fact("position") or 0))


def _migrate(connection: Connection, version: int) -> None:
    """Within one transaction, so that a kill leaves the project in one format or the other."""
    for statement in MIGRATIONS[version - 1 :]:
        connection.execute(statement)
    connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def _put_facts(connection: Connection, **facts: Any) -> None:
    rows = ((name, json.dumps(value)) for name, value in facts.items())
    connection.executemany("REPLACE INTO facts VALUES (?, ?)", rows)


def _row_from(seed: Seed) -> tuple:
    vertices = seed.vertices.astype("<f8", copy=False)
    ndim = vertices.shape[1]
    return seed.id, seed.kind, seed.label, seed.radius, seed.plane, seed.tag, ndim, vertices.data


def _seed_from(
    seed_id: int,
    kind: Any,
    label: int | None,
    radius: float,
    plane: int | None,
    tag: str,
    ndim: int,
    blob: bytes,
) -> Seed:
    vertices = np.frombuffer(blob, "<f8").reshape(-1, ndim)
    return Seed(seed_id, kind, label, vertices, radius, plane, tag)


def _row_of(kind: str, label: int | None, value: Any) -> tuple:
    if value is None:
        return kind, label, None, None
    facts: dict[str, Any]
    if kind == "region":
        facts, voxels = {"box": value.box}, value.mask
    elif kind == "start":
        facts = {"matrix": value.matrix, "file": value.file, "refine": value.refine}
        voxels = value.copy
    else:
        facts, voxels = ({"into": value}, None) if kind == "merged" else ({}, value)
    if voxels:
        facts |= {"shape": voxels.shape, "dtype": voxels.dtype.name}
    return kind, label, json.dumps(facts), voxels and voxels.pack()


def _change_from(kind: str, label: int | None, text: str | None, blob: bytes | None) -> Decision:
    if text is None:
        return kind, label, None
    facts, voxels = json.loads(text), None
    if "dtype" in facts:
        voxels = SparseArray.unpack(tuple(facts["shape"]), facts["dtype"], blob or b"")
    if kind == "region":
        return kind, label, Region(Box(*map(tuple, facts["box"])), voxels)
    if kind == "start":
        return kind, label, Start(facts["matrix"], facts["file"], voxels, facts["refine"])
    return kind, label, facts["into"] if kind == "merged" else voxels
