"""Ways to look at the result and the image, and the switch for similar objects."""

from brickwalk.plugin.layers.editor import Editor
from brickwalk.plugin.layers.navigator import Navigator
from brickwalk.plugin.model.contrast import CT_WINDOWS, Limits
from brickwalk.plugin.views.parts import Panel, Switch, combo, fill

THIS_SLICE = "This slice"
MODES = {
    "labels": ("Labels", "Each label filled with its colour"),
    "outlines": ("Outlines", "Only the labels' edges, to check them against the image"),
    "probability": ("Probability", "How likely each voxel is to belong to the selected object"),
    "uncertainty": ("Uncertainty", "Bright where two labels are about equally likely"),
}


class ViewPanel(Panel):
    def __init__(self, editor: Editor) -> None:
        super().__init__(editor)
        self.modes = Switch(MODES, lambda mode: editor.show(mode=mode))
        self.column.addWidget(self.modes)
        self.watch(lambda: editor.display.mode, self.modes.set)
        self.similar = self.check_box(
            "Find similar objects",
            lambda: editor.state.settings.similar == "on",
            lambda on: editor.controller.configure(similar="on" if on else "off"),
            "Also label unseeded objects that look like the seeded ones",
        )
        self.doubtful = self.action_button(
            "Next doubtful spot", "doubtful spot", "Go to where one more seed would help most"
        )
        self.add_row(self.similar, self.doubtful)
        self.watch(
            lambda: editor.state.solvable and editor.state.revision > 0, self.doubtful.setEnabled
        )
        options = {str(n): ("XY", "Show this plane, through the last click") for n in range(3)}
        self.planes = Switch(options | {"3d": ("3D", "Show the labels in 3D")}, self._show)
        self.contrast = combo("From a sample of the image or this slice, or a CT's", "Contrast")
        self.contrast.setMinimumContentsLength(8)
        self.contrast.textActivated.connect(self._set_contrast)
        self.add_row(self.planes, self.contrast, stretch=self.planes)
        dims = editor.viewer.dims
        self.watch(lambda: (editor.attached, dims.order, dims.ndisplay), self._draw_planes)
        self.watch(lambda: (editor.attached, self._limits()), self._draw_contrast)

    def _draw_planes(self, _: object) -> None:
        if (attached := self.editor.attached) is not None:
            self.planes.setVisible(attached.view.ndim == 3)
            camera = attached.navigator.camera
            for number, layout in enumerate(camera.layouts()):
                self.planes.buttons[str(number)].setText(layout.name)
                if layout.axes[0] == camera.axis:
                    self.planes.set("3d" if self.editor.viewer.dims.ndisplay == 3 else str(number))

    def _show(self, option: str) -> None:
        if option == "3d":
            self.editor.show_3d()
        elif (attached := self.editor.attached) is not None:
            layout = attached.navigator.camera.layouts()[int(option)]
            self.editor.navigate(Navigator.show_plane, layout.axes[0])

    def _limits(self) -> object:
        return self.editor.attached and tuple(self.editor.attached.view.layer.contrast_limits)

    def _presets(self) -> dict[str, Limits | None]:
        if (attached := self.editor.attached) is None:
            return {}
        return {"Automatic": attached.session.contrast.limits, THIS_SLICE: None, **CT_WINDOWS}

    def _draw_contrast(self, _: object) -> None:
        presets = self._presets()
        matching = [row for row, each in enumerate(presets.values()) if each == self._limits()]
        fill(self.contrast, presets, matching[-1] if matching else -1)

    def _set_contrast(self, name: str) -> None:
        if (attached := self.editor.attached) is not None and name == THIS_SLICE:
            attached.view.layer.reset_contrast_limits("slice")
        elif attached is not None:
            attached.view.layer.contrast_limits = self._presets()[name]
