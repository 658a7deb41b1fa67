"""Edits to whole labels. Each is made on a draft, and checks that it still can be."""

from dataclasses import replace

from brickwalk.errors import SeedError
from brickwalk.seeds.annotation import Region, Start
from brickwalk.seeds.history import Draft
from brickwalk.volume.sparse import SparseArray, mask_union


def confine(region: Region | None, draft: Draft) -> None:
    if not Region.same(region, draft.annotation.region):
        draft.annotation = replace(draft.annotation, region=region)


def start_from(start: Start | None, draft: Draft) -> None:
    draft.annotation = replace(draft.annotation, start=start, merged={})


def move_start(start: Start, draft: Draft) -> None:
    """The same labels in another file, for which the merges still hold."""
    draft.annotation = replace(draft.annotation, start=start)


def lock(label: int, mask: SparseArray, draft: Draft) -> None:
    """Another thread may have locked some of these voxels since they were read."""
    locked, sharing = draft.annotation.locked, draft.annotation.locked_in
    for other in {other for index in mask.tiles for other in sharing.get(index, ())} - {label}:
        mask -= locked[other]
    if label not in locked or locked[label].tiles != mask.tiles:
        draft.annotation = draft.annotation.changed([("locked", label, mask)])


def unlock(label: int, draft: Draft) -> None:
    if label in draft.annotation.locked:
        draft.annotation = draft.annotation.changed([("locked", label, None)])


def merge(keep: int, others: list[int], draft: Draft) -> None:
    locked = draft.annotation.locked
    for label in others:
        check_known(label, draft)
    masks = {label: locked[label] for label in (keep, *others) if label in locked}
    if masks and len(masks) <= len(others):
        raise SeedError(
            f"Label {min(masks)} is locked. Unlock it to merge, or lock the others too."
        )
    if masks and others:
        gone = [("locked", label, None) for label in others]
        joined = mask_union(list(masks.values()))
        draft.annotation = draft.annotation.changed([*gone, ("locked", keep, joined)])
    draft.seeds.update({seed.id: replace(seed, label=keep) for seed in draft.labelled(*others)})
    _rename(others, keep, draft)


def remove_label(label: int, draft: Draft) -> None:
    if label in draft.annotation.locked:
        raise SeedError(f"Label {label} is locked. Unlock it to remove it.")
    draft.seeds.update({seed.id: None for seed in draft.labelled(label)})
    _rename([label], 0, draft)


def check_known(label: int, draft: Draft) -> None:
    """To tell whether a start has a label would take a pass over it."""
    if not (draft.annotation.start or label in draft.annotation.locked or draft.labelled(label)):
        raise SeedError(f"Label {label} has no seeds.")


def _rename(labels: list[int], new: int, draft: Draft) -> None:
    """The start's voxels that show as one of the labels."""
    if draft.annotation.start:
        shown = {label: label for label in labels} | dict(draft.annotation.merged)
        moved = [own for own, label in shown.items() if label in labels]
        changes = [("merged", own, None if own == new else new) for own in moved]
        draft.annotation = draft.annotation.changed(changes)
