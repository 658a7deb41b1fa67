"""napari's writer for Labels layers. Its own cannot write a multiscale one."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np
from napari_builtins.io import napari_write_labels
from qtpy.QtCore import QEventLoop, Qt, QTimer
from qtpy.QtWidgets import QApplication, QProgressDialog

from brickwalk.errors import Cancelled, ExportError
from brickwalk.io.export import export
from brickwalk.plugin.layers.metadata import notes_in
from brickwalk.plugin.layers.placement import length_unit
from brickwalk.plugin.model import previews
from brickwalk.plugin.model.source import Source
from brickwalk.progress import OnProgress, Progress, ignore_progress
from brickwalk.seeds.styles import default_style
from brickwalk.volume.box import Box
from brickwalk.volume.image import Image
from brickwalk.volume.levels import plan_levels

TILE = (64, 256, 256)


def write_labels(path: str, data: Any, meta: dict[str, Any]) -> list[str]:
    notes = notes_in(meta.get("metadata", {}))
    if isinstance(data, np.ndarray) and path.lower().endswith((".tif", ".tiff")):
        # napari may choose this writer over its own, so nothing changes for an ordinary layer.
        return [napari_write_labels(path, data, meta)]
    if Path(path).exists():
        raise ExportError(f"{path} already exists. Choose another name, or use Export in Segment.")
    if notes.get("overlay") == "segmentation":
        seg = previews.open_project(Path(notes["project"]))
        _show_progress(lambda listener: seg.export(path, progress=listener), seg.cancel)
    else:
        image, _ = _source(data, meta).open()
        _show_progress(partial(_export_plain, Path(path), image), lambda: None)
    return [path]


def _source(data: Any, meta: dict[str, Any]) -> Source:
    if data.ndim > 3:
        raise ExportError(f"Labels must have 2 or 3 dimensions, but these have {data.ndim}.")
    return Source(
        meta["name"],
        list(data) if meta["multiscale"] else [data],
        spacing=tuple(np.abs(meta["scale"])),
        origin=tuple(meta["translate"]),
        unit=length_unit(meta["units"][-1]),
    )


def _show_progress(write: Callable[[OnProgress], None], stop: Callable[[], None]) -> None:
    """napari wants the file when this returns, so wait for it, but keep the window alive."""
    if QApplication.instance() is None:
        return write(ignore_progress)
    latest, cancelled = [Progress("Exporting", 0, 0)], Event()

    def listen(progress: Progress) -> None:
        latest[0] = progress
        if cancelled.is_set():
            raise Cancelled("The export was cancelled.")

    dialog = QProgressDialog("Exporting", "Cancel", 0, 100, QApplication.activeWindow())
    dialog.setWindowModality(Qt.WindowModality.ApplicationModal)
    dialog.setAutoReset(False)
    dialog.show()
    loop, timer = QEventLoop(), QTimer()
    with ThreadPoolExecutor(1, "brickwalk-write") as pool:
        writing = pool.submit(write, listen)

        def poll() -> None:
            if writing.done():
                loop.quit()
            elif dialog.wasCanceled():
                cancelled.set()
                stop()
            else:
                dialog.setLabelText(latest[0].task)
                dialog.setValue(100 * latest[0].done // max(latest[0].total, 1))

        timer.timeout.connect(poll)
        timer.start(50)
        loop.exec()
    timer.stop()
    dialog.deleteLater()
    dialog.hide()
    return writing.result()


def _export_plain(path: Path, image: Image, on_progress: OnProgress) -> None:
    labelling = PlainLabels(image)
    styles = {label: default_style(label) for label in labelling.label_values}
    export(path, labelling, image, styles, measure=lambda _: [], seeds=(), on_progress=on_progress)


class PlainLabels:
    """A `Labelling` that is only an array. Its coarse levels pick voxels."""

    def __init__(self, image: Image) -> None:
        self._blocks = image.levels[0].blocks
        self.levels = plan_levels(image.shape, image.geometry.spacing)
        self.dtype = np.min_scalar_type(max(self.label_values))

    @cached_property
    def label_values(self) -> tuple[int, ...]:
        values = {0}
        for tile in self.levels[0].box.tiles(TILE):
            values.update(np.unique(self._blocks.read(tile)).tolist())
        if min(values) < 0:
            raise ExportError(f"Labels cannot be negative: {min(values)}")
        return tuple(sorted(values))

    def labels(self, level: int, box: Box) -> np.ndarray:
        z, y, x = factors = self.levels[level].factors
        labels = np.empty(box.shape, self.dtype)
        step = tuple(max(size // factor, 1) for size, factor in zip(TILE, factors, strict=True))
        for tile in box.tiles((step[0], step[1], step[2])):
            voxels = self._blocks.read(tile.finer(factors) & self.levels[0].box)
            labels[tile.within(box)] = voxels[::z, ::y, ::x]
        return labels

    def probability(self, label: int, level: int, box: Box) -> np.ndarray:
        return (self.labels(level, box) == label).astype(np.float32)

    def partition(self, box: Box) -> Iterator[tuple[Box, int | None]]:
        return ((tile, None) for tile in box.tiles(TILE))
