import numpy as np
import pytest
from napari.layers import Points, Shapes

from brickwalk.plugin.layers.seed_adapters import Role
from brickwalk.plugin.napari_versions import NAPARI
from brickwalk.seeds.index import SeedIndex
from brickwalk.seeds.seed import Seed
from tests.plugin.support import LEFT, RIGHT, step

BOX = np.array([(8, 3, 9), (8, 3, 14), (8, 12, 14), (8, 12, 9)], float)


def seeded(editor, label=1):
    """The voxels that the walker holds fixed at a label."""
    state = editor.settle()
    level = state.session.seg.levels[0]
    raster = SeedIndex(state.seeds, level.shape, level.spacing).rasterise(level.box, level)
    return {tuple(voxel) for voxel in raster.witnesses[raster.labels == label].tolist()}


@pytest.fixture
def points(editor, viewer):
    viewer.add_image(step())
    editor.settle()
    viewer.add_points([LEFT], name="background")
    layer = viewer.add_points([RIGHT], name="foreground cell")
    editor.settle()
    return layer


def test_named_layers_give_a_segmentation_and_a_probability(editor, viewer, points):
    np.testing.assert_array_equal(editor.result(), step())
    np.testing.assert_array_equal(editor.result("probability") > 0.5, step())
    assert viewer.layers.selection.active is points
    assert "seeds" not in viewer.layers


def test_a_scaled_and_moved_image_under_an_unscaled_points_layer(editor, viewer):
    image = viewer.add_image(step(), scale=(2, 0.5, 0.5), translate=(100, -20, 7))
    viewer.add_points([image.data_to_world(LEFT)], name="background")
    viewer.add_points([image.data_to_world(RIGHT)], name="foreground")
    np.testing.assert_array_equal(editor.result(), step())
    assert seeded(editor) == {RIGHT}
    np.testing.assert_allclose(viewer.layers["segmentation"].extent.world, image.extent.world)
    assert editor.state.volumes[1] == 2048 * 0.5


@pytest.mark.skipif(NAPARI < (0, 7), reason="napari converts no units")
def test_rotations_affines_and_units_are_followed(editor, viewer):
    flip = np.diag([1.0, -1, 1, 1])
    image = viewer.add_image(step(), rotate=30, affine=flip, scale=(1, 2, 2), units=["mm"] * 3)
    for name, voxel in (("background", LEFT), ("foreground", RIGHT)):
        micrometres = np.multiply(image.data_to_world(voxel), 1000)
        viewer.add_points([micrometres / 4], scale=(4, 4, 4), units=["um"] * 3, name=name)
    assert seeded(editor) == {RIGHT}
    result = viewer.layers["segmentation"]
    np.testing.assert_allclose(result.data_to_world((3, 5, 7)), image.data_to_world((3, 5, 7)))
    assert result.units == image.units


def test_points_follow_every_edit_and_its_undo(editor, points):
    points.add([(1, 1, 15), (2, 2, 15)])
    assert seeded(editor) == {RIGHT, (1, 1, 15), (2, 2, 15)}
    points.remove([1])
    assert seeded(editor) == {RIGHT, (2, 2, 15)}
    points.data = points.data - (0, 0, 1)
    assert seeded(editor) == {(8, 8, 12), (2, 2, 14)}
    for action, expected in (
        ("undo", {RIGHT, (2, 2, 15)}),
        ("undo", {RIGHT, (1, 1, 15), (2, 2, 15)}),
        ("undo", {RIGHT}),
        ("redo", {RIGHT, (1, 1, 15), (2, 2, 15)}),
    ):
        editor.do(action)
        assert set(map(tuple, points.data.tolist())) == seeded(editor) == expected


def test_a_quick_undo_and_redo_leave_the_history_whole(editor, points):
    points.add([(1, 1, 15)])
    for action in ("undo", "undo", "redo"):
        editor.actions[action]()
    assert seeded(editor) == {RIGHT}
    editor.do("redo")
    assert len(points.data) == len(seeded(editor)) == 2


def test_points_outside_the_image_are_left_out_with_one_message(editor, points):
    points.add([(8, 8, 16)])
    editor.settle()
    points.add([(1, 1, 15)])
    assert seeded(editor) == {RIGHT, (1, 1, 15)}
    assert "outside the image" in str(editor.errors.pop())


def test_a_flat_layer_on_a_volume_is_explained(editor, viewer, points):
    viewer.add_points([(3, 3)], name="foreground 2")
    assert seeded(editor) == {RIGHT}
    assert "2 dimensions" in str(editor.errors.pop())


def test_deleting_a_layer_keeps_its_seeds_in_sight(editor, viewer, points):
    points.add([(1, 1, 15)])
    viewer.layers.remove(points)
    viewer.add_points([(2, 2, 15)], name="foreground cell")
    assert seeded(editor) == {RIGHT, (1, 1, 15), (2, 2, 15)}
    assert editor.result("seeds")[1, 1, 15] == 1


def test_renaming_keeps_or_changes_the_label_and_undo_changes_it_back(editor, points):
    points.name = "cells"
    assert seeded(editor) == {RIGHT}
    points.name = "background too"
    assert seeded(editor, 0) == {LEFT, RIGHT}
    editor.do("undo")
    assert seeded(editor) == {RIGHT}
    assert editor.seed_layers.roles[points] == Role(1)
    assert len(points.data) == 1


def test_points_with_labels_of_their_own(editor, viewer):
    viewer.add_image(step())
    layer = viewer.add_points([LEFT, RIGHT], features={"label": ["7.0", "300"]})
    assert editor.settle().seeds == ()
    editor.seed_layers.assign(layer, Role(None))
    np.testing.assert_array_equal(editor.result(), np.where(step(), 300, 7))
    editor.remove_label(7)
    editor.settle()
    assert layer.data.tolist() == [list(RIGHT)]
    editor.do("undo")
    assert layer.features["label"].astype(float).tolist() == [300, 7]
    assert seeded(editor, 7) == {LEFT}


@pytest.mark.parametrize(
    ("kind", "vertices", "look", "inside", "outside"),
    [
        ("rectangle", BOX, {}, [(8, 4, 10), (8, 11, 13)], [(8, 1, 10), (7, 7, 11)]),
        ("rectangle", BOX, {"face_color": "transparent"}, [(8, 3, 11), (8, 7, 9)], [(8, 7, 11)]),
        ("ellipse", BOX, {}, [(8, 7, 11), (8, 4, 12)], [(8, 3, 9), (8, 12, 14)]),
        ("polygon", BOX[:3], {}, [(8, 5, 13)], [(8, 11, 10)]),
        ("line", BOX[1:3] - (0, 0, 2), {"edge_width": 5}, [(8, 7, 10)], [(8, 7, 9), (9, 7, 12)]),
        ("path", BOX[:3, [1, 0, 2]], {}, [(3, 8, 11), (7, 8, 14)], [(7, 8, 11), (3, 9, 11)]),
    ],
)
def test_shapes_seed_what_is_drawn_and_come_back_as_they_were(
    editor, viewer, kind, vertices, look, inside, outside
):
    viewer.add_image(step())
    editor.settle()
    layer = viewer.add_shapes([vertices], shape_type=kind, name="foreground", **look)
    voxels = seeded(editor)
    assert voxels >= set(inside)
    assert not voxels & set(outside)
    editor.do("undo")
    assert layer.nshapes == 0
    editor.do("redo")
    assert layer.shape_type == [kind]
    np.testing.assert_allclose(layer.data[0], vertices, atol=1e-4)
    assert layer.edge_width == pytest.approx([look.get("edge_width", 1)])
    layer.remove([0])
    assert not seeded(editor)


def test_a_painted_layer_follows_both_kinds_of_undo(editor, viewer):
    viewer.add_image(step())
    layer = viewer.add_labels(np.zeros((16, 16, 16), np.uint8))
    editor.seed_layers.assign(layer, Role(None, background=9))
    layer.brush_size = 3
    for voxel, value in ((LEFT, 9), (RIGHT, 4), ((2, 2, 2), 5)):
        layer.paint(voxel, value)
        editor.settle()
    assert editor.state.seeded_labels == {0, 4, 5}
    layer.undo()
    np.testing.assert_array_equal(editor.result(), 4 * step())
    editor.do("undo")
    assert layer.data[2, 2, 2] == 5
    editor.do("undo")
    assert layer.data[2, 2, 2] == 0
    assert layer.data[LEFT] == 9


def test_undoing_an_assignment_leaves_the_layers_contents_alone(editor, viewer):
    viewer.add_image(step())
    layer = viewer.add_labels((1 + step()).astype(np.uint8))
    editor.settle()
    editor.seed_layers.assign(layer, Role(None))
    assert editor.settle().seeded_labels == {1, 2}
    assert editor.do("undo").seeds == ()
    assert layer.data.all()
    assert editor.seed_layers.roles[layer] is None


def test_the_eraser_takes_a_point_out_of_its_layer_and_undo_puts_it_back(editor, points):
    points.add([(8, 2, 13), (7, 8, 13)])
    editor.settle()
    editor.add_stroke(Seed(0, "stroke", None, np.array([(8.0, 7, 13)]), radius=2, plane=0))
    assert seeded(editor) == set(map(tuple, points.data.tolist())) == {(8, 2, 13), (7, 8, 13)}
    editor.do("undo")
    assert len(points.data) == len(seeded(editor)) == 3


def test_deleting_a_point_leaves_its_neighbours_under_later_seeds(editor, viewer, points):
    painted, clicked = (8, 2, 13), (3, 8, 13)
    points.add([painted, clicked, (7, 8, 13), (12, 12, 12)])
    editor.settle()
    editor.add_stroke(Seed(0, "stroke", 2, np.array([painted], float), radius=1, plane=0))
    editor.edit(lambda seg: seg.add_points([clicked], 3))
    editor.edit(lambda seg: seg.add_points([(6, 6, 13)], 3))
    untouched = editor.settle().seeds[-1]
    points.remove([3])
    assert seeded(editor) == {RIGHT, (12, 12, 12)}
    assert painted in seeded(editor, 2) and clicked in seeded(editor, 3)
    assert untouched in editor.state.seeds
    editor.do("undo")
    assert seeded(editor) == {RIGHT, (12, 12, 12), (7, 8, 13)} and len(points.data) == 5


def test_undo_stops_at_the_seeds_that_were_there_to_begin_with(editor, viewer):
    viewer.add_image(step())
    layer = viewer.add_points([RIGHT], name="foreground")
    editor.settle()
    layer.add([(1, 1, 15)])
    for _ in range(3):
        editor.do("undo")
    assert seeded(editor) == {RIGHT}
    assert editor.notice == "There is nothing more to undo."
    editor.do("redo")
    assert len(layer.data) == 2


@pytest.mark.parametrize("kind", [Points, Shapes])
def test_a_new_layer_seeds_the_label_that_it_was_made_for_in_its_colour(editor, viewer, kind):
    viewer.add_image(step(), scale=(2, 3, 3))
    editor.settle()
    editor.style_label(2, color="#ff0000")
    editor.seed_layers.make(kind, 2, "vein")
    editor.settle()
    layer = viewer.layers.selection.active
    layer.add(BOX)
    assert (8, 3, 9) in seeded(editor, 2)
    assert layer.face_color[0, :3].tolist() == [1, 0, 0]
    editor.seed_layers.make(kind, 2, "vein")
    assert viewer.layers.selection.active is layer


def rub_out(editor, voxel):
    editor.add_stroke(Seed(0, "stroke", None, np.array([voxel], float), radius=0.6, plane=0))
    return editor.result("seeds")


def test_the_eraser_takes_voxels_out_of_a_painted_layer_and_undo_gives_their_values_back(
    editor, viewer
):
    viewer.add_image(step())
    painted = np.zeros((16, 16, 16), np.uint8)
    painted[8, 4, 10:14] = (7, 8, 9, 7)
    layer = viewer.add_labels(painted.copy())
    editor.settle()
    editor.seed_layers.assign(layer, Role(1))
    editor.choose_tool("brush")
    editor.add_stroke(Seed(0, "stroke", 0, np.array([(8.0, 4, 13)]), radius=0.4, plane=0))
    assert rub_out(editor, (8, 4, 11))[8, 4, 10:14].tolist() == [1, 0, 1, 255]
    assert layer.data[8, 4, 10:14].tolist() == [7, 0, 9, 7]
    editor.do("undo")
    np.testing.assert_array_equal(layer.data, painted)


def test_a_shape_that_the_eraser_touches_leaves_its_layer_and_its_rest_stays(editor, viewer):
    viewer.add_image(step())
    boxes = [[(8, y, 9), (8, y, 14), (8, y + 4, 14), (8, y + 4, 9)] for y in (1, 9)]
    layer = viewer.add_shapes(boxes, shape_type="polygon", name="foreground")
    editor.settle()
    editor.choose_tool("brush")
    editor.add_stroke(Seed(0, "stroke", 0, np.array([(8.0, 2, 10)]), radius=0.4, plane=0))
    expected = editor.result("seeds").copy()
    assert expected[8, 3, 12] == 1
    expected[8, 3, 12] = 0
    np.testing.assert_array_equal(rub_out(editor, (8, 3, 12)), expected)
    np.testing.assert_array_equal(layer.data, boxes[1:])
    editor.do("undo")
    assert layer.nshapes == 2
