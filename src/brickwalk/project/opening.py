"""Opening an image together with its project, new or resumed."""

import os
import shutil
import warnings
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from brickwalk.errors import BrickwalkWarning, ProjectError
from brickwalk.io.images import open_image
from brickwalk.project import source as sources
from brickwalk.project.choices import Choices
from brickwalk.project.folder import Project, is_project
from brickwalk.settings import Settings
from brickwalk.volume.fingerprint import fingerprint
from brickwalk.volume.image import Image


@dataclass
class Opened:
    project: Project
    source: Any  # what the image was opened from
    spacing: Any  # the user's own, if any
    image: Image
    choices: Choices

    def __post_init__(self) -> None:
        if self.image.caution:
            warnings.warn(self.image.caution, BrickwalkWarning, stacklevel=5)

    def describe(self, image: Image) -> dict[str, Any]:
        return sources.image_record(image, self.spacing, self.project.path)


def create(
    source: Any, spacing: Any, folder: Any, settings: dict[str, Any], stack: ExitStack
) -> Opened:
    """The image comes first, so that a mistake in it leaves no folder behind."""
    choices = Choices(Settings().changed(**settings))
    image = sources.open_source(source, spacing, choices.asked)
    stack.callback(image.close)
    if folder is not None:
        sources.check_apart(folder, image)
    made_here = folder is not None and not os.path.lexists(Path(folder).expanduser())
    project = Project(folder)

    def undo_on_failure(kind: object, *_: object) -> None:
        if kind and made_here:
            shutil.rmtree(project.path, ignore_errors=True)

    stack.push(undo_on_failure)
    stack.callback(project.close)
    return Opened(project, source, spacing, image, choices)


def resume(
    source: Any,
    spacing: Any,
    folder: Any,
    settings: dict[str, Any],
    stack: ExitStack,
    any_voxels: bool,
) -> Opened:
    """With no `source` the image is looked for. With `any_voxels` only its shape must match."""
    if not is_project(folder):
        raise ProjectError(f"There is no Brickwalk project in {folder}.")
    project = Project(folder)
    stack.callback(project.close)
    if project.records.is_new:  # it was stopped while it was being made
        if source is None:
            raise ProjectError(f"The project {folder} is empty.")
        project.close()
        return create(source, spacing, folder, settings, stack)
    saved = project.records.fact("image")
    before = Choices.restored(project.records.fact("settings"))
    choices = before.changed(**settings)
    # The image is recognised by the channel and time point that were saved.
    as_saved = choices.asked.changed(channel=before.asked.channel, timepoint=before.asked.timepoint)
    if source is None:
        source, image = sources.find_image(saved, project.path, as_saved)
    else:
        source, image = sources.reopen(source, saved, as_saved, any_voxels)
    stack.callback(image.close)
    sources.check_same(saved, image, project.path, any_voxels)
    if as_saved != choices.asked:
        image = sources.open_source(source, None, choices.asked)
        stack.callback(image.close)
    if fingerprint(image) != saved["fingerprint"]:  # what was learnt is of other voxels
        choices = Choices(choices.asked)
    spacing = saved["spacing"] if spacing is None else spacing
    image = open_image(image, spacing=spacing)
    stamps = {image.stamp, saved["stamp"]} - {None}
    if image.location == saved["location"] and len(stamps) > 1:
        project.bricks.reserve_for("")  # rewritten, perhaps where the fingerprint does not look
    return Opened(project, source, spacing, image, choices)
