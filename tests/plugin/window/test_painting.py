import numpy as np
import zarr
from qtpy.QtCore import Qt

from benchmarks.window import Window
from brickwalk.io.sample import make_sample
from brickwalk.plugin.launch import open_viewer
from brickwalk.plugin.napari_versions import camera_of, can_lock_level
from brickwalk.plugin.views.dialogs import FileDialog
from brickwalk.volume.lazy import LazyArray
from brickwalk.volume.levels import plan_levels
from tests.plugin.support import LEFT, full_resolution, step
from tests.volumes import dice

KIDNEY = (1634, 12732, 9070)


def is_orange(color):
    red, green, blue = color
    return red > green + 15 > blue + 30


def test_seed_layers_to_labels_to_export_and_back(window, tmp_path, monkeypatch):
    viewer = window.viewer
    viewer.add_image(step())
    viewer.add_points([LEFT], name="background")
    window.open_widget()
    shapes = viewer.add_shapes(ndim=3, name="foreground")
    shapes.mode = "add_path"
    window.settle()
    window.drag((7, 2, 2))  # A path of one click, which napari throws away, but not its colour.
    window.key(Qt.Key.Key_Escape)
    shapes.mode = "add_line"
    window.drag((7, 4, 12), (7, 8, 12), (7, 11, 12))
    np.testing.assert_array_equal(window.result(), step())
    assert window.panels.status.line.text().startswith("Up to date")

    def export(name, kind):
        monkeypatch.setattr(FileDialog, "ask", lambda _: tmp_path / name)
        monkeypatch.setattr(FileDialog, "selectedNameFilter", lambda _: kind)
        window.click(window.panels.files.export)
        window.wait(lambda: window.messages)
        return window.messages.pop()

    assert export("out", "OME-Zarr (*.zarr)").startswith("Wrote out.zarr")
    assert export("out.zarr/out", "OME-Zarr (*.zarr)").startswith("Nothing was written")
    (reopened,) = viewer.open(tmp_path / "out.zarr", plugin="napari-brickwalk")
    np.testing.assert_array_equal(full_resolution(reopened), step())

    assert export("mine.csv", "Seeds (*seeds.csv)") == f"Wrote mine.seeds.csv in {tmp_path}"
    assert (tmp_path / "mine.seeds.csv").read_text().startswith("index,axis-0")

    viewer.layers["segmentation"].save(str(tmp_path / "saved.zarr"), plugin="napari-brickwalk")
    np.testing.assert_array_equal(zarr.open(tmp_path / "saved.zarr/labels/segmentation/0"), step())


def test_painting_erasing_and_undoing_in_each_plane(window):
    viewer = window.viewer
    viewer.add_image(step((32, 32, 32)), scale=(2, 1, 1), translate=(5, -9, 40))
    window.open_widget()
    window.settle()
    window.click(window.panels.tools.tools.buttons["brush"])
    window.settle()
    z = viewer.dims.current_step[0]
    window.drag((z, 6, 24), (z, 16, 24), (z, 26, 24), release=False)
    window.wait(lambda: is_orange(window.color_at((z, 12, 24))))
    assert window.editor.state.seeds == ()
    window.release()

    viewer.dims.order = (1, 0, 2)
    y = viewer.dims.current_step[1]
    window.key("g")
    window.drag((4, y, 6), (28, y, 6))
    np.testing.assert_array_equal(window.result(), step((32, 32, 32)))
    assert (window.result("seeds")[5:27, y, 6] == 255).all()

    viewer.dims.order = (2, 0, 1)
    viewer.dims.set_current_step(2, 3)
    window.click(window.panels.labels.add)
    window.panels.tools.diameter.setValue(60)
    window.settle()
    radius = viewer.cursor.size / 2
    assert viewer.cursor.style == "circle"
    assert round(viewer.cursor.size * camera_of(viewer).zoom) == 60
    window.drag((16, 26, 3))
    dab = np.argwhere(window.result("seeds") == 2)
    assert set(dab[:, 2]) == {3}
    np.testing.assert_allclose(np.ptp(dab[:, :2], axis=0) * (2, 1), 2 * radius, atol=4)
    assert window.result()[16, 26, 3] == 2

    window.key("q")
    window.drag((16, 26, 3))
    np.testing.assert_array_equal(window.result(), step((32, 32, 32)))
    window.key("z", Qt.KeyboardModifier.ControlModifier)
    assert window.result()[16, 26, 3] == 2
    window.click(window.panels.tools.redo)
    assert window.result()[16, 26, 3] == 0

    before, seeds = camera_of(viewer).center, window.editor.state.seeds
    window.drag((16, 20, 3), (16, 10, 3), button=Qt.MouseButton.RightButton)
    np.testing.assert_allclose(np.subtract(camera_of(viewer).center, before), (0, 0, 10), atol=0.3)
    assert window.settle().seeds == seeds


def test_painting_on_a_volume_far_larger_than_memory(window):
    """A bright box in the kidney's 189 billion voxels. No read comes near the whole."""
    box, largest = np.array([(512, 4096, 3072), (1024, 5120, 4096)]), [0]

    def level_of(level):
        def read(part):
            largest[0] = max(largest[0], part.size)
            axes = zip(np.ogrid[part.slices], *box // level.factors, strict=True)
            z, y, x = ((low <= index) & (index < high) for index, low, high in axes)
            return (z & y & x).astype(np.uint8)

        return LazyArray(level.shape, np.uint8, read)

    viewer = window.viewer
    levels = [level_of(level) for level in plan_levels(KIDNEY, (1, 1, 1))]
    viewer.add_image(levels, contrast_limits=(0, 2))
    window.open_widget()
    window.editor.controller.settings["weights"] = "local"
    window.key("w")
    window.settle()
    window.drag((816, 4400, 3600), (816, 4800, 3600))
    window.key("g")
    window.drag((816, 2000, 1000), (816, 9000, 1000), (816, 9000, 7000))
    inside, outside = (816, 4300, 3250), (816, 4300, 4400)
    window.wait(lambda: is_orange(window.color_at(inside)) and not window.color_at(outside).any())

    viewer.dims.ndisplay = 3
    result = viewer.layers["segmentation"]
    window.wait(lambda: not can_lock_level(result) or result.locked_data_level is not None)
    window.click(window.panels.status.cancel)
    assert not window.settle().current
    assert window.panels.status.go_on.isVisible()
    assert np.asarray(result.data[result.data_level]).any()
    viewer.dims.ndisplay = 2
    window.wait(lambda: not can_lock_level(result) or result.locked_data_level is None)
    assert largest[0] < 2**25


def test_the_sample_is_segmented_at_once_and_fits_a_small_screen(qtbot):
    window = Window(open_viewer(None)[0])
    window.open_widget()
    truth = make_sample().truth
    assert dice(window.result() == 1, truth == 1) > 0.85
    assert window.editor.captions.shown
    window.click(window.panels.labels.add)
    window.settle()
    window.drag((32, 54, 26), (32, 70, 28))
    assert dice(window.result() == 7, truth == 7) > 0.85
    assert not window.editor.captions.shown
    window.click(window.panels.image.voxel_size.toggle)
    for tab, theme in enumerate(("dark", "dark", "dark", "light")):
        window.panels.tabs.setCurrentIndex(tab)
        window.viewer.theme = theme
        window.settle()
        assert (window.main.width(), window.main.height()) == (1366, 720)
        assert not window.panels.scroller.verticalScrollBar().isVisible()
    window.close()
    assert window.messages == []
