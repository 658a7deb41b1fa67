"""The layers that show one session's result and seeds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from time import monotonic
from typing import Any, Literal

import numpy as np
from napari.components import LayerList
from napari.layers import Image, Labels, Layer

from brickwalk.plugin.layers import colors
from brickwalk.plugin.layers.image_view import ImageView
from brickwalk.plugin.layers.metadata import as_metadata, is_users_image, notes_of
from brickwalk.plugin.layers.overlay import Overlay
from brickwalk.plugin.layers.placement import placement
from brickwalk.plugin.model.cross_section import Tint
from brickwalk.plugin.model.job_queue import JobQueue
from brickwalk.plugin.model.overlay_pyramid import OverlayPyramid
from brickwalk.plugin.model.palette import Palette
from brickwalk.plugin.model.pictures import (
    background_code,
    blank,
    result_picture,
    seed_picture,
    with_drafts,
)
from brickwalk.plugin.model.state import Session, State
from brickwalk.seeds.seed import Seed

Mode = Literal["labels", "outlines", "probability", "uncertainty"]
HURRIED_SECONDS = 1.0  # after an edit, in which every change is drawn at once
OPACITY = 0.45  # of the labels
COARSE = "still coarse"
STACK = ("probability", "uncertainty", "segmentation", COARSE, "seeds")  # from the bottom


@dataclass(frozen=True)
class Display:
    """What the user has chosen to see."""

    mode: Mode = "labels"
    coarse: bool = False
    selected: int = 1
    last_object: int = 1  # the selected label, or the one before it if that is the background
    hidden: frozenset[int] = frozenset()


class Overlays:
    def __init__(self, view: ImageView, session: Session, queue: JobQueue) -> None:
        self._view, self._seg = view, session.seg
        self.pyramid = OverlayPyramid(session.seg.levels, view.level_shapes)
        self._overlays = {  # in the order in which they are read and added
            name: Overlay(view, self.pyramid, queue, partial(self._add, name))
            for name in sorted(STACK, key=lambda name: name != "segmentation")
        }
        self._state, self._display = State(), Display()
        self._ndisplay = view.viewer.dims.ndisplay
        self._saved_seeds = blank(np.uint8)
        self._hurry_until = 0.0
        self._added_ahead = False
        self._drafts: Sequence[Seed] = ()
        self._looks_in_2d: list[tuple[Layer, str, Any]] = []
        self._background = 0  # the value that stands for it among the seeds
        self.colors = {"segmentation": Palette(), "seeds": Palette()}

    def layer(self, name: str) -> Any:
        return self._overlays[name].layer

    @property
    def reading_result(self) -> bool:
        return any(self._overlays[name].reading for name in STACK[:-1])

    def tints(self) -> list[Tint]:
        """The labels and the seeds, for pictures that napari does not draw."""
        tints = [Tint(self._saved_seeds, self.colors["seeds"], 1)]
        if self._state.revision:
            labels = result_picture(self.pyramid, np.uint32, lambda: self._seg.labels)
            tints.insert(0, Tint(labels, self.colors["segmentation"], OPACITY))
        return tints

    def shows(self, state: State, display: Display) -> bool:
        followed = state is self._state and display == self._display and not self._drafts
        return followed and all(overlay.settled for overlay in self._overlays.values())

    def shows_result(self, state: State) -> bool:
        followed = state.revision == self._state.revision
        return followed and all(self._overlays[name].settled for name in STACK[:-1])

    def follow(
        self, state: State, display: Display, drafts: Sequence[Seed], need_seeds: bool
    ) -> None:
        """`drafts` are strokes that are not saved yet."""
        old_state, old_display, old_drafts = self._state, self._display, self._drafts
        self._state, self._display, self._drafts = state, display, drafts
        # A start's id has no style until its first stroke is saved.
        labels = {*state.labels, *(draft.label or 0 for draft in drafts)}
        old_background, background = self._background, background_code(labels)
        self._background = background
        if state is not old_state or display != old_display or drafts != old_drafts:
            self._recolor(labels)
        edited = state.seeds != old_state.seeds or state.labels != old_state.labels
        edited |= background != old_background
        if edited:
            self._saved_seeds = seed_picture(self.pyramid, state.seeds, background)
            self._hurry_until = monotonic() + HURRIED_SECONDS
            for overlay in self._overlays.values():
                overlay.discard()
        if edited or drafts != old_drafts or (need_seeds and self.layer("seeds") is None):
            picture = with_drafts(self.pyramid, self._saved_seeds, drafts, background)
            self._overlays["seeds"].show(picture, add=need_seeds, hurry=True)
        advanced = (state.revision, state.current) != (old_state.revision, old_state.current)
        if state.revision and (advanced or display != old_display):
            self._show_result()
        elif self.layer("seeds") is not None if need_seeds else state.seeds:
            self._add_ahead()
        if (display.mode, display.coarse) != (old_display.mode, old_display.coarse):
            self._apply_mode()

    def tick(self, may_add: bool, result_only: bool) -> None:
        if (ndisplay := self._view.viewer.dims.ndisplay) != self._ndisplay:
            self._ndisplay = ndisplay
            self._apply_contour()
            self._restore_2d_looks()
            for overlay in self._overlays.values():
                overlay.unlock_level()
        has_result = self._state.revision and self.layer("segmentation") is not None
        if ndisplay == 3 and not self._looks_in_2d and has_result:
            self._apply_3d_looks()
        layers = self._view.viewer.layers
        count = len(layers)
        for name, overlay in self._overlays.items():
            if not (result_only and name == "seeds"):
                overlay.tick(may_add and len(layers) == count)  # napari is slow to add one.

    def update_thumbnails(self) -> None:
        for overlay in self._overlays.values():
            overlay.update_thumbnail()

    def move_with_image(self) -> None:
        for layer in filter(None, map(self.layer, STACK)):
            for name, value in placement(self._view.layer, self._view.ndim).items():
                setattr(layer, name, value)

    def close(self) -> None:
        self._restore_2d_looks()
        for overlay in self._overlays.values():
            overlay.close()

    def _add_ahead(self) -> None:
        """napari takes longer to add the result's layers than the first strokes take to solve."""
        if not (self._state.revision or self._added_ahead):
            self._added_ahead = True
            self._overlays["segmentation"].show(blank(np.uint8))
            self._overlays["probability"].show(blank(np.float32))

    def _show_result(self) -> None:
        seg, display, labels = self._seg, self._display, self._state.seeded_labels

        def show(name: str, dtype: Any, levels: Callable[[], Any] | None, wanted: bool) -> None:
            picture = result_picture(self.pyramid, dtype, levels) if levels else blank(dtype)
            hurry = self._state.current or monotonic() < self._hurry_until
            self._overlays[name].show(picture, wanted, hurry)

        label = display.last_object
        probability = partial(seg.probability, label) if label in labels else None
        show("probability", np.float32, probability, True)
        show("uncertainty", np.float32, lambda: seg.uncertainty, display.mode == "uncertainty")
        show("segmentation", seg.labels[0].dtype, lambda: seg.labels, True)
        show(COARSE, np.uint8, lambda: seg.pending, display.coarse)

    def _recolor(self, labels: set[int]) -> None:
        state, hidden = self._state, self._display.hidden
        shown = {n: None if n in hidden else state.style(n).color for n in labels | hidden}
        seeds = {label or self._background: shown[label] for label in labels}
        result = Palette(shown, open_ended=state.start is not None)
        before, self.colors = self.colors, {"segmentation": result, "seeds": Palette(seeds)}
        for name, table in self.colors.items():
            if table != before[name] and self.layer(name) is not None:
                self.layer(name).colormap = colors.label_colormap(table)

    def _apply_mode(self) -> None:
        for name in STACK[:-1]:
            if (layer := self.layer(name)) is not None and layer.visible != self._visible(name):
                layer.visible = self._visible(name)
        self._apply_contour()

    def _apply_3d_looks(self) -> None:
        """Solid labels in a faint image, which would otherwise outshine them."""
        looks: list[tuple[Any, str, Any]] = [(self.layer("segmentation"), "opacity", 1)]
        looks += [(self.layer(name), "visible", False) for name in STACK if name != "segmentation"]
        for image in filter(is_users_image, self._view.viewer.layers):
            looks.append((image, "opacity", image.opacity / 4))
            if image.blending != "additive":
                looks.append((image, "blending", "translucent_no_depth"))
        for layer, name, value in looks:
            if layer is not None:
                self._looks_in_2d.append((layer, name, getattr(layer, name)))
                setattr(layer, name, value)

    def _restore_2d_looks(self) -> None:
        looks, self._looks_in_2d = self._looks_in_2d, []
        for layer, name, value in looks:
            setattr(layer, name, value)
        if looks:
            self._apply_mode()

    def _apply_contour(self) -> None:
        segmentation = self.layer("segmentation")
        if segmentation is not None and segmentation.contour != self._contour():
            segmentation.contour = self._contour()

    def _visible(self, name: str) -> bool:
        if name == COARSE:
            return self._display.coarse
        return name in ("segmentation", "seeds", self._display.mode)

    def _contour(self) -> int:
        return int(self._display.mode != "labels" and self._view.viewer.dims.ndisplay == 2)

    def _add(self, name: str, data: Any) -> Image | Labels:
        layer = self._make(name, data)
        layers = self._view.viewer.layers
        # Results go above the images, but below the user's Points and Shapes.
        below = [
            index
            for index, other in enumerate(layers)
            if name == "seeds"
            or notes_of(other).get("overlay") in STACK[: STACK.index(name)]
            or is_users_image(other)
        ]
        insert_quietly(layers, max(below, default=-1) + 1, layer)
        return layer

    def _make(self, name: str, data: Any) -> Image | Labels:
        common = placement(self._view.layer, self._view.ndim) | {
            "name": name,
            "multiscale": isinstance(data, list),
            "visible": self._visible(name),
            "cache": False,
            "metadata": as_metadata({"overlay": name, "project": str(self._seg.project)}),
        }
        if name in self.colors:
            colormap = colors.label_colormap(self.colors[name])
            layer = Labels(
                data, colormap=colormap, opacity=0.9 if name == "seeds" else OPACITY, **common
            )
            layer.editable = False
            if name == "segmentation" and self._contour():
                layer.contour = 1
            return layer
        colormap, opacity = {
            "probability": (colors.fading_in(name, "#3b528b", "#21918c", "#fde725"), 0.6),
            "uncertainty": (colors.fading_in(name, "#d6336c", "#ffd43b"), 0.85),
            COARSE: (colors.fading_in(name, "#9775fa"), 0.3),
        }[name]
        image = Image(
            data,
            colormap=colormap,
            opacity=opacity,
            gamma=2 if name == "uncertainty" else 1,  # A little doubt is everywhere.
            contrast_limits=(0, 1),
            projection_mode="none",
            rgb=False,
            **common,
        )
        image.colorbar.update({"position": "bottom_right", "size": (16, 100), "font_size": 8})
        image.colorbar.visible = name != COARSE
        return image


def insert_quietly(layers: LayerList, index: int, layer: Layer) -> None:
    """Without taking the selection, and so the mouse, from the layer that has it."""
    selected = list(layers.selection)
    layers.insert(index, layer)
    layers.selection.clear()
    layers.selection.update(selected)
