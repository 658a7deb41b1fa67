import csv
from functools import partial

import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from brickwalk import Segmentation
from brickwalk.errors import ExportError
from brickwalk.hierarchy.measure import measure
from brickwalk.io.convert import convert
from brickwalk.io.export import occupancy
from brickwalk.io.export.objects import split
from brickwalk.io.images import open_image
from brickwalk.progress import ignore_progress
from brickwalk.seeds.styles import LabelStyle
from brickwalk.volume.box import Box
from tests.io.results import Patchwork, blank_image, blobs, write
from tests.volumes import SMALL_BRICKS, finest, seed_balls, three_balls

LABELS = blobs((70, 40, 135), (0, 0, 1, 300))


def labelled_by_scipy(labels, only=None):
    objects = np.zeros(labels.shape, np.int64)
    for label in [only] if only else np.unique(labels[labels > 0]):
        found = ndimage.label(labels == label)[0]
        objects[found > 0] = found[found > 0] + objects.max()
    return objects


def assert_measured(rows, labels):
    objects = labelled_by_scipy(labels)
    assert [row["object"] for row in rows] == list(range(1, objects.max() + 1))
    for row, window in zip(rows, ndimage.find_objects(objects), strict=True):
        inside, start = objects[window] == row["object"], [side.start for side in window]
        assert (row["label"], row["voxels"]) == (labels[window][inside][0], inside.sum())
        assert row["bbox"] == (*start, *(side.stop for side in window))
        assert np.allclose(row["centroid"], np.argwhere(inside).mean(axis=0) + start)


@settings(max_examples=30)
@given(
    st.tuples(st.sampled_from([1, 9, 17]), st.integers(1, 50), st.integers(20, 70)),
    st.sampled_from([(0,), (0, 1), (0, 0, 1), (1, 2), (0, 1, 1, 70000)]),
    st.sampled_from([1, 3, 32]),
    st.integers(0, 99),
)
def test_objects_are_those_that_scipy_finds(tmp_path_factory, shape, values, grain, seed):
    coarse = np.random.default_rng(seed).choice(values, shape).astype(np.uint32)
    labels = coarse[np.ix_(*(np.arange(size) // grain for size in shape))]
    expected, folder = labelled_by_scipy(labels), tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(occupancy, "SIDE", 8)
        with split(Patchwork(labels), folder, ignore_progress, 2) as objects:
            assert np.array_equal(objects.labels(0, Box.of(shape)), expected)
            assert objects.label_values == tuple(range(expected.max() + 1))
            for box, number in objects.partition(Box.of(shape)):
                assert number is None or (expected[box.slices] == number).all()


def test_coarse_levels_sample_the_objects(tmp_path):
    with split(Patchwork(LABELS), tmp_path, ignore_progress, 1) as objects:
        coarse = objects.labels(1, objects.levels[1].box)
    assert np.array_equal(coarse, labelled_by_scipy(LABELS)[::2, ::2, ::2])


@pytest.mark.parametrize("label", [None, 300])
@pytest.mark.parametrize(
    "name, read",
    [
        ("a.zarr", lambda path: zarr.open_array(path / "labels/segmentation/0", mode="r")[:]),
        ("a.tif", tifffile.imread),
        ("a.nii.gz", lambda path: np.asarray(nibabel.load(path).dataobj).T),
    ],
)
def test_volumes_hold_the_objects(tmp_path, name, read, label):
    path = write(tmp_path / name, LABELS, objects=True, label=label)
    assert np.array_equal(read(path), labelled_by_scipy(LABELS, label))
    assert list(tmp_path.iterdir()) == [path]


def test_objects_go_into_an_image_that_has_no_labels_yet(tmp_path):
    convert(LABELS, tmp_path / "image.zarr")
    image = open_image(tmp_path / "image.zarr")
    path = write(tmp_path / "image.zarr/labels/each", LABELS, image, objects=True)
    assert np.array_equal(zarr.open_array(path / "0", mode="r")[:], labelled_by_scipy(LABELS))


def test_tables_and_meshes_name_each_object_after_its_label(tmp_path):
    labels = np.zeros((4, 4, 9), np.uint8)
    labels[1:3, 1:3, [1, 4, 7]] = 7, 2, 7
    options = {"styles": {7: LabelStyle("=islet", "#000000")}, "objects": True}
    measuring = partial(measure, image=blank_image(labels.shape))
    table = write(tmp_path / "a.csv", labels, measure=measuring, **options).read_text("utf-8")
    assert [row[:4] for row in csv.reader(table.splitlines())] == [
        ["object", "label", "name", "voxels"],
        ["1", "2", "label 2, object 1", "4"],
        ["2", "7", "'=islet, object 2", "4"],
        ["3", "7", "'=islet, object 3", "4"],
    ]
    mesh = write(tmp_path / "a.obj", labels, label=7, **options).read_text("utf-8").splitlines()
    assert [line for line in mesh if line[0] == "o"] == [
        "o 1__islet_object_1",
        "o 2__islet_object_2",
    ]


def test_a_huge_volume_is_read_only_where_it_has_objects(tmp_path):
    small, start = LABELS[:30, :30, :30], (50_000, 60_010, 70_000)
    huge = Patchwork(small, (100_000,) * 3, start)
    path = write(tmp_path / "a.zarr", huge, objects=True)
    found = zarr.open_array(path / "labels/segmentation/0", mode="r")[huge.place.slices]
    assert np.array_equal(found, labelled_by_scipy(small)) and huge.voxels_read < 10 * 64**3


def test_a_solved_label_is_measured_object_by_object():
    with Segmentation(three_balls()[0], **SMALL_BRICKS) as seg:
        assert seg.measure(finish=False, objects=True) == []
        seed_balls(seg, (1, 5, 1))
        rows = seg.measure(objects=True)
        assert [row["label"] for row in rows] == [1, 1, 5]
        assert_measured(rows, finest(seg))


@pytest.mark.parametrize(
    "name, options, message",
    [
        ("a.zarr", {"probabilities": True}, "belong to labels"),
        ("a.seeds.csv", {}, "belong to labels"),
        ("a.tif", {"label": 0}, "no label 0"),
        ("a.tif", {"label": 2}, "no label 2"),
        ("a.tif", {"objects": 300}, "True or False"),
    ],
)
def test_what_cannot_be_split_is_refused(tmp_path, name, options, message):
    with pytest.raises(ExportError, match=message):
        write(tmp_path / name, LABELS, **{"objects": True, **options})
    assert not list(tmp_path.iterdir())
