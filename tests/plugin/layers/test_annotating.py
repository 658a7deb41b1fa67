from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest
import tifffile
from napari.utils.color import ColorValue

from brickwalk import Segmentation
from brickwalk.plugin import reader
from brickwalk.plugin.layers import annotating
from brickwalk.plugin.layers.colors import label_colormap
from brickwalk.plugin.model.palette import Palette
from brickwalk.seeds.seed import Seed
from brickwalk.seeds.styles import default_style
from tests.plugin.support import LEFT, RIGHT, step

BIG = 100_003


def two_objects(second=7):
    labels = np.zeros((16, 16, 16), np.min_scalar_type(second))
    labels[1:4, 1:4, 1:4], labels[9:14, 9:14, 9:14] = 2, second
    return labels


def start(editor, labels, refine=False, **look):
    editor.viewer.add_image(step())
    layer = editor.viewer.add_labels(labels, **look)
    editor.settle()
    annotating.start_from(editor, layer, refine)
    editor.settle()
    return layer


def dab(label, voxel):
    return Seed(0, "stroke", label, np.array([voxel], float), radius=0.5, plane=0)


def click(editor, position, *modifiers):
    layer = editor.viewer.layers["seeds"]
    event = SimpleNamespace(position=position, button=1, modifiers=modifiers)
    list(layer.mouse_drag_callbacks[-1](layer, event))
    editor.settle()


def test_every_id_of_a_start_is_drawn(editor, viewer):
    layer = start(editor, two_objects(BIG))
    np.testing.assert_array_equal(editor.result(), two_objects(BIG))
    assert not layer.visible

    def drawn(label):
        return viewer.layers["segmentation"].colormap.map(np.array([label], np.uint32))[0]

    np.testing.assert_allclose(drawn(BIG), ColorValue(default_style(BIG).color))
    assert editor.attached.overlays.tints()[0].palette.color(BIG) == default_style(BIG).color
    editor.style_label(2, color="#ff0000")
    editor.show(hidden=frozenset({BIG}))
    editor.settle()
    assert (drawn(2).tolist(), drawn(BIG)[3], drawn(0)[3]) == ([1, 0, 0, 1], 0, 0)
    np.testing.assert_allclose(drawn(26), ColorValue(default_style(26).color))


@pytest.mark.parametrize("open_ended", [False, True])
@pytest.mark.parametrize("label", [65_533, 65_534, 65_535, BIG])
def test_a_large_label_has_its_colour_and_fits_naparis_textures(label, open_ended):
    colormap = label_colormap(Palette({2: "#00ff00", label: "#ff0000"}, open_ended))
    drawn = colormap.map(np.array([2, label], np.uint32))
    assert drawn.tolist() == [[0, 1, 0, 1], [1, 0, 0, 1]]
    assert len(colormap.colors) <= np.iinfo(np.uint16).max


def test_picking_going_to_painting_and_merging_the_ids_of_a_start(editor, viewer):
    start(editor, two_objects(700))
    editor.do("pick")
    click(editor, (11, 11, 11))
    assert editor.display.selected == 700
    editor.go_to(2)
    assert viewer.dims.point[0] == 2
    editor.add_stroke(dab(700, (11, 11, 11)))
    assert editor.result("seeds")[11, 11, 11] == 700
    click(editor, (6, 6, 6), "Shift")  # the background
    click(editor, (2, 2, 2), "Shift")
    np.testing.assert_array_equal(editor.result(), 700 * (two_objects() > 0))
    editor.add_label()
    assert editor.display.selected == 701


def test_a_coarse_lazy_layer_is_refined_and_outlasts_its_viewer(editor, tmp_path):
    coarse = np.zeros((4, 4, 4), np.uint8)
    coarse[..., 2:] = 3
    image = np.zeros((16, 16, 16), np.float32)
    image[..., 9:] = 1
    editor.viewer.add_image(image)
    layer = editor.viewer.add_labels(da.from_array(coarse), scale=(4, 4, 4), translate=[1.5] * 3)
    editor.settle()
    annotating.start_from(editor, layer, refine=True)
    np.testing.assert_array_equal(editor.result(), 3 * image)
    project = editor.state.session.seg.project
    editor.close()
    editor.controller.wait()
    with Segmentation.open(project, image) as seg:
        assert (seg.status.start, seg.status.refine) == ("an array", True)
    editor.close = lambda: None


def test_an_export_is_referred_to_and_not_copied(editor, viewer, tmp_path):
    with Segmentation(step()) as seg:
        seg.start_from(two_objects())
        seg.export(tmp_path / "earlier.zarr")
    viewer.add_image(step())
    reader.add_layers(viewer, reader.read(str(tmp_path / "earlier.zarr")))
    layer = viewer.layers[-1]
    layer.name = "earlier"
    editor.settle()
    annotating.start_from(editor, layer)
    np.testing.assert_array_equal(editor.result(), two_objects())
    assert "earlier.zarr" in editor.state.start
    annotating.start_from(editor, None)
    assert not editor.result().any()


@pytest.mark.parametrize("look", [{"translate": (0, 3, 0)}, {"scale": (1, 1, -1)}])
def test_a_layer_that_lies_elsewhere_is_no_start(editor, look):
    assert start(editor, two_objects(), **look).visible
    assert "does not cover the same space" in str(editor.errors.pop())
    assert editor.state.start is None


def test_a_large_start_is_measured_once(editor, monkeypatch):
    monkeypatch.setattr("brickwalk.plugin.model.tasks.LARGEST_START_MEASURED_AGAIN", 0)
    start(editor, two_objects())
    editor.select(7)
    annotating.merge_into(editor, 2)
    state = editor.settle()
    assert (state.volumes[2], state.volumes_are_rough) == (27, True)


def test_finishing_a_label(editor):
    rough = two_objects()
    rough[11, 11, 11], rough[1, 14, 14] = 0, 7
    start(editor, rough)
    editor.select(7)
    annotating.lock(editor, 7, Segmentation.fill_holes)
    assert (editor.result()[11, 11, 11], editor.state.locked) == (7, {7})
    annotating.lock(editor, 7, Segmentation.smooth)
    assert (editor.result()[9, 9, 9], editor.result()[1, 14, 14]) == (0, 0)
    editor.do("undo")
    assert editor.result()[9, 9, 9] == 7


def test_boxes_in_two_planes_confine_all_three_axes(editor, viewer):
    viewer.add_image(step(), scale=(2, 1, 1))
    editor.settle()
    editor.add_stroke(dab(0, LEFT))
    editor.add_stroke(dab(1, RIGHT))
    editor.do("brush")

    def draw(*corners):
        annotating.draw_box(editor)
        viewer.layers["box"].add_rectangles([np.array(corners, float)])
        return editor.settle().region

    assert draw((8, 30, 1), (8, 30, 9), (8, 40, 9), (8, 40, 1)) is None
    draw((8, 4, -5), (8, 4, 14), (8, 11, 14), (8, 11, -5))
    editor.attached.navigator.show_plane(1)
    assert draw((5, 8, 1), (5, 8, 14), (10, 8, 14), (10, 8, 1)) == np.s_[5:11, 4:12, 1:15]
    assert editor.result().sum() == 6 * 8 * 7
    assert ("box" in viewer.layers, editor.brush.tool) == (False, "brush")


def test_starting_from_a_file(editor, viewer, tmp_path):
    viewer.add_image(step(), scale=(2, 1, 1), units=["um"] * 3)
    editor.settle()
    labels = (5 * step()).astype(np.uint8)
    tifffile.imwrite(tmp_path / "cells.tif", labels, photometric="minisblack")
    annotating.start_from(editor, tmp_path / "cells.tif")
    np.testing.assert_array_equal(editor.result(), labels)
