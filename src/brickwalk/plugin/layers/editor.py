"""Brickwalk in one viewer: joins the controller to the layers. The dock only draws this."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from time import monotonic
from typing import Any, get_args

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels

from brickwalk.errors import SeedError
from brickwalk.plugin.layers import keys
from brickwalk.plugin.layers.attached import Attached
from brickwalk.plugin.layers.brush import Brush, Tool
from brickwalk.plugin.layers.captions import Captions, captions_of
from brickwalk.plugin.layers.image_choice import ImageChoice
from brickwalk.plugin.layers.metadata import notes_of
from brickwalk.plugin.layers.navigator import Navigator
from brickwalk.plugin.layers.overlays import Display
from brickwalk.plugin.layers.projects import Projects
from brickwalk.plugin.layers.seed_layers import SeedLayers
from brickwalk.plugin.model.controller import Action, Controller
from brickwalk.plugin.model.eraser import rub_out
from brickwalk.plugin.model.seed_sync import only_in, undo_own
from brickwalk.plugin.model.seeded_slices import middle
from brickwalk.plugin.model.state import Session, State
from brickwalk.plugin.model.wording import change_text
from brickwalk.seeds.checks import checked
from brickwalk.seeds.seed import Seed
from brickwalk.segmentation import Segmentation

NOTICE_SECONDS = 6
STILL_COUNTING = "A new label has to wait until those of the start are counted."


class Editor:
    """Events only leave marks. `tick` acts on them, when napari is between changes."""

    def __init__(self, viewer: ViewerModel, on_error: Callable[[Exception], None]) -> None:
        self.viewer = viewer
        self.controller = Controller(on_error)
        self.image = ImageChoice(viewer)
        self.seed_layers = SeedLayers(viewer, self.controller)
        self.projects = Projects(viewer, self.controller, self.image, self.seed_layers, self.tell)
        self.brush = Brush(viewer, self._label_to_paint, self.add_stroke, self.pick, on_error)
        self.captions = Captions(viewer)
        self.display = Display()
        self.attached: Attached | None = None
        self.side_views_in_sight = False
        self._moves = 0
        self._unsaved: list[Seed] = []
        self._seeds_seen: tuple = ()
        self._notice = ("", 0.0)
        self.actions: keys.Actions = {
            **{tool: partial(self.choose_tool, tool) for tool in get_args(Tool)},
            "next label": self.select_next,
            "background": self.swap_background,
            "smaller": lambda: self.brush.resize(min(self.brush.size / 1.25, self.brush.size - 1)),
            "larger": lambda: self.brush.resize(max(self.brush.size * 1.25, self.brush.size + 1)),
            "undo": partial(self._step_history, undo_own, "Undid", "undo"),
            "redo": partial(self._step_history, Segmentation.redo, "Redid", "redo"),
            "doubtful spot": partial(self.navigate, Navigator.next_doubtful_spot),
            "next seeds": partial(self.navigate, Navigator.step_to_seeds, 1),
            "previous seeds": partial(self.navigate, Navigator.step_to_seeds, -1),
        }
        self._keys = keys.bind_viewer_keys(viewer, self.actions)
        viewer.layers.events.inserted.connect(self._on_inserted)

    @property
    def state(self) -> State:
        return self.controller.state

    @property
    def notice(self) -> str:
        """What has just been done."""
        text, until = self._notice
        return text if monotonic() < until else ""

    @property
    def settled(self) -> bool:
        """Nothing is waiting to be saved, solved or drawn."""
        if not (self.controller.idle and self.seed_layers.settled and self.image.settled):
            return False
        if (attached := self.attached) is None:
            return self.state.session is None and self.image.source is self.projects.source
        can_paint = attached.overlays.layer("seeds") in self.viewer.layers
        return (
            attached.session.source is self.image.source
            and attached.shows(self.state, self.display)
            and (self.brush.tool == "move" or can_paint)
        )

    @property
    def awaits_answer(self) -> bool:
        """An edit's answer is about to be ready. It would have to wait for a frame begun now."""
        if self.attached is None or self.brush.draft or not self.controller.just_edited:
            return False
        return not self.controller.answered or self.attached.overlays.reading_result

    def tick(self, mouse_down: bool = False) -> None:
        """Bring everything in step. While the mouse is down, the user's layers are left alone."""
        state = self.controller.poll()
        self.projects.follow_image()
        session = state.session
        if session is not None and session.source is not self.projects.source:
            session = None
        if session is not (self.attached and self.attached.session):
            self._attach(session)
        if (attached := self.attached) is not None:
            self._follow(attached, state, mouse_down)
        if not mouse_down:
            self.seed_layers.push()
            self.seed_layers.restyle(state)
        self.brush.attach(self.image.view, attached and attached.overlays.layer("seeds"))
        self.captions.show(captions_of(attached, state, self.display))

    def edit(self, action: Action) -> None:
        """After what the user has changed in seed layers, which then follow the edit."""
        self.seed_layers.push()
        self.controller.edit(action, self.seed_layers.rewind)

    def tell(self, notice: str) -> None:
        self._notice = (notice, monotonic() + NOTICE_SECONDS)

    def show(self, **changes: Any) -> None:
        self.display = replace(self.display, **changes)

    def navigate(self, move: Callable[..., object], *arguments: Any) -> None:
        """Call a method of the navigator, if an image is open."""
        if self.attached is not None and self.attached.view.layer in self.viewer.layers:
            move(self.attached.navigator, *arguments)

    def show_3d(self) -> None:
        if self.attached and (labels := self.attached.overlays.layer("segmentation")):
            labels.contour = 0  # or napari would warn that 3D has no outlines
        self.navigate(Navigator.show_3d)

    def leave_3d(self) -> None:
        """Nothing can be drawn there."""
        if self.viewer.dims.ndisplay == 3:
            self.navigate(lambda navigator: navigator.show_plane(navigator.camera.axis))

    def choose_tool(self, tool: Tool) -> None:
        if tool == "objects" and not self.state.ids_known:
            self.tell(STILL_COUNTING)
            return
        if tool != "move":
            self.leave_3d()
        self.brush.choose(tool)

    def select(self, label: int) -> None:
        self._set_selected(label)
        if self.brush.tool in ("eraser", "objects"):
            self.brush.choose("brush")

    def select_next(self) -> None:
        objects = {*self.state.labels, *self.state.centroids} - {0}
        self.select(min((n for n in objects if n > self.display.selected), default=min(objects)))

    def swap_background(self) -> None:
        back = self.display.last_object
        known = back in self.state.labels or self.state.start
        self.select(0 if self.display.selected else back if known else 1)

    def pick(self, position: np.ndarray, merge: bool = False) -> None:
        """Select the label at a place in the image, or merge it into the selected one."""
        attached, voxel, keep = self.attached, np.round(position).astype(int), self.display.selected
        if attached is None or (voxel < 0).any() or (voxel >= attached.view.shape).any():
            return

        def read() -> int | None:
            session = attached.session
            return int(session.seg.labels[0][*voxel]) if session is self.state.session else None

        def take(label: int | None) -> None:
            if label is None or attached is not self.attached:
                return
            if not merge:
                self._set_selected(label)
            elif not (label and keep):
                self.tell("Shift merges two objects, and never the background.")
            elif label != keep:
                self.edit(lambda seg: seg.merge(keep, label))

        self.controller.run(read, take)

    def go_to(self, label: int) -> None:
        """To its latest seed, which unlike its centroid is sure to lie in it."""
        state = self.state
        if seeds := [seed for seed in state.seeds if seed.label == label]:
            self.navigate(Navigator.reveal, middle(seeds[-1]))
        elif label in state.centroids:
            self.navigate(Navigator.reveal, np.array(state.centroids[label]))
        else:
            self.tell(f"No voxel of {state.style(label).name} has been found so far.")

    def add_stroke(self, stroke: Seed) -> None:
        self.seed_layers.push()
        syncs = self.seed_layers.erasable if stroke.label is None else []

        def add(seg: Segmentation) -> None:
            try:
                checked(stroke, seg.image)
            except SeedError:
                raise SeedError(f"That stroke lies outside the image {name!r}.") from None
            if syncs:
                rub_out(seg, stroke, {seed for sync in syncs for seed in sync.own(seg.seeds)})
            else:
                seg.add_seeds([stroke])

        def saved(before: Sequence[Seed], after: Sequence[Seed]) -> None:
            self._unsaved = [other for other in self._unsaved if other is not stroke]
            if syncs:
                self.seed_layers.rewind(before, after)

        name = self.projects.source.name if self.projects.source else ""
        self.tell("")
        self._unsaved.append(stroke)
        self.controller.edit(add, saved)

    def add_label(self) -> None:
        if not self.state.ids_known:
            self.tell(STILL_COUNTING)
            return
        label = self._unused_label({*self.state.labels, self.display.selected})
        self.edit(lambda seg: seg.style_label(label))
        self.select(label)

    def style_label(self, label: int, **style: str) -> None:
        self.edit(lambda seg: seg.style_label(label, **style))

    def remove_label(self, label: int) -> None:
        self.edit(lambda seg: seg.remove_label(label))
        self.show(hidden=self.display.hidden - {label})
        if label == self.display.selected:
            self.select(max((n for n in self.state.labels if 0 < n < label), default=1))

    def close(self, keep_layers: bool = False) -> None:
        """Stop without waiting. Edits that were made are still saved."""
        self.projects.save_bookmark()
        self.seed_layers.close()
        self.controller.close()
        self.image.close()
        self.viewer.layers.events.inserted.disconnect(self._on_inserted)
        keys.unbind_keys(self.viewer, self._keys)
        if not keep_layers:
            self._attach(None)
            self.captions.show({})

    def _follow(self, attached: Attached, state: State, mouse_down: bool) -> None:
        overlays = attached.overlays
        if drawn := overlays.shows_result(state):  # since the last tick, so it has had its frame
            self.controller.note_drawn()
        answering = self.controller.just_edited and not (drawn and self.controller.answered)
        if self.brush.draft:
            self.controller.foresee(self.brush.draft)
        if self._moves != self.image.moves:
            self._moves = self.image.moves
            overlays.move_with_image()
            self.seed_layers.reread()
        attached.navigator.follow_view()
        drafts = [*self._unsaved, *filter(None, [self.brush.draft])]
        overlays.follow(state, self.display, drafts, self._needs_seed_layer(state))
        may_add = not mouse_down and not self.seed_layers.drawing
        overlays.tick(may_add, result_only=answering and not self.brush.draft)
        self.image.switch.follow_viewer(attached.view)  # A new layer resets the sliders.
        if not (answering or self.brush.draft):  # small pictures take as long as the canvas
            overlays.update_thumbnails()
            attached.side_views.tick(state, self.side_views_in_sight)
        self.projects.keep_bookmark(attached, state, self.display.selected)
        if attached.box is not None and not mouse_down and attached.box.finish():
            attached.box = None

    def _attach(self, session: Session | None) -> None:
        self.brush.attach(None, None)
        if self.attached is not None:
            self.attached.close()
        self.attached, self._unsaved, self._seeds_seen = None, [], ()
        view = self.image.view
        self.seed_layers.aim((view, session) if view and session else None)
        if view is not None and session is not None:
            self.attached = Attached(view, session, self.controller)
            selected = self.projects.enter(self.attached, self.display.selected)
            self.show(last_object=1, hidden=frozenset())
            self._set_selected(selected if selected in self.state.labels or self.state.start else 1)

    def _needs_seed_layer(self, state: State) -> bool:
        """When there is a brush in hand, or after a change to seeds that no other layer shows."""
        seen, self._seeds_seen = self._seeds_seen, (state.seeds, len(self.seed_layers.roles))
        if self.brush.tool != "move":
            return True
        if seen == self._seeds_seen:
            return False
        return not self.seed_layers.shows_all(state.seeds)

    def _step_history(self, step: Action, done: str, verb: str) -> None:
        """Undo or redo, and show what that has changed."""
        session = self.state.session

        def show_change(before: Sequence[Seed], after: Sequence[Seed]) -> None:
            if self.attached is None or self.attached.session is not session:
                return
            self.seed_layers.rewind(before, after)
            gone, back = [*{*before} - {*after}], [*{*after} - {*before}]
            if changed := only_in(gone, back) + only_in(back, gone):
                self.tell(f"{done} {change_text(changed, self.state)}.")
                self.navigate(Navigator.reveal_seeds, changed)
            else:
                self.tell(
                    f"{done} an edit." if any(stepped) else f"There is nothing more to {verb}."
                )

        stepped: list[object] = []
        self.seed_layers.push()
        self.controller.edit(lambda seg: stepped.append(step(seg)), show_change)

    def _set_selected(self, label: int) -> None:
        last_object, hidden = label or self.display.last_object, self.display.hidden - {label}
        self.show(selected=label, last_object=last_object, hidden=hidden)

    def _label_to_paint(self) -> int:
        """At the start of a stroke. The objects tool takes a label that nothing has used."""
        if self.brush.tool == "objects":
            drafts = [stroke.label for stroke in self._unsaved]  # first, for they become styles
            self._set_selected(self._unused_label({*drafts, *self.state.styles}))
        return self.display.selected

    def _unused_label(self, used: set[Any]) -> int:
        first = self.state.highest_id + 1 if self.state.start else 1
        return next(label for label in count(first) if label not in used)

    def _on_inserted(self, event: Any) -> None:
        layer = event.value
        if isinstance(layer, Labels) and (name := notes_of(layer).get("overlay")):
            keys.bind_layer_keys(layer, self.actions, painted_on=name == "seeds")
