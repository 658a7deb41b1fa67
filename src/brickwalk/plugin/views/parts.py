"""Small pieces that the panels share."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtGui import QIcon
from qtpy.QtWidgets import (
    QButtonGroup,
    QCheckBox,
    QComboBox,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSpinBox,
    QVBoxLayout,
    QWidget,
)
from superqt import QElidingLabel
from superqt.utils import signals_blocked

from brickwalk.plugin.layers.editor import Editor
from brickwalk.plugin.layers.keys import KEYS

GAP = 4
Fact = TypeVar("Fact")


class Panel(QWidget):
    """A part of the dock. Each control watches what it shows, and changes only when that does."""

    def __init__(self, editor: Editor) -> None:
        super().__init__()
        self.editor = editor
        self.column = QVBoxLayout(self)
        self.column.setContentsMargins(0, 0, 0, 0)
        self.column.setSpacing(GAP)
        self._watches: list[tuple[Callable[[], Any], Callable[[Any], object]]] = []
        self._drawn: dict[int, object] = {}

    def watch(self, fact: Callable[[], Fact], draw: Callable[[Fact], object]) -> None:
        self._watches.append((fact, draw))

    def refresh(self) -> None:
        for index, (fact, draw) in enumerate(self._watches):
            now, drawn = fact(), self._drawn.get(index, self)
            if now is not drawn and now != drawn:
                self._drawn[index] = now
                draw(now)

    def add_row(self, *widgets: QWidget, stretch: QWidget | None = None) -> QWidget:
        """Side by side. The room that is left goes to `stretch`, or to all."""
        row = QWidget()
        layout = QHBoxLayout(row)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(GAP)
        for widget in widgets:
            layout.addWidget(widget, int(stretch is None or widget is stretch))
        self.column.addWidget(row)
        return row

    def action_button(self, title: str, action: str, tip: str) -> QPushButton:
        return button(title, self.editor.actions[action], with_key(tip, action))

    def check_box(
        self, title: str, is_on: Callable[[], bool], turn: Callable[[bool], object], tip: str
    ) -> QCheckBox:
        box = QCheckBox(title)
        box.setToolTip(tip)
        box.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        box.clicked.connect(turn)

        def refused() -> bool:
            return self.editor.controller.idle and box.isChecked() != is_on()

        self.watch(lambda: (is_on(), refused()), lambda now: box.setChecked(now[0]))
        return box

    def theme_icon(self, name: str) -> QIcon:
        return QIcon(f"theme_{self.editor.viewer.theme}:/{name}.svg")


class Switch(QWidget):
    """Buttons of which one is down."""

    def __init__(
        self, options: dict[str, tuple[str, str]], choose: Callable[[Any], object]
    ) -> None:
        """`options` gives a title and a tooltip for each value."""
        super().__init__()
        layout, group = QHBoxLayout(self), QButtonGroup(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(1)
        self.buttons: dict[str, QPushButton] = {}
        for value, (title, tip) in options.items():
            self.buttons[value] = option = button(title, lambda v=value: choose(v), tip)
            option.setCheckable(True)
            group.addButton(option)
            layout.addWidget(option)

    def set(self, value: str) -> None:
        self.buttons[value].setChecked(True)


def button(title: str, action: Callable[..., object], tip: str = "") -> QPushButton:
    widget = QPushButton(title)
    widget.setToolTip(tip)
    widget.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # A click leaves the keys with the canvas.
    widget.clicked.connect(lambda: action())
    return widget


def text(content: str = "", wrap: bool = False) -> QLabel:
    label = QLabel(content)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(wrap)
    return label


def eliding_text(content: str = "") -> QElidingLabel:
    label = QElidingLabel(content)
    label.setTextFormat(Qt.TextFormat.PlainText)
    return label


def combo(tip: str = "", placeholder: str = "") -> QComboBox:
    """One that a long name does not make wider."""
    box = QComboBox()
    box.setToolTip(tip)
    box.setPlaceholderText(placeholder)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(6)
    box.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    ignore_wheel(box)
    return box


def number_box(choose: Callable[[int], object], tip: str = "", value: int = 0) -> QSpinBox:
    """One that passes on neither half-typed numbers nor the wheel's turns."""
    box = QSpinBox()
    box.setToolTip(tip)
    box.setRange(0, 2**31 - 1)
    box.setValue(value)
    box.setKeyboardTracking(False)
    box.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
    box.valueChanged.connect(choose)
    ignore_wheel(box)
    return box


class _WheelFilter(QObject):
    def eventFilter(self, watched: QObject | None, event: Any) -> bool:
        if event.type() == QEvent.Type.Wheel:
            event.ignore()
            return True
        return False


def ignore_wheel(widget: Any) -> None:
    """So that scrolling the dock does not change whatever passes under the mouse."""
    widget.installEventFilter(_WheelFilter(widget))


def fill(box: QComboBox, titles: Iterable[str], current: int) -> None:
    with signals_blocked(box):
        box.clear()
        box.addItems(list(titles))
        box.setCurrentIndex(current)


def show_value(control: Any, value: int) -> None:
    with signals_blocked(control):
        control.setValue(min(value, control.maximum()))


def with_key(tip: str, action: str) -> str:
    return f"{tip} ({KEYS[action].replace('-', '+')})"
