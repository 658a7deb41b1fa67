"""Asking for a file, and for which of its images is meant."""

from collections.abc import Callable, Mapping
from pathlib import Path

from qtpy.QtWidgets import (
    QApplication,
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QLineEdit,
    QListWidget,
    QMainWindow,
    QVBoxLayout,
    QWidget,
)

from brickwalk.errors import ImageError
from brickwalk.io.images import SeveralImages, can_open
from brickwalk.plugin.views.parts import text
from brickwalk.project import is_project


class FileDialog(QFileDialog):
    """One for which a folder, such as a .zarr or a project, can be the answer.

    Qt's and the systems' own walk into any folder that is named, and then save inside it.
    """

    def __init__(
        self, parent: QWidget, title: str, folder: Path, is_answer: Callable[[Path], bool]
    ) -> None:
        """`is_answer` says which folders count as files."""
        super().__init__(parent, title, str(folder))
        self._is_answer = is_answer
        self.setOption(QFileDialog.Option.DontUseNativeDialog)
        self.setOption(QFileDialog.Option.DontConfirmOverwrite)

    def ask(self) -> Path | None:
        chosen = self.selectedFiles() if self.exec() else []
        self.deleteLater()
        return Path(chosen[0]) if chosen else None

    def accept(self) -> None:
        paths = [Path(name) for name in self.selectedFiles()]
        if paths and paths[0].is_dir() and self._is_answer(paths[0]):
            QDialog.accept(self)
        else:
            super().accept()


def ask_to_open(parent: QWidget, title: str, folder: Path) -> Path | None:
    dialog = FileDialog(parent, title, folder, lambda path: is_project(path) or can_open(str(path)))
    dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    return dialog.ask()


class LocationDialog(QDialog):
    """A choice is a location, such as `scan.tif:axes=zyx`, which can also be edited."""

    def __init__(self, question: str, location: str, choices: Mapping[str, str]) -> None:
        windows = (each for each in QApplication.topLevelWidgets() if isinstance(each, QMainWindow))
        super().__init__(QApplication.activeWindow() or next(windows, None))
        self.setWindowTitle("Open an image")
        self.setMinimumWidth(560)
        self.choices, self.location = QListWidget(), QLineEdit(location)
        self.choices.addItems(
            [f"{words}   ({Path(place).name})" for place, words in choices.items()]
        )
        self.choices.currentRowChanged.connect(lambda row: self.location.setText([*choices][row]))
        self.choices.itemDoubleClicked.connect(self.accept)
        kinds = QDialogButtonBox.StandardButton
        self.buttons = QDialogButtonBox(kinds.Open | kinds.Cancel)
        self.buttons.accepted.connect(self.accept)
        self.buttons.rejected.connect(self.reject)
        column = QVBoxLayout(self)
        for widget in (text(question, wrap=True), self.choices, self.location, self.buttons):
            column.addWidget(widget)
        self.choices.setVisible(bool(choices))
        self.choices.setCurrentRow(0)

    def ask(self) -> str | None:
        answer = self.location.text().strip() if self.exec() else None
        self.deleteLater()
        return answer or None


def ask_after(error: ImageError, location: str) -> str | None:
    """What to open instead of a location that was refused."""
    if isinstance(error, SeveralImages) and error.choices:
        return LocationDialog(f"{location} holds several images.", location, error.choices).ask()
    return LocationDialog(str(error), location, {}).ask()
