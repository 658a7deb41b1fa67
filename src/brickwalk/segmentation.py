"""The public object."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from brickwalk import auto
from brickwalk.annotating import edits as labelwise
from brickwalk.annotating import finishing
from brickwalk.annotating.regions import box_of, region_of
from brickwalk.engine import Engine
from brickwalk.engine.state import EngineState
from brickwalk.errors import SeedError, SettingsError
from brickwalk.hierarchy.measure import measure
from brickwalk.hierarchy.queue import Focus
from brickwalk.io import export
from brickwalk.io.export.objects import split
from brickwalk.progress import OnProgress, Pace, Report
from brickwalk.project import is_project, opening
from brickwalk.seeds.checks import checked, checked_label
from brickwalk.seeds.history import Draft, find_seed
from brickwalk.seeds.index import SeedIndex
from brickwalk.seeds.seed import Seed
from brickwalk.seeds.styles import LabelStyle, default_style, restyled
from brickwalk.settings import Settings
from brickwalk.volume.box import Box
from brickwalk.volume.image import Image
from brickwalk.volume.lazy import LazyArray
from brickwalk.volume.levels import Level
from brickwalk.volume.sparse import SparseArray

Folder = str | os.PathLike[str]


@dataclass(frozen=True)
class Status:
    """Where a segmentation stands at one moment."""

    up_to_date: bool  # the result is complete for the present seeds and settings
    can_undo: bool
    can_redo: bool
    prepared: bool  # the image's coarse levels are built
    requested: Settings  # as they were asked for, before `auto` chose
    backend: str
    advice: str | None  # what is odd about the image, or would make it quicker to work with
    start: str | None  # where the labels that were started from are, or "an array"
    refine: bool


class Segmentation:
    """An image, its seeds, and the labels that follow from them.

    Coordinates are full-resolution voxels, (z, y, x) or (y, x). Label 0 is the background. Where
    two seeds cover one voxel, the later one wins. Every edit is saved before its call returns.
    Any thread, and any progress callback, may call any method.

    Parameters
    ----------
    image : path, URL, array or list of arrays
        A list holds the image's levels, finest first. The image is only ever read.
    spacing : sequence of float, optional
        The voxel size, instead of the file's.
    project : path, optional
        A folder that keeps seeds, settings and results. One that exists is resumed. By default
        they are kept in a temporary folder until `close`.
    **settings
        Any of those in docs/api.md, such as ``weights="local"``.

    Examples
    --------
    The methods' examples go on from this one.

    >>> import numpy as np
    >>> from brickwalk import Segmentation
    >>> image = np.zeros((16, 16, 16))
    >>> image[4:12, 4:12, 4:12] = 1
    >>> seg = Segmentation(image)
    >>> inside = seg.add_points([(8, 8, 8)], label=1)
    >>> outside = seg.add_points([(1, 1, 1)], label=0)
    >>> report = seg.update()
    >>> np.array_equal(seg.labels[0], image)
    True
    """

    def __init__(
        self, image: Any, spacing: Any = None, project: Folder | None = None, **settings: Any
    ) -> None:
        start_from = settings.pop("start_from", None)
        with ExitStack() as stack:
            if project is not None and is_project(project):
                opened = opening.resume(image, spacing, project, settings, stack, any_voxels=False)
            else:
                opened = opening.create(image, spacing, project, settings, stack)
            self._engine = Engine(opened, stack, start_from)

    @classmethod
    def open(cls, project: Folder, image: Any = None, **settings: Any) -> Self:
        """Resume a project, with its seeds, history and solved bricks.

        Parameters
        ----------
        project : path
        image : path, URL, array or list of arrays, optional
            Needed if the image has moved or changed, or was an array.
        **settings
            Those to change, or ``spacing``. ``start_from`` names the labels of `start_from` again
            if they have moved or changed, or were a lazy array. False goes on without them.

        Returns
        -------
        Segmentation

        Examples
        --------
        >>> Segmentation(image, project="cube.brickwalk", weights="local").close()
        >>> with Segmentation.open("cube.brickwalk", image) as resumed:
        ...     resumed.settings.weights
        'local'
        """
        segmentation = cls.__new__(cls)
        spacing, start_from = settings.pop("spacing", None), settings.pop("start_from", None)
        with ExitStack() as stack:
            opened = opening.resume(image, spacing, project, settings, stack, any_voxels=True)
            segmentation._engine = Engine(opened, stack, start_from)
        return segmentation

    def close(self) -> None:
        """Stop any work and let go of the project, as the end of a ``with`` block does.

        Examples
        --------
        >>> seg.close()
        """
        self._engine.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def project(self) -> Path:
        """The project's folder."""
        return self._engine.project.path

    @property
    def image(self) -> Image:
        """The opened image, with its ``ndim``, ``dtype``, ``location`` and (z, y, x) ``shape``."""
        return self._engine.state.resources.whole.image

    @property
    def levels(self) -> tuple[Level, ...]:
        """The (z, y, x) ``shape``, ``spacing`` and ``factors`` of each level, finest first."""
        return self._engine.state.resources.whole.levels

    @property
    def status(self) -> Status:
        """Whether the result is ``up_to_date``, and what else a user interface would show."""
        state = self._engine.state
        start = state.revision.annotation.start
        return Status(
            up_to_date=self._engine.work.is_done(state),
            can_undo=state.revision.can_undo,
            can_redo=state.revision.can_redo,
            prepared=state.is_cropped and state.resources.pyramid.ready,
            requested=state.choices.asked,
            backend=state.resources.backend.name,
            advice=state.resources.pyramid.advice,
            start=(start.location or "an array") if start else None,
            refine=bool(start and start.refine),
        )

    # Seeds

    @property
    def seeds(self) -> tuple[Seed, ...]:
        """One entry for each ``add_`` or `erase` call that is in force, oldest first."""
        return self._engine.state.revision.seeds

    def add_points(self, coordinates: ArrayLike, label: int, *, tag: str = "") -> int:
        """Seed the voxel nearest to each point.

        Parameters
        ----------
        coordinates : (n, ndim) array
        label : int
        tag : str, optional
            A note of your own, which is kept with the seed.

        Returns
        -------
        int
            The seed's id.

        Examples
        --------
        >>> seg.add_points([(5, 5, 5), (10, 10, 10)], label=1)
        3
        """
        return self.add_seeds([Seed(0, "points", checked_label(label), coordinates, tag=tag)])[0]

    def add_stroke(
        self,
        vertices: ArrayLike,
        label: int,
        radius: float = 0,
        *,
        plane: int | None = None,
        tag: str = "",
    ) -> int:
        """Seed along a polyline.

        Parameters
        ----------
        vertices : (n, ndim) array
        label : int
        radius : float, optional
            The brush's, in voxels of the finest axis.
        plane : int, optional
            Makes the brush a disc that is one voxel thin along this axis, and not a ball.
        tag : str, optional

        Returns
        -------
        int
            The seed's id.

        Examples
        --------
        >>> seg.add_stroke([(8, 1, 1), (8, 1, 14)], label=0, radius=1, plane=0)
        3
        """
        seed = Seed(0, "stroke", checked_label(label), vertices, radius, plane, tag)
        return self.add_seeds([seed])[0]

    def add_polygon(self, vertices: ArrayLike, label: int, *, tag: str = "") -> int:
        """Seed a filled polygon.

        Parameters
        ----------
        vertices : (n, ndim) array
            Three or more, in one plane of any direction.
        label : int
        tag : str, optional

        Returns
        -------
        int
            The seed's id.

        Examples
        --------
        >>> seg.add_polygon([(8, 5, 5), (8, 5, 10), (8, 10, 8)], label=1)
        3
        """
        return self.add_seeds([Seed(0, "polygon", checked_label(label), vertices, tag=tag)])[0]

    def erase(self, vertices: ArrayLike, radius: float = 0, *, plane: int | None = None) -> int:
        """Rub out earlier seeds along a stroke. It counts as a seed whose label is None.

        Parameters
        ----------
        vertices, radius, plane
            As for `add_stroke`.

        Returns
        -------
        int
            The eraser's id.

        Examples
        --------
        >>> seg.erase([(8, 8, 8)], radius=2)
        3
        """
        return self.add_seeds([Seed(0, "stroke", None, vertices, radius, plane)])[0]

    def add_seeds(self, seeds: Iterable[Seed]) -> list[int]:
        """Add copies of seeds, as one edit.

        Parameters
        ----------
        seeds : iterable
            Entries like those of `seeds`, such as another segmentation's.

        Returns
        -------
        list of int
            Their new ids.

        Examples
        --------
        >>> with Segmentation(image, weights="local") as other:
        ...     other.add_seeds(seg.seeds)
        [1, 2]
        """
        copies = [checked(seed, self.image) for seed in seeds]
        added = {
            seed.id: seed for seed in self._engine.change_history(lambda h: h.numbered(copies))
        }
        self._engine.edit(lambda draft: draft.seeds.update(added))
        return list(added)

    def remove(self, seed: int) -> None:
        """Take a seed away.

        Parameters
        ----------
        seed : int
            Its id.

        Examples
        --------
        >>> seg.remove(inside)
        >>> len(seg.seeds)
        1
        """
        self._change(seed, lambda _: None)

    def move(self, seed: int, offset: ArrayLike) -> None:
        """Shift a seed. It keeps its id.

        Parameters
        ----------
        seed : int
        offset : (ndim,) array
            In voxels.

        Examples
        --------
        >>> seg.move(inside, (0, 0, 1))
        >>> seg.seeds[0].vertices.tolist()
        [[8.0, 8.0, 9.0]]
        """
        image = self.image
        if np.shape(offset) != (image.ndim,) or np.asarray(offset).dtype.kind not in "iuf":
            raise SeedError(f"An offset must be {image.ndim} numbers: {offset!r}")
        shift = np.array(offset)
        self._change(seed, lambda old: checked(replace(old, vertices=old.vertices + shift), image))

    def relabel(self, seed: int, label: int) -> None:
        """Give a seed another label. It keeps its id.

        Parameters
        ----------
        seed : int
        label : int

        Examples
        --------
        >>> seg.relabel(inside, 7)
        >>> list(seg.styles)
        [0, 7]
        """
        self._change(seed, partial(replace, label=checked_label(label)))

    @contextmanager
    def edit(self) -> Iterator[None]:
        """Make this thread's edits in a ``with`` block one step, saved and undone together.

        They take effect when the block ends, and not at all if it raises.

        Examples
        --------
        >>> with seg.edit():
        ...     seg.remove(inside)
        ...     seg.remove(outside)
        >>> seg.undo(), len(seg.seeds)
        (True, 2)
        """
        with self._engine.block():
            yield

    def undo(self) -> bool:
        """Take back the last edit. There is no limit, also after reopening.

        Returns
        -------
        bool
            False if there is none.

        Examples
        --------
        >>> seg.undo(), len(seg.seeds)
        (True, 1)
        """
        return self._engine.walk(-1)

    def redo(self) -> bool:
        """Make the edit that was last undone again.

        Returns
        -------
        bool
            False if there is none.

        Examples
        --------
        >>> seg.undo(), seg.redo(), seg.redo()
        (True, True, False)
        """
        return self._engine.walk(+1)

    @property
    def styles(self) -> Mapping[int, LabelStyle]:
        """The ``name`` and ``color`` of every label that has seeds or was given a style."""
        return _styles(self._engine.state)

    def style_label(self, label: int, name: str | None = None, color: str | None = None) -> None:
        """Name or colour a label.

        Parameters
        ----------
        label : int
        name : str, optional
        color : str, optional
            Such as ``"#ff8800"``.

        Examples
        --------
        >>> seg.style_label(1, name="cube")
        >>> seg.styles[1].name
        'cube'
        """
        label = checked_label(label)
        self._engine.restyle(label, lambda old: restyled(old or default_style(label), name, color))

    def remove_label(self, label: int) -> None:
        """Remove a label's seeds and its style. Undo brings back the seeds.

        Parameters
        ----------
        label : int

        Examples
        --------
        >>> seg.remove_label(1)
        >>> list(seg.styles)
        [0]
        """
        label = checked_label(label)
        self._engine.edit(partial(labelwise.remove_label, label))
        self._engine.restyle(label, lambda _: None)

    # Annotating

    @property
    def region(self) -> tuple[slice, ...] | None:
        """The box that the work is confined to, or that around its mask."""
        region = self._engine.state.revision.annotation.region
        return region.box.slices[-self.image.ndim :] if region else None

    def confine(self, region: Any, *, progress: OnProgress | None = None) -> None:
        """Work in a part of the image only, as if it had been cropped to that.

        Outside it seeds count for nothing, no walk passes, and all but locked labels is 0.

        Parameters
        ----------
        region : tuple of slices, mask, or None
            A mask is an array, a lazy array or a path, and is inside where it is not 0. It is
            copied into the project. None is the whole image.
        progress : callable, optional
            As for `update`, while a mask is read.

        Examples
        --------
        >>> seg.confine(np.s_[:10, :, :])
        >>> seg.measure()[1]["bbox"]
        (4, 4, 4, 10, 12, 12)
        """
        with self._engine.call(progress) as call:
            chosen = region_of(region, self.image, partial(call.paced, "Reading the mask"))
        self._engine.edit(partial(labelwise.confine, chosen))

    def start_from(
        self, labels: Any, refine: bool = False, *, progress: OnProgress | None = None
    ) -> None:
        """Take an existing segmentation as the result, for seeds to correct.

        A seed changes the labels that it lies on, and only near itself. Seeds of several labels
        that lie wholly in one object share all of that out.

        Parameters
        ----------
        labels : array, lazy array, path, or None
            At full resolution or on another grid. A NumPy array is copied into the project.
            Anything else is read when it is needed, and never changed. None drops the start.
        refine : bool, optional
            Move the borders to those of the image.
        progress : callable, optional
            As for `update`, while an array is copied.

        Examples
        --------
        >>> coarse = np.zeros((4, 4, 4), int)
        >>> coarse[1:3, 1:3, 1:3] = 5
        >>> with Segmentation(image) as other:
        ...     other.start_from(coarse)
        ...     np.array_equal(other.labels[0], 5 * image)
        True
        """
        with self._engine.call(progress) as call:
            pace, starts = partial(call.paced, "Copying the labels"), self._engine.starts
            start = None if labels is None else starts.add(labels, bool(refine), pace)
        self._engine.edit(partial(labelwise.start_from, start))

    @property
    def locked(self) -> frozenset[int]:
        """The labels that are locked."""
        return frozenset(self._engine.state.revision.annotation.locked)

    def lock(self, label: int, *, progress: OnProgress | None = None) -> None:
        """Finish the solve, and then fix a label's voxels exactly as they are.

        They are saved with the seeds. Nothing moves them, and they are a wall to other labels.

        Parameters
        ----------
        label : int
        progress : callable, optional
            As for `update`.

        Examples
        --------
        >>> seg.lock(1)
        >>> seg.remove(inside)
        >>> seg.measure()[1]["voxels"]
        512
        """
        self._finish(label, progress)

    def unlock(self, label: int) -> None:
        """Let a label follow its seeds again. Undo brings back its voxels.

        Parameters
        ----------
        label : int

        Examples
        --------
        >>> seg.lock(1)
        >>> seg.unlock(1)
        >>> len(seg.locked)
        0
        """
        self._engine.edit(partial(labelwise.unlock, checked_label(label)))

    def merge(self, keep: int, *others: int) -> None:
        """Give one label the seeds and the voxels of others. All must be locked, or none.

        Parameters
        ----------
        keep : int
        *others : int

        Examples
        --------
        >>> seg.merge(7, 1)
        >>> list(seg.styles)
        [0, 7]
        """
        keep = checked_label(keep)
        self._engine.edit(
            partial(labelwise.merge, keep, sorted({*map(checked_label, others)} - {keep}))
        )

    def fill_holes(self, label: int, *, progress: OnProgress | None = None) -> None:
        """Lock a label, with the background that it encloses added.

        Parameters
        ----------
        label : int
        progress : callable, optional
            As for `update`.

        Examples
        --------
        >>> seg.fill_holes(1)
        >>> seg.measure()[1]["voxels"]
        512
        """
        self._finish(label, progress, finishing.without_holes)

    def drop_islands(self, label: int, *, progress: OnProgress | None = None) -> None:
        """Lock a label, without those of its connected parts that hold none of its seeds.

        Parameters
        ----------
        label : int
        progress : callable, optional
            As for `update`.

        Examples
        --------
        >>> seg.drop_islands(1)
        >>> set(seg.locked)
        {1}
        """

        def touch(mask: SparseArray, pace: Pace) -> SparseArray:
            finest, seeds = self.levels[0], sorted(self._engine.draft().seeds.items())
            index = SeedIndex(tuple(s for _, s in seeds if s), finest.shape, finest.spacing)
            return finishing.without_islands(mask, label, index, finest, pace)

        self._finish(label, progress, touch)

    def smooth(self, label: int, radius: float = 1, *, progress: OnProgress | None = None) -> None:
        """Lock a label, with its border smoothed. It takes no voxel from another object.

        Parameters
        ----------
        label : int
        radius : float, optional
            The standard deviation of a Gaussian, in voxels of the finest axis.
        progress : callable, optional
            As for `update`.

        Examples
        --------
        >>> seg.smooth(1)
        >>> int(seg.labels[0][4, 4, 4])  # a corner of the cube
        0
        """
        if not isinstance(radius, Real) or not 0 < radius <= finishing.LARGEST_SMOOTHING:
            most = finishing.LARGEST_SMOOTHING
            raise SettingsError(f"radius must be above 0 and at most {most} voxels: {radius!r}")
        self._finish(label, progress, partial(finishing.smoothed, float(radius), self.levels[0]))

    # Solving

    @property
    def settings(self) -> Settings:
        """Those in force, with what `auto` chose, as attributes and as a mapping."""
        return self._engine.state.choices.in_force

    def configure(self, **changes: Any) -> None:
        """Change settings. The next update solves what that has outdated.

        Parameters
        ----------
        **changes
            Any of the settings in docs/api.md.

        Examples
        --------
        >>> seg.configure(weights="grady", beta=90)
        >>> seg.status.up_to_date
        False
        """
        self._engine.choose(lambda choices: choices.changed(**changes))

    def learn(self) -> None:
        """Have ``weights="auto"`` choose again at the next update, from the seeds as they are.

        Examples
        --------
        >>> seg.learn()
        >>> report = seg.update()
        """
        self._engine.choose(lambda choices: replace(choices, basis=None))

    def prepare(self, progress: OnProgress | None = None) -> None:
        """Build the coarse levels that the image lacks now, and not in the first update.

        Parameters
        ----------
        progress : callable, optional
            As for `update`.

        Examples
        --------
        >>> seg.prepare()
        >>> seg.status.prepared
        True
        """
        with self._engine.call(progress) as call:
            self._engine.prepare(call)

    def update(self, region: Any = None, *, progress: OnProgress | None = None) -> Report:
        """Bring the result up to date. Edits made meanwhile are taken up within one batch.

        Parameters
        ----------
        region : tuple of slices, optional
            Solve only what this part of the full-resolution image needs.
        progress : callable, optional
            Called on this thread as bricks are done, with a step that has ``task``, ``done``,
            ``total``, ``level`` and ``in_focus``. The total grows as work is found.

        Returns
        -------
        Report
            With ``solved``, ``reused`` and ``pruned`` (bricks), ``seconds``, ``unconverged``,
            ``nonfinite``, ``cancelled`` and ``backend``.

        Examples
        --------
        >>> seg.move(inside, (0, 0, 1))
        >>> seg.update().solved, seg.update().solved
        (1, 0)
        """
        box = None if region is None else box_of(region, self.image)
        with self._engine.call(progress) as call:
            return self._engine.update(call, box)

    def focus(self, region: Any, level: int = 0) -> None:
        """Have updates take a region first, and show a provisional answer to an edit there.

        Parameters
        ----------
        region : tuple of slices, or None
            In full-resolution voxels. None clears the focus.
        level : int, optional
            The finest level at which it is wanted.

        Examples
        --------
        >>> seg.focus(np.s_[8, :, :])
        """
        if not isinstance(level, Integral) or level < 0:
            raise SettingsError(f"level must be a whole number from 0 up: {level!r}")
        focus = None if region is None else Focus(box_of(region, self.image), level)
        if focus != self._engine.focus:  # a new one makes the running update start over
            self._engine.focus = focus

    def foresee(self, stroke: Seed) -> None:
        """Work ahead on a stroke that is being drawn, so that its provisional answer comes sooner.

        It adds no seed and changes no final result. Call it again as the stroke grows.

        Parameters
        ----------
        stroke : Seed
            As much of it as there is, as `add_seeds` takes it.

        Examples
        --------
        >>> seg.foresee(seg.seeds[-1])
        """
        self._engine.foresee(checked(stroke, self.image))

    def cancel(self) -> None:
        """Stop the running updates, which the next one continues, and exports, which raise.

        Examples
        --------
        >>> seg.move(inside, (0, 0, 1))
        >>> seg.update(progress=lambda step: seg.cancel()).cancelled
        True
        """
        self._engine.cancel()

    # Results

    @property
    def labels(self) -> list[LazyArray]:
        """Live, lazy arrays, one for each level, finest first. ``np.asarray`` reads a slice."""
        return self._arrays(self._engine.result.dtype, "labels")

    def probability(self, label: int) -> list[LazyArray]:
        """How likely a label is at each voxel.

        Parameters
        ----------
        label : int

        Returns
        -------
        list of lazy arrays
            Like `labels`, as float32 from 0 to 1. Pruned space has the coarse level's values.

        Examples
        --------
        >>> float(seg.probability(1)[0][8, 8, 8])
        1.0
        """
        label = checked_label(label)
        if label not in self.styles and not self.status.start:
            raise SeedError(f"Label {label} has no seeds.")
        return self._arrays(np.float32, "probability", label)

    @property
    def uncertainty(self) -> list[LazyArray]:
        """Like `labels`: 0 where one label is certain, 1 where two are equally likely."""
        return self._arrays(np.float32, "uncertainty")

    @property
    def pending(self) -> list[LazyArray]:
        """Like `labels`: 1 where an update has begun and the result is still coarse or stale."""
        return self._arrays(np.uint8, "pending")

    @property
    def preview(self) -> list[LazyArray]:
        """Like `labels`: the image itself, as float32. A level that is not built is sampled."""
        pyramid = self._engine.state.resources.whole
        return [
            LazyArray(level.shape, np.float32, partial(pyramid.preview, index), self.image.ndim)
            for index, level in enumerate(pyramid.levels)
        ]

    def suggest(self, count: int = 5) -> np.ndarray:
        """Find the voxels where one more seed would help most.

        Parameters
        ----------
        count : int, optional

        Returns
        -------
        (count, ndim) array of int
            Best first.

        Examples
        --------
        >>> seg.suggest(2).shape
        (2, 3)
        """
        if not isinstance(count, Integral) or count < 0:
            raise SettingsError(f"count must be a whole number from 0 up: {count!r}")
        with self._engine.call() as call:
            state, result = self._engine.snapshot(call, finish=not self._engine.result.walked)
            if not (walked := result.walked):  # all is locked, or was started from
                return np.empty((0, self.image.ndim), np.int64)
            resources, seeds = state.resources, self._engine.work.seeds(state)
            places = auto.suggest(walked, resources.pyramid, seeds, resources.backend, count)
            places += resources.box.start
        return places[:, -self.image.ndim :]

    def measure(self, *, finish: bool = True, objects: bool = False) -> list[dict[str, Any]]:
        """Measure each label.

        Parameters
        ----------
        finish : bool, optional
            Whether to bring the result up to date first.
        objects : bool, optional
            Measure each connected object of every label but 0 instead. Its row also has
            ``object``, which is its number in ``export(path, objects=True)``.

        Returns
        -------
        list of dict
            With ``label``, ``voxels``, ``volume`` in the image's unit, ``centroid``, and ``bbox``
            as the lower corner followed by the upper one, which is excluded.

        Examples
        --------
        >>> cube = seg.measure()[1]
        >>> cube["voxels"], cube["bbox"]
        (512, (4, 4, 4, 12, 12, 12))
        >>> [(row["object"], row["label"]) for row in seg.measure(objects=True)]
        [(1, 1)]
        """
        with self._engine.call() as call:
            result = self._engine.snapshot(call, finish)[1]
            if not objects:
                return measure(result, self.image)
            with split(result, self.project, call.tell, self.settings.threads) as found:
                return found.attributed(measure(found, self.image))

    def export(
        self,
        path: Folder,
        probabilities: bool = False,
        overwrite: bool = False,
        *,
        progress: OnProgress | None = None,
        **options: Any,
    ) -> None:
        """Finish the solve, and write the result as it is then, whatever changes meanwhile.

        Parameters
        ----------
        path : path
            Its ending chooses the format. docs/exports.md lists them.
        probabilities : bool, optional
            Add each label's probabilities to a ``.zarr``.
        overwrite : bool, optional
            Replace an earlier output.
        progress : callable, optional
            As for `update`.
        **options
            The format's own, such as ``label`` for a mesh or ``version`` for OME-Zarr.
            ``objects=True`` numbers each connected object, of all labels or of one ``label``.

        Examples
        --------
        >>> seg.export("cube.zarr", probabilities=True)
        """
        options |= {"probabilities": probabilities, "overwrite": overwrite}
        self.check_export(path, **options)
        with self._engine.call(progress) as call:
            state, result = self._engine.snapshot(call, finish=export.needs_result(path))
            resources, image = state.resources, state.resources.whole.image
            export.export(
                path,
                result,
                image,
                _styles(state, result.label_values if export.needs_result(path) else ()),
                measure=partial(measure, image=image),
                seeds=state.revision.seeds,
                on_progress=call.tell,
                run=partial(call.run, resources.executor),
                workers=resources.settings.threads,
                protect=self._protected(options),
                **options,
            )

    def check_export(self, path: Folder, **options: Any) -> None:
        """Raise now what `export` would raise before it writes, so that no solve is spent in vain.

        Parameters
        ----------
        path, **options
            As for `export`.

        Examples
        --------
        >>> seg.check_export("cube.zarr", probabilities=True)
        """
        protect = self._protected(options)
        export.check_target(path, self.image, protect=protect, **options)

    def _protected(self, options: dict[str, Any]) -> list[Path]:
        """What no export may replace, beside the image."""
        start = self._engine.state.revision.annotation.start
        files = self._engine.starts[start].placed.stored.paths if start else ()
        return [self.project, *files, *options.pop("protect", ())]

    def _finish(
        self,
        label: int,
        progress: OnProgress | None,
        touch: Callable[[SparseArray, Pace], SparseArray] | None = None,
    ) -> None:
        """Lock a label as it is once the solve is done, or as `touch` then makes it."""
        engine, draft = self._engine, self._engine.draft()
        if (label := checked_label(label)) == 0:
            raise SeedError("Label 0 is the background, which cannot be locked.")
        labelwise.check_known(label, draft)
        if label in draft.annotation.locked and not touch:
            return
        with engine.call(progress) as call:
            (result, places), pace = engine.snapshot_to_lock(call), partial(call.paced, "Locking")
            if not (mask := engine.draft().annotation.locked.get(label)):
                places |= places or finishing.places_of_labels(result, pace)
                mask = finishing.mask_of(result, label, places, pace)
            if not mask.tiles:
                raise SeedError(f"Label {label} has no voxels to lock.")
            if touch:
                mask = finishing.in_background(touch(mask, pace), mask, result, pace)
            engine.edit(partial(labelwise.lock, label, mask))

    def _change(self, seed_id: int, change: Callable[[Seed], Seed | None]) -> None:
        def edit(draft: Draft) -> None:
            old = find_seed(draft, seed_id)
            draft.seeds[old.id] = change(old)

        self._engine.edit(edit)

    def _arrays(self, dtype: Any, method: str, *arguments: int) -> list[LazyArray]:
        def read_now(level: int, box: Box) -> np.ndarray:
            result = self._engine.result
            if level >= len(result.levels):  # a larger brick size has done away with it
                return np.zeros(box.shape, dtype)
            return getattr(result, method)(*arguments, level, box)

        return [
            LazyArray(level.shape, dtype, partial(read_now, index), self.image.ndim)
            for index, level in enumerate(self._engine.result.levels)
        ]


def _styles(state: EngineState, others: Iterable[int] = ()) -> Mapping[int, LabelStyle]:
    labels = sorted({*state.revision.labels, *state.styles, *others})
    return MappingProxyType({n: state.styles.get(n) or default_style(n) for n in labels})
