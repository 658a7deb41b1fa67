import warnings

import nibabel
import numpy as np
import pytest
import tifffile

from brickwalk import Segmentation
from brickwalk.errors import BrickwalkWarning
from brickwalk.io.images import SeveralImages
from brickwalk.plugin import reader
from brickwalk.plugin.layers.image_choice import offered_channels
from brickwalk.plugin.layers.navigator import Navigator
from brickwalk.plugin.layers.seed_adapters import Role
from brickwalk.plugin.model.bookmark import VoxelSize
from brickwalk.plugin.napari_versions import NAPARI, camera_of
from tests.plugin.support import LEFT, RIGHT, step


def seed(seg):
    seg.add_points([LEFT], 0)
    seg.add_points([RIGHT], 1)


@pytest.mark.skipif(NAPARI < (0, 7), reason="napari converts no units")
def test_a_seed_layer_stays_with_its_image_until_it_is_given_a_role_on_another(editor, viewer):
    first = viewer.add_image(step(), units=["um"] * 3)
    points = viewer.add_points([RIGHT], name="foreground", units=["um"] * 3)
    editor.settle()
    viewer.dims.set_point(0, 3)
    editor.settle()
    second = viewer.add_image(step((20, 16, 16)), scale=[0.002] * 3, units=["mm"] * 3)
    assert editor.settle().seeds == ()
    assert editor.image.view.layer is second
    assert not first.visible and not points.visible
    assert (viewer.dims.nsteps, viewer.dims.current_step[0]) == ((20, 16, 16), 10)

    editor.seed_layers.assign(points, Role(2))
    (moved,) = editor.settle().seeds
    np.testing.assert_allclose(moved.vertices, [np.divide(RIGHT, 2)])
    editor.image.pick(first)
    assert editor.settle().seeded_labels == {1}
    assert first.visible and not second.visible
    assert (viewer.dims.nsteps, viewer.dims.current_step[0]) == ((16, 16, 16), 3)
    viewer.reset_view()
    editor.settle()
    np.testing.assert_allclose(camera_of(viewer).center[1:], (7.5, 7.5))


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 0, 2)])
@pytest.mark.parametrize("flips", [(1, 1, 1), (-1, 1, -1)])
def test_a_patient_is_upright_however_the_file_is_stored(editor, viewer, tmp_path, order, flips):
    """A mark lies to the right, in front and on top. nibabel turns the file."""
    ras = np.zeros((8, 10, 12), np.int16)
    ras[7, 9, 11] = 1
    stored = nibabel.Nifti1Image(ras, np.eye(4)).as_reoriented(np.transpose([order, flips]))
    stored.to_filename(tmp_path / "head.nii")
    editor.projects.open(str(tmp_path / "head.nii"))
    editor.settle()
    layer, navigator = viewer.layers[0], editor.attached.navigator
    assert navigator.camera.letters() == "APRL"
    mark = layer.data_to_world(np.argwhere(np.asarray(layer.data))[0])
    for layout, letters in zip(navigator.camera.layouts(), ("APRL", "SIRL", "SIAP"), strict=True):
        editor.navigate(Navigator.show_plane, layout.axes[0])
        camera = camera_of(viewer)
        offset = np.take(mark, viewer.dims.displayed) - camera.center[1:]
        offset *= [1 if way in ("down", "right") else -1 for way in camera.orientation[1:]]
        assert (offset < 0).all()  # at the top left
        assert navigator.camera.letters() == letters


def test_ticked_layers_are_channels_and_the_seeds_stay(editor, viewer):
    edge = step()
    edge[..., 5:] = 1
    other = viewer.add_image(edge, name="edge")
    viewer.add_image(step((4, 8, 8)), name="elsewhere")
    viewer.add_image(np.ones((16, 16, 16)), name="flat")
    editor.settle()
    editor.controller.edit(seed)
    alone = editor.result()
    assert not np.array_equal(alone, edge)
    assert [channel.title for channel in offered_channels(editor.image.view)] == ["edge"]
    editor.image.use_channels(["edge"])
    other.name = "renamed"
    np.testing.assert_array_equal(editor.result(), edge)
    viewer.layers.remove(other)
    np.testing.assert_array_equal(editor.result(), alone)


def test_a_project_on_two_channels_of_a_file_opens_with_both(editor, viewer, tmp_path):
    voxels = np.stack([np.ones((16, 16, 16), np.float32), 2 * step(), step()])
    tifffile.imwrite(tmp_path / "cells.ome.tif", voxels, metadata={"axes": "CZYX"})
    reader.add_layers(viewer, reader.read(str(tmp_path / "cells.ome.tif"), channel="2,0"))
    editor.settle()
    editor.controller.edit(seed)
    editor.settle()
    editor.projects.save_as(tmp_path / "mine")
    editor.settle()
    viewer.layers.clear()
    editor.settle()
    with Segmentation.open(tmp_path / "mine") as seg:
        assert seg.settings.channel == [2, 0]
    editor.projects.open(str(tmp_path / "mine"))
    np.testing.assert_array_equal(editor.result(), step())
    assert len(editor.image.other_channels) == 1
    assert editor.state.report.solved == 0


def test_a_file_with_several_images_is_put_to_the_user(editor, viewer, tmp_path):
    with tifffile.TiffWriter(tmp_path / "two.ome.tif") as file:
        for voxels in (step(), 1 - step()):
            file.write(voxels, metadata={"axes": "ZYX"})
    editor.projects.open(str(tmp_path / "two.ome.tif"))
    editor.settle()
    error, _ = editor.projects.refused
    assert isinstance(error, SeveralImages)
    editor.projects.open(list(error.choices)[1])
    editor.settle()
    np.testing.assert_array_equal(np.asarray(editor.image.view.layer.data), 1 - step())


def test_a_typed_voxel_size_gives_volumes_and_moves_no_seed(editor, viewer):
    viewer.add_image(step())
    viewer.add_points([LEFT], name="background")
    viewer.add_points([RIGHT], name="foreground")
    before = editor.settle().seeds
    editor.image.set_voxel_size(VoxelSize((3, 2, 2), "micrometer"))
    state = editor.settle()
    assert state.volumes[1] == 2048 * 12
    assert state.session.seg.image.geometry.unit == "micrometer"
    assert [seed.vertices.tolist() for seed in state.seeds] == [s.vertices.tolist() for s in before]


def test_another_reading_takes_the_place_of_the_first(editor, viewer, tmp_path):
    viewer.add_image(step((40, 8, 8)), scale=(0.1, 1, 1))
    editor.settle()
    path = tmp_path / "stack.tif"
    tifffile.imwrite(path, step(), imagej=True, metadata={"axes": "TYX"})
    with warnings.catch_warnings(action="ignore", category=BrickwalkWarning):
        editor.projects.open(str(path))
        image = editor.settle().session.seg.image
    assert viewer.dims.nsteps == (16, 16, 16)  # The hidden image has no say in the slider of time.
    editor.projects.open(next(iter(image.alternatives)), instead_of=image.location)
    assert editor.settle().session.seg.image.ndim == 3
    assert [layer.name for layer in viewer.layers][1:] == ["stack"]


def test_a_colour_file_is_shown_in_its_colours_and_all_are_used(editor, viewer, tmp_path):
    pixels = np.random.default_rng(0).integers(90, 200, (20, 24, 3), np.uint8)
    tifffile.imwrite(tmp_path / "stain.tif", pixels, photometric="rgb")
    editor.projects.open(str(tmp_path / "stain.tif"))
    assert editor.settle().settings.channel == [0, 1, 2]
    for layer in viewer.layers:
        assert tuple(layer.contrast_limits) == (0, 255)
    shown = sum(
        np.asarray(each.data)[..., None] * each.colormap.colors[-1, :3] for each in viewer.layers
    )
    np.testing.assert_array_equal(shown, pixels)


def test_a_project_on_the_brightness_of_a_colour_file_is_taken_over(editor, tmp_path):
    pixels = (step((20, 24))[..., None] * (90, 150, 200)).astype(np.uint8)
    tifffile.imwrite(tmp_path / "stain.tif", pixels, photometric="rgb")
    with Segmentation(tmp_path / "stain.tif", project=tmp_path / "mine") as seg:
        seg.add_points([(8, 2)], 0)
        seg.add_points([(8, 20)], 1)
    editor.projects.open(str(tmp_path / "mine"))
    assert editor.settle().session.seg.project == tmp_path / "mine"
    np.testing.assert_array_equal(editor.result(), step((20, 24)))
