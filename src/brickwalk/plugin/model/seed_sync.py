"""The seeds of a project that came from one napari layer.

Each carries a tag that names its layer and, for a shape, what kind of shape it was. That is all
that is needed to put it back into the layer after an undo. A tag that begins with "!" marks a seed
that the project was given to start with, which undo does not take away.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from brickwalk.plugin.model.eraser import rewrite
from brickwalk.seeds.seed import Seed
from brickwalk.segmentation import Segmentation

GIVEN = "!"


def shape_type(seed: Seed) -> str:
    return seed.tag.partition("@")[0].removeprefix(GIVEN)


def is_given(seed: Seed) -> bool:
    return seed.tag.startswith(GIVEN) and "@" in seed.tag


def undo_own(seg: Segmentation) -> bool:
    """Undo, unless that would only take given seeds away. False if nothing was undone."""
    before = set(seg.seeds)
    if not seg.undo():
        return False
    after = set(seg.seeds)
    if after < before and all(map(is_given, before - after)):
        seg.redo()
        return False
    return True


class SeedSync:
    """Only what changed in the layer is passed on, so edits made elsewhere are left alone."""

    def __init__(self, name: str, taken: set[str]) -> None:
        """`taken` is shared by the syncs of one project, and holds their keys."""
        self.key: str | None = None
        self.marks: Sequence[Seed] = ()  # what the layer held when it was last read
        self._name = name
        self._taken = taken

    def own(self, seeds: Iterable[Seed]) -> list[Seed]:
        return _tagged(seeds, self.key)

    def push(self, seg: Segmentation, marks: Sequence[Seed], given: bool = False) -> None:
        """Make one edit that brings the project in step with the layer.

        `given` says that the layer held all this before the project was opened.
        """
        if self.key is None:
            self.key = self._claim(seg.seeds, marks)
        saved = self.own(seg.seeds)
        kept = {seed.id: seed for seed in only_in(saved, only_in(self.marks, marks))}
        rests = {seed: kept.get(seed.id) for seed in saved if kept.get(seed.id) is not seed}
        added = only_in(only_in(marks, self.marks), saved)
        prefix = GIVEN if given and all(map(is_given, seg.seeds)) else ""
        if rests or added:
            tagged = [replace(seed, tag=f"{prefix}{shape_type(seed)}@{self.key}") for seed in added]
            rewrite(seg, rests, tagged)
        self.marks = marks

    def _claim(self, seeds: Sequence[Seed], marks: Sequence[Seed]) -> str:
        """Take over saved seeds of this name only if the layer still holds every one of them."""
        keys = (f"{self._name}#{number}" for number in count(1))
        key = next(
            key
            for key in keys
            if key not in self._taken and not only_in(_tagged(seeds, key), marks)
        )
        self._taken.add(key)
        return key


def _tagged(seeds: Iterable[Seed], key: str | None) -> list[Seed]:
    return [seed for seed in seeds if seed.tag.partition("@")[2] == key]


def only_in(these: Sequence[Seed], those: Sequence[Seed]) -> list[Seed]:
    """What `these` mark and `those` do not, whatever their ids and however points are grouped.

    A seed that loses nothing is returned itself.
    """
    shapes = {_shape_key(seed) for seed in those if seed.kind != "points"}
    known = [point_keys(seed.vertices, seed.label) for seed in those if seed.kind == "points"]
    rest = [seed for seed in these if seed.kind != "points" and _shape_key(seed) not in shapes]
    groups = [seed for seed in these if seed.kind == "points"]
    if not known or not groups:
        return groups + rest
    keys = [point_keys(seed.vertices, seed.label) for seed in groups]
    is_new = np.isin(np.concatenate(keys), np.concatenate(known), invert=True)
    ends = np.cumsum([len(group) for group in keys])
    return [
        seed if keep.all() else replace(seed, vertices=seed.vertices[keep])
        for seed, keep in zip(groups, np.split(is_new, ends[:-1]), strict=True)
        if keep.any()
    ] + rest


def point_keys(points: np.ndarray, labels: np.ndarray | int | None) -> np.ndarray:
    """One comparable value for each labelled point."""
    rows = np.empty((len(points), points.shape[1] + 1), np.int64)
    rows[:, 0] = -1 if labels is None else labels
    rows[:, 1:] = _rounded(points)
    return rows.view(f"V{rows.shape[1] * 8}").ravel()


def _shape_key(seed: Seed) -> tuple:
    return (seed.kind, seed.label, _rounded(np.append(seed.vertices, seed.radius)).tobytes())


def _rounded(values: np.ndarray) -> np.ndarray:
    # To 1/64 voxel, which survives a layer's transform and back. No round number lies on a step.
    return np.floor(values * 64 + 0.37).astype(np.int64)
