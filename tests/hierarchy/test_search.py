"""`similar="on"`, from the seeds to the labels."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from brickwalk import Segmentation
from brickwalk.hierarchy.weighting import Weighting
from brickwalk.priors.similar.features import Features
from tests.volumes import ball, dice, finest, noisy

SHAPE = (28, 56, 56)
CENTRES = list(product([14], (10, 28, 46), (10, 28, 46)))
BALLS = [ball(SHAPE, centre, 6) for centre in CENTRES]
TRUTH = np.any(BALLS, axis=0)
IMAGE = noisy(TRUTH, 0.05)
BETWEEN = [(14, 19, 2), (14, 19, 53)]


def searching(image=IMAGE, **more):
    more = {"weights": "local", "brick_size": 16, "workers": 1} | more
    made = Segmentation(image, similar="on", **more)
    made.add_stroke(BETWEEN, 0)
    return made


def across(number):
    z, y, x = CENTRES[number]
    return [(z, y, x - 4), (z, y, x + 4)]


def found(image, strokes, **more):
    """`strokes` gives the label for some of the balls."""
    with searching(image, **more) as made:
        for number, label in strokes.items():
            made.add_stroke(across(number), label)
        made.update()
        return finest(made)


def assert_balls_are(labels, expected):
    assert [np.unique(labels[own & (labels > 0)]).tolist() for own in BALLS] == [
        [label] * (label > 0) for label in expected
    ]
    assert dice(labels > 0, np.any([b for b, n in zip(BALLS, expected, strict=True) if n], 0)) > 0.9


@pytest.mark.parametrize("weights", ["auto", "local", "ttest", "grady"])
def test_one_stroke_finds_every_object(weights):
    assert dice(found(IMAGE, {0: 1}, weights=weights) == 1, TRUTH) > 0.97


def test_objects_that_differ_in_texture_alone_are_found():
    image = np.random.default_rng(0).standard_normal(SHAPE, np.float32) * np.where(TRUTH, 4, 1)
    assert dice(found(image, {0: 1, 4: 1}) == 1, TRUTH) > 0.75


def test_every_channel_counts_and_noise_or_a_copy_does_no_harm():
    shared, noise = 5 * np.random.default_rng(1).standard_normal((2, *SHAPE), np.float32)
    image = np.stack([noise, shared + IMAGE, shared, shared])
    assert dice(found(image, {0: 1}, channel="all") == 1, TRUTH) > 0.95


def test_a_flat_image_is_searched():
    with Segmentation(np.tile(IMAGE[14], (3, 3)), similar="on", brick_size=8) as made:
        made.add_stroke(np.array(BETWEEN)[:, 1:], 0)
        made.add_stroke(np.array(across(0))[:, 1:], 1)
        made.update()
        assert dice(finest(made) == 1, np.tile(TRUTH[14], (3, 3))) > 0.95


def test_labels_that_look_alike_are_one_kind():
    labels = found(IMAGE, {0: 5, 1: 2, 4: 9, 8: 70000})
    assert_balls_are(labels, [5, 2, 2, 2, 9, 2, 2, 2, 70000])


def test_touching_objects_of_one_kind_keep_their_labels():
    left, right = ball(SHAPE, (14, 38, 18), 10), ball(SHAPE, (14, 38, 37), 10)
    with searching(noisy(left | right | BALLS[0], 0.05)) as made:
        made.add_stroke([(14, 33, 18), (14, 43, 18)], 1)
        made.add_stroke([(14, 33, 37), (14, 43, 37)], 2)
        made.update()
        assert dice(finest(made) == 1, left | BALLS[0]) > 0.95
        assert dice(finest(made) == 2, right) > 0.95


@pytest.mark.parametrize("other", [-0.8, 0.6], ids=["dark", "brighter"])
def test_each_kind_finds_its_own(other):
    image = IMAGE + other * np.any(BALLS[5:], axis=0)
    labels = found(image, {0: 1, 1: 4, 8: 3})
    inner = [np.unique(labels[ndimage.binary_erosion(own)]).tolist() for own in BALLS]
    assert inner == [[1], [4], [1], [1], [1], [3], [3], [3], [3]]


def test_a_correction_on_one_false_object_removes_its_like():
    image = IMAGE - 0.08 * np.any(BALLS[5:], axis=0)
    assert_balls_are(found(image, {0: 1}), [1] * 9)
    corrected = found(image, {0: 1, 8: 0})
    assert_allclose([corrected[own].mean() for own in BALLS], [1] * 5 + [0] * 4, atol=0.02)


@pytest.mark.parametrize("labels", [(1, 2), (3, 3)])
def test_with_no_background_label_the_labels_share_the_volume(labels):
    with Segmentation(IMAGE, similar="on", weights="local", brick_size=16) as made:
        made.add_stroke(across(0), labels[0])
        made.add_stroke(across(8), labels[1])
        made.add_stroke(BETWEEN, 7)
        made.update()
        assert set(np.unique(finest(made))) == {*labels, 7}
        assert dice(finest(made) != 7, TRUTH) > 0.9


def test_an_object_too_small_for_the_coarse_levels_is_found():
    shape = (96, 96, 96)
    seeded, other = ball(shape, (20, 20, 20), 2), ball(shape, (80, 80, 80), 2)
    image = noisy(seeded | other, 0.03)
    with Segmentation(image, similar="on", weights="local", brick_size=15) as made:
        made.add_stroke([(20, 20, 19), (20, 20, 21)], 1)
        made.add_stroke([(20, 26, 10), (20, 26, 30)], 0)
        assert made.update().solved < 7**3 / 4
        assert dice(finest(made) == 1, seeded | other) > 0.9
        assert made.measure()[1]["voxels"] == np.count_nonzero(finest(made))


def test_only_the_seeded_voxels_count():
    voxels = [(14, 10, x) for x in range(6, 15)]
    with searching() as drawn, searching() as clicked:
        drawn.add_stroke([(14, 10, 6), (14, 10, 20)], 1)
        drawn.erase([(14, 10, 15), (14, 10, 20)])
        clicked.add_points(voxels[4:][::-1], 1)
        clicked.add_points(voxels[:6], 1)
        for made in (drawn, clicked):
            made.update()
        assert_array_equal(drawn.probability(1)[0][:], clicked.probability(1)[0][:])


@settings(max_examples=6)
@given(
    st.lists(
        st.tuples(st.integers(1, 8), st.integers(0, 3), st.integers(0, 3)), min_size=2, max_size=4
    )
)
def test_any_history_equals_a_fresh_solve(steps):
    image = IMAGE - 0.8 * np.any(BALLS[6:], axis=0)
    with searching(image, t_inc=0) as made, searching(image) as fresh:
        for each in (made, fresh):
            each.add_stroke(across(0), 1)
        for number, label, then in steps:
            made.add_stroke(across(number), label)
            made.update(region=np.s_[14, :9, :9] if then == 1 else None)
            if then == 2:
                made.undo()
            else:
                fresh.add_stroke(across(number), label)
        for each in (made, fresh):
            each.update()
        assert_array_equal(finest(made), finest(fresh))
        assert_allclose(made.probability(1)[0][:], fresh.probability(1)[0][:], atol=1e-3)


def test_the_view_is_final_before_the_rest_is_looked_at():
    view = np.s_[14, 40:48, 40:48]
    with searching(brick_size=8) as made:
        made.add_stroke(across(0), 1)
        part = made.update(region=view)
        seen = made.labels[0][view]
        assert part.solved < made.update().solved / 3
        assert_array_equal(seen, finest(made)[view])
        assert dice(seen == 1, TRUTH[view]) > 0.9


def test_a_stroke_that_teaches_little_reuses_bricks_and_features(monkeypatch):
    with searching() as made:
        for number in range(9):
            made.add_stroke(across(number), 1, radius=2)
        first = made.update()
        asked, planes = [], Features.planes
        monkeypatch.setattr(Features, "planes", lambda *it: asked.append(it[2]) or planes(*it))
        made.add_points([(14, 13, 10)], 1)
        assert made.update().solved < first.solved / 3
        assert max(box.size for box in asked) <= 8  # only around the new voxel
        reused = finest(made)
        made.configure(t_inc=0)
        made.add_points([(14, 13, 10)], 1)
        assert made.update().solved > first.solved / 2
        assert np.mean(finest(made) != reused) < 1e-4


def test_bricks_that_the_evidence_decides_need_no_weights(monkeypatch):
    boxes, weights = [], Weighting.weights

    def noting(self, level, box, *rest, **options):
        boxes.extend([box] if level == 0 else ())
        return weights(self, level, box, *rest, **options)

    monkeypatch.setattr(Weighting, "weights", noting)
    assert dice(found(noisy(BALLS[0], 0.05), {0: 1}) == 1, BALLS[0]) > 0.97
    assert 0 < len(boxes) <= 8  # of 32


def test_a_mask_and_a_locked_label_are_walls():
    image, mask = IMAGE - 0.8 * np.any(BALLS[6:], axis=0), np.ones(SHAPE, bool)
    mask[:, :19, 19:37] = False
    with searching(image) as made:
        made.add_stroke(across(8), 3)
        made.add_stroke(across(0), 1)
        made.lock(3)
        locked = finest(made) == 3
        made.confine(mask)
        made.add_stroke(across(4), 2)
        made.update()
        assert_balls_are(finest(made), [1, 0, 1, 1, 2, 1, 3, 3, 3])
        assert_array_equal(finest(made) == 3, locked)


def test_a_project_resumes_and_reopens(tmp_path):
    with searching(project=tmp_path / "work") as made:
        made.add_stroke(across(0), 1)
        part = made.update(region=np.s_[14, :9, :9])
    with Segmentation.open(tmp_path / "work", image=IMAGE) as made:
        assert made.update().reused == part.solved
    with Segmentation.open(tmp_path / "work", image=IMAGE) as made:
        assert made.update().solved == 0
        assert_array_equal(finest(made), found(IMAGE, {0: 1}))


@pytest.mark.parametrize("shape", [(1, 1, 2), (2, 2, 2), (1, 9, 1), (9, 9, 9)])
def test_tiny_and_constant_images_keep_their_seeds(shape):
    last = tuple(size - 1 for size in shape)
    with Segmentation(np.ones(shape, np.uint8), similar="on") as made:
        made.add_points([(0, 0, 0)], 0)
        made.add_points([last], 1)
        made.update()
        assert (finest(made)[0, 0, 0], finest(made)[last]) == (0, 1)
        made.erase([last])
        made.update()
        assert not finest(made).any()
        made.erase([(0, 0, 0)])
        made.update()
        assert not finest(made).any()


def test_a_cache_too_small_for_all_features_still_spares_some(monkeypatch):
    made, planes = [], Features.planes
    monkeypatch.setattr(Features, "planes", lambda *given: made.append(given[2]) or planes(*given))
    image = np.random.default_rng(0).normal(0, 0.1, (1, 1024, 1024))
    image[:, 40:80, 40:80] += 1
    with Segmentation(image, similar="on", memory="16MB", workers=1) as seg:
        seg.add_points([(0, 20, 20)], 0)
        counts = []
        for x in (50, 60):
            seg.add_points([(0, 60, x)], 1)
            made.clear()
            seg.update()
            counts.append(sum(box.size >= 128**2 for box in made))
    assert counts[1] < 0.9 * counts[0]
