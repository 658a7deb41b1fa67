"""One object after another: confining, locking, merging, and starting from a Labels layer."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels

from brickwalk.errors import SeedError
from brickwalk.plugin.layers.editor import Editor
from brickwalk.plugin.layers.image_view import ImageView
from brickwalk.plugin.layers.metadata import notes_of
from brickwalk.plugin.layers.placement import own_matrix, transform, world_matrix
from brickwalk.plugin.layers.region_box import RegionBox
from brickwalk.segmentation import Segmentation

LARGEST_COPY = 2**28  # voxels of a lazy layer whose file is not known


def confine(editor: Editor, to_view: bool) -> None:
    """To what is on screen, through all slices, or to nothing less than the whole image."""
    region = editor.attached.navigator.column_in_view() if to_view and editor.attached else None
    editor.edit(lambda seg: seg.confine(region))


def draw_box(editor: Editor) -> None:
    """Confine the work to the next rectangle that is drawn."""
    tool = editor.brush.tool

    def confine_to(box: RegionBox) -> None:
        try:
            region = box.region(editor.state.region)
            editor.edit(lambda seg: seg.confine(region))
            editor.tell("The work is confined to that box.")
        except SeedError as error:
            editor.tell(str(error))
        editor.brush.choose(tool)

    if editor.attached is not None and editor.attached.box is None:
        editor.leave_3d()
        editor.attached.box = RegionBox(editor.attached.view, confine_to)
        editor.tell("Drag a box around what you want to work on.")


def toggle_lock(editor: Editor, label: int) -> None:
    if label in editor.state.locked:
        editor.edit(lambda seg: seg.unlock(label))
    else:
        lock(editor, label)


def lock(editor: Editor, label: int, how: Callable[..., None] = Segmentation.lock) -> None:
    """`how` may change it too, as `Segmentation.smooth` does."""
    editor.seed_layers.push()
    editor.controller.lock(label, how)


def merge_into(editor: Editor, keep: int) -> None:
    """The selected label's seeds and voxels become another's."""
    other = editor.display.selected
    editor.edit(lambda seg: seg.merge(keep, other))
    editor.select(keep)


def start_from(editor: Editor, layer: Labels | Path | None, refine: bool = False) -> None:
    """A layer is left as it is, but hidden, for the result then lies in its place."""

    def hide() -> None:
        if isinstance(layer, Labels):
            layer.visible = False

    if layer is None:
        editor.edit(lambda seg: seg.start_from(None))
    elif editor.attached is not None:
        try:
            voxels = _voxels_of(layer, editor.attached.view)
        except SeedError as error:
            editor.controller.report(error)
            return
        editor.select(editor.display.selected)  # which puts the objects tool down
        editor.seed_layers.push()
        editor.controller.start_from(voxels, refine, hide)


def start_layers(viewer: ViewerModel) -> list[Labels]:
    """From the top."""
    layers = reversed(viewer.layers)
    return [each for each in layers if isinstance(each, Labels) and "overlay" not in notes_of(each)]


def _voxels_of(layer: Labels | Path, view: ImageView) -> Callable[[], Any]:
    """What gives its file or its voxels, on any thread. A project can open either again."""
    if isinstance(layer, Path):
        return partial(str, layer)
    if layer.ndim != view.ndim:
        raise SeedError(f"The layer {layer.name!r} has {layer.ndim} axes, not {view.ndim}.")
    voxels, notes = layer.data[0] if layer.multiscale else layer.data, notes_of(layer)
    if not isinstance(voxels, np.ndarray):
        if "location" in notes and not notes.get("channel"):
            return lambda: notes["location"]
        if voxels.size > LARGEST_COPY:
            raise SeedError(
                f"The layer {layer.name!r} is too large to copy. Open its file with Brickwalk."
            )
    if not _covers(layer, view):
        raise SeedError(f"The layer {layer.name!r} does not cover the same space as the image.")
    return partial(np.asarray, voxels)


def _covers(layer: Labels, view: ImageView) -> bool:
    """To within one of its voxels. One of the image's shape that was never placed does too."""
    shape = layer.level_shapes[0]
    if np.array_equal(shape, view.shape) and np.allclose(own_matrix(layer), np.eye(view.ndim + 1)):
        return True
    corners = np.vstack([np.zeros(view.ndim), np.eye(view.ndim)])
    found = view.to_voxels(transform(world_matrix(layer, view.viewer), corners * shape - 0.5))
    return bool((np.abs(found - (corners * view.shape - 0.5)) < view.shape / shape).all())
