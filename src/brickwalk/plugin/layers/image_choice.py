"""Which image layer is segmented, with which channels, as layers come, change and go."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from brickwalk.plugin.layers.image_switch import ImageSwitch
from brickwalk.plugin.layers.image_view import ImageView
from brickwalk.plugin.layers.metadata import add_notes, file_of, image_id, is_users_image, notes_of
from brickwalk.plugin.layers.placement import TRANSFORM_EVENTS
from brickwalk.plugin.model.bookmark import VoxelSize
from brickwalk.plugin.model.source import Source

MOST_OFFERED = 64  # along one axis


class Channel(NamedTuple):
    key: str  # by which it is ticked
    title: str
    view: ImageView


class ImageChoice:
    """The top image, and then each that is opened, until the user picks another."""

    def __init__(self, viewer: ViewerModel) -> None:
        self.view: ImageView | None = None
        self.source: Source | None = None  # a new one whenever the image has to be opened anew
        self.other_channels: list[Channel] = []
        self.moves = 0  # how often the layer's transform has changed
        self.switch = ImageSwitch(viewer)
        self._viewer = viewer
        self._picked = False
        self._seen = self.candidates
        self._changes: set[str] = set()

    @property
    def candidates(self) -> list[Image]:
        """From the top."""
        return [layer for layer in reversed(self._viewer.layers) if is_users_image(layer)]

    @property
    def settled(self) -> bool:
        return not self._changes and self._seen == self.candidates

    def pick(self, layer: Image) -> None:
        self._picked = True
        if self.view is None or layer is not self.view.layer:
            self._set(ImageView.of(self._viewer, layer))

    def pick_index(self, axis: int, index: int) -> None:
        """Choose a channel or time point, on one of the view's `extra_axes`."""
        if self.view is not None and self.view.chosen[axis] != index:
            chosen = (*self.view.chosen[:axis], index, *self.view.chosen[axis + 1 :])
            self._picked = True
            self._set(replace(self.view, chosen=chosen))

    def use_channels(self, keys: Sequence[str]) -> None:
        """Segment these of `offered_channels` together with the image, which keeps its seeds."""
        if self.view is not None and list(keys) != [channel.key for channel in self.other_channels]:
            add_notes(self.view.layer, {"other_channels": list(keys)})
            self._picked = True
            self._set(self.view)

    def follow_viewer(self, working: bool) -> None:
        candidates = self.candidates
        added = [layer for layer in candidates if layer not in self._seen]
        self._seen = candidates
        changes, self._changes = self._changes, set()
        view, follows_top = self.view, not self._picked and not working
        if projects := [layer for layer in added if "project" in notes_of(layer)]:
            self.pick(projects[0])
        elif view is None or view.layer not in candidates:
            self._picked = False
            self._set(ImageView.of(self._viewer, candidates[0]) if candidates else None)
        elif candidates[0] in added and (follows_top or self._is_other_scan(view, candidates[0])):
            self._set(ImageView.of(self._viewer, candidates[0]))
        elif any(channel.view.layer not in candidates for channel in self.other_channels):
            self._set(view)
        elif changes & {"data", "axis_labels"}:
            self._set(ImageView.of(self._viewer, view.layer))
        elif changes and self.source is not None:
            self.moves += 1
            now, old = view.source(), self.source
            if now.unit != old.unit or not np.allclose(now.spacing, old.spacing, atol=0):
                self._set(view)
        if self.view is not None:
            self.switch.follow_viewer(self.view)

    def set_voxel_size(self, size: VoxelSize) -> None:
        """The image's seed layers are stretched with it, so that their seeds keep their voxels."""
        if self.view is None or self.source is None:
            return
        image, ndim = self.view.layer, self.view.ndim
        self.switch.release_units()
        ratio = np.divide(size.spacing, self.view.source().spacing)
        fixed = image.translate[-ndim:].copy()
        own, old_units = image_id(image), image.units[-ndim:]
        images = [image, *(channel.view.layer for channel in self.other_channels)]
        for layer in list(self._viewer.layers):
            belongs = layer in images or own in (notes_of(layer).get("image_id"), file_of(layer))
            belongs |= "overlay" in notes_of(layer)  # or napari would warn of mixed units
            if belongs and layer.ndim >= ndim:
                scale, translate = layer.scale.copy(), layer.translate.copy()
                scale[-ndim:] *= ratio
                translate[-ndim:] = fixed + (translate[-ndim:] - fixed) * ratio
                layer.scale, layer.translate = scale, translate
                if layer.units[-ndim:] == old_units:
                    layer.units = (*layer.units[:-ndim], *[size.unit or "pixel"] * ndim)
        add_notes(image, {"voxel_size_typed": True})
        self.switch.return_to_viewpoint(self.view)

    def close(self) -> None:
        self._set(None)
        self.switch.close()

    def _set(self, view: ImageView | None) -> None:
        if self.view is not None:
            for each in (self.view, *(channel.view for channel in self.other_channels)):
                each.layer.events.disconnect(self._on_event)
        self.view, self.source = view, None
        self.other_channels = _channels_in_use(view) if view else []
        if view is not None:
            others = [channel.view for channel in self.other_channels]
            self.source = replace(view.source(), other_channels=tuple(v.source() for v in others))
            for each in (view, *others):
                each.layer.events.connect(self._on_event)
            self.switch.show(view)
            view.show_chosen()

    def _is_other_scan(self, view: ImageView, layer: Image) -> bool:
        """As opposed to something that was computed from the open image, to be seen beside it."""
        from_elsewhere = file_of(layer) not in (None, file_of(view.layer))
        return from_elsewhere or not view.coincides(ImageView(self._viewer, layer, ()))

    def _on_event(self, event: Any) -> None:
        if event.type in ("data", "axis_labels", *TRANSFORM_EVENTS):
            self._changes.add(event.type)


def offered_channels(view: ImageView) -> list[Channel]:
    """Those that can be segmented together with an image: its own others, and other layers."""
    channels = []
    for axis, (name, size) in enumerate(view.extra_axes):
        for index in range(min(size, MOST_OFFERED)) if name == "Channel" else ():
            if index != view.chosen[axis]:
                chosen = (*view.chosen[:axis], index, *view.chosen[axis + 1 :])
                channels.append(
                    Channel(f"{axis}:{index}", f"channel {index}", replace(view, chosen=chosen))
                )
    for layer in filter(is_users_image, reversed(view.viewer.layers)):
        other = replace(view, layer=layer)
        if (
            layer is not view.layer
            and other.extra_axes == view.extra_axes
            and view.coincides(other)
        ):
            channels.append(Channel(_key(layer), layer.name, other))
    return channels


def _channels_in_use(view: ImageView) -> list[Channel]:
    """In the order in which they were ticked, which is part of what a project recognises."""
    ticked = notes_of(view.layer).get("other_channels", [])
    offered = {channel.key: channel for channel in offered_channels(view)} if ticked else {}
    return [offered[key] for key in ticked if key in offered]


def _key(layer: Image) -> str:
    if "first_name" not in notes_of(layer):
        add_notes(layer, {"first_name": layer.name})
    return notes_of(layer)["first_name"]
