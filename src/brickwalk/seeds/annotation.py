"""What the user has decided beside the seeds. Boxes and masks are at full resolution."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

from brickwalk.seeds.seed import Seed
from brickwalk.seeds.shapes import nearest_voxels, shape_of, vertices_in_3d
from brickwalk.volume.box import Box, Float3, Int3
from brickwalk.volume.components import Components
from brickwalk.volume.sparse import SparseArray, mask_union

Decision = tuple[str, int | None, Any]
"""A field of an `Annotation`, the label if it has a value for each, and the new value or None."""

BY_LABEL = {"locked", "merged"}


@dataclass(frozen=True, eq=False)
class Region:
    """Where the work is confined to. With a mask, the box is the smallest around it."""

    box: Box
    mask: SparseArray | None = None
    _seen: WeakKeyDictionary[Seed, Seed | None] = field(default_factory=WeakKeyDictionary)

    @staticmethod
    def same(one: "Region | None", other: "Region | None") -> bool:
        first, second = (it and (it.box, it.mask and it.mask.tiles) for it in (one, other))
        return first == second

    @cached_property
    def components(self) -> Components:
        assert self.mask
        return Components(self.mask)

    def crop(self, seed: Seed, spacing: Float3) -> Seed | None:
        """The seed in the voxels of a crop to the box, if it reaches that. Made only once."""
        if seed not in self._seen:
            vertices = seed.vertices - self.box.start[-seed.vertices.shape[1] :]
            if seed.kind == "points":
                voxels = nearest_voxels(vertices_in_3d(seed))
                vertices = vertices[self.box.holds(voxels)]
            elif not shape_of(seed, spacing).reaches(self.box):
                vertices = vertices[:0]
            vertices.flags.writeable = False
            self._seen[seed] = replace(seed, vertices=vertices) if len(vertices) else None
        return self._seen[seed]


@dataclass(frozen=True, eq=False)
class Start:
    """A segmentation to start from, and where it lies."""

    matrix: list[list[float]]  # 4x4, from the image's voxels to its own
    file: dict[str, Any] | None  # what a project keeps of an image
    copy: SparseArray | None  # instead, of an array
    refine: bool

    @property
    def content(self) -> object:
        """Equal for the same labels in the same place, whichever file holds them."""
        return self.matrix, self.file["fingerprint"] if self.file else self.copy and self.copy.tiles

    @property
    def location(self) -> str | None:
        return self.file["location"] if self.file else None


@dataclass(frozen=True, eq=False)
class Annotation:
    region: Region | None = None
    locked: Mapping[int, SparseArray] = field(default_factory=dict)  # masks that do not overlap
    start: Start | None = None
    merged: Mapping[int, int] = field(default_factory=dict)  # what the start's labels have become

    @property
    def is_plain(self) -> bool:
        """Whether the seeds alone decide the result."""
        return not (self.region or self.locked or self.start)

    @cached_property
    def renaming(self) -> Mapping[int, int]:
        """The start's labels that show as others. A locked one shows only by its own mask."""
        names = {label: label for label in self.locked} | dict(self.merged)
        return {label: 0 if name in self.locked else name for label, name in names.items()}

    @cached_property
    def taken(self) -> SparseArray | None:
        """The voxels of all locked labels."""
        return mask_union(list(self.locked.values())) if self.locked else None

    @cached_property
    def locked_in(self) -> Mapping[Int3, list[int]]:
        """The locked labels in each tile."""
        labels = defaultdict(list)
        for label, mask in self.locked.items():
            for index in mask.tiles:
                labels[index].append(label)
        return dict(labels)

    def within_region(self, seeds: tuple[Seed, ...], spacing: Float3) -> tuple[Seed, ...]:
        """The seeds that reach the region's box, in the voxels of a crop to that."""
        if not (region := self.region):
            return seeds
        return tuple(filter(None, (region.crop(seed, spacing) for seed in seeds)))

    def changed(self, changes: Iterable[Decision]) -> "Annotation":
        fields: dict[str, Any] = {}
        for name, label, value in changes:
            if label is None:
                fields[name] = value
                continue
            by_label = fields[name] = fields.get(name) or dict(getattr(self, name))
            by_label[label] = value
        for name in fields.keys() & BY_LABEL:
            fields[name] = {n: value for n, value in fields[name].items() if value is not None}
        return replace(self, **fields) if fields else self

    def only_locks_more(self, earlier: "Annotation") -> bool:
        return all(name == "locked" and new for name, _, new in self.changes_from(earlier))

    def changes_from(self, earlier: "Annotation") -> Iterator[Decision]:
        for name in self.__dataclass_fields__:
            new, old = getattr(self, name), getattr(earlier, name)
            if new is not old and name in BY_LABEL:
                yield from ((name, n, new.get(n)) for n in {*new, *old} if new.get(n) != old.get(n))
            elif new is not old:
                yield name, None, new
