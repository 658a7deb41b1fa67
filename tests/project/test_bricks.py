"""Bricks are written in batches, which no reader may notice."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

from brickwalk.hierarchy.node import NO_STARTS, NO_VERDICTS, Node
from brickwalk.io.lock import FileLock
from brickwalk.project import bricks
from brickwalk.project.bricks import BATCH, BrickFile

NODE = Node(b"seeds", 1, 5, NO_VERDICTS, NO_STARTS, False)


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setattr(bricks, "COMMIT_SECONDS", float("inf"))
    lock = FileLock(tmp_path / "lock")
    with closing(BrickFile(tmp_path / "bricks", lock, durable=False)) as opened:
        yield opened
    lock.release()


def test_any_puts_and_deletes_read_back_like_a_dict(file, tmp_path):
    random, expected = np.random.default_rng(0), {}
    for step in range(10 * BATCH):
        key, other = ((0, 1, 2, x) for x in random.integers(0, 3 * BATCH, 2).tolist())
        if key in expected and step % 3 == 0:
            file.delete(key)
            del expected[key]
        else:
            expected[key] = random.bytes(8)
            file.put(key, NODE, expected[key], expected[key][::-1])
            assert file.parent(key) == expected[key][::-1]
        assert (file.field(key), file.field(other)) == (expected.get(key), expected.get(other))
    file.settle(None)
    file.close()
    with closing(sqlite3.connect(tmp_path / "bricks")) as connection:
        stored = dict(connection.execute("SELECT key, field FROM bricks"))
    assert stored == {f"0/1/2/{key[3]}": field for key, field in expected.items()}


def test_a_brick_that_is_not_yet_written_already_unsettles_the_file(file):
    file.settle("these seeds")
    assert file.settled == "these seeds"
    file.put((0, 0, 0, 0), NODE, b"field", b"parent")
    assert file.settled is None
    file.settle(None)
    assert file.settled is None


def test_another_recipe_drops_the_bricks_that_wait_too(file):
    file.reserve_for("one recipe")
    file.put((0, 0, 0, 0), NODE, b"field", b"parent")
    file.reserve_for("another")
    assert file.field((0, 0, 0, 0)) is None and not list(file.nodes())
