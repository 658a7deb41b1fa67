"""Labels split into their connected objects. Voxels of one label are joined by their faces.

Each occupied chunk is split into pieces by itself. The chunks wait in a temporary file, so memory
follows their number and the pieces'.
"""

import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from threading import Lock
from typing import IO, Any

import numpy as np
from scipy import ndimage

from brickwalk.errors import ExportError
from brickwalk.io.export.context import counted
from brickwalk.io.export.occupancy import chunk_shape, occupied_chunks
from brickwalk.io.output import writing
from brickwalk.progress import OnProgress
from brickwalk.seeds.styles import LabelStyle, default_style
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.components import Adjacency, components_of
from brickwalk.volume.labelling import Labelling, distinct_in
from brickwalk.volume.streaming import in_threads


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
        # The offset and length of each chunk that has pieces. The length is 0 if one fills it.
        self._stored: dict[Int3, tuple[int, int]] = {}
        pieces, adjacency = self._scan(on_progress, threads)
        self._spans, pairs = adjacency.spans, adjacency.pairs

        alike = pieces[pairs[0], 0] == pieces[pairs[1], 0]
        count, components = components_of(pairs[:, alike], len(pieces))
        order = np.lexsort(pieces.T[::-1])
        firsts = order[np.sort(np.unique(components[order], return_index=True)[1])]
        self.label_values = tuple(range(count + 1))
        self.dtype = np.min_scalar_type(count)
        self._numbers = (np.argsort(components[firsts]) + 1).astype(self.dtype)[components]
        self._owners: list[int] = [0, *pieces[firsts, 0].tolist()]

    def labels(self, level: int, box: Box) -> np.ndarray:
        """A coarse voxel has the object of its first full-resolution voxel."""
        z, y, x = factors = self.levels[level].factors
        numbers = np.zeros(box.shape, self.dtype)
        near = box.finer(factors).coarser(self._chunks)
        for index in near.indices() if near.size < len(self._stored) else self._stored:
            chunk = self._whole.tile(index, self._chunks)
            if index in self._stored and (part := _starting_in(chunk, factors) & box).size:
                pieces = self._read(index, chunk.shape)[part.finer(factors).within(chunk)]
                table = np.insert(self._numbers[self._spans[index]], 0, 0)
                numbers[part.within(box)] = table[pieces[::z, ::y, ::x]]
        return numbers

    def probability(self, label: int, level: int, box: Box) -> np.ndarray:
        raise ExportError("Labels have probabilities, but their objects have none.")

    def partition(self, box: Box) -> Iterator[tuple[Box, int | None]]:
        for part, label in self._source.partition(box):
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

    def _scan(self, on_progress: OnProgress, threads: int) -> tuple[np.ndarray, Adjacency]:
        """Each piece's label and first voxel, as (n, 2), and the pieces that touch."""
        occupied = occupied_chunks(self._source, self._chunks, background=0)
        tasks = {at: n for at, n in occupied.items() if n is None or self._is_split(n)}
        tables, adjacency = [np.empty((0, 2), np.int64)], Adjacency(tasks)
        with closing(in_threads(self._split, tasks.items(), threads)) as chunks:
            for index, table, pieces, packed in counted(
                "Finding objects", chunks, len(tasks), on_progress
            ):
                adjacency.add(index, pieces, len(table))
                if len(table):
                    self._stored[index] = self._file.seek(0, 2), self._file.write(packed)
                    tables.append(table)
        self._file.flush()
        return np.vstack(tables), adjacency

    def _split(self, task: tuple[Int3, int | None]) -> tuple[Int3, np.ndarray, np.ndarray, bytes]:
        """A chunk's rows of that table, and each voxel's piece from 1, plain and compressed."""
        index, filling = task
        chunk = self._whole.tile(index, self._chunks)
        if filling is not None:
            return index, np.array([[filling, self._place(chunk, 0)]]), _filled(chunk.shape), b""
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
        table = np.column_stack([np.array(labels, np.int64), firsts])
        pieces = pieces.astype(np.min_scalar_type(len(labels)))
        return index, table, pieces, zlib.compress(pieces.data, 1)

    def _place(self, chunk: Box, within: Any) -> Any:
        """From flat indices in a chunk to those in the volume."""
        voxels = map(np.add, np.unravel_index(within, chunk.shape), chunk.start)
        return np.ravel_multi_index(tuple(voxels), self._whole.shape)

    def _read(self, index: Int3, shape: Int3) -> np.ndarray:
        (offset, length), span = self._stored[index], self._spans[index]
        if not length:
            return _filled(shape)
        with self._lock:
            self._file.seek(offset)
            packed = self._file.read(length)
        dtype = np.min_scalar_type(span.stop - span.start)
        return np.frombuffer(zlib.decompress(packed), dtype).reshape(shape)


def _filled(shape: Int3) -> np.ndarray:
    return np.broadcast_to(np.uint8(1), shape)


def _starting_in(box: Box, factors: Int3) -> Box:
    """The cells of size `factors` whose first voxel lies in the box."""
    return Box(Box.of(box.start).coarser(factors).stop, box.coarser(factors).stop)
