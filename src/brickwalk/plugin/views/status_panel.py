"""What is happening, and the button that stops or starts it."""

from time import monotonic

from qtpy.QtWidgets import QFrame, QWidget

from brickwalk.plugin.layers.editor import Editor
from brickwalk.plugin.model.wording import status_line
from brickwalk.plugin.views.parts import Panel, button, text
from brickwalk.progress import Progress

SECONDS_BETWEEN_COUNTS = 0.3


class Line(QWidget):
    """A label in a layout has the whole window laid out and drawn again for each new text."""

    def __init__(self) -> None:
        super().__init__()
        self._label = text(wrap=True)
        QWidget.setParent(self._label, self)

    def text(self) -> str:
        return self._label.text()

    def show_lines(self, lines: tuple[str, str]) -> None:
        self._label.setText("\n".join(filter(None, lines)))
        self._fit()

    def resizeEvent(self, event: object) -> None:
        self._label.resize(self.size())
        self._fit()

    def _fit(self) -> None:
        least = 2 * self.fontMetrics().lineSpacing() + 4
        self.setMinimumHeight(max(least, self._label.heightForWidth(self.width())))


class StatusPanel(Panel):
    def __init__(self, editor: Editor) -> None:
        super().__init__(editor)
        self.line = Line()
        self.cancel = button("Cancel", editor.controller.cancel, "Stop. What is solved is kept.")
        self.go_on = button("Update", editor.controller.update, "Solve what is out of date")
        self.add_row(self.line, self.cancel, self.go_on, stretch=self.line)
        # A QProgressBar repaints the moment it is set, and takes napari's canvas along.
        self._track = QWidget()
        self._track.setFixedHeight(3)
        self._bar = QFrame(self._track)
        self._bar.setObjectName("progress")
        self.column.addWidget(self._track)
        self._calm_until = 0.0
        self.watch(lambda: (editor.notice, status_line(editor.state)), self.line.show_lines)
        self.watch(lambda: editor.state.progress, self._draw_progress)
        self.watch(self._is_behind, self.go_on.setVisible)

    def refresh(self) -> None:
        if self.editor.state.progress is None or monotonic() >= self._calm_until:
            super().refresh()

    def _is_behind(self) -> bool:
        state = self.editor.state
        return state.progress is None and state.solvable and not state.current

    def _draw_progress(self, progress: Progress | None) -> None:
        self.cancel.setVisible(progress is not None)
        share = progress.done / progress.total if progress and progress.total else 0
        self._bar.resize(round(share * self._track.width()), self._track.height())
        self._calm_until = monotonic() + SECONDS_BETWEEN_COUNTS
