"""Which image, channels and time point, its voxel size, and doubts about how it was read."""

from functools import partial
from html import escape
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLineEdit, QMenu, QPushButton
from superqt.utils import signals_blocked

from brickwalk.errors import SettingsError
from brickwalk.io.images import with_axes
from brickwalk.io.units import SYMBOLS
from brickwalk.plugin.layers.editor import Editor
from brickwalk.plugin.layers.image_choice import offered_channels
from brickwalk.plugin.model.bookmark import VoxelSize
from brickwalk.plugin.model.state import Session
from brickwalk.plugin.model.wording import UNITS, parse_spacing, voxel_size_text
from brickwalk.plugin.views.dialogs import LocationDialog
from brickwalk.plugin.views.parts import Panel, button, combo, eliding_text, fill, number_box, text

MOST_AXES = 4
READ_AS = "Other ways to read this file, and the meaning of its axes"


class ImagePanel(Panel):
    def __init__(self, editor: Editor) -> None:
        super().__init__(editor)
        self.images = combo("The image layer to segment. Each image keeps its own seeds.")
        self.images.activated.connect(lambda row: editor.image.pick(editor.image.candidates[row]))
        self.voxel_size = VoxelSizePanel(editor)
        self.add_row(text("Image"), self.images, self.voxel_size.toggle, stretch=self.images)
        self.column.addWidget(self.voxel_size)
        self.doubt = eliding_text()
        self.doubt.setWordWrap(True)
        self.doubt.setFixedHeight(2 * self.fontMetrics().lineSpacing() + 4)
        self.read_as = button("Read as…", partial(_read_otherwise, editor), READ_AS)
        self._doubt_row = self.add_row(self.doubt, self.read_as, stretch=self.doubt)
        self.channels, self.channel_menu = QPushButton(), QMenu(self)
        self.channels.setToolTip("Tick further channels, or layers of the same shape and place")
        self.channels.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.channels.setMenu(self.channel_menu)
        self.column.addWidget(self.channels)
        self.indices = [number_box(partial(editor.image.pick_index, n)) for n in range(MOST_AXES)]
        self._titles = [text() for _ in self.indices]
        self._rows = [self.add_row(*pair) for pair in zip(self._titles, self.indices, strict=True)]
        self.watch(self._facts, self._draw_choices)
        self.watch(lambda: editor.state.session, self._draw_doubt)

    def _facts(self) -> object:
        image = self.editor.image
        return image.source, image.moves, [(layer, layer.name) for layer in image.candidates]

    def _draw_choices(self, _: object) -> None:
        view, layers = self.editor.image.view, self.editor.image.candidates
        current = layers.index(view.layer) if view and view.layer in layers else -1
        fill(self.images, (layer.name for layer in layers), current)
        self._draw_channels()
        choices = view.extra_axes if view else []
        for axis, row in enumerate(self._rows):
            row.setVisible(axis < len(choices) and choices[axis].size > 1)
            if view and axis < len(choices):
                self._titles[axis].setText(choices[axis].name)
                with signals_blocked(self.indices[axis]):
                    self.indices[axis].setRange(0, choices[axis].size - 1)
                    self.indices[axis].setValue(view.chosen[axis])

    def _draw_doubt(self, session: Session | None) -> None:
        image = session.seg.image if session else None
        self._doubt_row.setVisible(bool(image and (image.caution or image.alternatives)))
        if image is not None:
            doubt = image.caution or "It can be read in other ways."
            self.doubt.setText("⚠ " + doubt.partition(" Open ")[0])  # The button does that.
            self.doubt.setToolTip(f"<p>{escape(doubt)}</p>")
            self.read_as.setVisible(image.location is not None)

    def _draw_channels(self) -> None:
        offered = offered_channels(view) if (view := self.editor.image.view) else []
        ticked = [channel.key for channel in self.editor.image.other_channels]
        self.channels.setVisible(bool(offered))
        self.channels.setText(f"Using {1 + len(ticked)} of {1 + len(offered)} channels")
        self.channel_menu.clear()
        tick = self.editor.image.use_channels
        keys = [channel.key for channel in offered]
        self.channel_menu.addAction("All", partial(tick, keys))
        for key, title, _ in offered:
            toggled = [k for k in ticked if k != key] if key in ticked else [*ticked, key]
            action: Any = self.channel_menu.addAction(
                title.replace("&", "&&"), partial(tick, toggled)
            )
            action.setCheckable(True)
            action.setChecked(key in ticked)


def _read_otherwise(editor: Editor) -> None:
    session = editor.state.session
    if session is not None and (image := session.seg.image).location is not None:
        as_now = with_axes(image.location, image.axes or None)
        question = (
            "Pick a way to read the file, or change the letters of its axes below: "
            "t is time, c channels, s colours, and z, y and x are space."
        )
        choices = {**image.alternatives, as_now: "as it is read now"}
        if (location := LocationDialog(question, as_now, choices).ask()) not in (None, as_now):
            editor.projects.open(str(location), instead_of=image.location)


class VoxelSizePanel(Panel):
    """A button that shows the voxel size, and opens a row in which to change it."""

    def __init__(self, editor: Editor) -> None:
        super().__init__(editor)
        self.toggle = button("", self._draw, "The voxel size. Click to change it.")
        self.toggle.setCheckable(True)
        self.steps, self.unit = QLineEdit(), combo()
        self.steps.setToolTip("Along z, y and x, or one number for all")
        self.unit.setMinimumContentsLength(3)
        for unit in reversed(UNITS):
            self.unit.addItem(SYMBOLS[unit], unit)
        self.apply = button("Set", self._apply)
        self.steps.returnPressed.connect(self._apply)
        self._title = text()
        self.add_row(self._title, self.steps, self.unit, self.apply, stretch=self.steps)
        self.read_as = button("Read the file's axes otherwise…", partial(_read_otherwise, editor))
        self.column.addWidget(self.read_as)
        self.watch(lambda: (editor.image.source, editor.state.session), self._draw)

    def _draw(self, _: object = None) -> None:
        source = self.editor.image.source
        self.toggle.setVisible(source is not None)
        self.setVisible(source is not None and self.toggle.isChecked())
        if source is not None:
            size = VoxelSize(source.spacing, source.unit)
            session = self.editor.state.session
            sign = "⚠ " if session and session.size_in_doubt else ""
            self.toggle.setText(sign + voxel_size_text(size) if size.unit else "⚠ No voxel size")
            self.read_as.setVisible(bool(session and session.seg.image.location))
            self._title.setText(", ".join("zyx"[-len(size.spacing) :]))
            self.steps.setText(" ".join(f"{step:.6g}" for step in size.spacing))
            self.unit.setCurrentIndex(self.unit.findData(size.unit or "micrometer"))

    def _apply(self) -> None:
        if (source := self.editor.image.source) is None:
            return
        try:
            spacing = parse_spacing(self.steps.text(), len(source.spacing))
        except SettingsError as error:
            self.editor.controller.report(error)
            return
        self.editor.image.set_voxel_size(VoxelSize(spacing, self.unit.currentData() or source.unit))
        self.toggle.setChecked(False)
        self._draw()
