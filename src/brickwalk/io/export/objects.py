"""Labels split into their connected objects. Voxels of one label are joined by their faces.

Each occupied chunk is split into pieces by itself, and pieces that meet across the chunks' faces
are joined. The chunks wait in a temporary file, so memory follows their number and the pieces'.
"""

import zlib
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from threading import Lock
from typing import IO, Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from brickwalk.errors import ExportError
from brickwalk.io.export.occupancy import chunk_shape, occupied_chunks
from brickwalk.io.output import writing
from brickwalk.progress import OnProgress, Progress
from brickwalk.seeds.seed import LabelStyle
from brickwalk.seeds.styles import default_style
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.labelling import Labelling, distinct_in
from brickwalk.volume.streaming import run_ahead


class Stored(NamedTuple):
    """A chunk whose voxels hold the numbers of their pieces, from 1."""

    earlier: int  # how many pieces the chunks before it have
    pieces: int
    offset: int
    length: int  # 0 if one piece fills it


@contextmanager
def split(
    labelling: Labelling,
    folder: Path,
    on_progress: OnProgress,
    threads: int,
    label: int | None = None,
) -> Iterator["Objects"]:
    """The objects of one label, or of all but the background. The file goes into `folder`."""
    if label is not None and (label == 0 or label not in labelling.label_values):
        raise ExportError(f"There is no label {label!r} to split into objects.")
    with writing(folder), TemporaryFile(dir=folder) as file:
        yield Objects(labelling, label, file, on_progress, threads)


class Objects:
    """A `Labelling` that numbers objects from 1: by label, then by their first voxel in C order."""

    def __init__(
        self,
        source: Labelling,
        only: int | None,
        file: IO[bytes],
        on_progress: OnProgress,
        threads: int,
    ) -> None:
        self.levels, self._source, self._only = source.levels, source, only
        self._whole, self._chunks = source.levels[0].box, chunk_shape(source.levels[0].shape)
        self._file, self._lock = file, Lock()
        self._stored: dict[Int3, Stored] = {}
        pieces, pairs = self._scan(on_progress, threads)

        graph = coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), (len(pieces),) * 2)
        count, components = connected_components(graph, directed=False)
        order = np.lexsort(pieces.T[::-1])
        firsts = order[np.sort(np.unique(components[order], return_index=True)[1])]
        self.label_values = tuple(range(count + 1))
        self.dtype = np.min_scalar_type(count)
        self._numbers = (np.argsort(components[firsts]) + 1).astype(self.dtype)[components]
        self._owners: list[int] = [0, *pieces[firsts, 0].tolist()]

    def labels(self, level: int, box: Box) -> np.ndarray:
        """A coarse voxel has the object of its first full-resolution voxel."""
        factors, numbers = self.levels[level].factors, np.zeros(box.shape, self.dtype)
        near = box.finer(factors).coarser(self._chunks)
        for index in near.indices() if near.size < len(self._stored) else self._stored:
            if (stored := self._stored.get(index)) is None:
                continue
            chunk = self._whole.tile(index, self._chunks)
            if (part := _starting_in(chunk, factors) & box).size:
                pieces = self._read(index)[part.finer(factors).within(chunk)]
                table = np.insert(self._numbers[stored.earlier :][: stored.pieces], 0, 0)
                numbers[part.within(box)] = table[
                    pieces[:: factors[0], :: factors[1], :: factors[2]]
                ]
        return numbers

    def probability(self, label: int, level: int, box: Box) -> np.ndarray:
        raise ExportError("Labels have probabilities, but their objects have none.")

    def regions(self, level: int, box: Box) -> Iterator[tuple[Box, int | None]]:
        if level:
            yield box, None
            return
        for part, label in self._source.regions(0, box):
            if label is None:
                yield part, None
            else:  # a box of one label hangs together
                corner = Box.at(part.start, (1, 1, 1))
                yield part, self.labels(0, corner).item() if self._is_split(label) else 0

    def styles(self, of_labels: Mapping[int, LabelStyle]) -> dict[int, LabelStyle]:
        """Each object is named after its label, and has a colour of its own."""
        names = {n: (of_labels.get(n) or default_style(n)).name for n in set(self._owners)}
        return {0: default_style(0)} | {
            number: LabelStyle(f"{names[label]}, object {number}", default_style(number).color)
            for number, label in enumerate(self._owners[1:], 1)
        }

    def attributed(self, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """This labelling's measurements, with each one's `object` and the `label` it is part of."""
        return [
            {"object": number, **row, "label": self._owners[number]}
            for row in rows
            if (number := row["label"])
        ]

    def _is_split(self, label: int) -> bool:
        return label != 0 if self._only is None else label == self._only

    def _scan(self, on_progress: OnProgress, threads: int) -> tuple[np.ndarray, np.ndarray]:
        """Each piece's label and first voxel, as (n, 2), and the pieces that touch, as (2, m)."""
        occupied = occupied_chunks(self._source, self._chunks, background=0)
        tasks = [(at, n) for at, n in occupied.items() if n is None or self._is_split(n)]
        tables, pairs, total = [np.empty((0, 2), np.int64)], [np.empty((2, 0), np.int64)], 0
        on_progress(Progress("Finding objects", 0, len(tasks)))
        with (
            ThreadPoolExecutor(threads, "brickwalk-export") as pool,
            closing(run_ahead(pool, self._split, tasks, threads + 1, in_order=True)) as chunks,
        ):
            for done, (index, table, packed) in enumerate(chunks, 1):
                if len(table):
                    offset, length = self._file.seek(0, 2), self._file.write(packed)
                    self._stored[index] = Stored(total, len(table), offset, length)
                    total += len(table)
                    tables.append(table)
                    pairs.extend(self._touching(index))
                on_progress(Progress("Finding objects", done, len(tasks)))
        self._file.flush()
        pieces, touching = np.vstack(tables), np.hstack(pairs)
        return pieces, touching[:, pieces[touching[0], 0] == pieces[touching[1], 0]]

    def _split(self, task: tuple[Int3, int | None]) -> tuple[Int3, np.ndarray, bytes]:
        index, filling = task
        chunk = self._whole.tile(index, self._chunks)
        if filling is not None:
            return index, np.array([[filling, self._place(chunk, 0)]]), b""
        block = self._source.labels(0, chunk)
        present = distinct_in(block)
        pieces, labels = np.zeros(chunk.shape, np.int32), list[int]()
        windows = ndimage.find_objects(np.searchsorted(present, block) + 1)
        for label, window in zip(present.tolist(), windows, strict=True):
            if self._is_split(label):
                inside = block[window] == label
                found, count = ndimage.label(inside)
                np.add(found, len(labels), out=pieces[window], where=inside)
                labels += [label] * count
        flat = pieces.reshape(-1)
        runs = np.flatnonzero(np.diff(flat, prepend=0).astype(bool) & (flat > 0))
        firsts = self._place(chunk, runs[np.unique(flat[runs], return_index=True)[1]])
        packed = zlib.compress(pieces.astype(np.min_scalar_type(len(labels))).data, 1)
        return index, np.column_stack([np.array(labels, np.int64), firsts]), packed

    def _place(self, chunk: Box, within: Any) -> Any:
        """From flat indices in a chunk to those in the volume."""
        voxels = map(np.add, np.unravel_index(within, chunk.shape), chunk.start)
        return np.ravel_multi_index(tuple(voxels), self._whole.shape)

    def _touching(self, index: Int3) -> Iterator[np.ndarray]:
        """The pieces that meet those of the chunks before it, which Z-order has stored already."""
        stored, pieces = self._stored[index], self._read(index)
        for axis in range(3):
            z, y, x = (at - (n == axis) for n, at in enumerate(index))
            if (other := self._stored.get((z, y, x))) is None:
                continue
            pairs = np.array([[1], [1]])
            if stored.length or other.length:
                before = np.moveaxis(self._read((z, y, x)), axis, 0)[-1].astype(np.int64)
                after = np.moveaxis(pieces, axis, 0)[0]
                codes = np.unique((before << 32 | after)[(before > 0) & (after > 0)])
                pairs = np.stack(np.divmod(codes, 2**32))
            yield pairs - 1 + [[other.earlier], [stored.earlier]]

    def _read(self, index: Int3) -> np.ndarray:
        stored, shape = self._stored[index], self._whole.tile(index, self._chunks).shape
        if not stored.length:
            return np.broadcast_to(np.uint8(1), shape)
        with self._lock:
            self._file.seek(stored.offset)
            packed = self._file.read(stored.length)
        return np.frombuffer(zlib.decompress(packed), np.min_scalar_type(stored.pieces)).reshape(
            shape
        )


def _starting_in(box: Box, factors: Int3) -> Box:
    """The cells of size `factors` whose first voxel lies in the box."""
    return Box(Box.of(box.start).coarser(factors).stop, box.coarser(factors).stop)
