import numpy as np
import pytest
import tifffile
import zarr
from napari.layers import Labels
from napari.layers._source import layer_source

from brickwalk import BrickwalkError, Segmentation
from brickwalk.io.convert import convert
from brickwalk.plugin import reader
from brickwalk.plugin.writer import write_labels
from tests.plugin.support import LEFT, RIGHT, full_resolution, step

PLUGIN = "napari-brickwalk"


@pytest.fixture
def movie(tmp_path):
    """Three time points of two channels. The edge lies at x = 4 + time + 4 * channel."""
    edges = 4 + np.arange(3)[:, None] + 4 * np.arange(2)
    voxels = np.broadcast_to(np.arange(16) >= edges[..., None, None, None], (3, 2, 16, 16, 16))
    path = tmp_path / "movie.ome.tif"
    metadata = {"axes": "TCZYX", "PhysicalSizeZ": 2, "PhysicalSizeY": 1, "PhysicalSizeX": 1}
    tifffile.imwrite(path, voxels.astype(np.uint8), metadata=metadata)
    return path, voxels


def seed(seg):
    seg.add_points([LEFT], 0)
    seg.add_points([RIGHT], 1)


def test_only_images_and_projects_are_claimed(tmp_path):
    (tmp_path / "notes.txt").write_text("no image")
    assert reader.get_reader(str(tmp_path)) is None
    assert reader.get_reader(str(tmp_path / "notes.txt")) is None


def test_channels_become_layers_and_time_a_slider(editor, viewer, movie):
    path, voxels = movie
    layers = viewer.open(path, plugin=PLUGIN)[::-1]  # from the top
    for channel, layer in enumerate(layers):
        np.testing.assert_array_equal(np.asarray(layer.data), voxels[:, channel])
        assert layer.scale.tolist() == [1, 2, 1, 1]
    editor.settle()
    editor.image.pick(layers[1])
    editor.image.pick_index(0, 2)
    editor.settle()
    editor.controller.edit(seed)
    np.testing.assert_array_equal(editor.result(), voxels[2, 1])


def test_a_project_shows_its_result_and_the_widget_takes_it_over(editor, viewer, movie, tmp_path):
    path, voxels = movie
    with Segmentation(path, project=tmp_path / "mine", channel=1, timepoint=2) as seg:
        seed(seg)
        seg.update()
    *_, shown = viewer.open(tmp_path / "mine", plugin=PLUGIN)
    np.testing.assert_array_equal(full_resolution(shown), voxels[2, 1])
    np.testing.assert_array_equal(editor.result(), voxels[2, 1])
    assert shown not in viewer.layers
    assert editor.state.session.seg.project == tmp_path / "mine"
    assert editor.state.report.solved == 0


def test_opening_a_project_brings_its_image(editor, viewer, tmp_path):
    tifffile.imwrite(tmp_path / "step.tif", step(), photometric="minisblack")
    with Segmentation(tmp_path / "step.tif", project=tmp_path / "mine") as seg:
        seed(seg)
    viewer.add_image(np.ones((4, 8, 8)))
    editor.settle()
    editor.projects.open(str(tmp_path / "missing"))
    editor.projects.open(str(tmp_path / "mine"))
    np.testing.assert_array_equal(editor.result(), step())
    assert editor.projects.refused[1] == str(tmp_path / "missing")


def test_a_layer_from_napari_ome_zarr_is_traced_to_its_file(editor, viewer, movie, tmp_path):
    path, voxels = movie
    store = str(tmp_path / "movie.zarr")
    convert(path, store)
    with layer_source(path=store):
        reader.add_layers(
            viewer, pytest.importorskip("napari_ome_zarr").napari_get_reader(store)(store)
        )
    editor.settle()
    editor.controller.edit(seed)
    np.testing.assert_array_equal(editor.result(), voxels[1, 1])
    seg = editor.state.session.seg
    assert (seg.image.location, seg.settings.channel, seg.settings.timepoint) == (store, 1, 1)


def test_a_project_on_an_array_from_a_file_finds_that_file_again(editor, viewer, tmp_path):
    tifffile.imwrite(tmp_path / "step.tif", step(), photometric="minisblack")
    viewer.open(tmp_path / "step.tif", scale=(3, 1, 1))
    editor.settle()
    editor.controller.edit(seed)
    editor.controller.save_as(tmp_path / "mine")
    editor.settle()
    viewer.layers.clear()
    editor.settle()
    with Segmentation.open(tmp_path / "mine") as seg:
        assert seg.update().solved == 0
        assert [row["volume"] for row in seg.measure()] == [3 * 2048] * 2


def test_a_huge_file_without_levels_gets_a_small_one_for_3d(tmp_path):
    array = zarr.create_array(
        tmp_path / "huge.zarr", shape=(2048,) * 3, chunks=(32,) * 3, dtype="u1"
    )
    array[1000, 1000, 1000] = 7
    ((levels, look, _),) = reader.read(str(tmp_path / "huge.zarr"))
    assert look["multiscale"]
    assert levels[-1].size <= 2**22
    assert np.asarray(levels[0][:, 999:1001, 1000:1001][1000]).tolist() == [[0], [7]]
    assert np.asarray(levels[-1][5]).shape == levels[-1].shape[1:]


@pytest.mark.parametrize("name", ["out.zarr", "out.tif", "out.nii.gz", "out.nrrd"])
def test_the_writer_saves_any_labels_at_full_resolution(tmp_path, monkeypatch, name):
    monkeypatch.setattr("brickwalk.plugin.writer.QApplication.instance", lambda: None)
    labels = (300 * step((50, 52, 54))).astype(np.int32)
    data, look, _ = Labels([labels, labels[::2, ::2, ::2]], scale=(2, 1, 1)).as_layer_data_tuple()
    (path,) = write_labels(str(tmp_path / name), data, look)
    with Segmentation(path) as written:
        finest = written.image.levels[0]
        np.testing.assert_array_equal(finest.blocks.read(written.levels[0].box), labels)
        assert finest.geometry.spacing == (2, 1, 1)
    with pytest.raises(BrickwalkError, match="already exists"):
        write_labels(path, data, look)
