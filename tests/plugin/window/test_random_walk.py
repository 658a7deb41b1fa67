"""A seeded random walk over the dock's controls and napari's layer actions.

It waits for each step's result, and so always goes the same way. With a seed of one's own it
hurries on instead, and meets the background threads wherever they are.
"""

import os
import random

import numpy as np
from napari.layers import Points
from napari.layers._layer_actions import _duplicate_layer
from qtpy.QtWidgets import QAbstractButton

from brickwalk import Segmentation
from brickwalk.plugin.layers.image_choice import offered_channels
from brickwalk.plugin.layers.keys import KEYS
from brickwalk.plugin.model.bookmark import VoxelSize
from tests.plugin.support import step

SEED = int(os.environ.get("BRICKWALK_WALK_SEED", 0))
HURRIES = "BRICKWALK_WALK_SEED" in os.environ
STEPS = int(os.environ.get("BRICKWALK_WALK_STEPS", 45))
# What a user may rightly be told on the way.
EXPECTED = ("outside the image", "Painting needs", "Inconsistent units", "dimensions, but seeds")


class Walk:
    def __init__(self, window):
        self.window, self.viewer, self.editor = window, window.viewer, window.editor
        self.random = random.Random(SEED)
        self.painted = {}  # by project and shape, the strokes that have to be in it
        panels = window.panels
        # These open dialogs, or take seeds out of play on purpose.
        left_out = {panels.image.channels, panels.image.read_as, panels.image.voxel_size.read_as}
        left_out |= {*panels.files.findChildren(QAbstractButton), panels.labels.delete}
        left_out |= {panels.tools.undo, panels.annotation.confine, panels.annotation.box}
        left_out |= {*panels.annotation.finishes}
        self.buttons = [b for b in panels.findChildren(QAbstractButton) if b not in left_out]

    def one_of(self, options):
        return self.random.choice(list(options))

    def press(self):
        self.window.panels.tabs.setCurrentIndex(self.random.randrange(4))
        self.one_of(b for b in self.buttons if b.isVisible() and b.isEnabled()).click()

    def key(self):
        self.editor.actions[self.one_of(name for name in KEYS if name != "undo")]()

    def paint(self):
        self.editor.choose_tool(self.one_of(["brush", "brush", "objects"]))
        before = self.window.settle()
        if before.session is None or self.editor.brush.tool == "move":
            return
        navigator = self.editor.attached.navigator
        voxel = np.array([self.random.randrange(size) for size in self.editor.image.view.shape])
        if len(self.editor.image.view.displayed_axes()) < 2:  # a 2D image, seen from its side
            navigator.camera.turn(0)
        navigator.camera.fit(voxel)
        self.window.drag(voxel)
        new = set(self.window.settle().seeds) - set(before.seeds)
        assert [np.round(seed.vertices[0]).tolist() for seed in new] == [voxel.tolist()]
        place = (before.session.seg.project, tuple(self.editor.image.view.shape))
        self.painted.setdefault(place, set()).update(seed.id for seed in new)

    def undo_and_redo(self):
        before = self.window.settle()
        self.editor.actions["undo"]()
        if self.window.settle().seeds != before.seeds:
            self.editor.actions["redo"]()
        assert [seed.id for seed in self.window.settle().seeds] == [s.id for s in before.seeds]

    def add_image(self):
        look = self.one_of(
            [
                {"data": step(), "units": ["um"] * 3},
                {"data": 1 - step(), "units": ["um"] * 3},
                {"data": step((12, 20, 20)), "scale": (3, -1, 1), "units": ["mm"] * 3},
                {"data": step((20, 24))},
            ]
        )
        self.viewer.add_image(**look)

    def pick_image(self):
        if candidates := self.editor.image.candidates:
            self.editor.image.pick(self.one_of(candidates))

    def change_image(self):
        if (view := self.editor.image.view) is not None and view.layer in self.viewer.layers:
            if self.random.random() < 0.5:
                self.editor.image.use_channels([each.key for each in offered_channels(view)][:1])
            else:
                self.editor.image.set_voxel_size(VoxelSize((2.0,) * view.ndim, "nanometer"))

    def add_point(self):
        for layer in [
            layer for layer in self.editor.seed_layers.roles if isinstance(layer, Points)
        ]:
            layer.add([self.random.randrange(12) for _ in range(layer.ndim)])

    def act_on_layer(self):
        layers = self.viewer.layers
        if not layers:
            return
        layers.selection.active = layer = self.one_of(layers)
        self.one_of(
            [
                layers.remove_selected,
                layers.toggle_selected_visibility,
                lambda: _duplicate_layer(layers),
                lambda: layers.move(layers.index(layer), 0),
                lambda: setattr(layer, "name", "<b>&renamed"),
            ]
        )()

    def turn(self):
        dims = self.viewer.dims
        self.one_of([dims.roll, dims.transpose, self.viewer.reset_view])()


def test_a_random_walk_causes_no_error_and_loses_no_seed(window):
    window.viewer.add_image(step(), units=["um"] * 3)
    window.open_widget()
    window.settle()
    walk = Walk(window)
    moves = {walk.press: 10, walk.key: 3, walk.paint: 5, walk.act_on_layer: 4}
    rare = (walk.undo_and_redo, walk.add_image, walk.pick_image, walk.change_image)
    moves |= dict.fromkeys((*rare, walk.add_point, walk.turn), 1.2)
    for move in walk.random.choices(list(moves), list(moves.values()), k=STEPS):
        print(move.__name__)
        move()
        window.editor.tick()
        window.wait(lambda: window.editor.controller.wait(0))
        window.editor.tick()
        if not HURRIES:
            window.settle()
        window.panels.refresh()
        window.messages[:] = [m for m in window.messages if not any(e in m for e in EXPECTED)]
        assert window.messages == []
    window.settle()
    window.close()
    window.editor.controller.wait()
    assert walk.painted
    for (project, shape), strokes in walk.painted.items():
        with Segmentation.open(project, image=np.zeros(shape)) as seg:
            assert strokes <= {seed.id for seed in seg.seeds}
