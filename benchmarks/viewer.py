"""The widget in a real window, on a volume of the size of the paper's kidney.

The work is done in a process of its own, so that the peak memory is the viewer's alone.
"""

import os
import tempfile
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from time import perf_counter
from unittest.mock import patch

import numpy as np

from benchmarks.harness import Goal, Table, in_fresh_process, peak_megabytes

KIDNEY = (1634, 12732, 9070)
GIVE_UP = 20  # seconds
BRUSH = 12  # pixels across
SMALL = (48, 256, 192)


def run(quick: bool) -> list[Table | Goal]:
    shape = SMALL if quick else KIDNEY
    with tempfile.TemporaryDirectory() as folder:
        figures = in_fresh_process(_measure, Path(folder), shape, 1 if quick else 4)
    redraw = figures["redraw"]

    def beside_redraw(seconds):
        return ["", ""] if seconds is None else [1000 * seconds, seconds / redraw]

    rows = [
        [step, *beside_redraw(answer), *beside_redraw(stall), 1000 * pause]
        for step, answer, stall, pause in figures["steps"]
    ]
    method = (
        f"Spheres with noise 0.1 at {' x '.join(map(str, shape))} voxels, computed on demand, in a "
        f"1366 x 720 window drawn by {figures['renderer']}, with default settings. Strokes are "
        "mouse drags, and the rest of the volume is being solved throughout. "
        f"**napari's own redraw** of the same layers takes {1000 * redraw:.0f} ms while nothing is "
        "solved. **First change** runs from the release of the mouse or key until a frame has "
        "shown the new label beside the stroke, and is the median where a step is repeated. "
        "**Our stall** is the longest time that Brickwalk held the Qt thread, with all that it "
        "asked of napari. **Any pause** also counts napari's drawing and its reading of the image. "
        f"The whole process peaked at **{figures['peak']:,.0f} MB**."
    )
    if figures["unanswered"]:
        method += f" Edits that showed no change within {GIVE_UP} s: {figures['unanswered']}."
    columns = ["step", "first change, ms", "redraws", "our stall, ms", "redraws", "any pause, ms"]

    def goal(work, *steps):
        slowest = max(row[2] for row in rows if row[0].startswith(steps) and row[2])
        return Goal(f"{work} to the [first change](#the-viewer), in redraws", slowest, "at most", 3)

    return [
        Table("The viewer", method, columns, rows),
        goal("from a stroke", "paint"),
        goal("from an eraser or an undo", "erase", "undo"),
        goal("from a volume's first strokes", "first"),
    ]


class Stopwatch:
    """For each step, the times to an answer, and the longest stall and pause of the Qt thread."""

    def __init__(self):
        self.step, self.unanswered = None, 0
        self.answers = defaultdict(list)
        self.stalls, self.pauses = defaultdict(float), defaultdict(float)
        self._beat = perf_counter()

    def timed(self, function):
        def wrapper(*arguments):
            start = perf_counter()
            try:
                return function(*arguments)
            finally:
                self.stalls[self.step] = max(self.stalls[self.step], perf_counter() - start)

        return wrapper

    def beat(self):
        last, self._beat = self._beat, perf_counter()
        self.pauses[self.step] = max(self.pauses[self.step], self._beat - last)

    def begin(self, step):
        self.step, self._beat = step, perf_counter()

    def rows(self):
        return [
            (step, median(self.answers[step] or [0]) or None, self.stalls[step], pause)
            for step, pause in self.pauses.items()
            if step is not None
        ]


class Tour:
    """What a user does in a first few minutes."""

    def __init__(self, window, phantom, watch, repeats):
        self.window, self.viewer, self.watch = window, window.viewer, watch
        self.frames, self.on_frame = 0, lambda: None
        window.canvas.frameSwapped.connect(self._count_frame)
        centres, radii = phantom.capsules[:, :3], phantom.capsules[:, 6]
        shape = np.array(phantom.levels[0].shape)
        whole = (centres > 2 * radii[:, None]) & (centres < shape - 2 * radii[:, None])
        fitting = [n for n in np.argsort(-radii) if whole[n].all()]  # wider than the brush, first
        self.spheres = list(zip(centres[fitting], radii[fitting], strict=True))[: repeats + 1]

    def go(self):
        window, editor = self.window, self.window.editor
        (centre, radius), *others = self.spheres
        window.settle()
        self.watch.begin("pick up the brush, with new layers")
        window.key("w")
        window.settle()
        self.viewer.dims.set_point(0, centre[0])
        self.watch.begin("first strokes, with learning")
        self._stroke(centre, radius, 1)()
        ring = [centre + 1.7 * radius * np.array((0, np.sin(a), np.cos(a))) for a in range(7)]
        editor.select(0)
        window.drag(*ring, release=False)
        self._await(window.release, centre, lambda label: label == 1)
        self.watch.begin(None)
        self._linger()
        redraw = self._redraw()
        editor.add_label()
        editor.controller.update()
        for centre, radius in others:
            self._edit_and_take_back(centre, centre, radius, "zoomed out")
        self.viewer.scene.camera.zoom = 1
        painted = []
        for centre, radius in others:
            rim = centre + np.array((0, 0, radius - 4))
            self.viewer.scene.camera.center = rim[1:]
            painted.append((rim, self._edit_and_take_back(centre, rim, 20, "at full resolution")))
        for rim, label in painted:  # oldest first, so no root is known for the seeds that remain
            self.viewer.scene.camera.center = rim[1:]
            self._visit(rim)
            self._erase("erase an earlier stroke, at full resolution", rim, 20, label)
        self.watch.begin("pan and change slice")
        for _ in range(10):
            self.viewer.scene.camera.center = np.add(self.viewer.scene.camera.center, (0, 40, -60))
            self._next_frame()
            self.viewer.dims.set_current_step(0, self.viewer.dims.current_step[0] + 1)
            self._next_frame()
        self.watch.begin("switch to 3D")
        self.viewer.dims.ndisplay = 3
        self.viewer.reset_view()
        result = self.viewer.layers["segmentation"]
        window.wait(lambda: result.data_level == editor.attached.overlays.pyramid.resolution_in_3d)
        self._next_frame()
        self.watch.begin(None)
        return redraw

    def _edit_and_take_back(self, centre, voxel, size, view):
        window = self.window
        self._visit(voxel)
        labels = window.editor.state.session.seg.labels[0]
        # Not by the rim's label, which may still be a coarse level's.
        new = 1 if labels[tuple(np.round(centre).astype(int))] == 2 else 2
        self.watch.begin(f"paint, {view}")
        # Under the stroke, a change would be hidden.
        zoom, radius = self.viewer.scene.camera.zoom, self.spheres[-1][1]
        beside = voxel - np.array((0, 0, min((BRUSH / 2 + 1) / zoom, 0.8 * radius)))
        self._await(self._stroke(voxel, size, new), beside, lambda label: label == new)
        self._linger()
        self._erase(f"erase, {view}", voxel, size, new)
        self.watch.begin(f"undo, {view}")
        self._await(lambda: window.key("u"), beside, lambda label: label == new)
        self._linger()
        return new

    def _visit(self, voxel):
        self.watch.begin(None)
        self.viewer.dims.set_point(0, voxel[0])
        self._linger()

    def _erase(self, step, voxel, size, old):
        self.watch.begin(step)
        self.window.editor.brush.resize(2 * BRUSH)
        self._await(self._stroke(voxel, size, None), voxel, lambda label: label != old)
        self.window.editor.brush.resize(BRUSH)
        self._linger()

    def _stroke(self, voxel, size, label):
        """Drag across a voxel, and return what releases the mouse."""
        if label is not None:
            self.window.editor.select(label)
        self.window.editor.brush.choose("eraser" if label is None else "brush")
        self.window.drag(
            *(voxel + np.array((0, k * size / 6, 0)) for k in range(-2, 3)), release=False
        )
        self._linger(0.3)
        return self.window.release

    def _await(self, action, voxel, is_changed):
        """Until the end of the first frame that is drawn with the changed label."""
        if is_changed(self._label_at(voxel)):  # already, so there is nothing to time
            action()
            return
        ends = []
        self.on_frame = lambda: is_changed(self._label_at(voxel)) and ends.append(perf_counter())
        start = perf_counter()
        action()
        self.window.wait(lambda: ends or perf_counter() > start + GIVE_UP)
        self.on_frame = lambda: None
        self.watch.unanswered += not ends
        self.watch.answers[self.watch.step].append(ends[0] - start if ends else GIVE_UP)

    def _label_at(self, voxel):
        """In the slice that napari holds for drawing."""
        layer = self.window.editor.attached.overlays.layer("segmentation")
        return None if layer is None else layer.get_value(voxel)[1]

    def _redraw(self):
        self.window.editor.controller.cancel()
        self.window.settle()
        times = []
        for _ in range(9):
            start = perf_counter()
            self._next_frame()
            times.append(perf_counter() - start)
        return median(times)

    def _next_frame(self):
        frames = self.frames
        self.window.canvas.update()
        self.window.wait(lambda: self.frames > frames)

    def _linger(self, seconds=1.0):
        end = perf_counter() + seconds
        self.window.wait(lambda: perf_counter() > end or self.window.editor.settled)

    def _count_frame(self):
        self.frames += 1
        self.on_frame()


@contextmanager
def _watched(watch, folder):
    """Time all of ours that runs on the Qt thread, and save work in `folder`."""
    from brickwalk.plugin.layers.overlay import Overlay
    from brickwalk.plugin.views.ticker import Ticker

    with (
        patch.object(Ticker, "_tick", watch.timed(Ticker._tick)),
        patch.object(Overlay, "_read", watch.timed(Overlay._read)),
        patch("platformdirs.user_data_path", return_value=folder),
    ):
        yield


def _measure(folder, shape, repeats):
    os.environ["NAPARI_CONFIG"] = ""  # napari then leaves the user's settings alone

    from qtpy.QtCore import QTimer
    from vispy.gloo import gl

    from benchmarks.phantoms import spheres
    from benchmarks.window import Window, ensure_display
    from brickwalk.installation.warm_up import warm_up
    from brickwalk.volume.lazy import LazyArray

    phantom, watch = spheres(shape, 0.1), Stopwatch()
    levels = [
        LazyArray(level.shape, level.dtype, lambda box, level=level: level[box.slices])
        for level in phantom.levels
    ]
    warm_up()
    ensure_display()
    with _watched(watch, folder):
        window = Window()
        window.viewer.add_image(levels, contrast_limits=(0, 1))
        window.open_widget()
        window.viewer.reset_view()
        heart = QTimer()
        heart.timeout.connect(watch.beat)
        heart.start(5)
        redraw = Tour(window, phantom, watch, repeats).go()
        renderer = gl.glGetParameter(gl.GL_RENDERER).partition(" (")[0]
        window.close()
        window.editor.controller.wait()
    assert window.messages == [], window.messages
    return {
        "redraw": redraw,
        "steps": watch.rows(),
        "unanswered": watch.unanswered,
        "peak": peak_megabytes(),
        "renderer": renderer,
    }
