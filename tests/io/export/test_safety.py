import errno
import os
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

from brickwalk.errors import Cancelled, ExportError
from brickwalk.io.images import open_image
from tests.io.results import blobs, contents, write

LABELS = blobs((8, 40, 40))
NAMES = ["out.zarr", "out.tif", "out.nii.gz", "out.nrrd", "out.ply"]


@pytest.mark.parametrize("name", NAMES)
def test_nothing_is_replaced_without_overwrite(tmp_path, name):
    write(tmp_path / name, LABELS)
    before = contents(tmp_path)
    with pytest.raises(ExportError, match="already exists"):
        write(tmp_path / name, LABELS + 1)
    assert contents(tmp_path) == before
    write(tmp_path / name, LABELS + 1, overwrite=True)
    assert contents(tmp_path) != before
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("stop", [KeyboardInterrupt, Cancelled])
def test_a_stopped_export_leaves_the_earlier_one(tmp_path, name, stop):
    def interrupt(progress):
        if progress.done:
            raise stop

    write(tmp_path / name, LABELS)
    before = contents(tmp_path)
    with pytest.raises(stop):
        write(tmp_path / name, LABELS + 1, overwrite=True, on_progress=interrupt)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", NAMES)
def test_a_write_that_the_system_refuses_leaves_the_earlier_export(tmp_path, name):
    resource = pytest.importorskip("resource")
    write(tmp_path / name, LABELS)
    before = contents(tmp_path)
    noise = np.random.default_rng(0).integers(0, 3, LABELS.shape, np.uint8)
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.getsignal(signal.SIGXFSZ)
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        with pytest.raises(ExportError, match=f"{name}: File too large"):
            write(tmp_path / name, noise, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "code, cause", [(errno.ENOSPC, "disk is full"), (errno.EACCES, "read-only")]
)
def test_the_cause_of_a_failed_write_is_named(tmp_path, monkeypatch, code, cause):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(Path, "write_bytes", refuse)
    with pytest.raises(ExportError, match=cause):
        write(tmp_path / "out.zarr", LABELS)
    assert not any(tmp_path.iterdir())


def test_an_interruption_between_the_two_moves_puts_the_old_folder_back(tmp_path, monkeypatch):
    def interrupt(source, target):
        if source.name == "new":
            assert not target.exists()
            raise KeyboardInterrupt
        replace(source, target)

    replace = Path.replace
    write(tmp_path / "out.zarr", LABELS)
    before = contents(tmp_path)
    monkeypatch.setattr(Path, "replace", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path / "out.zarr", LABELS + 1, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", NAMES)
def test_no_thread_reads_on_after_a_cancel(tmp_path, name):
    def cancel(step):
        if step.done:
            raise Cancelled

    before = set(threading.enumerate())
    with pytest.raises(Cancelled) as caught:  # whose traceback keeps open generators alive
        write(tmp_path / name, LABELS, on_progress=cancel)
    assert caught.traceback and set(threading.enumerate()) <= before


def test_a_file_that_appears_during_the_export_is_kept(tmp_path):
    out = tmp_path / "out.tif"
    with pytest.raises(ExportError, match="already exists"):
        write(out, LABELS, on_progress=lambda _: out.write_text("mine"))
    assert out.read_text() == "mine"


@pytest.mark.parametrize(
    "target", ["data/a.tif", "data/../data/a.tif", "link.tif", "hard.tif", "alias/a.tif"]
)
def test_a_source_file_is_safe_under_any_name(tmp_path, target):
    source = tmp_path / "data/a.tif"
    source.parent.mkdir()
    tifffile.imwrite(source, LABELS)
    (tmp_path / "link.tif").symlink_to(source)
    (tmp_path / "hard.tif").hardlink_to(source)
    (tmp_path / "alias").symlink_to(source.parent)
    before = contents(tmp_path)
    with pytest.raises(ExportError, match="is the source image"):
        write(tmp_path / target, LABELS, open_image(source), overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("opened", [str, lambda path: zarr.open_array(path, mode="r")])
@pytest.mark.parametrize(
    "target", ["old.zarr", "old.zarr/a.zarr", "old.zarr/a.zarr/b.zarr", "old.zarr/a.zarr/b.tif"]
)
def test_a_source_store_is_safe_from_above_and_within(tmp_path, target, opened):
    source = write(tmp_path / "old.zarr", LABELS) / "a.zarr"
    zarr.save_array(source, LABELS)
    before = contents(tmp_path)
    with pytest.raises(ExportError, match="the source image"):
        write(tmp_path / target, LABELS, open_image(opened(source)), overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("target", ["old.zarr", "old.zarr/seeds.csv", "project/out.zarr"])
def test_seed_files_and_the_project_are_safe(tmp_path, target):
    seeds = write(tmp_path / "old.zarr", LABELS) / "seeds.csv"
    seeds.write_text("z,y,x,label")
    (tmp_path / "project").mkdir()
    before = contents(tmp_path)
    with pytest.raises(ExportError, match="Will not write"):
        write(tmp_path / target, LABELS, overwrite=True, protect=[seeds, tmp_path / "project"])
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["thesis.zarr", "thesis.tif"])
def test_overwrite_never_deletes_somebody_elses_folder(tmp_path, name):
    zarr.save_array(tmp_path / name, LABELS)
    before = contents(tmp_path)
    with pytest.raises(ExportError, match="Will not replace"):
        write(tmp_path / name, LABELS, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "name, options, message",
    [
        ("out.png", {}, "which format"),
        ("missing/out.zarr", {}, "no folder"),
        ("x" * 300 + ".zarr", {}, "name too long"),
        ("out.tif", {"probabilities": True}, r"for \.zarr"),
        ("out.zarr", {"version": "0.3"}, "version must be"),
        ("out.zarr", {"colour": 1}, "no export option 'colour'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_request_is_refused(tmp_path, name, options, message):
    with pytest.raises(ExportError, match=message):
        write(tmp_path / name, LABELS, **options)
    assert not any(tmp_path.iterdir())
