import tempfile
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from brickwalk import BrickwalkError, Segmentation
from brickwalk.errors import SeedError
from brickwalk.volume.box import Box
from tests.volumes import (
    CENTRES,
    OUTSIDE,
    SHAPE,
    SMALL_BRICKS,
    dice,
    finest,
    seed_balls,
    three_balls,
)

IMAGE, TRUTH = three_balls()
SLIT = np.indices(SHAPE)[1] != 27
SLIT[:5] = True


@pytest.fixture
def seg():
    with Segmentation(IMAGE, **SMALL_BRICKS) as segmentation:
        seed_balls(segmentation)
        yield segmentation


def afresh(seg):
    fresh = Segmentation(IMAGE, **seg.settings)
    fresh.add_seeds(seg.seeds)
    annotation = seg._engine.state.revision.annotation
    fresh._engine.edit(lambda draft: setattr(draft, "annotation", annotation))
    fresh.update()
    return fresh


def assert_matches_a_fresh_solve(seg):
    with afresh(seg) as fresh:
        found, expected = finest(seg), finest(fresh)
    for label in np.union1d(found, expected):
        assert dice(found == label, expected == label) >= 0.999


def test_nothing_is_solved_twice(seg):
    first, second = seg.update(), seg.update()
    assert (second.solved, second.reused) == (0, first.solved)


def test_a_seed_that_agrees_with_the_coarse_result_is_not_lost(seg):
    full = seg.update()
    edge = (14, 15, 26)  # the coarse levels give this voxel, just outside a ball, to the background
    seg.add_points([edge], 1)
    seg.add_points([(14, 15, 24)], 0)
    report = seg.update()
    assert seg.labels[0][edge] == 1 and seg.labels[0][14, 15, 24] == 0
    assert 0 < report.solved < full.solved
    assert_matches_a_fresh_solve(seg)


def test_a_hundred_small_edits_do_not_add_up(seg):
    seg.update()
    reused = 0
    for voxel in np.random.default_rng(0).permutation(np.argwhere(TRUTH != 1))[:100]:
        seg.add_points([voxel], int(TRUTH[tuple(voxel)] > 0))
        reused += seg.update().reused
    assert reused > 0
    assert_matches_a_fresh_solve(seg)
    with afresh(seg) as fresh:
        drift = np.abs(np.asarray(seg.probability(1)[0]) - fresh.probability(1)[0])
    assert drift.max() < 0.05


def test_a_region_is_final_before_the_rest(seg):
    region = np.s_[14, 4:20, 4:20]
    part = seg.update(region=region)
    early = np.asarray(seg.labels[0][region])
    assert not np.asarray(seg.pending[0][region]).any() and np.asarray(seg.pending[0]).any()
    assert 0 < part.solved < seg.update().solved
    assert np.array_equal(early, seg.labels[0][region])
    assert not np.asarray(seg.pending[0]).any()


def test_the_focus_is_solved_first(seg):
    region = np.s_[30, 30:44, 36:50]
    seg.focus(region)
    backlog = []

    def watch(progress):
        if progress.task == "Solving" and not np.asarray(seg.pending[0][region]).any():
            backlog.append(progress.total - progress.done)

    seg.update(progress=watch)
    assert backlog[0] > 20 and backlog[-1] == 0


def test_cancelling_keeps_what_was_solved(seg):
    def cancel_soon(progress):
        if progress.level == 0:
            seg.cancel()

    first = seg.update(progress=cancel_soon)
    second = seg.update()
    assert first.cancelled and not second.cancelled
    assert second.reused == first.solved and second.solved > 0
    assert_matches_a_fresh_solve(seg)


def test_an_edit_from_another_thread_takes_over(seg):
    levels = []

    def edit_once(progress):
        levels.append(progress.level)
        if levels.count(0) == 1 and progress.level == 0:
            thread = threading.Thread(target=seg.relabel, args=(seg.seeds[1].id, 9))
            thread.start()
            thread.join()

    seg.update(progress=edit_once)
    assert 2 in levels[levels.index(0) :][:4]
    assert seg.labels[0][CENTRES[0]] == 9
    assert_matches_a_fresh_solve(seg)


def test_a_setting_invalidates_what_it_must(seg):
    full = seg.update().solved
    seg.configure(workers=2, memory="64MB", t_inc=0.02)
    assert seg.update().solved == 0
    seg.configure(prune="off")
    assert seg.update().reused > 0
    assert_matches_a_fresh_solve(seg)
    seg.configure(prune="labels", weights="ttest")
    assert seg.update().reused == 0
    seg.configure(weights="local", brick_size=16)
    assert 0 < seg.update().solved < full
    assert_matches_a_fresh_solve(seg)


def test_another_channel_is_another_image():
    with Segmentation(np.stack([IMAGE, IMAGE[::-1]]), channel=1, **SMALL_BRICKS) as seg:
        seed_balls(seg)
        seg.update()
        seg.configure(channel=0)
        assert seg.update().reused == 0
        assert dice(finest(seg) == 1, TRUTH > 0) > 0.95


def test_the_result_is_empty_while_a_label_is_missing(seg):
    seg.update()
    seg.remove_label(1)
    with pytest.raises(BrickwalkError, match="Only label 0 has seeds"):
        seg.update()
    assert not finest(seg).any()
    seg.undo()
    assert seg.update().solved == 0


voxels = st.tuples(*(st.integers(0, size - 1) for size in SHAPE))
labels = st.sampled_from([0, 1, 2])


class Editing(RuleBasedStateMachine):
    """Whatever was done before, an update gives what a fresh solve gives."""

    @initialize(weights=st.sampled_from(["local", "ttest", "auto"]))
    def start(self, weights):
        self.folder = tempfile.TemporaryDirectory()
        self.project = Path(self.folder.name) / "project"
        self.seg = Segmentation(IMAGE, project=self.project, **SMALL_BRICKS | {"weights": weights})
        self.seg.add_points(OUTSIDE, 0)
        self.seg.add_points(CENTRES[:2], 1)
        self.seg.add_points(CENTRES[2:], 2)
        self.seg.update()
        self.locks = {}  # by the digest of what was saved, the voxels that were seen then

    @rule(points=st.lists(voxels, min_size=1, max_size=3), label=labels)
    def add_points(self, points, label):
        self.seg.add_points(points, label)

    @rule(a=voxels, b=voxels, label=labels, radius=st.sampled_from([0, 2]))
    def add_stroke(self, a, b, label, radius):
        self.seg.add_stroke([a, b], label, radius)

    @precondition(lambda self: self.seg.seeds)
    @rule(data=st.data(), label=labels, action=st.sampled_from(["remove", "relabel", "erase"]))
    def change(self, data, label, action):
        seed = self.seg.seeds[data.draw(st.integers(0, len(self.seg.seeds) - 1))]
        if action == "remove":
            self.seg.remove(seed.id)
        elif action == "relabel":
            self.seg.relabel(seed.id, label)
        else:
            self.seg.erase(seed.vertices[:1], radius=3)

    @rule(region=st.sampled_from([None, np.s_[1:, 3:], np.s_[:41, 2:50, 5:], SLIT]))
    def confine(self, region):
        self.seg.confine(region)

    @rule(label=labels, call=st.sampled_from(["lock", "lock", "unlock", "smooth", "fill_holes"]))
    def finish(self, label, call):
        with suppress(SeedError):
            getattr(self.seg, call)(label)

    @rule(step=st.sampled_from([None, 1, 3]))
    def start_from(self, step):
        self.seg.start_from(step and TRUTH[::step, ::step, ::step], refine=step == 3)

    @rule(keep=labels, other=labels)
    def merge(self, keep, other):
        with suppress(SeedError):
            self.seg.merge(keep, other)

    @invariant()
    def locked_labels_stay(self):
        for label, mask in self.seg._engine.state.revision.annotation.locked.items():
            voxels = finest(self.seg) == label
            assert np.array_equal(self.locks.setdefault(mask.digest, voxels), voxels)

    @rule(forward=st.booleans())
    def undo_or_redo(self, forward):
        self.seg.redo() if forward else self.seg.undo()

    @rule(after=st.integers(1, 60))
    def update_and_cancel(self, after):
        with suppress(SeedError):
            self.seg.update(progress=lambda progress: progress.done < after or self.seg.cancel())

    @rule(corner=voxels)
    def update_a_region(self, corner):
        with suppress(SeedError):
            self.seg.update(region=tuple(slice(at, at + 9) for at in corner))

    @rule()
    def reopen(self):
        self.seg.close()
        self.seg = Segmentation.open(self.project, IMAGE, workers=1)

    @rule()
    def update_and_compare(self):
        try:
            self.seg.update()
        except SeedError:
            return
        assert_matches_a_fresh_solve(self.seg)
        seeds = self.seg._engine.work.traversal.seeds
        seeded = seeds.rasterise(
            Box.of(seeds.box.shape), self.seg._engine.work.traversal.tree.grid.levels[0]
        )
        assert np.array_equal(finest(self.seg)[seeds.box.slices].flat[seeded.places], seeded.labels)

    def teardown(self):
        if hasattr(self, "seg"):
            self.update_and_compare()
            self.seg.close()
            self.folder.cleanup()


TestEditing = Editing.TestCase
TestEditing.settings = settings(max_examples=20, stateful_step_count=14)


def test_a_progress_listener_may_configure_and_update(seg):
    seg.update(progress=lambda step: step.level == 0 and seg.configure(weights="ttest"))
    assert seg.settings.weights == "ttest"
    assert_matches_a_fresh_solve(seg)
    seg.add_points([(1, 1, 1)], 1)
    inner = []
    outer = seg.update(progress=lambda step: inner.append(seg.update()))
    assert inner[0].solved > 0 and not outer.cancelled
    assert_matches_a_fresh_solve(seg)
