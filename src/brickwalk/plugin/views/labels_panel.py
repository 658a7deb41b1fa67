"""The list of labels, with their colours, names and volumes."""

from bisect import bisect_left
from typing import Any, cast

from napari.layers import Points, Shapes
from napari.utils.theme import get_theme
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtGui import QColor, QIcon, QPainter, QPixmap
from qtpy.QtWidgets import QColorDialog, QHeaderView, QSizePolicy, QTableView

from brickwalk.plugin.layers.annotating import toggle_lock
from brickwalk.plugin.layers.editor import Editor
from brickwalk.plugin.model.wording import volume_text
from brickwalk.plugin.views.parts import Panel, button

EYE, COLOR, NAME, VOLUME, LOCK = range(5)
TIPS = (
    "Show or hide",
    "Change the colour",
    "Label {}. Double-click to rename. N selects the next label.",
    "Volume. Double-click to go to the label.",
    "Lock a finished label, or unlock it",
)
ROW_HEIGHT = 24
ItemRole = Qt.ItemDataRole


class LabelRows(QAbstractTableModel):
    """Qt asks only for the rows in sight, however many labels there are."""

    def __init__(self, editor: Editor) -> None:
        super().__init__()
        self.labels: list[int] = []
        self.icons: dict[int, list[QIcon]] = {}  # of the eye and the lock, off and on
        self.highlight = QColor()
        self._editor = editor

    def show(self, labels: list[int]) -> None:
        if labels != self.labels:  # A reset would end a renaming.
            self.beginResetModel()
            self.labels = labels
            self.endResetModel()
        self.dataChanged.emit(self.index(0, 0), self.index(len(labels) - 1, LOCK))

    def rowCount(self, parent: Any = None) -> int:
        return len(self.labels)

    def columnCount(self, parent: Any = None) -> int:
        return len(TIPS)

    def flags(self, index: QModelIndex) -> Qt.ItemFlag:
        enabled = Qt.ItemFlag.ItemIsEnabled
        return enabled | Qt.ItemFlag.ItemIsEditable if index.column() == NAME else enabled

    def data(self, index: QModelIndex, role: int = ItemRole.DisplayRole) -> Any:
        label, column = self.labels[index.row()], index.column()
        if role in (ItemRole.DisplayRole, ItemRole.EditRole):
            if column == NAME:
                return self._editor.state.style(label).name
            return self._volume(label) if column == VOLUME else None
        if role == ItemRole.DecorationRole:
            return self._icon(label, column)
        if role == ItemRole.ToolTipRole:
            return TIPS[column].format(label)
        if role == ItemRole.BackgroundRole and label == self._editor.display.selected:
            return self.highlight
        if role == ItemRole.TextAlignmentRole and column == VOLUME:
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        return None

    def setData(self, index: QModelIndex, value: Any, role: int = ItemRole.EditRole) -> bool:
        name = value.strip()
        if changed := bool(name) and name != self.data(index):
            self._editor.style_label(self.labels[index.row()], name=name)
        return changed

    def _icon(self, label: int, column: int) -> QIcon | None:
        state = self._editor.state
        if column == EYE:
            return self.icons[EYE][label in self._editor.display.hidden]
        if column == LOCK and label:
            return self.icons[LOCK][label in state.locked]
        return _swatch(state.style(label).color) if column == COLOR else None

    def _volume(self, label: int) -> str:
        state = self._editor.state
        if state.session is None or label not in state.volumes:
            return ""
        image = state.session.seg.image
        volume = volume_text(state.volumes[label], image.geometry.unit, image.ndim)
        return f"≈ {volume}" if state.volumes_are_rough else volume


class LabelsPanel(Panel):
    def __init__(self, editor: Editor) -> None:
        super().__init__(editor)
        self.rows = LabelRows(editor)
        self.table = table = QTableView()
        table.setModel(self.rows)
        table.setShowGrid(False)
        table.setWordWrap(False)
        table.setSelectionBehavior(QTableView.SelectionBehavior.SelectRows)
        table.setSelectionMode(QTableView.SelectionMode.NoSelection)
        table.setEditTriggers(QTableView.EditTrigger.DoubleClicked)
        table.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        table.setMinimumHeight(3 * ROW_HEIGHT)
        table.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        rows, header = (
            cast(QHeaderView, h) for h in (table.verticalHeader(), table.horizontalHeader())
        )
        rows.hide()
        rows.setDefaultSectionSize(ROW_HEIGHT)
        header.hide()
        header.setResizeContentsPrecision(0)  # from the rows in sight
        header.setMinimumSectionSize(ROW_HEIGHT)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(NAME, QHeaderView.ResizeMode.Stretch)
        table.clicked.connect(self._on_click)
        table.doubleClicked.connect(self._on_double_click)
        self.column.addWidget(table, 1)
        self.add = button("Add label", self._add, "One label for each object or tissue")
        self.delete = button(
            "Delete",
            lambda: editor.remove_label(editor.display.selected),
            "Delete the selected label and its seeds. Undo brings the seeds back.",
        )
        tip = "Seed the selected label with a napari layer of {}, which you can move and reshape"
        self.points = button("Points", lambda: self._make_layer(Points), tip.format("points"))
        self.shapes = button("Shapes", lambda: self._make_layer(Shapes), tip.format("shapes"))
        self.add_row(self.add, self.delete, self.points, self.shapes)
        self.watch(lambda: editor.viewer.theme, self._restyle)
        self.watch(self._facts, self._draw_rows)
        self.watch(lambda: editor.display.selected, self._scroll_to)

    def _restyle(self, theme: str) -> None:
        self.rows.icons = {
            EYE: [self.theme_icon("visibility"), self.theme_icon("visibility_off")],
            LOCK: [self.theme_icon("lock_open"), self.theme_icon("lock")],
        }
        self.rows.highlight = QColor(get_theme(theme).current.as_hex())

    def _facts(self) -> object:
        state = self.editor.state
        volumes = state.volumes, state.volumes_are_rough
        return state.labels, state.locked, volumes, self.editor.display

    def _draw_rows(self, _: object) -> None:
        state = self.editor.state
        found = state.centroids if state.start else ()
        self.rows.show(sorted({*state.labels, *found, self.editor.display.selected}))
        self.table.resizeColumnToContents(VOLUME)

    def _scroll_to(self, label: int) -> None:
        # The scroll bar has to know of new rows first. The stubs lack this slot.
        cast(Any, self.table).doItemsLayout()
        self.table.scrollTo(self.rows.index(bisect_left(self.rows.labels, label), NAME))

    def _add(self) -> None:
        self.editor.add_label()
        self.editor.choose_tool("brush")

    def _make_layer(self, kind: type[Points | Shapes]) -> None:
        label = self.editor.display.selected
        self.editor.seed_layers.make(kind, label, self.editor.state.style(label).name)

    def _on_click(self, index: QModelIndex) -> None:
        label, column = self.rows.labels[index.row()], index.column()
        if column == EYE:
            self.editor.show(hidden=self.editor.display.hidden ^ {label})
        elif column == LOCK and label:
            toggle_lock(self.editor, label)
        elif column == COLOR:
            color = QColorDialog.getColor(QColor(self.editor.state.style(label).color), self)
            if color.isValid():
                self.editor.style_label(label, color=color.name())
        else:
            self.editor.select(label)

    def _on_double_click(self, index: QModelIndex) -> None:
        if index.column() == VOLUME:
            self.editor.go_to(self.rows.labels[index.row()])


def _swatch(color: str) -> QIcon:
    pixmap = QPixmap(32, 32)
    pixmap.fill(Qt.GlobalColor.transparent)
    painter = QPainter(pixmap)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(QColor(color))
    painter.drawRoundedRect(2, 2, 28, 28, 6, 6)
    painter.end()
    icon = QIcon(pixmap)
    icon.addPixmap(pixmap, QIcon.Mode.Selected)
    return icon
