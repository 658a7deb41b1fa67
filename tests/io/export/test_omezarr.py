import importlib.metadata
import json
import pickle

import numpy as np
import ome_zarr_models.v04
import ome_zarr_models.v05
import pytest
import yaozarrs
import zarr
from napari.utils.transforms import Affine
from napari_ome_zarr import napari_get_reader
from packaging.version import Version

from brickwalk.errors import ExportError
from brickwalk.io.images import open_image
from tests.io.results import MICROSCOPE, Patchwork, blank_image, blobs, contents, write

# It makes a layer of each channel, and leaves out the scale that an image's levels share.
NEWER_READER = Version(importlib.metadata.version("napari-ome-zarr")) >= Version("0.11")
VERSIONS = pytest.mark.parametrize("version", ["0.4", "0.5"])


def validate(path, version, kind="Image"):
    yaozarrs.validate_zarr_store(str(path))
    models = ome_zarr_models.v04 if version == "0.4" else ome_zarr_models.v05
    return getattr(models, kind).from_zarr(zarr.open_group(path, mode="r"))


def ome(group):
    return group.attrs.get("ome") or group.attrs.asdict()


def levels(path):
    group = zarr.open_group(path, mode="r")
    return [group[dataset["path"]] for dataset in ome(group)["multiscales"][0]["datasets"]]


def write_image(path, version, shapes, scales, axes="zyx", consolidated=False):
    """An OME-Zarr made without our writer, with a stage origin and a scale for the whole group."""
    group = zarr.open_group(path, mode="w", zarr_format=2 if version == "0.4" else 3)
    datasets = []
    for number, (shape, scale) in enumerate(zip(shapes, scales, strict=True)):
        names = None if version == "0.4" else list(axes)
        group.create_array(f"s{number}", shape=shape, dtype="u1", dimension_names=names)[:] = 7
        origin = [5.0 * (axis in "zyx") for axis in axes]
        steps = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": origin}]
        datasets.append({"path": f"s{number}", "coordinateTransformations": steps})
    kinds = {"t": {"type": "time"}, "c": {"type": "channel"}}
    space = {"type": "space", "unit": "micrometer"}
    pyramid = {
        "axes": [{"name": axis, **kinds.get(axis, space)} for axis in axes],
        "datasets": datasets,
        "coordinateTransformations": [
            {"type": "scale", "scale": [3.0 if axis == "z" else 1.0 for axis in axes]}
        ],
    }
    if version == "0.4":
        group.attrs["multiscales"] = [{"version": version, **pyramid}]
    else:
        group.attrs["ome"] = {"version": version, "multiscales": [pyramid]}
    if consolidated:
        zarr.consolidate_metadata(path)
    return path


@VERSIONS
@pytest.mark.parametrize("shape", [(70, 66, 131), (600, 530), (1, 16, 16)])
def test_both_validators_pass_and_zarr_reads_the_same(tmp_path, version, shape):
    labels = blobs(shape, (0, 7, 300))
    image = blank_image(shape, MICROSCOPE)
    out = write(tmp_path / "out.zarr", labels, image, version=version, probabilities=True)

    validate(out, version)
    validate(out / "labels/segmentation", version, "ImageLabel")
    validate(out / "probabilities/300", version)
    root = zarr.open_group(out, mode="r")
    assert root.metadata.zarr_format == (2 if version == "0.4" else 3)
    np.testing.assert_array_equal(root["labels/segmentation/0"], labels, strict=True)
    maps = np.stack([root[f"probabilities/{label}/0"] for label in (0, 7, 300)])
    np.testing.assert_array_equal(np.array([0, 7, 300])[maps.argmax(axis=0)], labels)
    np.testing.assert_allclose(maps.sum(axis=0), 1)
    colors = ome(root["labels/segmentation"])["image-label"]["colors"]
    assert [color["label-value"] for color in colors] == [0, 7, 300]


@VERSIONS
def test_napari_ome_zarr_lays_the_labels_on_the_image(tmp_path, version):
    shapes, scales = [(2, 20, 30, 40), (2, 20, 15, 20)], [[1, 2, 0.5, 0.5], [1, 2, 1, 1]]
    source = write_image(tmp_path / "image.zarr", version, shapes, scales, "czyx", True)
    image, labels = open_image(source, channel=0), blobs((20, 30, 40))
    write(tmp_path / "out.zarr", labels, image, version=version)
    write(source / "labels/cells", labels, image)

    *channels, inside = napari_get_reader(str(source))(str(source))
    assert [kind for *_, kind in channels] == ["image"] * (2 if NEWER_READER else 1)
    placed = channels[0][1]
    *_, alone = napari_get_reader(str(tmp_path / "out.zarr"))(str(tmp_path / "out.zarr"))
    for data, metadata, kind in (inside, alone):
        assert kind == "labels"
        assert [level.shape for level in data] == [shape[1:] for shape in shapes]
        np.testing.assert_array_equal(data[0], labels)
        assert metadata["units"] == placed["units"]
        matrices = (each.get("affine", Affine(ndim=3)).affine_matrix for each in (metadata, placed))
        np.testing.assert_allclose(*matrices)
    assert inside[1]["scale"] == placed["scale"] == [2 if NEWER_READER else 6, 0.5, 0.5]
    assert alone[1]["scale"] == [6, 0.5, 0.5]
    (pyramid,) = ome(zarr.open_group(source / "labels/cells", mode="r"))["multiscales"]
    assert pyramid["coordinateTransformations"] == [{"type": "scale", "scale": [3, 1, 1]}]


@pytest.mark.parametrize("times", [1, 4])
@pytest.mark.parametrize(
    "factors, rounding",
    [((2, 2, 2), np.floor), ((2, 2, 2), np.ceil), ((1, 2, 2), np.floor), ((1, 2.056, 3), np.floor)],
)
def test_labels_line_up_at_each_of_the_images_levels(tmp_path, factors, rounding, times):
    shape = (17 * times, 35 * times, 37 * times)
    scales = [np.power(factors, level, dtype=float) for level in range(3)]
    shapes = [tuple(rounding(shape / scale).astype(int).tolist()) for scale in scales]
    source = write_image(tmp_path / "image.zarr", "0.4", shapes, [s.tolist() for s in scales])
    labels = blobs(shape, (0, 1, 9))
    labels[:, : shape[1] // 2] = 0
    image = open_image(source)
    write(tmp_path / "out.zarr", labels, image)
    write(source / "labels/cells", labels, image)

    for path in (tmp_path / "out.zarr/labels/segmentation", source / "labels/cells"):
        for level, size, scale in zip(levels(path), shapes, scales, strict=True):
            nearest = [
                (np.arange(n) * s + 0.5).astype(int) for n, s in zip(size, scale, strict=True)
            ]
            np.testing.assert_array_equal(level, labels[np.ix_(*nearest)])


def test_labels_that_meet_at_an_odd_x_are_never_blended(tmp_path):
    labels = np.full((130, 130, 130), 1, np.uint8)
    labels[..., 67:] = 9
    written = levels(write(tmp_path / "out.zarr", labels) / "labels/segmentation")
    assert len(written) == 3
    assert all(np.unique(level).tolist() == [1, 9] for level in written)


@pytest.mark.parametrize("background", [0, 5])
def test_the_background_of_a_huge_volume_is_never_visited(tmp_path, background, monkeypatch):
    monkeypatch.setattr("brickwalk.io.export.omezarr.DENSE_PROBABILITIES", 2**20)
    patch = blobs((40, 40, 40), (background, 1))
    result = Patchwork(patch, (8192, 8192, 8192), (4000, 4090, 50), background)
    out = write(tmp_path / "out.zarr", result, probabilities=True)

    assert result.voxels_read < 100 * 64**3
    finest, half, *_ = levels(out / "labels/segmentation")
    np.testing.assert_array_equal(finest[result.place.slices], patch)
    np.testing.assert_array_equal(half[2000:2020, 2045:2065, 25:45], patch[1::2, 1::2, 1::2])
    assert finest[0, 0, 0] == finest[3999, 4090, 50] == background
    shares = levels(out / f"probabilities/{background}")
    np.testing.assert_array_equal(shares[0][result.place.slices] > 0.5, patch == background)
    assert (shares[0][0, 0, 0], shares[-1][0, 0, 0]) == (1, 0.75)


def test_tasks_for_a_cluster_can_be_pickled_and_answered_in_any_order(tmp_path):
    def run(function, tasks):
        sent = [pickle.loads(pickle.dumps((function, task))) for task in tasks]
        assert len(sent) > 1
        return (function(task) for function, task in reversed(sent))

    labels = blobs((70, 130, 130))
    out = write(tmp_path / "out.zarr", labels, run=run)
    np.testing.assert_array_equal(levels(out)[0], labels)


@VERSIONS
@pytest.mark.parametrize("consolidated", [False, True])
def test_adding_labels_keeps_the_image_and_its_other_labels(tmp_path, version, consolidated):
    shapes, scales = [(1, 1, 8, 9, 10)], [[1, 1, 1, 1, 1]]
    source = write_image(tmp_path / "a.zarr", version, shapes, scales, "tczyx", consolidated)
    voxels, image, labels = contents(source / "s0"), open_image(source), blobs((8, 9, 10))
    write(source / "labels/first", labels, image)
    write(source / "labels/second", labels, image, probabilities=True)
    with pytest.raises(ExportError, match="already exists"):
        write(source / "labels/second", labels, image)
    write(source / "labels/second", labels + 1, image, overwrite=True)

    validate(source, version)
    root = zarr.open_group(source, mode="r", use_consolidated=consolidated)
    assert ome(root["labels"])["labels"] == ["first", "second"]
    np.testing.assert_array_equal(root["labels/first/0"], labels)
    np.testing.assert_array_equal(root["labels/second/0"], labels + 1)
    assert "probabilities" not in root["labels/second"]
    assert contents(source / "s0") == voxels


def test_added_labels_take_the_images_axis_order(tmp_path):
    source = write_image(tmp_path / "a.zarr", "0.4", [(1, 70, 9, 8)], [[1, 1, 2, 3]], "cxyz")
    labels = blobs((8, 9, 70))
    write(source / "labels/cells", labels, open_image(source))
    np.testing.assert_array_equal(levels(source / "labels/cells")[0], labels.T)
    pyramid = json.loads((source / "labels/cells/.zattrs").read_text())["multiscales"][0]
    assert pyramid["datasets"][0]["coordinateTransformations"][0]["scale"] == [1, 2, 3]


def test_added_labels_take_the_images_names_for_its_axes(tmp_path):
    names = ["depth", "row", "column"]
    source = write_image(tmp_path / "a.zarr", "0.5", [(8, 9, 70)], [[1, 2, 3]], names)
    labels = blobs((8, 9, 70))
    write(source / "labels/cells", labels, open_image(source), probabilities=True)
    for part in ("labels/cells", "labels/cells/probabilities/1"):
        assert list(levels(source / part)[0].metadata.dimension_names) == names
    np.testing.assert_array_equal(levels(source / "labels/cells")[0], labels)


def test_labels_are_added_only_where_they_fit_and_replace_only_our_own(tmp_path):
    source = write_image(tmp_path / "a.zarr", "0.4", [(8, 9, 10)], [[1, 1, 1]])
    write_image(source / "labels/theirs", "0.4", [(8, 9, 10)], [[1, 1, 1]])
    image, labels = open_image(source), blobs((8, 9, 10))
    write(source / "labels/ours", labels, image)
    before = contents(tmp_path)

    with pytest.raises(ExportError, match="shape"):
        write(source / "labels/cells", blobs((8, 9, 11)))
    with pytest.raises(ExportError, match=r"is OME-Zarr 0\.4"):
        write(source / "labels/cells", labels, image, version="0.5")
    for metadata in (".zattrs", "zarr.json"):
        with pytest.raises(ExportError, match="inside the source image"):
            write(source / "labels" / metadata, labels, image, overwrite=True)
    with pytest.raises(ExportError, match="not an earlier export"):
        write(source / "labels/theirs", labels, image, overwrite=True)
    with pytest.raises(ExportError, match="is the source image"):
        write(source / "labels/ours", labels, open_image(source / "labels/ours"), overwrite=True)
    assert contents(tmp_path) == before


def test_a_failure_while_adding_labels_leaves_the_image_as_it_was(tmp_path):
    def interrupt(progress):
        if progress.done:
            raise KeyboardInterrupt

    source = write_image(tmp_path / "a.zarr", "0.5", [(8, 9, 10)], [[1, 1, 1]], consolidated=True)
    before = contents(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        write(source / "labels/cells", blobs((8, 9, 10)), open_image(source), on_progress=interrupt)
    assert contents(tmp_path) == before


@VERSIONS
def test_labels_of_a_time_series_lie_at_their_time_point(tmp_path, version):
    shapes, scales = [(3, 2, 20, 30, 40), (3, 2, 20, 15, 20)], [[5, 1, 2, 1, 1], [5, 1, 2, 2, 2]]
    source = write_image(tmp_path / "image.zarr", version, shapes, scales, "tczyx", True)
    image, labels = open_image(source, channel=0, timepoint=1), blobs((20, 30, 40))
    write(source / "labels/cells", labels, image, probabilities=True)
    validate(source, version)
    validate(source / "labels/cells", version, "ImageLabel")
    validate(source / "labels/cells/probabilities/1", version)
    finest, coarser = levels(source / "labels/cells")
    np.testing.assert_array_equal(finest, [0 * labels, labels, 0 * labels])
    assert coarser[:].any(axis=(1, 2, 3)).tolist() == [False, True, False]
    (pyramid,) = ome(zarr.open_group(source / "labels/cells", mode="r"))["multiscales"]
    assert pyramid["datasets"][1]["coordinateTransformations"][0]["scale"] == [5, 2, 2, 2]
    assert levels(write(tmp_path / "alone.zarr", labels, image))[0].shape == labels.shape


@VERSIONS
def test_labels_name_their_axes_as_the_image_does(tmp_path, version):
    source = write_image(tmp_path / "image.zarr", version, [(6, 7, 8)], [[1, 1, 1]], "ZYX")
    write(source / "labels/cells", blobs((6, 7, 8)), open_image(source), probabilities=True)
    validate(source / "labels/cells", version, "ImageLabel")
    validate(source / "labels/cells/probabilities/1", version)
    np.testing.assert_array_equal(levels(source / "labels/cells")[0], blobs((6, 7, 8)))
