"""The offer to resume earlier work on the open image."""

from qtpy.QtCore import Qt
from qtpy.QtGui import QPixmap
from qtpy.QtWidgets import QGridLayout

from brickwalk.plugin.layers.editor import Editor
from brickwalk.plugin.model import bookmark
from brickwalk.plugin.model.autosave import EarlierWork
from brickwalk.plugin.views.parts import GAP, Panel, button, combo, eliding_text, fill, text

THUMBNAIL = 72  # pixels


class ResumePanel(Panel):
    def __init__(self, editor: Editor) -> None:
        super().__init__(editor)
        self.column.setContentsMargins(6, 6, 6, 6)
        self.column.addWidget(text("You have worked on this image before:", wrap=True))
        self.thumbnail, self.projects, self.names = text(), combo(), eliding_text()
        self.thumbnail.setFixedSize(THUMBNAIL, THUMBNAIL)
        self.thumbnail.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.projects.currentIndexChanged.connect(self._describe)
        self.resume = button(
            "Resume",
            lambda: editor.projects.resume(self._offered[self.projects.currentIndex()]),
            "Go on with those seeds. Anything painted since stays saved, as separate work.",
        )
        self.decline = button(
            "Start afresh",
            editor.controller.decline_earlier_work,
            "The earlier work stays saved, and is offered again next time.",
        )
        grid = QGridLayout()
        grid.setSpacing(GAP)
        grid.addWidget(self.thumbnail, 0, 0, 3, 1)
        grid.addWidget(self.projects, 0, 1, 1, 2)
        grid.addWidget(self.names, 1, 1, 1, 2)
        grid.addWidget(self.resume, 2, 1)
        grid.addWidget(self.decline, 2, 2)
        self.column.addLayout(grid)
        self.setAttribute(Qt.WidgetAttribute.WA_StyledBackground)
        self.watch(lambda: editor.state.earlier, self._offer)

    def _offer(self, earlier: tuple[EarlierWork, ...]) -> None:
        self._offered = earlier
        fill(self.projects, map(str, self._offered), 0)
        self.setVisible(bool(self._offered))
        if self._offered:
            self._describe(0)

    def _describe(self, row: int) -> None:
        work = self._offered[row]
        self.names.setText(", ".join(work.bookmark.names if work.bookmark else ()))
        picture = QPixmap(str(work.project / bookmark.THUMBNAIL))
        self.thumbnail.setVisible(not picture.isNull())
        if not picture.isNull():
            fit, smooth = Qt.AspectRatioMode, Qt.TransformationMode.SmoothTransformation
            self.thumbnail.setPixmap(
                picture.scaled(THUMBNAIL, THUMBNAIL, fit.KeepAspectRatio, smooth)
            )
