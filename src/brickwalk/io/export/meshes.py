"""Surface meshes as PLY, OBJ and STL, in the image's physical coordinates.

A label's closed surface is made part by part, from the chunks along its border.
"""

import re
import shutil
import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby, product
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

import numpy as np
from skimage.measure import marching_cubes

from brickwalk.errors import ExportError
from brickwalk.io.export.context import Export
from brickwalk.io.export.occupancy import SIDE, occupied_chunks
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.labelling import Labelling, distinct_in

PLY_VERTEX = np.dtype([("place", "<f4", 3), ("color", "u1", 3), ("label", "<u4")])
PLY_FACE = np.dtype([("count", "u1"), ("vertices", "<u4", 3)])
PLY_HEADER = """ply
format binary_little_endian 1.0
comment {comment}
element vertex {vertices:012}
property float x
property float y
property float z
property uchar red
property uchar green
property uchar blue
property uint label
element face {faces:012}
property list uchar uint vertex_indices
end_header
"""
STL_FACE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("unused", "<u2")])
CHUNKS = (SIDE, SIDE, SIDE)
CUBE_CORNERS = list(product((0, 1), repeat=3))
LEVEL = 0.499  # at 0.5, voxels that touch along an edge would tie
GRID = 16  # vertices are snapped to this part of a voxel, so that both sides of a seam agree


def write_ply(path: Path, export: Export, label: int | None = None) -> None:
    """Every vertex carries its label and colour."""
    labels, comment = _chosen(export, label), _comment(export)
    vertex_count = face_count = 0
    with path.open("wb") as file, TemporaryFile(dir=path.parent) as face_file:
        file.write(PLY_HEADER.format(comment=comment, vertices=0, faces=0).encode())
        for part in _surfaces(export, labels):
            vertices = np.empty(len(part.vertices), PLY_VERTEX)
            vertices["place"], vertices["label"] = part.vertices, part.label
            vertices["color"] = export.rgb_of(part.label)
            faces = np.empty(len(part.faces), PLY_FACE)
            faces["count"], faces["vertices"] = 3, part.faces
            file.write(vertices.tobytes())
            face_file.write(faces.tobytes())
            vertex_count, face_count = vertex_count + len(vertices), face_count + len(faces)
        face_file.seek(0)
        shutil.copyfileobj(face_file, file)
        file.seek(0)
        header = PLY_HEADER.format(comment=comment, vertices=vertex_count, faces=face_count)
        file.write(header.encode())


def write_obj(path: Path, export: Export, label: int | None = None) -> None:
    """One named object for each label."""
    labels = _chosen(export, label)
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f"# {_comment(export)}\n")
        for number, surface in groupby(_surfaces(export, labels), lambda part: part.label):
            name = re.sub(r"\W+", "_", export.name_of(number))
            file.write(f"o {number}_{name}\n")
            for _, vertices, faces, _ in surface:
                file.write("v %.9g %.9g %.9g\n" * len(vertices) % tuple(vertices.ravel().tolist()))
                file.write("f %d %d %d\n" * len(faces) % tuple((faces + 1).ravel().tolist()))


def write_stl(path: Path, export: Export, label: int | None = None) -> None:
    """One shell for each label. The format has no way to tell them apart."""
    labels = _chosen(export, label)
    count = 0
    with path.open("wb") as file:
        file.write(struct.pack("<80sI", b"", 0))
        for part in _surfaces(export, labels):
            first, second, third = part.triangles.transpose(1, 0, 2)
            normals = np.cross(second - first, third - first)
            faces = np.zeros(len(normals), STL_FACE)
            faces["normal"] = normals / np.linalg.norm(normals, axis=1, keepdims=True)
            faces["corners"] = part.triangles
            file.write(faces.tobytes())
            count += len(faces)
        file.seek(0)
        file.write(struct.pack("<80sI", _comment(export).encode(), count))


def _chosen(export: Export, label: int | None) -> list[int]:
    if label is None:
        return export.foreground
    if label not in export.foreground:
        raise ExportError(f"There is no object with label {label!r} to make a surface of.")
    return [int(label)]


def _comment(export: Export) -> str:
    # 3D Slicer looks for this mark.
    return "Brickwalk SPACE=LPS" if export.image.geometry.patient_space else "Brickwalk"


class MeshPart(NamedTuple):
    label: int
    vertices: np.ndarray  # world (x, y, z) of those that no earlier part had
    faces: np.ndarray  # numbers of vertices, counted over all parts
    triangles: np.ndarray  # the same faces as (n, 3, 3) coordinates


def _surfaces(export: Export, labels: list[int]) -> Iterator[MeshPart]:
    """The surfaces of `labels`, one after the other, with faces that point outwards."""
    borders = _borders(export)
    tasks = [(label, index) for label in labels for index in borders.get(label, [])]
    pieces = export.stream("Exporting", lambda task: _march(export.labelling, *task), tasks)
    affine = export.image.geometry.affine
    mirrored = np.linalg.det(affine) < 0
    count, current = 0, None
    seams: dict[bytes, int] = {}
    for label, points, faces in pieces:
        if label != current:
            current, seams = label, {}
        numbers = _weld(points, seams, count)
        new = numbers >= count
        count += int(new.sum())
        world = (points / GRID @ affine[:3, :3].T + affine[:3, 3])[:, ::-1]
        faces = faces[:, ::-1] if mirrored else faces
        yield MeshPart(label, world[new], numbers[faces], world[faces])


def _borders(export: Export) -> dict[int, list[Int3]]:
    """For each label, the blocks that its surface runs through."""
    found = occupied_chunks(export.labelling, CHUNKS, background=0)
    whole = Box.of(export.image.shape).coarser(CHUNKS)
    for index, label in found.items():
        if label and any(n + 1 == last for n, last in zip(index, whole.stop, strict=True)):
            found[index] = None  # the volume ends in this chunk, and the surface closes there
    near = dict.fromkeys(other for index in found for other in _shifted(index, 1))
    candidates = [
        index
        for index in near
        if (held := {found.get(other, 0) for other in _shifted(index, -1)}) == {None}
        or len(held) > 1
    ]

    def labels_in(index: Int3) -> list[int]:
        values = distinct_in(_read_block(export.labelling, index)).tolist()
        return values if len(values) > 1 else []

    borders = defaultdict(list)
    present = export.stream("Finding surfaces", labels_in, candidates)
    for labels, index in zip(present, candidates, strict=True):
        for label in labels:
            borders[label].append(index)
    return borders


def _shifted(index: Int3, sign: int) -> Iterable[Int3]:
    z, y, x = index
    return ((z + sign * a, y + sign * b, x + sign * c) for a, b, c in CUBE_CORNERS)


def _read_block(labelling: Labelling, index: Int3) -> np.ndarray:
    """A chunk and the layer of voxels before it, with background beyond the volume."""
    box = Box.at(index, (1, 1, 1)).finer(CHUNKS)
    box = Box(box.grown((1, 1, 1)).start, box.stop)
    block = np.zeros(box.shape, labelling.dtype)
    if (inside := box & labelling.levels[0].box).size:
        block[inside.within(box)] = labelling.labels(0, inside)
    return block


def _march(labelling: Labelling, label: int, index: Int3) -> tuple[int, np.ndarray, np.ndarray]:
    """One block's vertices, in 1/GRID voxels of the volume, and its faces."""
    mask = _read_block(labelling, index) == label
    held = [np.flatnonzero(mask.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    window = tuple(slice(max(along[0] - 1, 0), along[-1] + 2) for along in held)
    vertices, faces, _, _ = marching_cubes(mask[window].astype(np.float32), LEVEL)
    corner = np.array(index) * SIDE - 1 + [part.start for part in window]
    return label, np.rint(vertices * GRID).astype(np.int64) + corner * GRID, faces


def _weld(points: np.ndarray, seams: dict[bytes, int], count: int) -> np.ndarray:
    """Number a block's vertices from `count` on, but for those that a neighbour has numbered."""
    on_seam = np.flatnonzero(((points + GRID) % (SIDE * GRID) == 0).any(axis=1))
    keys = [point.tobytes() for point in points[on_seam]]
    numbers = np.full(len(points), -1)
    numbers[on_seam] = [seams.get(key, -1) for key in keys]
    new = numbers < 0
    numbers[new] = count + np.arange(new.sum())
    seams.update(zip(keys, numbers[on_seam].tolist(), strict=True))
    return numbers
