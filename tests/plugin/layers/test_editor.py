from dataclasses import replace
from threading import Event, current_thread
from time import monotonic, sleep

import dask.array as da
import numpy as np
import pytest
from app_model.types import KeyBinding
from napari.layers._layer_actions import _duplicate_layer
from napari.utils.shortcuts import default_shortcuts

from brickwalk.hierarchy.result import Result
from brickwalk.plugin.layers import annotating
from brickwalk.plugin.layers.keys import KEYS
from brickwalk.plugin.layers.seed_adapters import Role
from brickwalk.plugin.napari_versions import camera_of, canvas_size
from brickwalk.seeds.seed import Seed
from tests.plugin.support import (
    LEFT,
    RIGHT,
    full_resolution,
    resize_canvas,
    show_level,
    step,
    wait_until,
)


def add_seeds(viewer, left=LEFT, right=RIGHT):
    viewer.add_points([left], name="background")
    return viewer.add_points([right], name="foreground")


def pyramid(image, factors, rounding):
    levels = [image]
    for _ in range(2):
        shape = rounding(np.divide(levels[-1].shape, factors)).astype(int)
        coarse = levels[-1][tuple(slice(None, None, factor) for factor in factors)]
        levels.append(coarse[tuple(map(slice, shape))])
    return levels


@pytest.mark.parametrize(
    ("factors", "rounding"), [((2, 2, 2), np.floor), ((2, 2, 2), np.ceil), ((1, 2, 2), np.floor)]
)
def test_labels_line_up_with_every_level_of_the_image(editor, viewer, factors, rounding):
    image = np.zeros((17, 35, 37), np.float32)
    image[8:, 16:, 20:] = 1
    levels = pyramid(image, factors, rounding)
    viewer.add_image(levels, multiscale=True)
    add_seeds(viewer, (2, 3, 3), (12, 26, 28))
    editor.settle()
    for labels, level in zip(viewer.layers["segmentation"].data, levels, strict=True):
        np.testing.assert_array_equal(np.asarray(labels), level)


def test_a_2d_image(editor, viewer):
    viewer.add_image(step((16, 16)), scale=(2, 3))
    add_seeds(viewer, (16, 6), (16, 39))
    np.testing.assert_array_equal(editor.result(), step((16, 16)))


def test_a_large_2d_result_is_read_truly_and_drawn_afresh_at_every_level(editor, viewer):
    viewer.add_image(step((400, 400)))
    points = add_seeds(viewer, (200, 50), (200, 350))
    np.testing.assert_array_equal(editor.result(), step((400, 400)))
    layer = viewer.layers["segmentation"]
    show_level(layer, 1)
    editor.seed_layers.assign(points, Role(2))
    editor.settle()
    assert layer.get_value((200, 300)) == (1, 2)


def test_a_new_view_is_read_in_the_background(editor, viewer, monkeypatch):
    viewer.add_image(step((4, 300, 300)))
    add_seeds(viewer, (1, 150, 50), (1, 150, 250))
    editor.settle()
    threads, labels = set(), Result.labels

    def spy(result, level, box):
        threads.add(current_thread().name)
        return labels(result, level, box)

    monkeypatch.setattr(Result, "labels", spy)
    layer = viewer.layers["segmentation"]
    show_level(layer, 0)
    viewer.dims.set_point(0, 3)
    assert layer.get_value((3, 150, 250)) == (0, 1)
    editor.settle()
    assert [layer.get_value((3, 150, x))[1] for x in (149, 150)] == [0, 1]
    assert threads == {"brickwalk-frames"}


def test_the_chosen_time_point_and_channel_are_segmented(editor, viewer):
    movie = np.zeros((2, 3, 16, 16, 16), np.float32)
    movie[1, 2, ..., 5:] = 1
    viewer.add_image(da.from_array(movie, chunks=8))
    viewer.add_points([(1, 0, *LEFT), (0, 0, 8, 8, 14)], name="background")
    viewer.add_points([RIGHT], name="foreground")
    editor.settle()
    assert editor.image.view.extra_axes == [("Time point", 2), ("Channel", 3)]
    editor.image.pick_index(0, 1)
    editor.image.pick_index(1, 2)
    np.testing.assert_array_equal(editor.result(), movie[1, 2])
    assert viewer.dims.point[:2] == (1, 2)


def test_one_colour_of_an_rgb_image(editor, viewer):
    image = np.zeros((16, 16, 3), np.uint8)
    image[:, 5:, 1] = 200
    viewer.add_image(image, rgb=True)
    add_seeds(viewer, LEFT[1:], RIGHT[1:])
    editor.settle()
    editor.image.pick_index(0, 1)
    np.testing.assert_array_equal(editor.result(), image[..., 1] > 0)


def test_the_top_image_is_taken_until_work_has_begun(editor, viewer):
    viewer.add_image(np.ones((16, 16, 16)))
    editor.settle()
    top = viewer.add_image(step())
    add_seeds(viewer)
    editor.settle()
    viewer.add_image(np.zeros((16, 16, 16)))
    editor.settle()
    assert editor.image.view.layer is top


def test_removing_the_image_and_adding_it_again_loses_no_seed(editor, viewer):
    image = viewer.add_image(step())
    editor.settle()
    editor.controller.edit(lambda seg: [seg.add_points([LEFT], 0), seg.add_points([RIGHT], 1)])
    editor.settle()
    viewer.layers.remove(image)
    assert editor.settle().session is None
    assert len(viewer.layers) == 0
    viewer.layers.append(image)
    np.testing.assert_array_equal(editor.result(), step())


def test_overlays_follow_the_images_transform(editor, viewer):
    image = viewer.add_image(step())
    add_seeds(viewer)
    editor.settle()
    image.translate = (0, 0, 1)
    np.testing.assert_array_equal(editor.result(), step())
    assert viewer.layers["segmentation"].translate.tolist() == [0, 0, 1]
    assert sorted(seed.vertices[0, 2] for seed in editor.state.seeds) == [1, 12]


def test_our_layers_can_be_renamed_duplicated_and_deleted(editor, viewer):
    viewer.add_image(step())
    points = add_seeds(viewer)
    editor.settle()
    viewer.layers["probability"].name = "mine"
    viewer.layers.selection.active = viewer.layers["segmentation"]
    _duplicate_layer(viewer.layers)
    viewer.layers.remove("segmentation")
    editor.settle()
    assert "segmentation" not in viewer.layers
    points.add([(0, 0, 0)])
    assert editor.result()[0, 0, 0] == editor.result("mine")[0, 0, 0] == 1
    assert "probability" not in viewer.layers


def test_each_way_to_review_shows_its_layer(editor, viewer):
    viewer.add_image(np.ones((16, 16, 16)))
    add_seeds(viewer)
    editor.show(mode="probability")
    one = editor.result("probability")
    editor.select(0)
    np.testing.assert_array_equal(editor.result("probability"), one)
    assert viewer.layers["probability"].colorbar.visible
    assert list(editor.captions.shown.values()) == ["Probability of\nlabel 1"]
    assert viewer.layers["segmentation"].contour == 1
    editor.show(mode="uncertainty", coarse=True)
    np.testing.assert_allclose(editor.result("uncertainty"), 1 - abs(2 * one - 1), atol=1e-3)
    assert not editor.result("still coarse").any()
    assert not viewer.layers["probability"].visible
    with pytest.warns(UserWarning, match="Contours"):
        viewer.dims.ndisplay = 3
    editor.settle()
    assert viewer.layers["segmentation"].contour == 0


def test_labels_are_added_styled_hidden_and_deleted(editor, viewer):
    viewer.add_image(step())
    points = add_seeds(viewer)
    editor.settle()
    editor.add_label()
    editor.style_label(2, name="<b>vein</b>", color="#ff0000")
    editor.seed_layers.assign(points, Role(2))
    np.testing.assert_array_equal(editor.result(), 2 * step())
    layer = viewer.layers["segmentation"]
    assert layer.get_color(2).tolist() == [1, 0, 0, 1]
    assert [editor.do("next label") and editor.display.selected for _ in range(2)] == [1, 2]
    assert [editor.do("background") and editor.display.selected for _ in range(2)] == [0, 2]
    editor.show(hidden=frozenset({2}))
    editor.settle()
    assert layer.get_color(2)[3] == 0
    editor.remove_label(2)
    assert not editor.result().any()
    assert list(editor.state.labels) == [0, 1]


def test_a_large_label_widens_the_layer(editor, viewer):
    viewer.add_image(step())
    points = add_seeds(viewer)
    editor.settle()
    editor.seed_layers.assign(points, Role(70000))
    np.testing.assert_array_equal(editor.result(), 70000 * step())
    assert viewer.layers["segmentation"].get_color(70000)[3] == 1


def test_the_view_pans_to_a_doubtful_spot_only_if_that_is_out_of_sight(editor, viewer):
    image = viewer.add_image(np.ones((16, 16, 16)), scale=(2, 3, 3))
    add_seeds(viewer, image.data_to_world(LEFT), image.data_to_world(RIGHT))
    first, second, *_ = editor.settle().session.seg.suggest(10)
    camera = camera_of(viewer)
    for spot, centre, pans in ((first, (20, 20), False), (second, (900, 20), True)):
        camera.center, camera.zoom = centre, 5
        editor.do("doubtful spot")
        z, *place = image.data_to_world(spot)
        assert viewer.dims.point[0] == z
        np.testing.assert_allclose(camera.center[1:], place if pans else centre)
        np.testing.assert_allclose(viewer.layers["doubtful spot"].data, [spot])


def test_the_solver_is_told_what_is_on_screen(editor, viewer):
    shapes = [(64 >> level, 4096 >> level, 4096 >> level) for level in range(7)]
    viewer.add_image([np.broadcast_to(np.uint8(0), shape) for shape in shapes], rgb=False)
    resize_canvas(viewer, (100, 200))
    viewer.dims.set_point(0, 20)
    camera_of(viewer).center, camera_of(viewer).zoom = (1000, 2000), 0.2
    focus = editor.settle().session.seg._engine.focus
    assert (focus.box, focus.level) == (((20, 750, 1500), (21, 1251, 2501)), 2)


def test_no_key_is_one_of_naparis():
    taken = {key for keys in default_shortcuts.values() for key in keys}
    assert not taken & {KeyBinding.from_str(key) for key in KEYS.values()}


def test_resuming_does_not_double_the_seeds_of_a_layer(editor, viewer, tmp_path):
    viewer.add_image(step())
    points = add_seeds(viewer)
    editor.settle()
    editor.controller.save_as(tmp_path / "mine")
    assert len(editor.settle().seeds) == 2
    points.remove([0])
    assert editor.settle().seeded_labels == {0}
    assert not full_resolution(viewer.layers["segmentation"]).any()


def stroke(label, *vertices, plane=0):
    return Seed(0, "stroke", label, np.array(vertices, float), radius=1, plane=plane)


def test_seeded_slices_are_visited_in_turn_but_not_those_rubbed_out(editor, viewer):
    viewer.add_image(step())
    editor.settle()
    for z, label in ((2, 1), (5, 1), (12, 0), (5, None)):
        editor.add_stroke(stroke(label, (z, 4, 4), (z, 9, 4)))
    editor.settle()
    visited = [
        editor.do(action) and viewer.dims.point[0]
        for action in ("next seeds", "next seeds", "previous seeds", "previous seeds")
    ]
    assert visited == [12, 2, 12, 2]


def test_undo_goes_to_what_it_undid(editor, viewer):
    viewer.add_image(step())
    editor.settle()
    editor.style_label(1, name="liver")
    editor.add_stroke(stroke(1, (2, 13, 4), (9, 13, 4), plane=1))
    editor.do("undo")
    assert (viewer.dims.not_displayed, viewer.dims.point[1]) == ((1,), 13)
    assert editor.notice == "Undid a stroke of liver."


def test_a_stroke_that_seeds_nothing_says_why(editor, viewer):
    viewer.add_image(step(), name="scan")
    editor.settle()
    editor.add_stroke(stroke(1, (8, 40, 40)))
    assert editor.settle().seeds == ()
    assert str(editor.errors.pop()) == "That stroke lies outside the image 'scan'."


def test_side_views_show_the_planes_through_the_cursor(editor, viewer):
    image = np.random.default_rng(0).integers(256, size=(6, 8, 10), dtype=np.uint8)
    viewer.add_image(image, contrast_limits=(0, 255))
    editor.side_views_in_sight = True
    editor.settle()
    editor.style_label(1, color="#ff0000")
    editor.add_stroke(replace(stroke(1, (1, 2, 3)), radius=0))
    editor.attached.navigator.reveal(np.array((4, 2, 7)))
    editor.settle()
    (_, xz), (_, yz) = editor.attached.side_views.sections
    expected = np.repeat(image[..., None], 3, axis=-1)
    expected[1, 2, 3] = (255, 0, 0)
    np.testing.assert_array_equal(xz.rgb, expected[:, 2])
    np.testing.assert_array_equal(yz.rgb, expected[:, :, 7])
    np.testing.assert_allclose(xz.moved(np.array((4.0, 2, 7)), (0.25, 0.35)), (1, 2, 3))


def test_3d_makes_the_labels_solid_and_2d_brings_the_users_looks_back(editor, viewer):
    image = viewer.add_image(step(), opacity=0.8, blending="translucent")
    add_seeds(viewer)
    editor.settle()
    editor.show_3d()
    editor.settle()
    assert (viewer.layers["segmentation"].opacity, image.opacity) == (1, 0.2)
    editor.do("brush")
    assert (viewer.dims.ndisplay, image.opacity, image.blending) == (2, 0.8, "translucent")


def test_confining_to_the_view_merging_and_locking(editor, viewer):
    viewer.add_image(step())
    add_seeds(viewer)
    editor.settle()
    camera = camera_of(viewer)
    camera.center, camera.zoom = (111, 7.5), canvas_size(viewer)[0] / 210  # rows from 6 on
    annotating.confine(editor, to_view=True)
    confined = step()
    confined[:, :6] = 0
    np.testing.assert_array_equal(editor.result(), confined)
    editor.do("undo")
    assert editor.notice == "Undid an edit."
    np.testing.assert_array_equal(editor.result(), step())

    editor.add_stroke(stroke(2, (2, 2, 13)))
    editor.select(2)
    assert (editor.result() == 2).any()
    annotating.merge_into(editor, 1)
    np.testing.assert_array_equal(editor.result(), step())

    annotating.toggle_lock(editor, 1)
    assert editor.settle().locked == {1}
    editor.add_stroke(stroke(0, (12, 12, 13)))
    np.testing.assert_array_equal(editor.result(), step())
    assert editor.state.current
    annotating.toggle_lock(editor, 1)
    assert editor.result()[12, 12, 13] == 0


def test_drawing_waits_for_an_edits_answer_but_not_for_long(editor, viewer, monkeypatch):
    viewer.add_image(step())
    add_seeds(viewer)
    editor.settle()
    stroke, release = Seed(0, "stroke", 2, np.array([[8.0, 3, 12]]), 1), Event()
    monkeypatch.setattr("brickwalk.plugin.model.controller.monotonic", lambda: now)
    now = monotonic() + 1
    editor.controller.run(release.wait)
    editor.add_stroke(stroke)
    waits = [editor.awaits_answer]
    now += 1
    waits.append(editor.awaits_answer)
    now -= 1
    release.set()
    wait_until(lambda: not editor.awaits_answer)
    assert waits == [True, False]
    assert editor.state.session.seg.labels[0][8, 3, 12] == 2


def test_the_solve_waits_for_the_frame_that_answers_an_edit(editor, viewer, monkeypatch):
    viewer.add_image(step())
    add_seeds(viewer)
    editor.settle()
    monkeypatch.setattr("brickwalk.plugin.model.tasks.ANSWER_SECONDS", 600)
    editor.add_stroke(Seed(0, "stroke", 2, np.array([[8.0, 3, 12]]), 1))
    wait_until(lambda: editor.controller.answered)
    sleep(0.1)
    assert not editor.state.current
    wait_until(lambda: editor.state.current, editor.tick)
    assert viewer.layers["segmentation"].get_value((8, 3, 12)) == 2


def test_the_first_strokes_find_their_layers_and_their_root_ready(editor, viewer):
    viewer.add_image(step())
    editor.do("brush")
    layers = list(viewer.layers)
    assert not editor.result().any() and "probability" in viewer.layers
    editor.add_stroke(Seed(0, "stroke", 1, np.array([RIGHT], float), 1))
    editor.settle()
    stroke = editor.brush.draft = Seed(0, "stroke", 0, np.array([LEFT], float), 1)
    wait_until(lambda: editor.tick() or editor.controller.idle)
    editor.brush.draft, editor.controller.live = None, False
    editor.add_stroke(stroke)
    np.testing.assert_array_equal(editor.settle().session.seg.labels[0], step())
    editor.controller.set_live(True)
    np.testing.assert_array_equal(editor.result(), step())
    assert list(viewer.layers) == layers


def test_a_finished_result_is_drawn_without_the_rest_that_follows_a_read(
    editor, viewer, monkeypatch
):
    viewer.add_image(step())
    add_seeds(viewer)
    editor.settle()
    monkeypatch.setattr("brickwalk.plugin.layers.overlays.HURRIED_SECONDS", 0)
    monkeypatch.setattr("brickwalk.plugin.layers.overlay.monotonic", lambda: 0)  # it never ends
    editor.add_stroke(Seed(0, "stroke", 2, np.array([[8.0, 3, 12]]), 1))
    layer = viewer.layers["segmentation"]
    wait_until(lambda: layer.get_value((8, 3, 12)) == 2, editor.tick)
    assert editor.state.current
