"""napari's reader for images, exports and projects. Every layer slices lazily."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, cast

import numpy as np
from napari.components import ViewerModel
from qtpy.QtCore import QThread
from qtpy.QtWidgets import QApplication

from brickwalk.errors import BrickwalkError
from brickwalk.io.export import holds_only_labels, label_colors, labels_in
from brickwalk.io.images import (
    SeveralImages,
    can_open,
    channel_numbers,
    open_dataset,
    open_image,
    select,
)
from brickwalk.plugin.layers.colors import label_colormap
from brickwalk.plugin.layers.metadata import Notes, as_metadata, notes_in
from brickwalk.plugin.model import previews
from brickwalk.plugin.model.anatomy import patient_axes
from brickwalk.plugin.model.contrast import contrast_of
from brickwalk.plugin.model.overlay_pyramid import OverlayPyramid, Request
from brickwalk.plugin.model.palette import Palette
from brickwalk.plugin.model.pictures import result_picture
from brickwalk.plugin.requirements import check_napari
from brickwalk.project import is_project
from brickwalk.settings import Settings
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.image import Image
from brickwalk.volume.lazy import LazyArray

LayerData = tuple[Any, dict[str, Any], str]
CHANNEL_COLORS = ("green", "magenta", "cyan", "yellow", "red", "blue")
RGB = ("red", "green", "blue", "gray")
HELD_BYTES = 128e6  # a file without chunks is kept in memory up to this size


def get_reader(path: str | Sequence[str]) -> Callable[[str], list[LayerData]] | None:
    try:
        check_napari()
    except BrickwalkError:  # an error here would keep other plugins from opening the file
        return None
    return _read_or_ask if isinstance(path, str) and (is_project(path) or can_open(path)) else None


def _read_or_ask(path: str) -> list[Any]:
    """In a window, the user picks one of a file's several images."""
    try:
        return read(path)
    except SeveralImages as error:
        if not _is_interactive():
            raise
        # Imported here, since the dock imports this module.
        from brickwalk.plugin.views.dialogs import ask_after

        chosen = ask_after(error, path)
        return _read_or_ask(chosen) if chosen else [(None,)]  # which is napari's "nothing"


def _is_interactive() -> bool:
    """Whether a person has asked, from a running window. A script gets the error."""
    thread: Any = QThread.currentThread()
    return QApplication.instance() is not None and thread.loopLevel() > 0


def read(path: str, channel: Any = None, timepoint: int | None = None) -> list[LayerData]:
    """The layer of `channel` comes out on top, where the widget looks for its image."""
    folder = Path(path).expanduser()
    if is_project(folder):
        return _read_project(folder)
    labels = [_labels_layer(each) for each in labels_in(folder)]
    if holds_only_labels(folder):
        return labels
    return [*_image_layers(path, channel, timepoint or 0), *labels]


def add_layers(viewer: ViewerModel, layers: Sequence[LayerData]) -> None:
    for data, look, kind in layers:
        getattr(viewer, f"add_{kind}")(data, **look)


def _image_layers(path: str, wanted: Any, timepoint: int, grey: bool = False) -> list[LayerData]:
    """One for each channel. The first that is wanted is on top, and has the others ticked.

    With `grey`, a colour image has one layer, of its brightness.
    """
    dataset = open_dataset(path)
    channels = dataset.channels
    is_colour = dataset.channel_axis == "s" and channels >= 3
    colors = RGB if is_colour else CHANNEL_COLORS
    if is_colour and wanted is None:
        wanted = [0, 1, 2]
    top, *others = channel_numbers(Settings(channel=wanted).channel or 0, channels)
    for channel in (top, *others):
        select(dataset, channel, timepoint)  # which refuses one that the file lacks

    def layer(channel: int | None) -> LayerData:
        @lru_cache(maxsize=2)
        def at(time: int) -> tuple[Image, Sequence[LazyArray]]:
            image = select(dataset, channel, time, HELD_BYTES / channels)
            return image, previews.image_levels(image)

        image, levels = at(timepoint)
        look = _placement(image)
        look.update(name=image.name, rgb=False)
        look["contrast_limits"] = contrast_of(image).limits
        notes = Notes(location=image.location or path, channel=channel)
        notes["patient_axes"] = patient_axes(image.geometry) if image.ndim == 3 else ""
        look["metadata"] = as_metadata(notes | {"timepoint": timepoint} if timepoint else notes)
        if channels > 1 and channel is not None:
            named = len(dataset.channel_names) == channels
            look["name"] += f" {dataset.channel_names[channel] if named else channel}"
            look["colormap"] = colors[channel % len(colors)]
            look["blending"] = "additive"
            look["visible"] = not is_colour or channel < 3  # The fourth is its opacity.
        return _layer(_over_time(lambda time: at(time)[1], levels, image, look), look, "image")

    if is_colour and grey:
        return [layer(None)]
    layers = {channel: layer(channel) for channel in sorted(range(channels), key=top.__eq__)}
    notes_in(layers[top][1]["metadata"])["other_channels"] = [layers[n][1]["name"] for n in others]
    for _, look, _ in layers.values():
        notes_in(look["metadata"])["first_name"] = look["name"]
    return list(layers.values())


def _labels_layer(folder: Path) -> LayerData:
    image = open_image(folder, channel=0, timepoint=0)
    look = _placement(image) | {"name": folder.name, "opacity": 0.45}
    look["metadata"] = as_metadata({"location": str(folder)})
    if colors := label_colors(folder):
        look["colormap"] = label_colormap(Palette(colors, open_ended=True))

    @lru_cache(maxsize=2)
    def at(time: int) -> Sequence[LazyArray]:
        return previews.stored_levels(open_image(folder, channel=0, timepoint=time))

    return _layer(_over_time(at, previews.stored_levels(image), image, look), look, "labels")


def _over_time(
    at: Callable[[int], Sequence[Any]], levels: Sequence[Any], image: Image, look: dict[str, Any]
) -> Sequence[Any]:
    """The levels with an axis of time, if the file has one. `look` then gains that axis too."""
    if image.timepoints == 1:
        return levels
    for name, first in (("scale", 1), ("translate", 0), ("units", "pixel"), ("axis_labels", "t")):
        look[name] = (first, *look[name])

    def series(level: int) -> previews.TimeSeries:
        return previews.TimeSeries(lambda time: at(time)[level], range(image.timepoints))

    return [series(level) for level in range(len(levels))]


def _read_project(project: Path) -> list[LayerData]:
    """The image and the saved result. The widget takes the project over from these."""
    seg = previews.open_project(project)
    image, notes = seg.image, Notes(project=str(seg.project))
    settings, grey = seg.settings, seg.settings.channel is None
    layers = _image_layers(str(image.location), settings.channel, settings.timepoint or 0, grey)
    notes_in(layers[-1][1]["metadata"]).update(notes)
    placement = _placement(image)
    for _, look, _ in layers:  # The project may have a spacing of its own.
        look["scale"] = (*look["scale"][: -image.ndim], *placement["scale"])
    shapes = [cast(Int3, (1, *level.shape)[-3:]) for level in previews.image_levels(image)]
    pyramid = OverlayPyramid(seg.levels, shapes)
    picture = result_picture(pyramid, seg.labels[0].dtype, lambda: seg.labels)

    def resolution(index: int) -> LazyArray:
        def read_box(box: Box) -> np.ndarray:
            return picture.read(Request(index, box))

        return LazyArray(pyramid.resolutions[index].shape, picture.dtype, read_box, image.ndim)

    colors = {label: style.color for label, style in seg.styles.items()}
    result = placement | {
        "name": "segmentation",
        "opacity": 0.45,
        "colormap": label_colormap(Palette(colors, open_ended=seg.status.start is not None)),
        "metadata": as_metadata(notes | {"overlay": "segmentation"}),
    }
    levels = [resolution(index) for index in range(pyramid.resolution_in_3d + 1)]
    return [*layers, _layer(levels, result, "labels")]


def _layer(levels: Sequence[Any], look: dict[str, Any], kind: str) -> LayerData:
    multiscale = len(levels) > 1
    return list(levels) if multiscale else levels[0], look | {"multiscale": multiscale}, kind


def _placement(image: Image) -> dict[str, Any]:
    """A mirrored axis is shown mirrored. napari cannot slice a rotated one, so that is not."""
    geometry, spatial = image.geometry, slice(-image.ndim, None)
    signs = np.where(np.diag(geometry.direction) < -0.9, -1, 1)
    return {
        "scale": tuple((signs * geometry.spacing)[spatial]),
        "translate": geometry.origin[spatial],
        "units": (geometry.unit or "pixel",) * image.ndim,
        "axis_labels": ("z", "y", "x")[spatial],
    }
