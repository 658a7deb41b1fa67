"""Keeps the chosen image's project open, and returns to where the user left off in it."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from brickwalk.errors import ImageError, ProjectError
from brickwalk.plugin import reader
from brickwalk.plugin.layers.attached import Attached
from brickwalk.plugin.layers.image_choice import ImageChoice
from brickwalk.plugin.layers.metadata import add_notes, file_of, notes_of
from brickwalk.plugin.layers.seed_layers import SeedLayers
from brickwalk.plugin.model import autosave, bookmark
from brickwalk.plugin.model.bookmark import Bookmark, VoxelSize
from brickwalk.plugin.model.contrast import Contrast
from brickwalk.plugin.model.controller import Controller
from brickwalk.plugin.model.source import Source
from brickwalk.plugin.model.state import Session, State
from brickwalk.project import is_project, peek
from brickwalk.volume.fingerprint import fingerprint


class Projects:
    def __init__(
        self,
        viewer: ViewerModel,
        controller: Controller,
        image: ImageChoice,
        seed_layers: SeedLayers,
        tell: Callable[[str], None],
    ) -> None:
        self.source: Source | None = None  # that the controller was last asked to open
        self.refused: tuple[ImageError, str] | None = None  # by `open`, until the user is asked
        self._viewer, self._controller, self._tell = viewer, controller, tell
        self._image, self._seed_layers = image, seed_layers
        self._shown: WeakKeyDictionary[Layer, set[Path]] = WeakKeyDictionary()
        self._bookmark: tuple[Session, Bookmark] | None = None  # not saved yet
        self._bookmarked_edits: tuple = ()

    def follow_image(self) -> None:
        self._image.follow_viewer(working=bool(self._controller.state.seeds))
        if self._image.source is self.source:
            return
        self._seed_layers.push_known()
        self.save_bookmark()
        self.source = self._image.source
        if self.source is None:
            self._controller.close()
        else:
            self._controller.open(self.source)

    def open(self, location: str, instead_of: str | None = None) -> None:
        """An image or a project, as new layers. A project of the open image needs none.

        `instead_of` is a reading of the same file, whose layers go unless they have seeds.
        """
        session = self._controller.state.session

        def read() -> list[reader.LayerData]:
            if is_project(location):
                facts = peek(location)
                if session is not None and facts["fingerprint"] == fingerprint(session.seg.image):
                    self._controller.switch_project(Path(location))
                    return []
                if facts["image"] is None:
                    raise ProjectError(f"{location} was made on an array. Open that image first.")
            try:
                return reader.read(location)
            except ImageError as error:
                self.refused = (error, location)
                return []

        def add(layers: list[reader.LayerData]) -> None:
            self._tell("")
            if layers and instead_of and not self._controller.state.seeds:
                for layer in [each for each in self._viewer.layers if file_of(each) == instead_of]:
                    self._viewer.layers.remove(layer)
            reader.add_layers(self._viewer, layers)

        self._save_pending()
        self._tell(f"Opening {Path(location).name}…")
        self._controller.run(read, add)

    def resume(self, work: autosave.EarlierWork) -> None:
        self._save_pending()
        if work.bookmark is not None:
            self._restore_image(work.bookmark)
            self.follow_image()
        self._controller.switch_project(work.project)

    def save_as(self, project: Path) -> None:
        self._save_pending()
        self._controller.save_as(project)

    def export(self, path: Path, done: Callable[[bool], None], **options: Any) -> None:
        self._save_pending()
        self._controller.export(path, done, **options)

    def enter(self, attached: Attached, selected: int) -> int:
        """Show a project that has just been opened. Returns the label to select."""
        layer, session = attached.view.layer, attached.session
        project = session.seg.project
        for other in list(self._viewer.layers):  # what the reader showed of it
            if "overlay" in notes_of(other) and notes_of(other).get("project") == str(project):
                self._viewer.layers.remove(other)
        if not autosave.is_autosaved(project):
            add_notes(layer, {"project": str(project)})
        if layer not in self._shown:
            self._shown[layer], selected = set(), 1
            _set_first_contrast(layer, session.contrast)
        if project in self._shown[layer]:
            return selected
        self._shown[layer].add(project)
        if (saved := session.bookmark) is not None:
            layer.contrast_limits = saved.contrast
            self._restore_image(saved)
            attached.navigator.camera.go_to(saved.viewpoint)
            return saved.selected
        if seeds := [seed for seed in session.seg.seeds if seed.label is not None]:
            attached.navigator.reveal_seeds(seeds)
        return selected

    def keep_bookmark(self, attached: Attached, state: State, selected: int) -> None:
        """It is saved after each edit, so that a crash leaves one too."""
        if (viewpoint := self._image.switch.viewpoint) is None or not state.seeds:
            return
        layer, session = attached.view.layer, attached.session
        names = tuple(state.style(label).name for label in sorted(state.seeded_labels - {0}))
        size = VoxelSize(session.source.spacing, session.source.unit)
        typed = size if notes_of(layer).get("voxel_size_typed") else None
        contrast = tuple(map(float, layer.contrast_limits))
        channels = tuple(channel.key for channel in self._image.other_channels)
        self._bookmark = session, Bookmark(viewpoint, contrast, selected, names, typed, channels)
        if (edits := (session, state.seeds, names)) != self._bookmarked_edits:
            self._bookmarked_edits = edits
            self.save_bookmark()

    def save_bookmark(self) -> None:
        if self._bookmark is not None:
            (session, latest), self._bookmark = self._bookmark, None
            self._controller.run(partial(bookmark.save, session.seg.project, latest))

    def _save_pending(self) -> None:
        self._seed_layers.push()
        self.save_bookmark()

    def _restore_image(self, saved: Bookmark) -> None:
        """The voxel size and the channels, on which the project's solved bricks depend."""
        size, source = saved.voxel_size, self._image.source
        if source is None:
            return
        if size and (size.unit != source.unit or not np.allclose(size.spacing, source.spacing)):
            self._image.set_voxel_size(size)
        if saved.channels and not self._image.other_channels:
            self._image.use_channels(saved.channels)


def _set_first_contrast(layer: Image, contrast: Contrast) -> None:
    """For an image that a reader has opened, unless the user has changed what that chose."""
    limits, (least, most) = tuple(layer.contrast_limits), layer.contrast_limits_range
    if file_of(layer) and not layer.rgb:
        layer.contrast_limits_range = (min(least, contrast.full[0]), max(most, contrast.full[1]))
        layer.contrast_limits = contrast.limits if limits == (least, most) else limits
