"""Opening images and projects, saving and exporting."""

from pathlib import Path
from typing import Any

from napari.utils.notifications import show_info, show_warning
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QCheckBox, QFileDialog, QMessageBox

from brickwalk.io import export
from brickwalk.plugin.layers.editor import Editor
from brickwalk.plugin.model.state import Session
from brickwalk.plugin.views.dialogs import FileDialog, ask_after, ask_to_open
from brickwalk.plugin.views.parts import Panel, button
from brickwalk.project import is_project

FORMATS = {
    "OME-Zarr (*.zarr)": ".zarr",
    "OME-Zarr with probabilities (*.zarr)": ".zarr",
    "TIFF (*.tif)": ".tif",
    "NIfTI (*.nii.gz)": ".nii.gz",
    "NRRD (*.nrrd)": ".nrrd",
    "MRC (*.mrc)": ".mrc",
    "Table of volumes (*.csv)": ".csv",
    "Seeds (*seeds.csv)": ".seeds.csv",
    "Surface mesh (*.ply *.obj *.stl)": ".ply",
}


def with_ending(path: Path, ending: str) -> Path:
    """An ending that was typed wins, but a plain .csv would turn seeds into a table of volumes."""
    name = path.name.lower()
    if ending.endswith(export.SEED_FILE) and name.endswith(".csv") and export.needs_result(path):
        return path.with_suffix(ending)
    return path if name.endswith(tuple(export.FORMATS)) else path.with_name(path.name + ending)


def _is_store(folder: Path) -> bool:
    """Whether a folder is one thing to the user, which nothing is to be saved into."""
    return folder.suffix.lower() == ".zarr" or is_project(folder)


class FilesPanel(Panel):
    def __init__(self, editor: Editor) -> None:
        super().__init__(editor)
        self._folder = Path.cwd()
        self.open = button("Open…", self._open, "Open an image or a saved project")
        self.save = button("Save as…", self._save)
        self.export = button("Export…", self._export, "Finish the solve, and write the labels")
        self.add_row(self.open, self.save, self.export)
        self.watch(lambda: editor.state.solvable, self.export.setEnabled)
        self.watch(lambda: editor.state.session, self._draw_save)
        # The dialog would hold ticks up.
        self.watch(lambda: editor.projects.refused, lambda _: QTimer.singleShot(0, self._ask_again))

    def _draw_save(self, session: Session | None) -> None:
        self.save.setEnabled(session is not None)
        if session is not None:
            self.save.setToolTip(
                "Keep the project in a place of your choice.\n"
                f"Every edit is saved at once, now in {session.seg.project}"
            )

    def _open(self) -> None:
        if path := ask_to_open(self, "Open an image or a project", self._folder):
            self._folder = path.parent
            self.editor.projects.open(str(path))

    def _ask_again(self) -> None:
        refused, self.editor.projects.refused = self.editor.projects.refused, None
        if refused is not None and (other := ask_after(*refused)):
            self.editor.projects.open(other)

    def _save(self) -> None:
        dialog = self._dialog("Save the project", ".brickwalk", ["Brickwalk project (*)"])
        if path := self._ask(dialog):
            self.editor.projects.save_as(path)

    def _export(self) -> None:
        dialog = self._dialog("Export", "_labels", list(FORMATS))
        objects = QCheckBox("Give each connected object a label of its own")
        grid: Any = dialog.layout()
        grid.addWidget(objects, grid.rowCount(), 1)
        if (path := self._ask(dialog)) is None:
            return
        chosen, split = dialog.selectedNameFilter(), objects.isChecked()
        into_labels = path.parent.name == "labels" and _is_store(path.parent.parent)
        if not into_labels and (store := next(filter(_is_store, path.parents), None)):
            show_warning(f"Nothing was written inside {store.name}. Choose a place beside it.")
            return
        if not into_labels:
            path = with_ending(path, FORMATS.get(chosen, ".zarr"))
        exists = path.exists()
        if exists and not self._may_replace(path):
            return
        # The name comes first, since napari cuts a long message off.
        message = f"{'Replaced' if exists else 'Wrote'} {path.name} in {path.parent}"
        self.editor.projects.export(
            path,
            lambda written: show_info(message) if written else None,
            probabilities="probabilities" in chosen,
            overwrite=exists,
            objects=split,
        )

    def _dialog(self, title: str, ending: str, filters: list[str]) -> FileDialog:
        source = self.editor.image.source
        stem = Path(source.name).name.partition(".")[0] if source else ""
        dialog = FileDialog(self, title, self._folder, _is_store)
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setNameFilters(filters)
        dialog.selectFile(f"{stem}{ending}")
        return dialog

    def _ask(self, dialog: FileDialog) -> Path | None:
        if path := dialog.ask():
            self._folder = path.parent
        return path

    def _may_replace(self, path: Path) -> bool:
        yes, no = QMessageBox.StandardButton.Yes, QMessageBox.StandardButton.No
        question = f"{path.name} already exists. Replace it?"
        box = QMessageBox(QMessageBox.Icon.Question, "Export", question, yes | no, self)
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setDefaultButton(no)
        return box.exec() == yes
