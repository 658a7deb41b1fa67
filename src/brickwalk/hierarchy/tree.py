"""The result: a sparse tree of solved bricks."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from threading import Lock
from typing import IO, Protocol

import numpy as np

from brickwalk.errors import ProjectError
from brickwalk.hierarchy.field import MIXED, Field, zone_ranges
from brickwalk.hierarchy.gathering import Fields, covering
from brickwalk.hierarchy.grid import Grid, Key
from brickwalk.hierarchy.node import Node
from brickwalk.volume.cache import Cache


class BrickStore(Protocol):
    """Keeps each solved brick's packed field, and the pooled values that it was solved with."""

    def nodes(self) -> Iterable[tuple[Key, Node]]: ...

    def put(self, key: Key, node: Node, field: bytes, parent: bytes) -> None: ...

    def delete(self, key: Key) -> None: ...

    def field(self, key: Key) -> bytes | None: ...

    def parent(self, key: Key) -> bytes: ...


class Tree(Fields):
    """A brick that is not solved reads as the next coarser level, interpolated.

    One thread writes. Any number read meanwhile, and see each brick either old or new.
    """

    def __init__(self, grid: Grid, store: BrickStore, cache: Cache) -> None:
        self.grid = grid
        self._store, self._cache = store, cache
        self.nodes: dict[Key, Node] = dict(store.nodes())
        self.watched: set[Key] = set()
        """The bricks that are or were solved, and all that their values come from."""
        self.frozen: set[FrozenTree] = set()
        self.retired = False
        self._changing: Key | None = None
        for key in self.nodes:
            self._watch(key)

    def put(self, key: Key, node: Node, field: bytes, parent: bytes) -> None:
        self._before_change(key)
        self._store.put(key, node, field, parent)
        self._watch(key)
        self.nodes[key] = node
        self._changing = None

    def remove(self, key: Key) -> None:
        self._before_change(key)
        del self.nodes[key]
        self._store.delete(key)
        self._changing = None

    def retire(self) -> None:
        """Leave the store to another tree, whose bricks may not even have the same shape."""
        for key in self.nodes if self.frozen and not self.retired else ():
            self._before_change(key)
        self.retired = True

    def solved(self, key: Key) -> Field | None:
        node = self.nodes.get(key)
        if node is None:
            return None
        field = self._cache.get(("field", node))
        if field is None and (packed := self._packed(key)) is not None:
            field = Field.unpack(packed)
            if self._changing != key and self.nodes.get(key) is node:  # else it may be the next
                self._cache.put(("field", node), field, field.planes.nbytes + 1000)
        return field

    def solved_with(self, key: Key) -> bytes:
        """The pooled values that a solved brick came from, packed."""
        return self._store.parent(key)

    def shifts(self, key: Key, field: Field) -> np.ndarray | None:
        """How far a new solution is from the brick's last under each dependent, once pooled."""
        if (before := self.solved(key)) is None:
            return None
        start = self.grid.start(key)
        moved = field.pooled(start).distance(before.pooled(start))
        zs, ys, xs = (
            (axis + np.array([at % 2, at % 2 + 1])) // 2
            for axis, at in zip(self.grid.zones(key), start, strict=True)
        )
        return zone_ranges(moved, (zs, ys, xs))[1]

    def excerpt(self, keys: Sequence[Key]) -> dict[Key, bytes]:
        """What `parents` reads for these bricks, packed."""
        boxes = [self.grid.under(key) for key in keys if key != self.grid.root]
        levels = covering(self.grid, self._packed_if_solved, keys[0][0] + 1, boxes)
        return {key: packed for _, bricks, _ in levels for key, packed in bricks.items()}

    def verdict(self, key: Key) -> tuple[int, int]:
        """The label and the least lead that an unsolved brick inherits. The label may be MIXED."""
        while key != self.grid.root:
            parent = self.grid.parent(key)
            if node := self.nodes.get(parent):
                label, lead = node.verdicts[self.grid.zone_of(parent, key)].tolist()
                return label, lead
            key = parent
        return MIXED, 0

    def _packed_if_solved(self, key: Key) -> bytes | None:
        return self._packed(key) if key in self.nodes else None

    def _packed(self, key: Key) -> bytes | None:
        packed = self._store.field(key)
        return None if self.retired else packed

    def _before_change(self, key: Key) -> None:
        self._changing = key
        for frozen in tuple(self.frozen):
            frozen.keep(key)

    def _watch(self, key: Key) -> None:
        if key not in self.watched:
            for source in self.grid.sources(key):
                self._watch(source)
            self.watched.add(key)


class FrozenTree(Tree):
    """A tree as it was at one moment, at which nothing may be changing it.

    It is a copy on write: before the live tree replaces a brick, that is kept in a temporary file.
    """

    def __init__(self, live: Tree, folder: Path) -> None:
        if live.retired:
            raise ProjectError(f"The solved bricks in {folder} cannot be read.")
        self.grid, self._store, self._cache = live.grid, live._store, live._cache
        self.nodes, self.watched, self._changing = dict(live.nodes), set(live.watched), None
        self._live, self._folder = live, folder
        self._file: IO[bytes] | None = None
        self._kept: dict[Key, tuple[int, int]] = {}  # offsets and lengths
        self._failure: Exception | None = None
        self._lock = Lock()
        live.frozen.add(self)

    def keep(self, key: Key) -> None:
        """A failure is the reader's trouble, and does not stop the live tree."""
        if key not in self.nodes or key in self._kept or self._failure:
            return
        try:
            packed = self._store.field(key)
            with self._lock:
                if packed and self in self._live.frozen:
                    self._file = self._file or TemporaryFile(dir=self._folder)  # noqa: SIM115
                    self._kept[key] = self._file.seek(0, 2), self._file.write(packed)
                    self._file.flush()
        except (OSError, ProjectError) as error:
            self._failure = error

    def close(self) -> None:
        with self._lock, suppress(OSError):
            self._live.frozen.discard(self)
            if self._file:
                self._file.close()

    def _packed(self, key: Key) -> bytes | None:
        packed = self._store.field(key)  # first: a brick is kept before it is replaced
        with self._lock:
            if self._failure:
                raise ProjectError(
                    f"The result changed while in use, and no copy could be kept: {self._failure}"
                ) from self._failure
            if self._file and key in self._kept:
                self._file.seek(self._kept[key][0])
                return self._file.read(self._kept[key][1])
        return packed
