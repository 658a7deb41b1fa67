"""`brickwalk view`: napari with the widget open and the brush in hand."""

import signal
from typing import Any

import napari
import numpy as np
from qtpy.QtWidgets import QApplication

from brickwalk.plugin import reader
from brickwalk.plugin.napari_versions import camera_of, canvas_size
from brickwalk.plugin.sample import CLICKS, sample_layers
from brickwalk.plugin.widget import SegmentWidget
from brickwalk.project import is_project

PLUGIN = "napari-brickwalk"
ROOMY = (1366, 720)


def view(target: str | None, **settings: Any) -> None:
    """Show an image, a project or, with None, the sample, until the window is closed."""
    viewer, _ = open_viewer(target, **settings)
    terminated = False

    def leave_event_loop(*_: object) -> None:
        nonlocal terminated
        terminated = True
        QApplication.exit()

    # An exception that a signal raises inside a Qt slot would spoil the saving at exit.
    before = signal.signal(signal.SIGTERM, leave_event_loop)
    try:
        napari.run()
    finally:
        signal.signal(signal.SIGTERM, before)
    if terminated:
        viewer.close()
        raise KeyboardInterrupt


def open_viewer(target: str | None, **settings: Any) -> tuple[napari.Viewer, SegmentWidget]:
    choice = {name: settings.pop(name, None) for name in ("channel", "timepoint")}
    # Read first, so that a mistake is reported before there is a window.
    layers = sample_layers() if target is None else reader.read(target, **choice)
    viewer = napari.Viewer(title="Brickwalk")
    reader.add_layers(viewer, layers)
    _, widget = viewer.window.add_plugin_dock_widget(PLUGIN, "Segment")
    widget.editor.controller.settings.update(settings)
    if target is not None and is_project(target):  # It would keep its own otherwise.
        widget.editor.tick()
        widget.editor.controller.configure(**settings)
    widget.editor.brush.choose("brush")
    _make_room(viewer, widget)
    if target is None:
        viewer.dims.set_point(0, viewer.layers[CLICKS].extent.world[0, 0])
    return viewer, widget


def _make_room(viewer: napari.Viewer, widget: SegmentWidget) -> None:
    """napari's first window leaves hardly any canvas between two docks."""
    *_, width, height = viewer.window.geometry()
    if screen := widget.screen():
        room = screen.availableSize()
        viewer.window.resize(
            min(max(width, ROOMY[0]), room.width()), min(max(height, ROOMY[1]), room.height())
        )
    QApplication.processEvents()
    camera = camera_of(viewer)

    def fit() -> tuple:
        viewer.reset_view()
        return camera.zoom, *camera.center[-2:]

    fitted = fit()

    def fit_again(_: object) -> None:
        """The docks still grow as they fill. A view that the user has moved is left alone."""
        nonlocal fitted
        if viewer.dims.ndisplay == 2 and np.allclose(fitted, (camera.zoom, *camera.center[-2:])):
            fitted = fit()

    widget.panels.watch(lambda: canvas_size(viewer), fit_again)
