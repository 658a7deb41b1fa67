import warnings

import numpy as np
import pytest
import tifffile
from qtpy.QtCore import QEventLoop, QPoint, QTimer
from qtpy.QtTest import QTest

from brickwalk.errors import BrickwalkWarning
from brickwalk.plugin.launch import PLUGIN
from brickwalk.plugin.views.dialogs import LocationDialog
from brickwalk.plugin.views.labels_panel import EYE, NAME, VOLUME
from brickwalk.plugin.widget import SegmentWidget
from brickwalk.project import peek
from tests.plugin.support import LEFT, RIGHT, Gate, our_threads, step


@pytest.fixture
def solving(window):
    """A window whose solve is held up in the middle, and its project."""
    gate = Gate(step((16, 16, 18)))
    window.viewer.add_image(gate, contrast_limits=(0, 1))
    window.open_widget()
    project = window.settle().session.seg.project
    gate.open.clear()
    window.viewer.add_points([LEFT], name="background")
    window.viewer.add_points([RIGHT], name="foreground")
    window.wait(gate.reached.is_set)
    yield gate, project
    gate.open.set()


def test_closing_the_viewer_during_a_solve_saves_the_very_last_edit(window, solving):
    gate, project = solving
    window.viewer.layers["foreground"].add([(1, 1, 15)])
    window.close()
    gate.open.set()
    window.wait(lambda: peek(project)["seeds"] == 3)


def test_closing_the_dock_during_a_solve_and_resuming(window, solving):
    gate, project = solving
    ours, viewer = our_threads(), window.viewer
    viewer.window.remove_dock_widget(window.dock)
    gate.open.set()
    window.wait(lambda: not any(thread.is_alive() for thread in ours if "solve" in thread.name))
    window.wait(lambda: window.editor.controller.wait(0))
    assert not viewer.keymap
    viewer.layers.remove("background")
    viewer.layers.remove("foreground")

    window.open_widget()
    assert window.settle().seeds == ()
    assert window.panels.resume.projects.currentText().startswith("2 seeds")
    window.click(window.panels.resume.resume)
    np.testing.assert_array_equal(window.result(), step((16, 16, 18)))
    assert window.editor.state.session.seg.project == project
    assert not window.panels.resume.isVisible()


def test_a_second_widget_shares_the_work(window, solving):
    second = SegmentWidget(window.viewer)
    window.viewer.window.add_dock_widget(second, tabify=True)
    window.dock.close()
    solving[0].open.set()
    window.panels = second.panels
    np.testing.assert_array_equal(window.result(), step((16, 16, 18)))
    assert len(window.viewer.layers) == 5
    assert second.panels.status.line.text().startswith("Up to date")


def test_the_list_of_labels_and_the_settings(window, solving):
    solving[0].open.set()
    window.settle()
    table, rows = window.panels.labels.table, window.panels.labels.rows

    def click_cell(row, column):
        window.click(table.viewport(), table.visualRect(rows.index(row, column)).center())
        window.settle()

    click_cell(0, NAME)
    assert window.editor.display.selected == 0
    click_cell(1, EYE)
    assert window.viewer.layers["segmentation"].get_color(1)[3] == 0
    rows.setData(rows.index(1, NAME), "<b>liver</b>")
    assert window.settle().labels[1].name == "<b>liver</b>"
    assert rows.index(1, VOLUME).data() == "2,304 px³"

    many = dict.fromkeys(range(100_000), (0, 0, 0))
    window.editor.controller.store.update(start="many", centroids=many, volumes={99_999: 5})
    window.editor.select(99_999)
    window.settle()
    last = table.indexAt(QPoint(5, table.visualRect(rows.index(99_999, NAME)).center().y()))
    assert table.viewport().rect().intersects(table.visualRect(last))
    assert [last.siblingAtColumn(n).data() for n in (NAME, VOLUME)] == ["label 99999", "5 px³"]
    window.editor.controller.store.update(start=None)
    window.editor.select(0)

    fields = window.panels.settings.fields
    for typed in ("many", "0.2"):
        fields["t_bin"].value = typed
        QTest.keyClick(fields["t_bin"].native, "\r")
        window.settle()
    assert "t_bin must be a number" in window.messages.pop()
    fields["brick_size"].value, fields["weights"].value = 16, "grady"
    settings = window.settle().settings
    assert (settings.t_bin, settings.brick_size, settings.weights) == (0.2, 16, "grady")
    fields["weights"].value = "auto"
    similar = window.panels.view.similar
    for _ in range(2):
        was_on = window.settle().settings.similar == "on"
        assert similar.isChecked() == was_on
        window.click(similar, QPoint(8, similar.height() // 2))
        assert window.settle().asked.similar == ("off" if was_on else "on")


def test_a_file_with_several_images_asks_in_a_running_window(window, tmp_path, monkeypatch):
    with tifffile.TiffWriter(tmp_path / "two.ome.tif") as file:
        for voxels in (step(), 1 - step()):
            file.write(voxels, metadata={"axes": "ZYX"})
    monkeypatch.setattr(LocationDialog, "exec", lambda self: not self.choices.setCurrentRow(1))
    loop = QEventLoop()
    QTimer.singleShot(0, lambda: window.viewer.open(tmp_path / "two.ome.tif", plugin=PLUGIN))
    QTimer.singleShot(0, loop.quit)
    loop.exec()
    np.testing.assert_array_equal(np.asarray(window.viewer.layers[0].data), 1 - step())

    window.open_widget()
    window.settle()
    assert window.panels.image.voxel_size.toggle.text() == "⚠ No voxel size"
    window.editor.controller.run(lambda: warnings.warn("Mind the gap.", BrickwalkWarning, 1))
    window.settle()
    assert window.messages.pop() == "Mind the gap."
