import shutil

import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from scipy import ndimage

from benchmarks import annotating
from brickwalk import BrickwalkError, Segmentation
from tests.volumes import Watched, assert_consistent, ball, dice, finest, noisy, three_balls

SHAPE = (48, 72, 140)
LEFT, RIGHT = ball(SHAPE, (24, 24, 56), 13), ball(SHAPE, (24, 24, 78), 13)
LONE, FAR = ball(SHAPE, (24, 56, 20), 10), ball(SHAPE, (20, 50, 125), 9)
IMAGE = noisy(LEFT | RIGHT | LONE | FAR, 0.05)
START = (5 * (LEFT | RIGHT) + 70_000 * LONE + 9 * FAR).astype(np.int32)


def started(labels, refine=False, image=IMAGE, **settings):
    seg = Segmentation(image, workers=1, **settings)
    seg.start_from(labels, refine)
    return seg


def test_with_no_seeds_the_result_is_exactly_the_labels(tmp_path):
    labels = np.random.default_rng(0).permutation(IMAGE.size).reshape(SHAPE) % 100_001
    image, lazy = Watched(IMAGE), Watched(labels)
    with started(lazy, image=image) as seg:
        image.seen[...] = lazy.seen[...] = False
        assert seg.update().solved == 0 and seg.status.up_to_date
        assert np.array_equal(seg.labels[0][3], labels[3]) and lazy.seen.sum() == labels[3].size
        assert np.array_equal(seg.labels[1], labels[1::2, 1::2, 1::2]) and not image.seen.any()
        assert [row["voxels"] for row in seg.measure()] == np.bincount(labels.flat).tolist()
        seg.export(tmp_path / "out.tif")
        assert np.array_equal(tifffile.imread(tmp_path / "out.tif"), labels)


@pytest.mark.parametrize("weights", ["auto", "ttest"])
def test_a_stroke_corrects_what_it_lies_on_and_nothing_far_away(weights):
    x = np.indices(SHAPE)[2]
    wrong = np.where(LONE & (x > 22) | FAR, 0, START)
    wrong[ball(SHAPE, (24, 40, 56), 6) & ~LEFT] = 5
    with started(wrong, weights=weights) as seg:
        for places, label, fixed in (
            ([(24, 54, 26), (24, 58, 26)], 70_000, x < 40),
            ([(24, 41, 54), (24, 41, 58)], 0, (x > 40) & (x < 100)),
            ([(20, 50, 122), (20, 50, 128)], 9, x > 100),
        ):
            before = finest(seg)
            seg.add_stroke(places, label, radius=1)
            seg.update()
            assert np.array_equal(finest(seg)[~fixed], before[~fixed])
            assert (finest(seg) != START)[fixed].sum() < 0.1 * (before != START)[fixed].sum()
        assert_consistent(seg)
        assert seg.undo() and seg.update().solved == 0
        assert np.array_equal(finest(seg), before)


def test_a_seed_reaches_only_so_far_and_every_seed_keeps_its_label():
    with started(np.ones(SHAPE, np.uint8), image=np.zeros(SHAPE)) as seg:
        seg.add_points([(24, 36, 40), (24, 36, 130)], 2)
        seg.add_points([(24, 36, 42)], 1)
        seg.add_stroke([(5, 5, 85)], 0, radius=2)
        seg.erase([(24, 36, 130)])
        seg.update()
        found = finest(seg)
    assert found[24, 36, [40, 42, 130]].tolist() == [2, 1, 1] and found[5, 5, 85] == 0
    assert (found[~ball(SHAPE, (5, 5, 85), 30), ...] != 0).all()


def test_a_stroke_moves_a_border_between_alike_objects_or_rubs_a_false_one_out():
    x = np.indices(SHAPE)[2]
    labels = np.where((START == 5) & (x > 60), 6, START) + 6 * ball(SHAPE, (24, 58, 90), 7)
    with started(labels) as seg:
        seg.add_stroke([(24, 24, 56), (24, 24, 64)], 5, radius=2)
        seg.add_points([(24, 58, 90)], 0)
        seg.update()
        assert min(dice(finest(seg) == 5, LEFT), dice(finest(seg) == 6, RIGHT)) > 0.9
        assert np.array_equal(finest(seg) > 0, START > 0)


def test_two_strokes_split_an_object_and_merge_joins_it_again():
    with started(START) as seg:
        seg.add_stroke([(24, 24, 50), (24, 24, 58)], 5, radius=1)
        seg.add_stroke([(24, 24, 76), (24, 24, 84)], 6, radius=1)
        seg.update()
        found = finest(seg)
        assert min(dice(found == 5, LEFT), dice(found == 6, RIGHT)) > 0.97
        assert np.array_equal(np.where(found == 6, 5, found), START)
        seg.merge(9, 5, 6)
        seg.merge(70_000, 9)
        seg.update()
        assert np.array_equal(finest(seg), 70_000 * (START > 0))
        assert [row["label"] for row in seg.measure()] == [0, 70_000]
        seg.undo()
        seg.remove_label(9)
        seg.update()
        assert np.array_equal(finest(seg), 70_000 * LONE)


def test_a_start_can_be_confined_and_locked():
    with started(START) as seg:
        seg.lock(9)
        seg.add_stroke([(20, 50, 125)], 5, radius=3)
        seg.confine(np.s_[:, :, :67])
        seg.update()
        assert np.array_equal(finest(seg), np.where(np.arange(140) < 67, START, 9 * FAR))
        with seg.edit():
            seg.merge(3, 5)
            seg.lock(3)
        seg.start_from(np.ones(SHAPE, bool))
        seg.confine(None)
        assert_consistent(seg)
        assert np.array_equal(finest(seg) == 9, FAR)
        assert np.array_equal(finest(seg) == 3, (START == 5) & (np.arange(140) < 67))


@pytest.mark.parametrize("plane", [np.s_[:], 24])
def test_refining_gives_the_images_borders(plane, tmp_path):
    image, truth = IMAGE[plane], START[plane]
    coarse = truth[(slice(None, None, 4),) * truth.ndim]
    with started(coarse, True, image, project=tmp_path) as seg:
        assert dice(finest(seg) > 0, truth > 0) < 0.9
        assert seg.update(region=(slice(9),) * truth.ndim).solved == 1
        assert truth.ndim == 2 or [seg.pending[0][0, 0, x] for x in (0, 100)] == [0, 1]
        seg.update()
        found = finest(seg)
        assert all(dice(found == n, truth == n) > 0.98 for n in (5, 9, 70_000))
    with Segmentation.open(tmp_path, image) as seg:
        assert np.array_equal(finest(seg), found) and seg.status.up_to_date
        assert not np.asarray(seg.pending[0]).any()


def test_refining_keeps_a_thin_part():
    truth = np.zeros((24, 24, 40), bool)
    truth[11:13, 11:13] = True
    with started(truth, True, noisy(truth, 0.05)) as seg:
        seg.update()
        assert dice(finest(seg) == 1, truth) > 0.95


@pytest.mark.parametrize("name", annotating.REFINED)
def test_refining_gains_on_real_volumes(data_dir, name):
    upsampled, refined = annotating.refining_dice(name)
    assert refined > upsampled


def test_a_file_is_placed_by_its_geometry(tmp_path):
    image, truth = three_balls()
    nibabel.save(nibabel.Nifti1Image(image.T, np.diag([2.0, 2, 2, 1])), tmp_path / "image.nii")
    affine = np.diag([-4.0, 4, 4, 1])
    affine[:3, 3] = 117, 1, 1
    coarse = truth[::2, ::2, ::2]
    nibabel.save(nibabel.Nifti1Image(coarse[..., ::-1].T, affine), tmp_path / "labels.nii")
    with started(tmp_path / "labels.nii", image=tmp_path / "image.nii") as seg:
        assert np.array_equal(
            finest(seg), ndimage.zoom(coarse, 2, order=0, grid_mode=True, mode="nearest")[:45]
        )


def test_a_file_is_recognised_found_again_and_never_replaced(tmp_path):
    study, project = tmp_path / "a", tmp_path / "a" / "project"
    zarr.create_array(study / "labels.zarr", data=START, chunks=(16, 32, 32))
    with started(study / "labels.zarr", project=project) as seg:
        seg.merge(5, 9)
        seg.add_stroke([(24, 56, 20)], 3, radius=2)
        seg.update()
        expected = finest(seg)
        with pytest.raises(BrickwalkError):
            seg.export(study / "labels.zarr", overwrite=True)
    study = study.rename(tmp_path / "b")
    project = study / "project"
    with Segmentation.open(project, IMAGE) as seg:
        assert np.array_equal(finest(seg), expected) and seg.update().solved == 0
    shutil.move(study / "labels.zarr", moved := tmp_path / "moved.zarr")
    with pytest.raises(BrickwalkError, match="starts from is missing"):
        Segmentation.open(project, IMAGE)
    with Segmentation.open(project, IMAGE, start_from=moved) as seg:
        seg.lock(5)
        assert np.array_equal(finest(seg), expected)
    zarr.open_array(moved)[0] = 1
    with pytest.raises(BrickwalkError, match="starts from has changed"):
        Segmentation.open(project, IMAGE)
    with Segmentation.open(project, IMAGE, start_from=False) as seg:
        assert np.array_equal(finest(seg), 5 * (expected == 5))


def test_an_array_is_copied_and_a_lazy_one_is_asked_for_again(tmp_path):
    labels = START.copy()
    with started(labels, project=tmp_path) as seg:
        labels[...] = 0
        seg.start_from(seg.labels)
    with Segmentation.open(tmp_path, IMAGE) as seg:
        assert np.array_equal(finest(seg), START)
        seg.start_from(Watched(LONE))
    with pytest.raises(BrickwalkError, match="lazy array"):
        Segmentation.open(tmp_path, IMAGE)
    with Segmentation.open(tmp_path, IMAGE, start_from=Watched(LONE)) as seg:
        assert np.array_equal(finest(seg), LONE)
        assert seg.undo() and np.array_equal(finest(seg), START)


@pytest.mark.parametrize(
    ("labels", "cause"),
    [(-START, "whole number"), (IMAGE, "whole number"), (START[0], "cannot be placed"), (7, "int")],
)
def test_bad_labels_are_refused(labels, cause):
    with Segmentation(IMAGE) as seg:
        with pytest.raises(BrickwalkError, match=cause):
            seg.start_from(labels)
        assert not seg.status.can_undo
