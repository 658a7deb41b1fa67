"""The settings that few people need to touch. Their controls are made from `Settings`."""

from functools import partial
from typing import Any

from magicgui.widgets import ComboBox, Container, LineEdit, SpinBox
from magicgui.widgets.bases import ValueWidget

from brickwalk.plugin.layers.editor import Editor
from brickwalk.plugin.model.wording import learnt_text
from brickwalk.plugin.views.parts import GAP, Panel, button, ignore_wheel, text
from brickwalk.settings import Setting, Settings, parse_value


class SettingsPanel(Panel):
    """The segmentation checks each value, and says what is wrong with it."""

    def __init__(self, editor: Editor) -> None:
        super().__init__(editor)
        controller = editor.controller
        self.live = self.check_box(
            "Update after every edit",
            lambda: controller.live,
            controller.set_live,
            "When this is off, press Update to solve",
        )
        self.coarse = self.check_box(
            "Tint unfinished",
            lambda: editor.display.coarse,
            lambda on: editor.show(coarse=on),
            "Tint the regions whose result is still coarse or out of date",
        )
        self.add_row(self.live, self.coarse, stretch=self.live)
        self.learnt = text(wrap=True)
        self.again = button(
            "Learn again",
            controller.learn,
            "Choose again from the seeds as they are now. The whole image is then solved anew.",
        )
        self.add_row(self.learnt, self.again, stretch=self.learnt)
        described = Settings.described().items()
        self.fields = {name: self._control(name, each) for name, each in described if each.title}
        self._form = Container(widgets=list(self.fields.values()))
        self._form.margins = (0, 0, 0, 0)
        self._form.native.layout().setSpacing(GAP)
        self.column.addWidget(self._form.native)
        self.watch(lambda: learnt_text(editor.state), self.learnt.setText)
        self.watch(lambda: (editor.state.asked, editor.state.settings), self._draw_fields)
        self.watch(
            lambda: editor.state.solvable and editor.state.settings != editor.state.asked,
            self.again.setEnabled,
        )

    def _draw_fields(self, _: object = None) -> None:
        asked, in_force = self.editor.state.asked, self.editor.state.settings
        for name, field in self.fields.items():
            value = in_force[name] if name == "strength" else asked[name]
            with field.changed.blocked():
                field.value = "" if value is None else value
        self.fields["strength"].enabled = asked.weights not in ("auto", "grady")
        self.fields["beta"].enabled = asked.weights == "grady"

    def _control(self, name: str, setting: Setting) -> ValueWidget:
        """A change may outdate the whole result, so half-typed values are not passed on."""
        common: dict[str, Any] = {"name": name, "label": setting.title}
        common["tooltip"] = f"{setting.help}\n{name}: {setting.takes}".removesuffix(": ")
        field: ValueWidget
        if setting.choices:
            field = ComboBox(choices=setting.choices, **common)
        elif setting.kind is int and setting.limits and setting.default is not None:
            least, most = setting.limits
            field = SpinBox(value=setting.default, min=int(least), max=int(most), **common)
            field.native.setKeyboardTracking(False)
        else:
            field = LineEdit(**common)
            field.native.editingFinished.connect(partial(self._set_typed, name))
            return field
        ignore_wheel(field.native)
        field.changed.connect(lambda value: self._set(name, value))
        return field

    def _set_typed(self, name: str) -> None:
        typed = self.fields[name].value.strip()
        self._set(name, parse_value(typed) if typed else None)
        self._draw_fields()  # What is in force. A value that is accepted follows in a moment.

    def _set(self, name: str, value: Any) -> None:
        if value != self.editor.state.asked[name]:
            self.editor.controller.configure(**{name: value})
