"""Keeps the user's Points, Shapes and Labels layers in step with the project's seeds.

Deleting a layer keeps its seeds, which the layer of seeds then shows and the eraser removes.
A layer belongs to the image that it was first used with, until it is given a role on another.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Layer, Points, Shapes

from brickwalk.errors import SeedError
from brickwalk.plugin.layers.colors import color_as_seeds
from brickwalk.plugin.layers.image_view import ImageView
from brickwalk.plugin.layers.metadata import add_notes, image_id, notes_of
from brickwalk.plugin.layers.placement import TRANSFORM_EVENTS
from brickwalk.plugin.layers.seed_adapters import Adapter, Role, adapter_of
from brickwalk.plugin.model.controller import Controller
from brickwalk.plugin.model.seed_sync import SeedSync, only_in
from brickwalk.plugin.model.state import Session, State
from brickwalk.seeds.seed import Seed
from brickwalk.segmentation import Segmentation

NAMED_ROLES = {"foreground": Role(1), "background": Role(0)}
CHANGES = ("data", "features", "paint", "face_color", "edge_width", *TRANSFORM_EVENTS)


@dataclass(eq=False)
class Link:
    """One layer that is or could be a source of seeds."""

    name: str  # when it became one. Its seeds are filed under that name.
    role: Role | None = None
    pushed_role: Role | None = None
    sync: SeedSync | None = None
    changed: bool = False
    adding: bool = False  # napari has begun a shape
    shown: Any = None  # the slice that it showed last
    complaint: str = ""
    given: bool = False  # it has not been read since the project was opened
    look: object = None  # what its colours were last set for
    # The role that goes with each set of its seeds' ids, on either side of a change of role.
    roles: dict[tuple[frozenset[int], frozenset[int]], Role | None] = field(default_factory=dict)


class SeedLayers:
    def __init__(self, viewer: ViewerModel, controller: Controller) -> None:
        self._viewer, self._controller = viewer, controller
        self._links: WeakKeyDictionary[Layer, Link] = WeakKeyDictionary()
        self._target: tuple[ImageView, Session] | None = None
        for layer in viewer.layers:
            self._link(layer)
        viewer.layers.events.inserted.connect(self._on_inserted)
        viewer.layers.events.removed.connect(self._on_removed)

    @property
    def roles(self) -> dict[Layer, Role | None]:
        """Of the viewer's layers that can hold seeds, from the top."""
        layers = reversed(self._viewer.layers)
        return {
            layer: None if self.is_foreign(layer) else self._links[layer].role
            for layer in layers
            if layer in self._links
        }

    @property
    def erasable(self) -> list[SeedSync]:
        """Of the layers that the eraser may change: all but labels that are not held in memory."""
        layers = (each for each in self.roles if not isinstance(each, Labels) or _in_memory(each))
        return list(filter(None, (self._links[layer].sync for layer in layers)))

    def is_foreign(self, layer: Layer) -> bool:
        """Whether it belongs to another image than the open one."""
        owner = notes_of(layer).get("image_id")
        return bool(self._target and owner and owner != image_id(self._target[0].layer))

    @property
    def drawing(self) -> bool:
        return any(map(self._is_drawing, self.roles))

    @property
    def settled(self) -> bool:
        return self._target is None or not any(self._links[layer].changed for layer in self.roles)

    def shows_all(self, seeds: Sequence[Seed]) -> bool:
        """Whether each of these seeds can be seen in the layer that it came from."""
        syncs = filter(None, (self._links[layer].sync for layer in self.roles))
        return sum(len(sync.own(seeds)) for sync in syncs) == len(seeds)

    def assign(self, layer: Layer, role: Role | None) -> None:
        link = self._links[layer]
        if self.is_foreign(layer):
            if role is None:
                return
            del notes_of(layer)["image_id"]
            link.role = link.pushed_role = None
            layer.visible = True
        if role != link.role:
            link.role, link.changed = role, True

    def make(self, kind: type[Points | Shapes], label: int, name: str) -> None:
        """Have an empty layer for a label in hand, or the one that there is already."""
        if self._target is None:
            return
        view, layers = self._target[0], self._viewer.layers
        fitting = (layer for layer, role in self.roles.items() if role == Role(label))
        layer = next((layer for layer in fitting if isinstance(layer, kind)), None)
        if layer is None:
            layer = view.new_layer(kind, f"{kind.__name__.lower()}: {name}", ours=False)
            layers.append(layer)
            self.assign(layer, Role(label))
        layers.selection.active, layer.visible = layer, True
        layer.mode = "add" if kind is Points else "add_path"

    def restyle(self, state: State) -> None:
        for layer, role in self.roles.items():
            link = self._links[layer]
            if role is None or isinstance(layer, Labels) or self._is_drawing(layer):
                continue
            if (look := (role, state.labels)) != link.look:
                color_as_seeds(layer, role.label, state)
                link.look = look

    def aim(self, target: tuple[ImageView, Session] | None) -> None:
        """Send the layers' seeds to this project from now on."""
        self._target = target
        for link in self._links.values():
            link.sync, link.roles, link.pushed_role, link.complaint = None, {}, link.role, ""
            link.given = link.role is not None
        self.reread()

    def reread(self) -> None:
        for link in self._links.values():
            link.changed |= link.role is not None

    def push(self, layers: Sequence[Layer] | None = None) -> None:
        """Pass on what has changed in these layers, or in all."""
        for layer in reversed(self.roles) if layers is None else layers:
            link = self._links.get(layer)
            if link and link.changed and not self._is_drawing(layer) and self._target:
                link.changed = False
                if not self.is_foreign(layer):
                    self._push(layer, link, *self._target)

    def push_known(self) -> None:
        """Before a change of image, which a layer that has only just come may be meant for."""
        self.push([layer for layer in self.roles if self._links[layer].sync])

    def rewind(self, before: Sequence[Seed], after: Sequence[Seed]) -> None:
        """Make the layers follow an edit that did not come from them, such as an undo."""
        self.push()
        for layer in self.roles:
            link = self._links[layer]
            if link.sync is None:
                continue
            old, new = link.sync.own(before), link.sync.own(after)
            if old == new:
                continue
            if (step := (_ids(old), _ids(new))) in link.roles:
                link.role = link.pushed_role = link.roles[step]
            elif adapter := self._adapter(layer, link):
                adapter.rewind(only_in(old, new), only_in(new, old))
            link.changed = False
            self._controller.edit(partial(_rebase, link.sync, self._adapter(layer, link)))

    def close(self) -> None:
        self.push()
        self._viewer.layers.events.inserted.disconnect(self._on_inserted)
        self._viewer.layers.events.removed.disconnect(self._on_removed)
        for layer in list(self._links):
            layer.events.disconnect(self._on_event)
        self._links.clear()

    def _link(self, layer: Layer) -> None:
        if adapter_of(layer) and "overlay" not in notes_of(layer) and layer not in self._links:
            role = Role(None) if notes_of(layer).get("labelled") else _named_role(layer)
            shown = self._slice()
            self._links[layer] = Link(layer.name, role, role, changed=bool(role), shown=shown)
            layer.events.connect(self._on_event)

    def _on_inserted(self, event: Any) -> None:
        self._link(event.value)

    def _on_removed(self, event: Any) -> None:
        self.push([event.value])

    def _push(self, layer: Layer, link: Link, view: ImageView, session: Session) -> None:
        adapter = self._adapter(layer, link)
        if adapter is None and link.role is not None:
            return
        sync = link.sync = link.sync or SeedSync(link.name, session.sync_keys)
        add_notes(layer, {"image_id": image_id(view.layer)})
        given, link.given = link.given, False
        name, old_role, role, link.pushed_role = layer.name, link.pushed_role, link.role, link.role

        def apply(seg: Segmentation) -> None:
            if seg is not session.seg:
                return
            old = _ids(sync.own(seg.seeds))
            sync.push(seg, adapter.marks() if adapter else [], given)
            if role != old_role:
                new = _ids(sync.own(seg.seeds))
                link.roles |= {(old, new): role, (new, old): old_role}
            if adapter and adapter.ignored:
                self._complain(
                    link, f"Seeds outside the image are left out: {adapter.ignored} in {name!r}."
                )

        self._controller.edit(apply)

    def _adapter(self, layer: Layer, link: Link) -> Adapter | None:
        adapter = adapter_of(layer)
        if adapter is None or link.role is None or self._target is None:
            return None
        view, session = self._target
        try:
            return adapter(layer, link.role, view, session.seg.image)
        except SeedError as error:
            if len(layer.data):
                self._complain(link, str(error))
            return None

    def _complain(self, link: Link, complaint: str) -> None:
        if complaint != link.complaint:
            link.complaint = complaint
            self._controller.report(SeedError(complaint))

    def _on_event(self, event: Any) -> None:
        layer = event.source
        if (link := self._links.get(layer)) is None:
            return
        if event.type == "name":
            if link.sync is None:
                link.name = layer.name
            if not self.is_foreign(layer):
                self.assign(layer, _named_role(layer) or link.role)
        elif event.type == "set_data" and not isinstance(layer, Points):
            # A redraw of the same slice is the only sign of napari's own undo, or of new widths.
            shown, link.shown = link.shown, self._slice()
            link.changed |= link.role is not None and shown == link.shown
        elif event.type in CHANGES:
            link.changed |= link.role is not None
            if event.type in ("data", "features"):
                link.look = None
            if event.type == "data":
                link.adding = getattr(event, "action", None) == "adding"

    def _is_drawing(self, layer: Layer) -> bool:
        in_hand = layer is self._viewer.layers.selection.active and layer.mode.startswith("add")
        return in_hand and self._links[layer].adding

    def _slice(self) -> tuple:
        dims = self._viewer.dims
        return (dims.point, dims.order, dims.ndisplay)


def has_own_labels(layer: Layer) -> bool:
    return isinstance(layer, Labels) or "label" in layer.features


def _in_memory(layer: Labels) -> bool:
    return type(layer.data) is np.ndarray and layer.data.flags.writeable


def _named_role(layer: Layer) -> Role | None:
    named = (role for name, role in NAMED_ROLES.items() if layer.name.lower().startswith(name))
    return next(named, None) if isinstance(layer, Points | Shapes) else None


def _ids(seeds: Sequence[Seed]) -> frozenset[int]:
    return frozenset(seed.id for seed in seeds)


def _rebase(sync: SeedSync, adapter: Adapter | None, seg: Segmentation) -> None:
    sync.marks = adapter.marks() if adapter else []
