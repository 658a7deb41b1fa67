import json

import numpy as np
import pytest

from benchmarks import cases, user
from brickwalk import BrickwalkError, Segmentation
from brickwalk.auto.choosing import USUAL_COST, _sharpness
from tests.auto.scenes import (
    NUCLEI,
    faint_ball,
    nuclei,
    scattered,
    segmentation,
    solve,
)
from tests.volumes import ball, dice, finest, noisy

STROKE = [(24, 24, x) for x in range(22, 27)]


def found_nuclei(labels):
    return sum(int(labels[centre]) for centre in NUCLEI)


def test_one_seeded_object_stays_alone_unless_asked():
    image, _, background = nuclei()
    assert found_nuclei(solve(image, NUCLEI[:1], background)[0]) == 1
    assert found_nuclei(solve(image, NUCLEI[:1], background, similar="on")[0]) == 12


def test_a_named_model_is_plain_unless_similar_is_asked_for():
    image, _, background = nuclei()
    labels, settings = solve(image, NUCLEI[:4], background, weights="ttest")
    assert (settings.guide, found_nuclei(labels)) == (None, 4)
    labels, settings = solve(image, NUCLEI[:4], background, weights="ttest", similar="on")
    assert (settings.weights, found_nuclei(labels)) == ("ttest", 12)


def test_each_label_finds_its_own_kind():
    image, _, background = nuclei()
    image[24:] = 0.6 - image[24:]  # the upper six are dark
    with segmentation(image, NUCLEI[:1], background, similar="on") as made:
        made.add_points(NUCLEI[-1:], 7)
        made.update()
        assert [finest(made)[centre] for centre in NUCLEI] == [1] * 6 + [7] * 6


TIPS = pytest.mark.xfail(strict=True, reason="the features blur away the ball's six one-voxel tips")


@pytest.mark.parametrize("radius", [1.8, pytest.param(2, marks=TIPS)])
def test_a_similar_object_too_small_for_the_root_is_found(radius):
    shape = (96, 96, 96)
    small = ball(shape, (80, 80, 80), radius)
    truth = ball(shape, (20, 20, 20), 10) | small
    clicks = scattered(ball(shape, (20, 20, 20), 8), 5), scattered(~truth, 40)
    with segmentation(noisy(truth, 0.03), *clicks, similar="on", brick_size=15) as made:
        made.update(region=np.s_[76:84, 76:84, 76:84])
        assert not np.asarray(made.labels[-1])[-3:, -3:, -3:].any()
        assert np.array_equal(made.labels[0][76:84, 76:84, 76:84], small[76:84, 76:84, 76:84])


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("step", [1, 2])
@pytest.mark.parametrize("scene", ["ball", "half", "bar"])
def test_one_click_fills_whatever_a_strong_edge_closes(scene, step, noise):
    shape = (96, 96, 96)
    truth = ball(shape, (48, 48, 48), 40) & (scene == "ball")
    truth[:, :, 40:] |= scene == "half"
    truth[40:56, 40:56, :] |= scene == "bar"
    truth = truth[::step, ::step, ::step]
    labels, _ = solve(
        noisy(truth, noise), [np.divide((48, 48, 80), step)], [(2, 2, 2)], brick_size=32
    )
    assert dice(labels == 1, truth) > 0.99


def test_a_small_clean_ball_is_exact():
    truth = ball((16, 24, 32), (10, 7, 22), 4.5)
    for seed in range(5):
        labels, _ = solve(
            100 + 900 * truth, [(10, 7, 22)], scattered(~truth, 4, seed), brick_size=32
        )
        assert np.array_equal(labels, truth)


@pytest.mark.parametrize("radius", [3, 4, 8])
def test_a_click_on_something_small_takes_nothing_else(radius):
    truth = ball((128,) * 3, (70, 61, 43), radius)
    labels, _ = solve(noisy(truth, 0.03), [(70, 61, 43)], [(5, 5, 120)], brick_size=10)
    assert dice(labels == 1, truth) > 0.9


@pytest.mark.parametrize(("spread", "usual"), [(5, 3), (0.1, 0.3)])
def test_the_edges_of_a_thin_object_do_not_pass_for_its_texture(spread, usual):
    stripes = np.arange(9.0).reshape(1, 1, 9) % 2
    (sharpness,) = _sharpness(3 * stripes[None], stripes, np.array([3]), spread)
    assert sharpness == pytest.approx(USUAL_COST / usual**2)


def test_a_root_of_one_voxel_has_a_finite_sharpness():
    assert np.isfinite(
        _sharpness(np.ones((2, 1, 1, 1)), np.ones((1, 1, 1)), np.array([0]), 0)
    ).all()


def test_a_click_in_each_object_needs_only_one_beside_them():
    image, truth, background = nuclei()
    with Segmentation(image, brick_size=16) as made:
        for label, click in enumerate([background[0], *NUCLEI]):
            made.add_points([click], label)
        made.update()
        assert [finest(made)[centre] for centre in NUCLEI] == list(range(1, 13))
        assert dice(finest(made) > 0, truth) > 0.95


def test_the_model_follows_the_noise():
    truth = ball((64,) * 3, (30, 32, 34), 14)
    clicks = scattered(truth, 3), scattered(~truth, 6)
    assert solve(noisy(truth, 0.05), *clicks)[1].weights == "local"
    scores = []
    for draw in range(4):
        clicks = scattered(truth, 3, draw), scattered(~truth, 6, draw)
        plain, _ = solve(noisy(truth, 0.4), *clicks, weights="local")
        labels, settings = solve(noisy(truth, 0.4), *clicks)
        assert settings.weights == "ttest"
        scores.append((dice(labels == 1, truth), dice(plain == 1, truth)))
    ours, plain = np.transpose(scores)
    assert ours.mean() > plain.mean() + 0.02 and ours.min() > 0.9


@pytest.mark.parametrize("scene", ["nuclei", "ring"])
def test_saved_settings_repeat_the_solve(scene):
    image, _, background = nuclei() if scene == "nuclei" else faint_ball()
    seeds = NUCLEI[:4] if scene == "nuclei" else STROKE
    labels, settings = solve(image, seeds, background)
    again, kept = solve(image, seeds, background, **json.loads(json.dumps(dict(settings))))
    assert np.array_equal(again, labels)
    assert dict(kept) == dict(settings)


def test_scaling_and_shifting_the_image_changes_nothing():
    image, _, background = nuclei()
    labels, _ = solve(image, NUCLEI[:4], background)
    assert np.array_equal(solve(1000 - 500 * image, NUCLEI[:4], background)[0], labels)


@pytest.mark.parametrize(
    "guide",
    ["{", 3, {}, {"objects": [], "crowd": None, "tie": 0.1, "background": {"label": 0}}],
)
def test_a_broken_guide_is_refused(guide):
    with pytest.raises(BrickwalkError, match="guide must be"):
        Segmentation(np.zeros((4, 4, 4)), guide=guide)


@pytest.mark.parametrize(
    ("name", "protocol", "least"),
    [
        ("ct_liver", "clicks", 0.87),
        ("sarcoma_001_pet", "strokes", 0.79),
        ("ovule_nuclei", "clicks", 0.6),
    ],
)
def test_real_cases(data_dir, name, protocol, least):
    case = cases.load(name, protocol)
    with user.seeded(case, workers=1) as made:
        assert case.dice(user.solved(made)) >= least
