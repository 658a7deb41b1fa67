"""ImageJ's regions of interest: one .roi file, or the ROI Manager's RoiSet.zip. roifile parses."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from brickwalk.errors import SeedError, reason
from brickwalk.io.images.dataset import require
from brickwalk.io.seeds.points import LABEL_WORDS
from brickwalk.seeds.checks import checked
from brickwalk.seeds.seed import MOST_POINTS, Seed
from brickwalk.seeds.shapes import ellipse_in
from brickwalk.volume.image import Image

LARGEST_FILE = 2**26  # unpacked
_LINES = ("LINE", "FREELINE", "POLYLINE", "ANGLE")
_AREAS = ("POLYGON", "RECT", "OVAL", "FREEHAND", "TRACED")
_NO_LABELS = (
    "it has no label. Put the regions in groups, name them with numbers, or give the whole file "
    "one label (--foreground, --background or --label)."
)


def holds_rois(path: Path) -> bool:
    if path.suffix.lower() != ".zip" or not zipfile.is_zipfile(path):
        return path.suffix.lower() == ".roi"
    try:
        with zipfile.ZipFile(path) as archive:
            return any(map(_is_roi, archive.namelist()))
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False


def read_rois(path: Path, image: Image, label: int | None) -> list[Seed]:
    parse = require("roifile", "ImageJ's regions").ImagejRoi.frombytes
    try:
        rois = [(name, parse(content)) for name, content in _contents(path)]
    except (OSError, SeedError):
        raise
    except Exception as error:  # parsers fail on damaged files in every way there is
        raise SeedError(f"This is no ImageJ region, or is damaged: {reason(error)}") from error
    grouped = any(roi.group for _, roi in rois)
    seeds, count = [], 0
    for name, roi in rois:
        try:
            for seed in _seeds(roi, roi.name or name, image, label, grouped):
                seeds.append(checked(seed, image))
                if (count := count + len(seed.vertices)) > MOST_POINTS:
                    raise SeedError(f"regions can seed at most {MOST_POINTS:,} voxels.")
        except (SeedError, ValueError, IndexError, RuntimeError) as error:
            raise SeedError(f"The region {(roi.name or name)[:40]!r}: {error}") from error
    return seeds


def _is_roi(name: str) -> bool:
    return name.lower().endswith(".roi") and not Path(name).name.startswith(".")


def _contents(path: Path) -> Iterator[tuple[str, bytes]]:
    too_large = SeedError(f"ImageJ's regions can take at most {LARGEST_FILE >> 20} MiB.")
    if path.stat().st_size > LARGEST_FILE:
        raise too_large
    if path.suffix.lower() == ".roi":
        yield path.stem, path.read_bytes()
        return
    with zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if _is_roi(entry.filename)]
        if sum(entry.file_size for entry in entries) > LARGEST_FILE:
            raise too_large
        yield from ((Path(entry.filename).stem, archive.read(entry)) for entry in entries)


def _seeds(roi: Any, name: str, image: Image, label: int | None, grouped: bool) -> Iterator[Seed]:
    if image.timepoints > 1 and roi.t_position not in (0, image.timepoint + 1):
        return
    if label is None and grouped:
        label = roi.group
    elif label is None and (word := name.strip().lower()) in LABEL_WORDS:
        label = int(LABEL_WORDS[word])
    elif label is None and word.isdecimal():
        label = int(word)
    kind = roi.roitype.name
    if kind == "POINT":
        yield from _points(roi, name, image, label)
        return
    if kind not in _LINES + _AREAS or roi.subtype.name in ("TEXT", "IMAGE"):
        raise SeedError("only points, lines and areas can be seeds.")
    if label is None:
        raise SeedError(_NO_LABELS)
    z = _slice(roi, name, image)
    if kind in _LINES:
        spacing = image.geometry.spacing[-image.ndim :]
        width = float(roi.float_stroke_width or roi.stroke_width)
        radius = max(width - 1, 0) / 2 * spacing[-1] / min(spacing)
        vertices = _in_plane(roi.coordinates()[:, ::-1], z, image)
        yield Seed(0, "stroke", label, vertices, radius, 0 if image.ndim == 3 else None)
    else:
        yield Seed(0, "points", label, _in_plane(_inside(_outlines(roi), image), z, image))


def _points(roi: Any, name: str, image: Image, label: int | None) -> Iterator[Seed]:
    """The multi-point tool keeps a counter and a slice for each point."""
    places = roi.coordinates()[:, ::-1]
    if label is None and roi.counters is None:
        raise SeedError(_NO_LABELS)
    labels = roi.counters if label is None else np.full(len(places), label)
    positions = roi.counter_positions
    if positions is None or not positions.all() or image.ndim == 2:
        z = _slice(roi, name, image)
    else:  # they count the planes of the whole stack, with channels fastest and time slowest
        times, z = np.divmod((positions.astype(int) - 1) // _channels(image), image.shape[0])
        if image.timepoints > 1:
            now = times == image.timepoint
            places, labels, z = places[now], labels[now], z[now]
        else:
            z += times * image.shape[0]
    voxels = _in_plane(places, z, image)
    yield from (Seed(0, "points", int(n), voxels[labels == n]) for n in np.unique(labels))


def _channels(image: Image) -> int:
    return image.channels if "c" in image.axes else 1


def _slice(roi: Any, name: str, image: Image) -> int:
    """ImageJ counts from 1. In a name such as 0011-0007-0022, the slice comes first."""
    if image.shape[0] == 1:
        return 0
    frames_as_slices = roi.t_position if image.timepoints == 1 else 0
    if plane := max(roi.z_position, frames_as_slices):
        return plane - 1
    named = re.match(r"([0-9]{4,})-[0-9]{4,}-[0-9]{4,}", name)
    if position := roi.position or (named and int(named[1])):
        plane = (position - 1) // _channels(image)
        return plane % image.shape[0] if image.timepoints > 1 else plane
    raise SeedError("it belongs to no slice. Add it to the ROI Manager on its slice, and save it.")


def _in_plane(places: np.ndarray, z: Any, image: Image) -> np.ndarray:
    voxels = np.column_stack([np.broadcast_to(z, len(places)), places])
    return voxels[:, -image.ndim :].astype(float)


def _outlines(roi: Any) -> list[np.ndarray]:
    """As (y, x), in which a pixel's corner is a whole number."""
    if roi.composite or roi.roitype.name not in ("RECT", "OVAL"):
        return [outline[:, ::-1].astype(float) for outline in roi.coordinates(multi=True)]
    top, left, bottom, right = roi.top, roi.left, roi.bottom, roi.right
    if roi.subpixelrect:
        top, left, bottom, right = roi.yd, roi.xd, roi.yd + roi.heightd, roi.xd + roi.widthd
    corners = np.array([(top, left), (top, right), (bottom, right), (bottom, left)], float)
    return [corners if roi.roitype.name == "RECT" else ellipse_in(corners, 1024)]


def _inside(outlines: list[np.ndarray], image: Image) -> np.ndarray:
    """The pixels whose centres lie within an odd number of outlines, as ImageJ fills them."""
    starts = np.concatenate(outlines) - 0.5
    ends = np.concatenate([np.roll(outline, -1, axis=0) for outline in outlines]) - 0.5
    if not np.isfinite(starts).all():
        raise SeedError("its outline is damaged.")
    _, height, width = image.shape
    runs = []
    for y in range(max(int(starts[:, 0].min()), 0), min(int(starts[:, 0].max()) + 1, height)):
        a, b = (points[(starts[:, 0] <= y) != (ends[:, 0] <= y)] for points in (starts, ends))
        crossings = a[:, 1] + (y - a[:, 0]) * (b[:, 1] - a[:, 1]) / (b[:, 0] - a[:, 0])
        edges = np.clip(np.floor(np.sort(crossings)) + 1, 0, width).astype(int)
        runs += [(y, first, stop) for first, stop in edges.reshape(-1, 2).tolist() if stop > first]
    if not 0 < sum(stop - first for _, first, stop in runs) <= MOST_POINTS:
        raise SeedError(f"it must cover 1 to {MOST_POINTS:,} pixels of the image.")
    rows = [np.column_stack([np.full(b - a, y), np.arange(a, b)]) for y, a, b in runs]
    return np.concatenate(rows)
