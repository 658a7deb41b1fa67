"""The last step of an output, where another program may be in the way."""

import errno
import os
import re
import stat
from pathlib import Path

import numpy as np
import pytest
import tifffile

from brickwalk.errors import ExportError
from brickwalk.io import output
from brickwalk.io.convert import convert
from brickwalk.io.images import open_image
from tests.io.images.writers import voxels, whole
from tests.systems import posix_only, windows_error, windows_rules


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(output, "RENAME_WAITS", (0, 0))


def put(path, text, inside=""):
    with output.staged(path, overwrite=True) as draft:
        if inside:
            draft.mkdir()
        (draft / inside).write_text(text)


def named(error, words):
    return Path(re.search(rf"{words} (\S+)\.( |$)", str(error.value))[1])


@pytest.mark.parametrize("inside", ["", "chunk"], ids=["file", "folder"])
def test_an_output_that_is_open_elsewhere_stays_and_the_new_one_is_kept(tmp_path, inside):
    out = tmp_path / "out"
    put(out, "old", inside)
    with (
        windows_rules(),
        (out / inside).open(),
        pytest.raises(ExportError, match="another program has it open") as error,
    ):
        put(out, "new", inside)
    assert (out / inside).read_text() == "old"
    assert (named(error, "kept as") / inside).read_text() == "new"


def test_an_old_folder_that_cannot_be_put_back_is_kept_too(tmp_path, monkeypatch):
    def refuse(source, target, replace=os.replace):
        if target == tmp_path / "out":
            raise windows_error(5, target)
        replace(source, target)

    put(tmp_path / "out", "old", "chunk")
    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(ExportError) as error:
        put(tmp_path / "out", "new", "chunk")
    assert (named(error, "kept as") / "chunk").read_text() == "new"
    assert (named(error, "earlier one is") / "chunk").read_text() == "old"


def test_a_virus_scanner_is_waited_for(tmp_path, monkeypatch):
    with windows_rules() as refused, output.staged(tmp_path / "out", overwrite=False) as draft:
        draft.write_text("new")
        scanner = draft.open()
        monkeypatch.setattr("time.sleep", lambda _: scanner.close())
    assert (tmp_path / "out").read_text() == "new"
    assert len(refused) == 1 or os.name == "nt"


def test_a_conversion_whose_last_rename_is_refused_is_not_made_twice(tmp_path):
    source, out, volume = tmp_path / "a.tif", tmp_path / "out.zarr", voxels((9, 40, 40))
    tifffile.imwrite(source, volume)
    convert(volume[:2], out)
    with windows_rules(), (out / ".zgroup").open(), pytest.raises(ExportError) as error:
        convert(source, out, overwrite=True)
    np.testing.assert_array_equal(whole(open_image(named(error, "kept as"))), volume)
    seen = []
    convert(source, out, overwrite=True, on_progress=seen.append)
    assert seen[0].done == seen[0].total
    np.testing.assert_array_equal(whole(open_image(out)), volume)
    assert set(tmp_path.iterdir()) == {source, out}


@posix_only
def test_a_draft_lies_in_an_ordinary_folder(tmp_path):
    """Python gives a folder of mode 0o700 an owner-only ACL on Windows, which drafts inherit."""
    (tmp_path / "plain").mkdir()
    with output.staged(tmp_path / "out", overwrite=False) as draft:
        draft.touch()
        modes = {stat.S_IMODE(path.stat().st_mode) for path in (draft.parent, tmp_path / "plain")}
    assert len(modes) == 1


def test_a_folder_that_may_not_be_written_is_tried_once(tmp_path, monkeypatch):
    def refuse(path, *_):
        tries.append(path)
        raise OSError(errno.EACCES, "")

    tries = []
    monkeypatch.setattr(os, "mkdir", refuse)
    with pytest.raises(ExportError, match="read-only"):
        output.check_writable(tmp_path / "out", overwrite=False)
    assert len(tries) == 1
