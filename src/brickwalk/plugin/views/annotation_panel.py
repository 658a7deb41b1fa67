"""Confining the work, starting from a segmentation, and finding, merging and finishing labels."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from brickwalk.plugin.layers import annotating
from brickwalk.plugin.layers.editor import Editor
from brickwalk.plugin.views.dialogs import ask_to_open
from brickwalk.plugin.views.parts import Panel, button, combo, fill, number_box, show_value
from brickwalk.segmentation import Segmentation

FILE = "A file of labels"
FINISHES = {
    "Fill holes": (Segmentation.fill_holes, "with the background that it encloses"),
    "Drop islands": (Segmentation.drop_islands, "without the parts that hold none of its seeds"),
    "Smooth": (Segmentation.smooth, "with a smoother border"),
}


class AnnotationPanel(Panel):
    def __init__(self, editor: Editor) -> None:
        super().__init__(editor)
        self.confine = self.check_box(
            "Confine to the view",
            lambda: editor.state.region is not None,
            partial(annotating.confine, editor),
            "Work only in what is on screen, through all slices",
        )
        self.watch(
            lambda: "Confined" if editor.state.region else "Confine to the view",
            self.confine.setText,
        )
        self.box = button(
            "Draw a box",
            partial(annotating.draw_box, editor),
            "Work only in a rectangle, through all slices. One in another plane sets the depth.",
        )
        self.add_row(self.confine, self.box)

        self.number = number_box(editor.select, "The selected label's number")
        self.go = button("Go to", self._go, "Show the selected label")
        self.merge = combo("Give the selected label's seeds and voxels to another", "Merge into…")
        self.merge.activated.connect(lambda row: annotating.merge_into(editor, self._others[row]))
        self.add_row(self.number, self.go, self.merge)
        self.watch(lambda: (editor.state.labels, editor.display.selected), self._draw_labels)

        self.finishes = [
            button(title, partial(self._finish, finish), f"Lock the selected label, {how}")
            for title, (finish, how) in FINISHES.items()
        ]
        row = self.add_row(*self.finishes)
        self.watch(lambda: editor.state.solvable and editor.display.selected > 0, row.setEnabled)

        tip = "Correct a Labels layer or a file. Refined, it takes the image's borders."
        self.start = combo(tip, "Start from…")
        self.start.activated.connect(self._on_start)
        self.column.addWidget(self.start)
        self.watch(lambda: (editor.state.start, self._start_names()), self._draw_starts)

    def _draw_labels(self, now: tuple[dict, int]) -> None:
        labels, selected = now
        show_value(self.number, selected)
        self._others = [label for label in labels if label != selected]
        fill(self.merge, (labels[label].name for label in self._others), -1)

    def _start_names(self) -> list[tuple[int, str]]:
        return [(id(layer), layer.name) for layer in annotating.start_layers(self.editor.viewer)]

    def _draw_starts(self, _: object) -> None:
        starts = [(layer.name, layer) for layer in annotating.start_layers(self.editor.viewer)]
        self._starts: list[tuple[str, Any, bool]] = [
            (name + ", refined" * refine, start, refine)
            for name, start in (*starts, (FILE, FILE))
            for refine in (False, True)
        ]
        if self.editor.state.start:
            self._starts.append(("Seeds alone", None, False))
        fill(self.start, (title for title, *_ in self._starts), -1)

    def _on_start(self, row: int) -> None:
        self.start.setCurrentIndex(-1)
        _, start, refine = self._starts[row]
        if start is FILE:
            source = self.editor.image.source
            folder = Path(source.path).parent if source and source.path else Path.cwd()
            if (start := ask_to_open(self, "Start from a file of labels", folder)) is None:
                return
        annotating.start_from(self.editor, start, refine)

    def _finish(self, how: Callable[..., None]) -> None:
        annotating.lock(self.editor, self.editor.display.selected, how)

    def _go(self) -> None:
        self.number.interpretText()  # A click on a button does not take the focus from it.
        self.editor.go_to(self.editor.display.selected)
