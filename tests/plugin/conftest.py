import os

import pytest

from tests.plugin.support import our_threads, wait_until

os.environ["NAPARI_CONFIG"] = ""  # napari then neither reads nor writes the user's settings


@pytest.fixture(autouse=True)
def saved_work(tmp_path, monkeypatch):
    """Keeps automatically saved projects out of the user's data folder."""
    monkeypatch.setattr("platformdirs.user_data_path", lambda *_, **__: tmp_path / "data")
    return tmp_path / "data" / "projects"


@pytest.fixture(autouse=True)
def no_stray_threads(saved_work):
    before = our_threads()
    yield
    wait_until(lambda: our_threads() <= before)


@pytest.fixture(autouse=True)
def lasting_notices(monkeypatch):
    """On a busy machine, a notice could be gone before a test has read it."""
    monkeypatch.setattr("brickwalk.plugin.layers.editor.NOTICE_SECONDS", float("inf"))
