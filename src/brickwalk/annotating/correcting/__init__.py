"""An update of a segmentation that was started from: refine its tiles, then apply the seeds.

Each piece of that work is a patch, which is saved among the bricks under a name for all that it
depends on. There is no tree over the whole image, and no need of its coarse levels.
"""

import json
import struct
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import partial

import numpy as np

from brickwalk.annotating.correcting.refining import Refiner
from brickwalk.annotating.correcting.scribbles import Corrections, Solving, name_for
from brickwalk.annotating.correcting.window import WindowWalker
from brickwalk.annotating.start_labels import StartLabels
from brickwalk.annotating.started import Claim, StartedResult
from brickwalk.executors.threads import ThreadExecutor
from brickwalk.hierarchy.confined_seeds import ConfinedSeeds
from brickwalk.progress import Progress
from brickwalk.project.bricks import BrickFile
from brickwalk.seeds.annotation import Annotation
from brickwalk.volume.box import Box, Int3
from brickwalk.volume.pyramid import Pyramid
from brickwalk.volume.sparse import SparseArray

CLAIM_HEADER = struct.Struct("<IQ")  # the label, and the length of its packed mask


class Patching:
    """For one start, crop and recipe. One thread at a time descends, and any may take a `view`."""

    def __init__(
        self,
        labels: StartLabels,
        seeds: ConfinedSeeds,
        walker: WindowWalker,
        crop: Pyramid,
        recipe: str,
        store: BrickFile,
    ) -> None:
        """Takes up what was saved for these seeds."""
        self.start, self.box = seeds.annotation.start, seeds.box
        assert self.start
        self._labels, self._walker, self._store = labels, walker, store
        self._name = name_for(recipe, labels.name, self.start.refine)
        weighting = walker.weighting(crop)
        self._corrections = Corrections(crop.levels[0], walker.walk, partial(weighting.whitened, 0))
        self._refiner = None
        if self.start.refine:
            self._refiner = Refiner(weighting, labels, self.box)
        self._patches: dict[str, list[Claim]] = {}  # those that are shown, in order
        self.done: ConfinedSeeds | None = None  # the seeds that all is up to date for
        mark, *names = json.loads(store.patch(self._name, "shown") or "[null]")
        if mark == _mark(seeds):
            self._patches = {name: self._saved(name) or [] for name in names}
            self.done = seeds
        self._all_refined = not self._refiner or self.done is not None

    def view(
        self, annotation: Annotation, labels: tuple[int, ...], finished: bool
    ) -> StartedResult:
        """If `finished`, it does not depend on what is still in the store."""
        shown = set(labels).difference(annotation.locked)
        claims = tuple(it for patch in self._patches.values() for it in patch if it[0] in shown)
        refined = partial(self._refined, finished) if self._refiner else None
        levels = self._walker.whole.levels
        return StartedResult(self._labels, annotation, levels, refined, claims, self._is_waiting)

    def descend(
        self,
        seeds: ConfinedSeeds,
        region: Box | None,
        focus: Box | None,
        interrupted: Callable[[], bool],
    ) -> Iterator[Progress]:
        """Do what `region` needs, or everything, with the focus first."""
        if self.done is seeds:
            return
        self._store.keep_patches(self._name)
        for box in filter(None, [None if region else focus, region or self.box]):
            yield from self._refine(box & self.box, interrupted)
            yield from self._correct(seeds, box, interrupted)
        if not interrupted() and (region or self.box) & self.box == self.box:
            shown = json.dumps([_mark(seeds), *self._patches]).encode()
            self._store.put_patch(self._name, "shown", shown)
            self.done, self._all_refined = seeds, True

    def _correct(
        self, seeds: ConfinedSeeds, box: Box, interrupted: Callable[[], bool]
    ) -> Iterator[Progress]:
        if interrupted():
            return
        given, patches = self.view(seeds.annotation, (), finished=True), dict[str, list[Claim]]()
        planned = list(self._corrections.patches(given, seeds))
        for done, (place, (name, solve)) in enumerate(planned):
            claims = self._patches[name] if name in self._patches else self._saved(name)
            if claims is None and (place & box).size:
                step = Progress("Correcting", done, len(planned))
                if (claims := (yield from _paced(solve(), step, interrupted))) is None:
                    return
                self._store.put_patch(self._name, name, _packed(claims))
            if claims is not None:
                patches[name] = claims
        self._patches = patches

    def _saved(self, name: str) -> list[Claim] | None:
        packed = self._store.patch(self._name, name)
        return None if packed is None else _unpacked(packed, self._walker.whole.levels[0].shape)

    def _refine(self, box: Box, interrupted: Callable[[], bool]) -> Iterator[Progress]:
        if self._all_refined or not box.size:
            return
        cells, counts = box.coarser(self._labels.tile), self._walker.counts
        missing = (at for at in cells.indices() if not interrupted() and not self._is_saved(at))
        with (
            closing(ThreadExecutor(self._walker.asked.threads)) as executor,
            closing(executor.run(self._packed_tile, missing)) as tiles,
        ):
            for done, (index, packed) in enumerate(tiles, 1):
                self._store.put_patch(self._name, str(index), packed)
                counts.solved += bool(packed)
                counts.pruned += not packed
                yield Progress("Refining", done, cells.size)

    def _is_saved(self, index: Int3) -> bool:
        return self._store.patch(self._name, str(index)) is not None

    def _is_waiting(self, box: Box) -> bool:
        if self._all_refined:
            return False
        return not all(map(self._is_saved, (box & self.box).coarser(self._labels.tile).indices()))

    def _packed_tile(self, index: Int3) -> tuple[Int3, bytes]:
        """No bytes if it stays as it is."""
        assert self._refiner
        voxels = self._refiner.refine(self.box.tile(index, self._labels.tile))
        return index, b"" if voxels is None else zlib.compress(voxels.tobytes(), 1)

    def _refined(self, make: bool, index: Int3) -> np.ndarray | None:
        packed = self._store.patch(self._name, str(index))
        if packed is None and make:
            packed = self._packed_tile(index)[1]
        if not packed:
            return None
        shape = self.box.tile(index, self._labels.tile).shape
        return np.frombuffer(zlib.decompress(packed), self._labels.dtype).reshape(shape)


def _paced(
    solving: Solving, step: Progress, interrupted: Callable[[], bool]
) -> Generator[Progress, None, list[Claim] | None]:
    """None if it is interrupted."""
    with closing(solving):
        while not interrupted():
            try:
                next(solving)
            except StopIteration as end:
                return end.value
            yield step
    return None


def _mark(seeds: ConfinedSeeds) -> str:
    return name_for(seeds.digest, sorted(seeds.annotation.renaming.items()))


def _packed(claims: list[Claim]) -> bytes:
    masks = ((label, mask.pack()) for label, mask in claims)
    return b"".join(CLAIM_HEADER.pack(label, len(mask)) + mask for label, mask in masks)


def _unpacked(packed: bytes, shape: Int3) -> list[Claim]:
    claims, offset = [], 0
    while offset < len(packed):
        label, length = CLAIM_HEADER.unpack_from(packed, offset)
        offset += CLAIM_HEADER.size + length
        claims.append((label, SparseArray.unpack(shape, bool, packed[offset - length : offset])))
    return claims
