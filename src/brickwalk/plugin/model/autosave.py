"""Where work is saved until the user chooses a place: one folder for each image."""

import shutil
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from brickwalk.errors import BrickwalkError, ProjectError
from brickwalk.plugin.model import bookmark
from brickwalk.plugin.model.bookmark import Bookmark
from brickwalk.project import is_project, new_project_folder, peek, projects_folder

TRIAL = 0.25  # A project with at most this share of another's seeds is offered after it.


@dataclass(frozen=True)
class EarlierWork:
    project: Path
    seeds: int
    modified: datetime
    bookmark: Bookmark | None

    def __str__(self) -> str:
        count = "1 seed" if self.seeds == 1 else f"{self.seeds} seeds"
        return f"{count}, {self.modified.day} {self.modified:%b %Y, %H:%M}"


def is_autosaved(project: Path) -> bool:
    return project.resolve().is_relative_to(projects_folder().resolve())


def new_project(fingerprint: str) -> Path:
    """An empty folder. Work never starts in an old one, so nothing is mixed in or replaced."""
    return new_project_folder(_folder(fingerprint))


def earlier_work(fingerprint: str, ndim: int) -> tuple[EarlierWork, ...]:
    """The projects of an image that hold seeds, newest first, but mere trials last."""
    found = []
    for project in filter(is_project, _folder(fingerprint).glob("*")):
        try:
            facts = peek(project)
        except BrickwalkError:
            continue
        if facts["seeds"]:
            modified = datetime.fromtimestamp(facts["modified"])
            saved = bookmark.load(project, ndim)
            found.append(EarlierWork(project, facts["seeds"], modified, saved))
    trial = max([1, *(work.seeds * TRIAL for work in found)])
    return tuple(sorted(found, key=lambda work: (work.seeds > trial, work.modified), reverse=True))


def check_free(target: Path, project: Path) -> None:
    if target.resolve().is_relative_to(project.resolve()):
        raise ProjectError(f"{target} lies inside the open project. Choose another place.")
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise ProjectError(f"{target} already exists. Choose a new name for the project.")


def copy_project(project: Path, target: Path) -> None:
    """Copy a closed project to a place that `check_free` allowed, whole or not at all."""
    try:
        shutil.copytree(project, target, dirs_exist_ok=True)
    except OSError as error:
        shutil.rmtree(target, ignore_errors=True)
        raise ProjectError(f"The project cannot be saved to {target}: {error}") from error


def discard(project: Path) -> None:
    """Delete a project, but only one that `new_project` made."""
    if is_autosaved(project):
        shutil.rmtree(project, ignore_errors=True)


def _folder(fingerprint: str) -> Path:
    return projects_folder() / fingerprint[-16:]
