"""The long work on one open project: solving, exporting and measuring."""

import logging
from collections.abc import Callable
from math import prod
from pathlib import Path
from threading import Event
from time import monotonic
from typing import Any

import numpy as np

from brickwalk.errors import Cancelled, SeedError
from brickwalk.io.export import needs_result
from brickwalk.plugin.model.job_queue import JobQueue
from brickwalk.plugin.model.state import Store
from brickwalk.progress import Progress
from brickwalk.seeds.seed import Seed
from brickwalk.segmentation import Segmentation

ANSWER_SECONDS = 0.2  # after an edit, in which its answer goes before all other work
QUIET_SECONDS = 0.3
SECONDS_BETWEEN_ESTIMATES = 3
SECONDS_BETWEEN_REVISIONS = 1  # while the solve is out of sight
VOXELS_TO_ESTIMATE_FROM = 2**20
LARGEST_START_MEASURED_AGAIN = 2**24  # voxels


class Tasks:
    """Every method but `stop` returns at once."""

    def __init__(
        self, seg: Segmentation, store: Store, on_error: Callable[[Exception], None]
    ) -> None:
        self._seg, self._store = seg, store
        self._work = JobQueue("solve", on_error)
        self._queries = JobQueue("queries", on_error)
        self._ahead = JobQueue("foresee", logging.getLogger("brickwalk").debug)
        self._foreseen: Seed | None = None
        self._drawn: Event | None = None  # once it is known that something draws the result
        self._cancels = 0  # work that was asked for before the last cancel does not go on
        self._requests = 0  # of several waiting updates only the last runs
        self._interrupted = Event()
        self._next_estimate = self._next_revision = 0.0
        self._measured_region: tuple[slice, ...] | None = None

    @property
    def idle(self) -> bool:
        return self._work.idle and self._queries.idle and self._ahead.idle

    def prepare(self) -> None:
        """Build the levels that the image lacks, while the user places seeds."""
        if not self._seg.status.prepared:
            self._submit("Building levels", self._seg.prepare)

    def foresee(self, stroke: Seed) -> None:
        """Whatever fails here fails again once the stroke has ended, which tells the user."""
        if self._ahead.idle and stroke is not self._foreseen:
            self._foreseen = stroke
            self._ahead.submit(lambda: self._seg.foresee(stroke))

    def note_drawn(self) -> None:
        self._drawn = self._drawn or Event()
        self._drawn.set()

    def update(self) -> None:
        self._requests += 1
        request = self._requests
        self._interrupt()
        self._next_estimate = monotonic() + SECONDS_BETWEEN_ESTIMATES
        self._submit("Solving", self._update, wanted=lambda: request == self._requests)

    def export(self, path: Path, done: Callable[[bool], None], **options: Any) -> None:
        """`done` is told, on the thread that draws, whether the file was written."""
        written = False

        def write(on_progress: Callable[[Progress], None]) -> None:
            nonlocal written
            self._seg.export(path, progress=on_progress, **options)
            written = True
            if needs_result(path) and not self._store.state.current:
                self._update(on_progress)

        self._submit("Exporting", write)
        self._work.submit(lambda: self._store.post(lambda: done(written)))

    def lock(self, label: int, how: Callable[..., None], done: Callable[[], None]) -> None:
        def lock(on_progress: Callable[[Progress], None]) -> None:
            how(self._seg, label, progress=on_progress)
            done()

        self._submit("Locking", lock)

    def suggest(self, count: int, then: Callable[[Any], None]) -> None:
        def find() -> None:
            places = self._seg.suggest(count)
            self._store.post(lambda: then(places))

        self._queries.submit(find)

    def cancel(self) -> None:
        self._cancels += 1
        self._interrupt()
        self._seg.cancel()

    def stop(self) -> None:
        """Cancel, and wait until nothing uses the project any more."""
        self.cancel()
        self._work.wait()
        self._queries.wait()
        self._ahead.wait()

    def _interrupt(self) -> None:
        for event in filter(None, (self._interrupted, self._drawn)):
            event.set()

    def _submit(
        self,
        task: str,
        work: Callable[[Callable[[Progress], None]], None],
        wanted: Callable[[], bool] = lambda: True,
    ) -> None:
        cancels, has_solved = self._cancels, False

        def on_progress(progress: Progress) -> None:
            nonlocal has_solved
            if cancels != self._cancels:
                raise Cancelled(f"{task} was cancelled.")
            solved = progress.task == "Solving" and progress.level is not None
            has_solved |= solved
            if solved and (progress.in_focus or monotonic() > self._next_revision):
                state = self._store.state
                self._revise(progress=progress)
                if self._drawn and state.answered_edits != state.edits:
                    # Solving on would take the cores and the GIL from the frame that answers.
                    self._drawn.clear()
                    self._drawn.wait(ANSWER_SECONDS)
                self._estimate_now_and_then()
            else:
                self._store.update(progress=progress, settings=self._seg.settings)

        def run() -> None:
            if not wanted():
                return
            try:
                on_progress(Progress(task, 0, 0))
                work(on_progress)
            except Cancelled:
                pass
            finally:
                (self._revise if has_solved else self._store.update)(progress=None)

        self._work.submit(run)

    def _update(self, on_progress: Callable[[Progress], None]) -> None:
        self._interrupted.clear()
        before = self._store.state
        try:
            report = self._seg.update(progress=on_progress)
        except SeedError as error:
            # The status line asks for what is missing. An earlier result is gone.
            problem = str(error) if before.solvable and before.region else None
            revision = before.revision + bool(before.revision)
            self._store.update(volumes={}, centroids={}, revision=revision, problem=problem)
            return
        except Cancelled:
            raise
        except Exception as error:
            self._store.update(problem=str(error))
            raise
        state = self._store.state
        self._revise(
            solved_edits=state.solved_edits if report.cancelled else before.edits,
            report=report if report.solved or state.report is None else state.report,
            backend=report.backend,
        )
        self._queries.submit(self._measure)

    def _revise(self, **changes: Any) -> None:
        """Have the result read again."""
        state, self._next_revision = self._store.state, monotonic() + SECONDS_BETWEEN_REVISIONS
        changes |= {"revision": state.revision + 1, "answered_edits": state.edits}
        self._store.update(settings=self._seg.settings, **changes)

    def _measure(self) -> None:
        # Measuring visits every brick, so it waits for a pause in the editing.
        if self._interrupted.wait(QUIET_SECONDS) or not (state := self._store.state).current:
            return
        large = prod(self._seg.levels[0].shape) > LARGEST_START_MEASURED_AGAIN
        if state.start and large and state.ids_known and state.region == self._measured_region:
            self._store.update(volumes_are_rough=True)  # It would read all of the start again.
            return
        rows = self._seg.measure(finish=False)
        self._measured_region = state.region
        self._store.update(
            volumes={row["label"]: row["volume"] for row in rows},
            volumes_are_rough=False,
            centroids={row["label"]: row["centroid"] for row in rows if row["voxels"]},
            counted_start=state.starts,
            highest_id=max([state.highest_id, *(row["label"] for row in rows)]),
        )

    def _estimate_now_and_then(self) -> None:
        if monotonic() > self._next_estimate and self._queries.idle and not self._store.state.start:
            self._next_estimate = monotonic() + SECONDS_BETWEEN_ESTIMATES
            self._queries.submit(self._estimate)

    def _estimate(self) -> None:
        """Volumes from a small level, for as long as a solve goes on."""
        pairs = list(zip(self._seg.labels, self._seg.levels, strict=False))
        array, level = next((p for p in pairs if p[0].size <= VOXELS_TO_ESTIMATE_FROM), pairs[-1])
        labels, counts = np.unique(np.asarray(array), return_counts=True)
        volumes = counts * prod(level.factors) * self._seg.image.geometry.voxel_volume(array.ndim)
        estimates = dict(zip(labels.tolist(), volumes.tolist(), strict=True))
        self._store.update(volumes=estimates, volumes_are_rough=True)
