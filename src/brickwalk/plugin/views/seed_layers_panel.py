"""Which of the user's Points, Shapes and Labels layers are seeds, and of what."""

from napari.layers import Labels, Layer
from qtpy.QtWidgets import QWidget

from brickwalk.plugin.layers.editor import Editor
from brickwalk.plugin.layers.seed_adapters import Role
from brickwalk.plugin.layers.seed_layers import has_own_labels
from brickwalk.plugin.views.parts import Panel, combo, eliding_text, fill, number_box, text

HINT = "Points and Shapes layers named foreground or background are seeds. Others are listed here."


class SeedLayersPanel(Panel):
    def __init__(self, editor: Editor) -> None:
        super().__init__(editor)
        self._hint = text(HINT, wrap=True)
        self.column.addWidget(self._hint)
        self._rows: list[QWidget] = []
        self.watch(self._facts, self._draw)

    def _facts(self) -> object:
        roles = self.editor.seed_layers.roles.items()
        layers = [(id(layer), layer.name, role, has_own_labels(layer)) for layer, role in roles]
        return layers, self.editor.state.labels, self.editor.attached

    def _draw(self, _: object) -> None:
        for row in self._rows:
            row.hide()
            row.deleteLater()
        self._rows = []
        for layer, role in self.editor.seed_layers.roles.items():
            self._add_layer(layer, role)
        self._hint.setVisible(not self._rows)

    def _add_layer(self, layer: Layer, role: Role | None) -> None:
        assign, foreign = self.editor.seed_layers.assign, self.editor.seed_layers.is_foreign(layer)
        titles: dict[Role | None, str] = {None: "another image's" if foreign else "not seeds"}
        if has_own_labels(layer):
            titles[Role(None, role.background if role else 0)] = "its own labels"
        titles |= {Role(label): style.name for label, style in self.editor.state.labels.items()}
        if role is not None:
            titles.setdefault(role, f"label {role.label}")
        name, choice, roles = eliding_text(layer.name), combo(), list(titles)
        fill(choice, titles.values(), roles.index(role))
        choice.activated.connect(lambda row: assign(layer, roles[row]))
        self._rows.append(self.add_row(name, choice))
        if isinstance(layer, Labels) and role is not None and role.label is None:
            tip = "In a painted layer 0 means no seed, so another value is background"
            value = number_box(lambda n: assign(layer, Role(None, n)), tip, role.background)
            value.setSpecialValueText("none")
            self._rows.append(self.add_row(text("    background value"), value))
