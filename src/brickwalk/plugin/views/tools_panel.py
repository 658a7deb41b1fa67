"""The tools and their size, and undo."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSlider

from brickwalk.plugin.layers.brush import SIZES
from brickwalk.plugin.layers.editor import Editor
from brickwalk.plugin.views.parts import Panel, Switch, show_value, text, with_key

PANNING = "\nDrag with the right button, or hold Space, to move the view."
TOOLS = {  # an icon, and a tooltip in which the key takes the place of the braces
    "brush": ("paint", "Paint seeds of the selected label{}" + PANNING),
    "eraser": ("erase", "Rub out seeds in this slice{}" + PANNING),
    "objects": ("add", "Give each click or stroke a new label{}" + PANNING),
    "pick": ("picker", "Select the label that you click on{}\nShift merges it into the selected."),
    "move": ("pan_arrows", "Drag to move the view{}"),
}


class ToolsPanel(Panel):
    def __init__(self, editor: Editor) -> None:
        super().__init__(editor)
        tips = {n: (n.title(), tip.format(with_key("", n))) for n, (_, tip) in TOOLS.items()}
        self.tools = Switch(tips, editor.choose_tool)
        self.column.addWidget(self.tools)
        self.diameter = QSlider(Qt.Orientation.Horizontal)
        self.diameter.setRange(*SIZES)
        self.diameter.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.diameter.setToolTip(
            "The brush's width on screen, so zoom in for finer seeds (, and .)"
        )
        self.diameter.valueChanged.connect(editor.brush.resize)
        pixels = text()
        pixels.setMinimumWidth(self.fontMetrics().horizontalAdvance("100 px") + 4)
        self.undo = self.action_button("Undo", "undo", "Take back the last change of seeds")
        self.redo = self.action_button("Redo", "redo", "Make that change again")
        self.add_row(
            text("Size"), self.diameter, pixels, self.undo, self.redo, stretch=self.diameter
        )
        self.watch(lambda: editor.brush.tool, self.tools.set)
        self.watch(lambda: editor.brush.size, lambda size: show_value(self.diameter, size))
        self.watch(lambda: f"{editor.brush.size} px", pixels.setText)
        self.watch(lambda: editor.state.can_undo, self.undo.setEnabled)
        self.watch(lambda: editor.state.can_redo, self.redo.setEnabled)
        self.watch(lambda: editor.viewer.theme, self._draw_icons)

    def _draw_icons(self, _: object) -> None:
        for tool, (icon, _) in TOOLS.items():
            self.tools.buttons[tool].setIcon(self.theme_icon(icon))
