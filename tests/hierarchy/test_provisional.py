"""With a focus, an edit is answered before the bricks under it are solved."""

import numpy as np
import pytest

from brickwalk import Segmentation
from tests.volumes import ball, dice, finest, noisy

SHAPE = (72, 72, 96)
FIRST, SECOND = ball(SHAPE, (36, 36, 24), 14), ball(SHAPE, (36, 36, 68), 14)
IMAGE = noisy(FIRST | SECOND, 0.05)
PLANE = 36
STROKE = [(PLANE, 33, 68), (PLANE, 39, 68)]
BACKGROUND = [(z, y, x) for z in (4, 66) for y in (4, 66) for x in (4, 46, 90)]


@pytest.fixture(params=["local", "auto"])
def seg(request):
    with Segmentation(IMAGE, brick_size=12, weights=request.param, workers=1) as segmentation:
        segmentation.add_points(BACKGROUND, 0)
        segmentation.add_stroke([(36, 36, 24)], 1, radius=3)
        segmentation.add_stroke([(28, 36, 68)], 1, radius=1)
        segmentation.update()
        segmentation.focus(np.s_[PLANE, :, :])
        yield segmentation


def shown(seg):
    return np.asarray(seg.labels[0][PLANE])


def views(seg):
    """The plane after each step of an update, and how many came before any finest brick."""
    steps = []
    seg.update(progress=lambda step: steps.append((step.level, shown(seg))))
    return [view for _, view in steps], [level for level, _ in steps].index(len(seg.levels) - 2)


def paint(seg):
    return seg.add_stroke(STROKE, 2, radius=4, plane=0)


def while_guessed(seg, act):
    """Update, and act once, as soon as the first brick below the root is solved."""
    top, waiting, seen = len(seg.levels) - 1, [act], []

    def on_step(step):
        if not waiting:
            seen.append(shown(seg))
        elif step.level != top:
            waiting.pop()()

    seg.update(progress=on_step)
    assert not waiting
    return seen


def afresh(seg):
    with Segmentation(IMAGE, **seg.settings) as fresh:
        fresh.add_seeds(seg.seeds)
        fresh.update()
        return finest(fresh)


def test_paint_erase_undo_and_redo_show_early_and_never_flicker_back(seg):
    edits = [
        (lambda: paint(seg), 2),
        (seg.undo, 1),
        (seg.redo, 2),
        (lambda: seg.erase(STROKE, 3, plane=0) and seg.erase(STROKE, 5, plane=0), 1),
        (seg.undo, 2),
    ]
    beside = (36, 75)  # in the ball, and under no seed
    for edit, label in edits:
        edit()
        seen, early = views(seg)
        assert all(view[beside] == label for view in seen[early - 1 :])
        assert dice(seen[early - 1] == label, seen[-1] == label) > 0.9
        assert dice(seen[-1] > 0, (FIRST | SECOND)[PLANE]) > 0.98
    assert (finest(seg) != afresh(seg)).mean() < 1e-4


def test_a_stroke_and_its_undoing_do_not_wait_for_the_root(seg):
    paint(seg)
    assert views(seg)[0][0][36, 75] == 2  # beside the stroke
    seg.add_stroke([(PLANE, 36, 24)], 2, radius=5)
    seg.update()
    seg.undo()
    first = views(seg)[0][0]
    assert dice(first == 1, shown(seg) == 1) > 0.9


def test_the_result_is_the_same_as_without_a_focus(seg):
    with Segmentation(IMAGE, **seg.settings) as twin:
        twin.add_seeds(seg.seeds)
        for each in (twin, seg):
            each.update()
            paint(each)
            each.update()
        assert np.array_equal(seg.probability(2)[0], twin.probability(2)[0])


def test_only_the_live_arrays_see_a_guess(seg):
    seg.add_stroke([(PLANE, 36, 20), (PLANE, 36, 28)], 2, radius=6, plane=0)

    def look(step):
        assert shown(seg)[36, 24] == 2 and seg.probability(2)[0][PLANE, 36, 24] == 1
        assert seg.pending[0][PLANE, 36, 24] and not seg.status.up_to_date
        assert seg.measure(finish=False)[2]["voxels"] == 0
        seg.cancel()

    assert seg.update(progress=look).cancelled


def test_a_cancel_leaves_only_what_is_solved(seg):
    before = shown(seg)
    paint(seg)
    assert seg.update(progress=lambda step: seg.cancel()).cancelled
    assert np.array_equal(shown(seg), before)


def test_an_undo_takes_a_guess_back_in_its_first_step(seg):
    paint(seg)
    seen = while_guessed(seg, seg.undo)
    assert seen and not any((view == 2).any() for view in seen)


def test_other_settings_drop_a_guess(seg):
    def change():
        assert shown(seg)[36, 75] == 2
        seg.configure(expansion=1.5)
        assert not shown(seg).any()

    paint(seg)
    while_guessed(seg, change)


def test_steps_out_of_focus_leave_it_as_it_is(seg):
    paint(seg)
    steps = []
    seg.update(progress=lambda step: steps.append((step.in_focus, shown(seg))))
    last = max(n for n, (in_focus, _) in enumerate(steps) if in_focus)
    assert last < len(steps) - 1
    assert all(np.array_equal(view, shown(seg)) for _, view in steps[last:])


def test_a_guess_stays_while_the_next_stroke_is_answered(seg):
    paint(seg)
    seen = while_guessed(seg, lambda: seg.add_stroke([(PLANE, 36, 24)], 3, radius=5))
    assert seen and all(view[36, 75] == 2 and view[36, 24] == 3 for view in seen)


def test_a_guess_keeps_to_the_region_and_off_locked_labels(seg):
    seg.lock(1)
    locked = shown(seg) == 1
    inside = np.ones(SHAPE, bool)
    inside[:, :4], inside[:, 60:62] = False, False
    seg.confine(inside)
    seg.add_stroke([(PLANE, 8, 8)], 2, radius=1)
    seg.update()
    seg.add_stroke([(PLANE, 56, 68), (PLANE, 44, 68)], 3, radius=2, plane=0)
    seen, _ = views(seg)
    assert seen[0][56, 68] == 3
    for view in seen:
        assert np.array_equal(view == 1, locked) and not view[60:].any()
