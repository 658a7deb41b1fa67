"""Confining the work, starting from a segmentation, and finding, merging and finishing labels."""

from collections.abc import Callable
from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSpinBox
from superqt.utils import signals_blocked

from brickwalk.plugin.layers import annotating
from brickwalk.plugin.layers.editor import Editor
from brickwalk.plugin.views.parts import Panel, button, check_box, combo, fill, ignore_wheel
from brickwalk.segmentation import Segmentation

FINISHES = {
    "Fill holes": (Segmentation.fill_holes, "with the background that it encloses"),
    "Drop islands": (Segmentation.drop_islands, "without the parts that hold none of its seeds"),
    "Smooth": (Segmentation.smooth, "with a smoother border"),
}


class AnnotationPanel(Panel):
    def __init__(self, editor: Editor) -> None:
        super().__init__(editor)
        self.confine = check_box(
            "",
            partial(annotating.confine, editor),
            "Work only in what is on screen, through all slices",
        )
        self.box = button(
            "Draw a box",
            partial(annotating.draw_box, editor),
            "Work only in a rectangle, through all slices. One in another plane sets the depth.",
        )
        self.start = combo()
        self.start.setToolTip("Correct a Labels layer. Refined, it takes the image's borders.")
        self.start.activated.connect(self._on_start)
        self.add_row(self.confine, self.box, self.start, stretch=self.start)

        self.number = QSpinBox()
        self.number.setRange(0, 2**31 - 1)
        self.number.setKeyboardTracking(False)
        self.number.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.number.setToolTip("The selected label's number")
        self.number.valueChanged.connect(editor.select)
        ignore_wheel(self.number)
        self.go = button("Go to", self._go, "Show the selected label")
        self.merge = combo()
        self.merge.setPlaceholderText("Merge into…")
        self.merge.setToolTip("Give the selected label's seeds and voxels to another")
        self.merge.activated.connect(lambda row: annotating.merge_into(editor, self._others[row]))
        self.add_row(self.number, self.go, self.merge)

        self.finishes = [
            button(title, partial(self._finish, finish), f"Lock the selected label, {how}")
            for title, (finish, how) in FINISHES.items()
        ]
        self.add_row(*self.finishes)

    def refresh(self) -> None:
        super().refresh()
        if self.editor.controller.idle:  # A click that was refused leaves no tick.
            self.confine.setChecked(self.editor.state.region is not None)

    def facts(self) -> object:
        state = self.editor.state
        layers = [(id(layer), layer.name) for layer in annotating.start_layers(self.editor.viewer)]
        selected = self.editor.display.selected
        return state.labels, selected, state.region, state.start, state.solvable, layers

    def draw(self) -> None:
        state, selected = self.editor.state, self.editor.display.selected
        self.confine.setChecked(state.region is not None)
        self.confine.setText("Confined" if state.region else "Confine to the view")
        with signals_blocked(self.number):
            self.number.setValue(min(selected, self.number.maximum()))
        self._others = [label for label in state.labels if label != selected]
        fill(self.merge, (state.labels[label].name for label in self._others), -1)
        for finish in self.finishes:
            finish.setEnabled(bool(selected) and state.solvable)
        self._draw_starts()

    def _draw_starts(self) -> None:
        editor = self.editor
        self._starts = [
            (
                layer.name + ", refined" * refine,
                partial(annotating.start_from, editor, layer, refine),
            )
            for layer in annotating.start_layers(editor.viewer)
            for refine in (False, True)
        ]
        if editor.state.start:
            self._starts.append(("Seeds alone", partial(annotating.start_from, editor, None)))
        self.start.setPlaceholderText("Start from…")
        fill(self.start, (title for title, _ in self._starts), -1)
        self.start.setEnabled(bool(self._starts))
        if (rows := self.start.view()) is not None:
            rows.setMinimumWidth(min(max(rows.sizeHintForColumn(0), 0) + 30, 400))

    def _on_start(self, row: int) -> None:
        self.start.setCurrentIndex(-1)
        self._starts[row][1]()

    def _finish(self, how: Callable[..., None]) -> None:
        annotating.lock(self.editor, self.editor.display.selected, how)

    def _go(self) -> None:
        self.number.interpretText()  # A click on a button does not take the focus from it.
        self.editor.go_to(self.editor.display.selected)
