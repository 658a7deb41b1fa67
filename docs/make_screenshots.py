"""Follow the tutorials in a real window, and save the pictures in docs/images.

    BRICKWALK_DATA=FOLDER python -m docs.make_screenshots [ct] [nuclei] [membranes]

The folder holds the images that `TUTORIALS` names. The strokes were placed by a model.
"""

import os
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
from PIL import Image

from brickwalk.plugin.model.bookmark import VoxelSize
from brickwalk.plugin.napari_versions import camera_of

os.environ["NAPARI_CONFIG"] = ""  # napari then leaves the user's settings alone

IMAGES = Path(__file__).parent / "images"
TUTORIALS = {
    "ct": "ct_abdomen/image.nii.gz",
    "nuclei": "nuclei/nuclei.tif",
    "membranes": "membrane_cells/volume.h5:image",
}
NAMES = {1: "liver", 2: "spleen", 3: "kidneys"}
ANIMATION_WIDTH = 760

# For each slice, the strokes as a label and its (y, x) voxels.
STROKES = {
    92: [
        (1, [(33, 95), (45, 97), (55, 92), (54, 84)]),
        (0, [(20, 88), (26, 98), (38, 106), (56, 106), (70, 97), (82, 88)]),
        (0, [(70, 80), (62, 78), (53, 72), (50, 55), (52, 35), (56, 21)]),
        (2, [(31, 20), (40, 16), (50, 13)]),
        (0, [(60, 9), (48, 7), (35, 10), (22, 20), (19, 40), (28, 50), (40, 57), (22, 70)]),
        (3, [(41, 29), (31, 32), (32, 38), (40, 40)]),
        (3, [(41, 72), (33, 79), (38, 85)]),
    ],
    105: [
        (1, [(33, 88), (55, 92), (73, 80), (76, 54), (61, 58)]),
        (2, [(44, 13), (31, 21), (34, 32)]),
        (0, [(56, 14), (47, 26), (58, 40), (47, 55), (35, 66), (21, 84), (28, 103), (48, 108)]),
        (0, [(60, 105), (79, 94), (85, 70), (85, 42), (70, 40)]),
    ],
    76: [
        (0, [(44, 70), (34, 72), (24, 80), (21, 68)]),
        (0, [(44, 45), (34, 44), (24, 36), (21, 48)]),
    ],
}  # fmt: skip
NUCLEUS = [
    (1, [(146, 104), (156, 114), (164, 122)]),
    (0, [(118, 20), (117, 80), (122, 130), (150, 148), (186, 135), (184, 100), (160, 80)]),
]
DIM_NUCLEI = [(1, [(56, 100), (74, 112), (90, 124)]), (1, [(170, 56), (194, 44)])]
CELLS = [
    (62, 90), (62, 140), (20, 100), (25, 150), (40, 30), (95, 30), (115, 80),
    (105, 135), (140, 25), (135, 140), (150, 90), (175, 70), (175, 135), (15, 187), (110, 187),
]  # fmt: skip


class Tutorial:
    def __init__(self, window):
        self.window, self.frames = window, []

    def ct(self):
        window, viewer = self.window, self.window.viewer
        for label, name in NAMES.items():
            window.editor.style_label(label, name=name)
        first, second, last = STROKES
        self._paint(first)
        self._save("first-slice.png")
        self._paint(second)
        window.editor.show(mode="uncertainty")
        window.settle()
        window.editor.actions["doubtful spot"]()
        self._save("uncertainty.png")
        window.editor.show(mode="labels")
        viewer.reset_view()
        self._paint(last)
        window.editor.select(1)
        window.editor.attached.navigator.reveal(np.array((first, 36, 82)))
        viewer.layers.remove("doubtful spot")
        viewer.layers.remove("uncertainty")
        self._save("ct.png")
        self._frame(1200)
        self._turn_in_3d()
        pictures, durations = zip(*self.frames, strict=True)
        self._save_animation(pictures, durations)

    def nuclei(self):
        window, editor = self.window, self.window.editor
        editor.image.set_voxel_size(VoxelSize((0.29, 0.26, 0.26), "micrometer"))
        window.settle()
        editor.style_label(1, name="nuclei")
        self._paint(29, NUCLEUS)
        self._save("one-nucleus.png", whole=False)
        editor.controller.configure(similar="on")
        self._paint(29, DIM_NUCLEI)
        self._save("all-nuclei.png", whole=False)

    def membranes(self):
        window = self.window
        window.panels.view.contrast.textActivated.emit("This slice")
        window.editor.choose_tool("objects")
        for y, x in CELLS:
            window.settle()
            window.drag((31, y, x))
        window.editor.show(mode="outlines")
        self._save("membranes.png", whole=False)

    def _paint(self, z, strokes=None):
        self.window.viewer.dims.set_current_step(0, z)
        self._frame(500)
        for label, vertices in strokes or STROKES[z]:
            self.window.editor.select(label)
            self.window.settle()
            self.window.drag(*((z, y, x) for y, x in vertices))
            self._frame(550)

    def _turn_in_3d(self):
        viewer = self.window.viewer
        self.window.settle()
        self.window.editor.show_3d()
        camera = camera_of(viewer)
        for angle in range(-40, 41, 20):
            camera.angles = (0, angle, 0)
            self._frame(400)
            if angle == 0:
                self._save("3d.png")

    def _picture(self, whole):
        """Of the whole window, or of the canvas and the dock."""
        window = self.window
        window.settle()
        window.viewer.mouse_over_canvas = False  # which hides the brush's circle
        picture = Image.fromarray(window.viewer.screenshot(canvas_only=False, flash=False)[..., :3])
        left = window.canvas.mapTo(window.main, window.canvas.rect().topLeft()).x()
        return picture if whole else picture.crop((left, 22, picture.width, picture.height - 20))

    def _save(self, name, whole=True):
        picture = self._picture(whole).quantize(256, kmeans=1, dither=Image.Dither.NONE)
        picture.save(IMAGES / name, optimize=True)

    def _frame(self, milliseconds):
        picture = self._picture(whole=False)
        picture.thumbnail((ANIMATION_WIDTH, ANIMATION_WIDTH), Image.Resampling.LANCZOS)
        self.frames.append((picture, milliseconds))

    def _save_animation(self, pictures, durations):
        # One palette for all frames, so that each stores only what has changed.
        palette = Image.fromarray(np.vstack(pictures[::3])).quantize(128, Image.Quantize.FASTOCTREE)
        first, *rest = (
            each.quantize(palette=palette, dither=Image.Dither.NONE) for each in pictures
        )
        first.save(
            IMAGES / "demo.gif", save_all=True, append_images=rest, duration=durations, loop=0
        )


def main():
    from benchmarks.window import Window, ensure_display
    from brickwalk.plugin.launch import open_viewer

    ensure_display()
    IMAGES.mkdir(exist_ok=True)
    with (
        tempfile.TemporaryDirectory() as folder,
        patch("platformdirs.user_data_path", return_value=Path(folder)),
    ):
        for name in sys.argv[1:] or TUTORIALS:
            image = Path(os.environ["BRICKWALK_DATA"], TUTORIALS[name])
            window = Window(open_viewer(str(image))[0])
            window.open_widget()
            window.settle()
            window.editor.brush.resize(8)
            getattr(Tutorial(window), name)()
            window.close()
            window.editor.controller.wait()


if __name__ == "__main__":
    main()
