"""Keeps one editor ticking for each viewer that has the dock open."""

import atexit
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from weakref import WeakSet

from napari.components import ViewerModel
from napari.utils.notifications import notification_manager, show_warning
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QApplication

from brickwalk.errors import BrickwalkError, BrickwalkWarning
from brickwalk.plugin.layers.editor import Editor
from brickwalk.plugin.model import warm_up
from brickwalk.plugin.model.controller import Controller
from brickwalk.plugin.views import napari_window

TICK_MILLISECONDS = 15
WAITING_MILLISECONDS = 2
SECONDS_TO_SAVE_AT_EXIT = 30


def notify(error: Exception) -> None:
    if isinstance(error, BrickwalkError | BrickwalkWarning):
        show_warning(str(error))
    else:
        notification_manager.receive_error(type(error), error, error.__traceback__)


class Ticker:
    """Docks in one viewer share the work, which ends when the last of them leaves."""

    def __init__(self, viewer: ViewerModel) -> None:
        napari_window.guard_layer_removal(viewer)
        napari_window.warn_of_units_once()
        self.editor = Editor(viewer, notify)
        self._seeds_layer: object = None
        self._listeners: list[Callable[[], None]] = []
        self._ticking = False
        self._timer = QTimer()
        self._timer.timeout.connect(self._tick)
        self._timer.start(TICK_MILLISECONDS)
        _controllers.add(self.editor.controller)
        self._show_warning, warnings.showwarning = warnings.showwarning, self._on_warning
        warm_up.start()

    @classmethod
    def join(cls, viewer: ViewerModel, listener: Callable[[], None]) -> "Ticker":
        ticker = next((each for each in TICKERS if each.editor.viewer is viewer), None)
        if ticker is None:
            TICKERS.append(ticker := cls(viewer))
        ticker._listeners.append(listener)
        return ticker

    def leave(self, listener: Callable[[], None], keep_layers: bool = False) -> None:
        if listener in self._listeners:
            self._listeners.remove(listener)
            if not self._listeners:
                self.stop(keep_layers)

    def stop(self, keep_layers: bool) -> None:
        TICKERS.remove(self)
        self._listeners.clear()
        if warnings.showwarning == self._on_warning:
            warnings.showwarning = self._show_warning
        with suppress(RuntimeError):  # At exit, Qt deletes its objects in any order.
            self._timer.stop()
        self.editor.close(keep_layers)

    def _on_warning(self, message: Any, *where: Any, **rest: Any) -> None:
        """`napari.run` shows warnings. Without it, as in a notebook, ours would be missed."""
        if isinstance(message, BrickwalkWarning) and self in TICKERS:
            self.editor.controller.report(message)
        else:
            self._show_warning(message, *where, **rest)

    def _tick(self) -> None:
        if self._ticking:  # napari has let Qt's events run in the middle of a change
            return
        self._ticking = True
        try:
            if not self.editor.awaits_answer:
                self.editor.tick(QApplication.mouseButtons() != Qt.MouseButton.NoButton)
            waiting = self.editor.awaits_answer  # the tick may have begun to read it
            interval = WAITING_MILLISECONDS if waiting else TICK_MILLISECONDS
            if interval != self._timer.interval():
                self._timer.setInterval(interval)
            if not waiting:  # a panel that changes has the whole window drawn
                self._trim_controls()
                for listener in list(self._listeners):
                    listener()
        finally:
            self._ticking = False

    def _trim_controls(self) -> None:
        attached = self.editor.attached
        layer = attached.overlays.layer("seeds") if attached else None
        if layer is not None and layer is not self._seeds_layer:
            napari_window.trim_layer_controls(self.editor.viewer, layer)
        self._seeds_layer = layer


TICKERS: list[Ticker] = []
_controllers: WeakSet[Controller] = WeakSet()  # one that still saves is kept alive by its thread


@atexit.register
def _save_at_exit() -> None:
    for ticker in list(TICKERS):
        ticker.stop(keep_layers=True)
    for controller in list(_controllers):
        controller.wait(SECONDS_TO_SAVE_AT_EXIT)
    warm_up.wait(SECONDS_TO_SAVE_AT_EXIT)  # Python crashes if it ends while LLVM is at work.
