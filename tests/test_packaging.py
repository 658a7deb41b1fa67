import re
import subprocess
import tomllib
from pathlib import Path
from zipfile import ZipFile

import yaml

from benchmarks.start import install, segment
from brickwalk.plugin.requirements import OLDEST_NAPARI
from scripts import build_kernels
from scripts.package_metadata import Links

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def test_what_is_stated_twice_agrees():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert (citation["version"], citation["license"]) == (PROJECT["version"], PROJECT["license"])
    assert f"napari[pyqt6]>={OLDEST_NAPARI}" in PROJECT["optional-dependencies"]["all"]


def test_a_hosted_build_has_no_relative_link(monkeypatch):
    monkeypatch.setenv("GITHUB_REPOSITORY", "owner/name")
    monkeypatch.setenv("GITHUB_SHA", "abc")
    Links(str(ROOT), {}).update(metadata := {})
    links = re.findall(r"\]\(([^)]*)\)", metadata["readme"]["text"])
    assert all(link.startswith(("https://", "#")) and link.count("://") < 2 for link in links)
    assert "https://github.com/owner/name/blob/abc/LICENSE" in links
    pictures = [link for link in links if link.endswith((".png", ".gif"))]
    assert pictures and all("raw.githubusercontent.com/owner/name/abc/" in p for p in pictures)
    assert metadata["urls"]["Source Code"] == "https://github.com/owner/name"


def test_a_wheel_segments_the_sample_without_compiling(tmp_path):
    code = install(tmp_path)
    shipped = set(code.iterdir())
    segment(tmp_path)
    assert shipped and set(code.iterdir()) == shipped


def test_a_wheel_is_built_even_if_the_kernels_are_not(tmp_path, monkeypatch, capsys):
    failure = subprocess.CompletedProcess([], 1, b"", b"no LLVM")
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: failure)
    monkeypatch.chdir(ROOT)
    with ZipFile(tmp_path / build_kernels.build_wheel(str(tmp_path))) as wheel:
        names = wheel.namelist()
    assert "brickwalk/napari.yaml" in names and not any("machine_code" in name for name in names)
    assert "no LLVM" in capsys.readouterr().err


def test_an_editable_build_compiles_nothing(monkeypatch):
    monkeypatch.delattr(subprocess, "run")
    monkeypatch.chdir(ROOT)
    build_kernels.Kernels.initialize(None, "editable", added := {})
    assert not added and "numba" not in str(build_kernels.get_requires_for_build_editable())
