"""Opens projects and edits them in the background, in the order in which it was asked to."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any

from brickwalk.errors import ExportError, ImageError
from brickwalk.plugin.model import autosave, bookmark, previews
from brickwalk.plugin.model.contrast import contrast_of
from brickwalk.plugin.model.job_queue import JobQueue
from brickwalk.plugin.model.seed_sync import is_given
from brickwalk.plugin.model.source import Source
from brickwalk.plugin.model.state import Session, State, Store
from brickwalk.plugin.model.tasks import ANSWER_SECONDS, Tasks
from brickwalk.project import check_apart
from brickwalk.seeds.seed import Seed
from brickwalk.segmentation import Segmentation
from brickwalk.settings import RUNTIME
from brickwalk.volume.fingerprint import fingerprint
from brickwalk.volume.image import split_channels

Action = Callable[[Segmentation], object]
OnSeeds = Callable[[Sequence[Seed], Sequence[Seed]], None]


class Controller:
    """No method waits, except `wait`. Callbacks run on the thread that calls `poll`."""

    def __init__(self, on_error: Callable[[Exception], None]) -> None:
        self.store = Store()
        self.live = True
        self.settings: dict[str, Any] = {}  # the user's choices, which new projects start with
        self._on_error = on_error
        self._edits = JobQueue("edit", self.report)
        self._tasks: Tasks | None = None
        self._projects: dict[str, Path] = {}  # by fingerprint, to go on after a change of image
        self._blank = False  # the open project is new and has never held a seed of the user's
        self._answer_due = 0.0

    @property
    def state(self) -> State:
        return self.store.state

    @property
    def idle(self) -> bool:
        return self._edits.idle and (self._tasks is None or self._tasks.idle) and self.store.empty

    @property
    def just_edited(self) -> bool:
        return self.live and monotonic() < self._answer_due

    @property
    def answered(self) -> bool:
        """Whether the result has begun to follow every edit that was asked for."""
        state = self.state
        needs_none = not (state.solvable or state.revision)
        return self._edits.idle and (needs_none or state.answered_edits == state.edits)

    def poll(self) -> State:
        self.store.deliver()
        return self.state

    def wait(self, timeout: float | None = None) -> bool:
        """Block until every edit is on disk, and any opening or closing is done."""
        return self._edits.wait(timeout)

    def report(self, error: Exception) -> None:
        """Pass on an error from any thread."""
        self.store.post(lambda: self._on_error(error))

    def open(self, source: Source) -> None:
        """Go on with this image's project if one is known, or start one and offer older ones."""
        self.cancel()
        self._edits.submit(lambda: self._open(source, None))

    def run(self, job: Callable[[], Any], then: Callable[[Any], object] = lambda _: None) -> None:
        """Do something else that is slow, in its turn."""
        self._edits.submit(lambda: self.store.post(partial(then, job())))

    def close(self) -> None:
        self.cancel()
        self._edits.submit(self._close)

    def switch_project(self, project: Path) -> None:
        """Go on in another project of the same image. The open one stays as it is saved."""
        self._with_session(lambda session: self._move(session, project))

    def save_as(self, target: Path) -> None:
        """Go on in a copy at `target`. An automatically saved project is moved there."""

        def save(session: Session) -> None:
            project = session.seg.project
            autosave.check_free(target, project)
            check_apart(target, session.seg.image)
            self._blank = False
            self._move(session, target, lambda: autosave.copy_project(project, target))
            autosave.discard(project)

        self._with_session(save)

    def decline_earlier_work(self) -> None:
        self.store.update(earlier=())
        self._with_tasks(Tasks.prepare)

    def edit(self, action: Action, then: OnSeeds | None = None) -> None:
        """Apply `action` and solve. `then` gets the seeds before and after, also on failure."""

        def apply(session: Session) -> None:
            seg, before = session.seg, self.state
            try:
                action(seg)
            finally:
                self._publish(seg)
                after = seg.seeds
                if then is not None:
                    self.store.post(lambda: then(before.seeds, after))
                if self.state.edits != before.edits:
                    self._solve_if_live()

        if not self.just_edited:  # or a key that is held down would put drawing off for good
            self._answer_due = monotonic() + ANSWER_SECONDS
        self._with_session(apply)

    def configure(self, **changes: Any) -> None:
        def apply(seg: Segmentation) -> None:
            seg.configure(**changes)
            self.settings.update(changes)

        self.edit(apply)

    def learn(self) -> None:
        def apply(seg: Segmentation) -> None:
            seg.learn()
            self.store.update(edits=self.state.edits + 1)

        self.edit(apply)

    def lock(self, label: int, how: Callable[..., None] = Segmentation.lock) -> None:
        """It finishes the solve first, so it does not hold other edits up."""
        self._with_tasks(lambda tasks: tasks.lock(label, how, lambda: self.edit(lambda seg: None)))

    def start_from(self, labels: Callable[[], Any], refine: bool, then: Callable[[], None]) -> None:
        def apply(seg: Segmentation) -> None:
            seg.start_from(labels(), refine)
            # Two arrays go by one name, so `_publish` may see no change.
            self.store.update(starts=self.state.starts + 1, edits=self.state.edits + 1)
            self.store.post(then)

        self.edit(apply)

    def set_live(self, live: bool) -> None:
        self.live = live
        if live and not self.state.current:
            self._edits.submit(self._solve_if_live)

    def update(self) -> None:
        self._with_tasks(Tasks.update)

    def foresee(self, stroke: Seed) -> None:
        if self.live and (tasks := self._tasks) is not None:
            tasks.foresee(stroke)

    def note_drawn(self) -> None:
        """The result is on screen as it stands. After an edit, the solve waits for that."""
        if (tasks := self._tasks) is not None:
            tasks.note_drawn()

    def cancel(self) -> None:
        if (tasks := self._tasks) is not None:
            tasks.cancel()

    def suggest(self, count: int, then: Callable[[Any], None]) -> None:
        self._with_tasks(lambda tasks: tasks.suggest(count, then))

    def export(self, path: Path, done: Callable[[bool], None], **options: Any) -> None:
        """Finish the solve and write the result. `done` is told whether it was written."""

        def start() -> None:
            session, tasks = self.state.session, self._tasks
            if session and tasks and not session.source.holds(path):
                tasks.export(path, done, **options)
                return
            self.store.post(lambda: done(False))
            if session is None:
                raise ExportError("There is nothing to export: no image is open.")
            raise ExportError(f"{path} holds the image itself. Choose another name.")

        self._edits.submit(start)

    def _with_session(self, job: Callable[[Session], object]) -> None:
        self._edits.submit(lambda: self.state.session and job(self.state.session))

    def _with_tasks(self, job: Callable[[Tasks], object]) -> None:
        self._edits.submit(lambda: self._tasks and job(self._tasks))

    def _publish(self, seg: Segmentation) -> None:
        state, status = self.state, seg.status
        is_sample = state.session is not None and state.session.source.is_sample
        self._blank &= not status.start and all(is_sample and is_given(s) for s in seg.seeds)
        inputs: dict[str, Any] = {"seeds": seg.seeds, "locked": seg.locked, "region": seg.region}
        inputs |= {"asked": status.requested, "start": status.start}
        changed = any(getattr(state, name) != value for name, value in inputs.items())
        changed |= state.current and not status.up_to_date  # such as a smoothing, undone
        self.store.update(
            **inputs,
            edits=state.edits + changed,
            starts=state.starts + (state.start != status.start),
            can_undo=status.can_undo,
            can_redo=status.can_redo,
            styles=dict(seg.styles),
            settings=seg.settings,
            backend=status.backend,
        )

    def _solve_if_live(self) -> None:
        self.store.update(problem=None)
        if self._tasks and self.live and (self.state.solvable or self.state.revision):
            self._tasks.update()

    def _open(self, source: Source, project: Path | None) -> None:
        self._close()
        self.store.reset(opening=source.name)
        try:
            session, earlier = self._start(source, project)
        except Exception as error:
            self.store.reset(problem=str(error))
            raise
        self._tasks = Tasks(session.seg, self.store, self.report)
        self._publish(session.seg)
        self.store.update(session=session, earlier=earlier, opening=None)
        if not earlier and not self.state.start:  # Those have their levels, or need none.
            self._tasks.prepare()
        self._solve_if_live()
        # What is odd about the file has come as a warning already.
        advice = (session.seg.status.advice or "").removeprefix(session.seg.image.caution or "")
        if advice := advice.strip():
            self.report(ImageError(advice))

    def _start(
        self, source: Source, project: Path | None
    ) -> tuple[Session, tuple[autosave.EarlierWork, ...]]:
        image, settings = source.open()
        identity = fingerprint(split_channels(image)[0])  # so that the seeds stay as channels join
        project = project or self._projects.get(identity) or source.project_for(image)
        if project is not None:
            previews.release(project)
        self._blank = project is None
        earlier = autosave.earlier_work(identity, image.ndim) if project is None else ()
        # A saved project keeps the settings that decide its result.
        settings |= {
            name: value for name, value in self.settings.items() if self._blank or name in RUNTIME
        }
        spacing = image.geometry.spacing[-image.ndim :]
        contrast = contrast_of(image)
        if project is None:
            seg = Segmentation(image, spacing, autosave.new_project(identity), **settings)
        else:
            seg = Segmentation.open(project, image, spacing=spacing, **settings)
        previews.lend(seg)
        saved = bookmark.load(seg.project, image.ndim)
        return Session(seg, source, identity, contrast, saved, bool(image.size_caution)), earlier

    def _move(self, old: Session, project: Path, first: Callable[[], None] = lambda: None) -> None:
        """Close, do `first`, and open `project`. If that fails, go back to the old project."""
        self._close()
        try:
            first()
            self._open(old.source, project)
        except Exception:
            self._open(old.source, None)
            raise

    def _close(self) -> None:
        session, tasks, self._tasks = self.state.session, self._tasks, None
        if session is not None and tasks is not None:
            self.store.update(session=None)
            tasks.stop()
            project = session.seg.project
            previews.take_back(session.seg)
            session.seg.close()
            if self._blank:
                autosave.discard(project)
            else:
                self._projects[session.fingerprint] = project
        self.store.reset()
