import subprocess
import sys

import numpy as np
import pytest
import zarr

from brickwalk import BrickwalkError, Segmentation
from brickwalk.plugin.model import bookmark
from brickwalk.plugin.model.bookmark import Bookmark, Viewpoint
from brickwalk.plugin.model.controller import Controller
from brickwalk.plugin.model.source import Source
from brickwalk.plugin.model.wording import parse_spacing, status_line, volume_text
from brickwalk.project import peek
from tests.plugin.support import LEFT, PATIENCE, RIGHT, Gate, step, wait_until


class Driven(Controller):
    def __init__(self):
        self.errors = []
        super().__init__(self.errors.append)

    def settle(self):
        wait_until(lambda: self.idle, self.poll)
        return self.state

    def seed_both(self):
        self.edit(lambda seg: seg.add_points([LEFT], 0))
        self.edit(lambda seg: seg.add_points([RIGHT], 1))

    def labels(self):
        return np.asarray(self.settle().session.seg.labels[0])


def source(array=None, **rest):
    return Source("step", [step() if array is None else array], (1, 1, 1), (0, 0, 0), **rest)


@pytest.fixture
def controller():
    controller = Driven()
    controller.open(source())
    yield controller
    controller.close()
    controller.settle()
    assert controller.errors == []


def test_the_models_need_neither_qt_nor_napari():
    check = (
        "import sys, brickwalk.plugin.model.controller;"
        "sys.exit(bool({'napari', 'qtpy'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", check], check=True)


def test_the_status_asks_for_what_is_missing_until_there_is_a_result(controller):
    assert "inside the object" in status_line(controller.settle())
    controller.edit(lambda seg: seg.add_points([RIGHT], 1))
    assert "Background" in status_line(controller.settle())
    controller.edit(lambda seg: seg.add_points([LEFT], 0))
    np.testing.assert_array_equal(controller.labels(), step())
    assert status_line(controller.state).startswith("Up to date")
    assert controller.state.volumes == {0: 2048, 1: 2048}


def test_undoing_the_second_label_takes_the_result_away(controller):
    controller.seed_both()
    revision = controller.settle().revision
    controller.edit(Segmentation.undo)
    assert not controller.labels().any()
    assert controller.state.revision > revision
    assert controller.state.volumes == {}
    assert controller.state.can_redo


def test_without_live_updates_only_update_solves(controller):
    controller.set_live(False)
    controller.seed_both()
    assert not controller.labels().any()
    assert "Press Update" in status_line(controller.state)
    controller.update()
    np.testing.assert_array_equal(controller.labels(), step())


@pytest.mark.parametrize(
    "edit", [lambda seg: seg.add_points([(2, 2, 2)], 1), lambda seg: seg.configure(t_bin=0.2)]
)
def test_an_edit_as_a_solve_ends_is_not_called_up_to_date(controller, monkeypatch, edit):
    update = Segmentation.update

    def update_and_edit(seg, **options):
        report = update(seg, **options)
        controller.edit(edit)
        assert controller.wait(PATIENCE)
        return report

    controller.set_live(False)
    controller.seed_both()
    monkeypatch.setattr(Segmentation, "update", update_and_edit)
    controller.update()
    assert "Press Update" in status_line(controller.settle())


def test_a_cancelled_solve_goes_on_with_the_next_edit(controller):
    gate = Gate(step((16, 16, 18)))
    controller.open(source(gate))
    controller.settle()
    gate.open.clear()
    controller.seed_both()
    assert gate.reached.wait(PATIENCE)
    controller.cancel()
    gate.open.set()
    assert not controller.settle().current
    controller.edit(lambda seg: seg.add_points([(2, 2, 2)], 0))
    np.testing.assert_array_equal(controller.labels(), step((16, 16, 18)))
    assert controller.state.current


def test_earlier_work_is_offered_and_never_mixed_in(controller):
    controller.seed_both()
    controller.settle()
    controller.close()
    controller.settle()

    later = Driven()
    later.open(source())
    later.edit(lambda seg: seg.add_points([(1, 1, 1)], 5))
    (offer,) = later.settle().earlier
    assert offer.seeds == 2
    assert later.state.seeded_labels == {5}
    fresh = later.state.session.seg.project

    later.switch_project(offer.project)
    np.testing.assert_array_equal(later.labels(), step())
    assert later.state.seeded_labels == {0, 1}
    assert later.state.report.solved == 0
    assert peek(fresh)["seeds"] == 1
    later.close()
    later.settle()


def test_a_project_that_never_held_a_seed_is_not_kept(controller, saved_work):
    assert controller.settle().session.seg.project.is_relative_to(saved_work)
    controller.close()
    controller.settle()
    assert list(saved_work.glob("*/*")) == []


def test_each_image_keeps_its_own_seeds(controller):
    controller.seed_both()
    controller.open(source(1 - step()))
    assert controller.settle().seeds == ()
    controller.open(source())
    assert len(controller.settle().seeds) == 2


def test_save_as_moves_the_work_and_its_history(controller, tmp_path, saved_work):
    controller.seed_both()
    controller.save_as(tmp_path / "mine.brickwalk")
    controller.edit(Segmentation.undo)
    assert controller.settle().session.seg.project == tmp_path / "mine.brickwalk"
    assert peek(tmp_path / "mine.brickwalk")["seeds"] == 1
    assert list(saved_work.glob("*/*")) == []


@pytest.mark.parametrize("name", ["taken", "taken/file/below"])
def test_a_failed_save_as_loses_nothing(controller, tmp_path, name):
    (tmp_path / "taken").mkdir()
    (tmp_path / "taken" / "file").write_text("mine")
    controller.seed_both()
    controller.save_as(tmp_path / name)
    np.testing.assert_array_equal(controller.labels(), step())
    assert "taken" in str(controller.errors.pop())
    assert (tmp_path / "taken" / "file").read_text() == "mine"


def test_a_project_that_cannot_be_opened_leaves_the_open_one(controller, tmp_path):
    Segmentation(step((8, 8, 8)), project=tmp_path / "other").close()
    controller.seed_both()
    controller.switch_project(tmp_path / "other")
    assert len(controller.settle().seeds) == 2
    assert "shape" in str(controller.errors.pop())


def test_a_bad_setting_is_reported_and_changes_nothing(controller):
    controller.configure(brick_size=3)
    assert controller.settle().asked.brick_size == 32
    assert isinstance(controller.errors.pop(), BrickwalkError)


def test_export_finishes_the_solve_first(controller, tmp_path):
    outcomes = []
    controller.set_live(False)
    controller.seed_both()
    controller.export(tmp_path / "out.zarr", outcomes.append)
    assert controller.settle().current
    assert outcomes == [True]
    np.testing.assert_array_equal(zarr.open(tmp_path / "out.zarr/labels/segmentation/0"), step())


def test_a_cancelled_export_writes_nothing(controller, tmp_path):
    outcomes, gate = [], Gate(step((16, 16, 18)))
    controller.open(source(gate))
    controller.set_live(False)
    controller.seed_both()
    controller.settle()
    gate.open.clear()
    controller.export(tmp_path / "out.zarr", outcomes.append)
    assert gate.reached.wait(PATIENCE)
    controller.cancel()
    gate.open.set()
    controller.settle()
    assert outcomes == [False]
    assert not list(tmp_path.glob("*out*"))


def test_export_spares_the_file_that_an_array_was_read_from(controller, tmp_path):
    outcomes, original = [], tmp_path / "image.tif"
    original.write_text("precious")
    controller.open(source(path=str(original)))
    controller.seed_both()
    controller.export(original, outcomes.append, overwrite=True)
    controller.settle()
    assert outcomes == [False]
    assert "image itself" in str(controller.errors.pop())
    assert original.read_text() == "precious"


@pytest.mark.parametrize(
    ("volume", "unit", "ndim", "expected"),
    [
        (1.5e6, "millimeter", 3, "1,500 cm³"),
        (0.25, "micrometer", 3, "250,000,000 nm³"),
        (2e6, "micrometer", 2, "2 mm²"),
        (12, None, 3, "12 px³"),
        (0, "meter", 3, "0"),
    ],
)
def test_volumes_are_given_in_a_unit_that_suits_them(volume, unit, ndim, expected):
    assert volume_text(volume, unit, ndim) == expected


def test_objects_without_a_background_keep_the_hint(controller):
    controller.edit(lambda seg: [seg.add_points([LEFT], 1), seg.add_points([RIGHT], 2)])
    assert controller.settle().current
    assert "until you paint some background" in status_line(controller.state)


def test_a_stray_stroke_is_offered_after_older_real_work(controller):
    controller.seed_both()
    controller.close()
    controller.settle()
    for _ in range(2):
        later = Driven()
        later.open(source())
        offered = later.settle().earlier
        later.edit(lambda seg: seg.add_points([LEFT], 1))
        later.close()
        later.settle()
    assert [work.seeds for work in offered] == [2, 1]
    assert offered[0].modified <= offered[1].modified


@pytest.mark.parametrize(
    "damage", ["", "[]", ("[1,", "[7,"), ("2.0", "NaN"), ("9.0", "0"), ("4.0", "-4")]
)
def test_a_damaged_bookmark_is_passed_over(tmp_path, damage):
    saved = Bookmark(Viewpoint(1, (1.0, 2.0, 3.0), 4.0), (5.0, 9.0), 1, ("liver",), None, ())
    bookmark.save(tmp_path, saved)
    assert bookmark.load(tmp_path, 3) == saved
    file = tmp_path / bookmark.FILE
    file.write_text(damage if isinstance(damage, str) else file.read_text().replace(*damage))
    assert bookmark.load(tmp_path, 3) is None


def test_a_typed_voxel_size_is_read_only_where_it_is_plain():
    for typed in ("2 0.5 0.5", " 2, .5, 5e-1", "2x0.5x0.5", "2; 0.5; 0.5"):
        assert parse_spacing(typed, 3) == (2, 0.5, 0.5)
    assert parse_spacing("3", 2) == (3, 3)
    for typed in ("", "0,5", "1 2", "0 1 1", "-1", "nan", "inf", "1 mm"):
        with pytest.raises(BrickwalkError, match="voxel size"):
            parse_spacing(typed, 3)
