import numpy as np
import pytest
from scipy import ndimage

from brickwalk import Segmentation
from brickwalk.hierarchy.thinness import thin
from brickwalk.volume.box import Box
from tests.volumes import ball, dice, finest, noisy

SHAPE = (64, 96, 400)
BULB = ball(SHAPE, (32, 48, 30), 14)


def winding_vessel(radius, phase=0.0):
    x = np.linspace(30, 395, 3000)
    centres = np.stack(
        [32 + 18 * np.sin((x - 30) / 37), 48 + 30 * np.sin((x - 30) / 53 + phase), x]
    )
    line = np.zeros(SHAPE, bool)
    line[tuple(centres.round().astype(int))] = True
    return ndimage.binary_dilation(line, ball((5, 5, 5), (2, 2, 2), radius))


VESSEL = winding_vessel(1.5) & ~BULB
IMAGE = noisy(VESSEL | BULB, 0.05)


def seeded(image=IMAGE, **settings):
    seg = Segmentation(image, **settings)
    seg.add_points([(5, 5, 5), (60, 90, 200), (5, 90, 390), (55, 8, 60)], 0)
    seg.add_stroke([(32, 48, 26), (32, 48, 34)], 1, radius=2)
    return seg


def found(seg):
    seg.update()
    return finest(seg) == 1


@pytest.mark.parametrize("width", [1, 41, 64, 150])
def test_thin_is_what_an_opening_and_its_rim_leave(width):
    mask = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(20, 30, width)), 2) > 0
    thick = ndimage.minimum_filter(mask, (3, 5, 5), mode="constant", cval=True)
    expected = mask & ~ndimage.maximum_filter(thick, (5, 9, 9), mode="constant")
    assert sorted(thin(mask, (1, 2, 2)).tolist()) == np.argwhere(expected).tolist() != []
    part = Box((3, 2, width // 3), (17, 25, width - width // 4))
    within = np.argwhere(expected[part.slices]) + part.start
    assert sorted(thin(mask, (1, 2, 2), part=part).tolist()) == within.tolist() != []


@pytest.mark.parametrize("sign", [1, -1])
def test_a_vessel_is_followed_out_of_the_solved_bricks(sign):
    assert found(seeded(sign * IMAGE, follow="off"))[VESSEL].mean() < 0.5
    assert dice(found(seeded(sign * IMAGE)) & ~BULB, VESSEL) > 0.9


def test_a_noisy_thick_object_is_not_taken_for_strands():
    thick = ball((50, 50, 50), (25, 25, 25), 18)
    mask = noisy(thick) > 0.6
    assert len(thin(mask & thick, (2, 2, 2))) > thick.sum() / 2
    assert not thick[tuple(thin(mask, (2, 2, 2), porous=True).T)].any()


def test_a_named_model_follows_only_when_asked():
    assert found(seeded(weights="local"))[VESSEL].mean() < 0.5
    assert found(seeded(weights="local", follow=0.7))[VESSEL].mean() > 0.9


def test_a_vessel_that_no_label_touches_is_left_alone():
    apart = VESSEL.copy()
    apart[..., :70] = False
    assert not found(seeded(noisy(apart | BULB, 0.05)))[apart].any()


def test_the_order_of_solving_does_not_matter():
    first, second = seeded(workers=1), seeded(workers=3)
    second.update(region=np.s_[:, :, 300:])
    second.update(progress=lambda step: step.done < 40 or second.cancel())
    assert np.array_equal(found(first), found(second))


def test_a_followed_vessel_obeys_edits_and_reopening(tmp_path):
    far_end = VESSEL.copy()
    far_end[..., :330] = False
    with seeded(project=tmp_path / "project") as seg:
        whole = found(seg)
        cut = seg.add_points(np.argwhere(VESSEL[..., 300:301]) + np.array([0, 0, 300]), 0)
        assert not found(seg)[far_end].any()
        seg.remove(cut)
        assert np.array_equal(found(seg), whole)
    with Segmentation.open(tmp_path / "project", IMAGE) as seg:
        assert seg.update().solved == 0
        seg.relabel(seg.seeds[1].id, 0)
        seg.add_points([(5, 50, 200)], 1)
        assert not found(seg)[VESSEL].any()
