"""A stroke that was foreseen is answered in an update's first step, and changes nothing final."""

from dataclasses import replace

import numpy as np
import pytest

from brickwalk import Segmentation
from brickwalk.hierarchy.solver import BrickSolver
from brickwalk.seeds.seed import Seed
from tests.volumes import ball, dice, noisy

SHAPE, PLANE = (48, 48, 72), 24
FIRST, SECOND = ball(SHAPE, (24, 24, 18), 11), ball(SHAPE, (24, 24, 52), 11)
IMAGE = noisy(FIRST | SECOND, 0.05)


def stroke(label, *points, radius=2):
    return Seed(0, "stroke", label, np.array([(PLANE, *p) for p in points], float), radius, 0)


OBJECT = stroke(1, (20, 18), (28, 18))
BACKGROUND = stroke(0, (4, 4), (4, 35), (44, 35), (44, 4), (40, 4))


def begun(whole):
    return replace(whole, vertices=whole.vertices[:-1])


def opened():
    segmentation = Segmentation(IMAGE, brick_size=12, workers=1)
    segmentation.add_seeds([OBJECT])
    segmentation.focus(np.s_[PLANE, :, :])
    segmentation.prepare()
    return segmentation


@pytest.fixture
def seg():
    with opened() as segmentation:
        yield segmentation


def shown(seg):
    return np.asarray(seg.labels[0][PLANE])


def steps_of(seg):
    """What each step of an update showed, and how many bricks had been visited by then."""
    steps = []
    seg.update(progress=lambda step: steps.append((shown(seg), step.done)))
    return steps


def test_the_first_strokes_show_before_learning_and_never_vanish(seg):
    seg.foresee(begun(BACKGROUND))
    assert len(seg.seeds) == 1 and not shown(seg).any()
    seg.add_seeds([BACKGROUND])
    assert seg.probability(1)[0][PLANE, 24, 18] > 0.9 > seg.uncertainty[0][PLANE, 24, 18]
    assert not any(row["voxels"] for row in seg.measure(finish=False) if row["label"])
    steps = steps_of(seg)
    assert steps[0][1] == 0
    assert all(dice(view[:, :35] == 1, FIRST[PLANE, :, :35]) > 0.85 for view, _ in steps)
    with opened() as twin:
        twin.add_seeds([BACKGROUND])
        twin.update()
        assert seg.settings == twin.settings
        assert np.array_equal(seg.probability(1)[0], twin.probability(1)[0])


def test_erasing_an_earlier_stroke_does_not_wait_for_the_root(seg):
    seg.add_seeds([stroke(2, (22, 52), (26, 52)), BACKGROUND, stroke(0, (4, 68), (44, 68))])
    seg.update()
    assert shown(seg)[24, 58] == 2
    eraser = stroke(None, (20, 52), (28, 52), (30, 52), radius=4)
    seg.foresee(begun(eraser))
    seg.add_seeds([eraser])
    (first, visited), *_ = steps_of(seg)
    assert visited == 0 and not (first == 2).any()
    assert dice(first == 1, shown(seg) == 1) > 0.9


def test_paint_and_its_undoing_show_before_anything_is_solved(seg, monkeypatch):
    def first_step():
        views = []
        with monkeypatch.context() as patch:
            patch.delattr(BrickSolver, "solve_box")
            seg.update(progress=lambda step: views.append(shown(seg)) or patch.undo())
        return views[0]

    seg.add_seeds([BACKGROUND, stroke(0, (4, 68), (44, 68)), stroke(1, (24, 60), radius=1)])
    seg.update()
    before, paint = shown(seg), stroke(2, (20, 50), (28, 50), (29, 50), radius=4)
    seg.foresee(begun(paint))
    seg.add_seeds([paint])
    assert dice(first_step() == 2, shown(seg) == 2) > 0.8 and shown(seg)[24, 44] == 2
    seg.undo()
    assert np.array_equal(first_step(), before)


@pytest.mark.parametrize(
    "other", [replace(BACKGROUND, label=2), stroke(0, (4, 68), (44, 68)), begun(begun(BACKGROUND))]
)
def test_another_stroke_gets_no_answer_from_it(seg, other):
    seg.foresee(begun(BACKGROUND))
    seg.add_seeds([other])
    assert not shown(seg).any()


@pytest.mark.parametrize(
    "change",
    [
        lambda seg: seg.configure(weights="ttest"),
        lambda seg: seg.confine(np.s_[:, :, :40]),
        lambda seg: seg.update(progress=lambda step: seg.cancel()),
        lambda seg: seg.move(seg.seeds[0].id, (0, 0, 34)),
    ],
)
def test_it_goes_with_any_other_change_and_with_a_cancel(seg, change):
    seg.foresee(BACKGROUND)
    seg.add_seeds([BACKGROUND])
    assert shown(seg).any()
    change(seg)
    assert not shown(seg).any()


def test_a_region_is_kept_to(seg):
    seg.confine(np.s_[:, :, 2:22])
    seg.prepare()
    seg.foresee(BACKGROUND)
    seg.add_seeds([BACKGROUND])
    assert shown(seg)[24, 12] == 1 and not shown(seg)[:, 22:].any()
