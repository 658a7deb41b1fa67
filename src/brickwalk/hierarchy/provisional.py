"""A first answer to an edit where the user looks, shown until the exact one is there.

The exact answer waits for the root, and then for a dozen bricks on each level. A guess solves one
small box around the edit on each level instead:

    at once, from a root that was solved for these seeds before
    or else at once from a foreseen root or the last one, and again when the new one is solved

A guess that was foreseen during the stroke comes first. An undo gets back what the tree held.

A new seed can only win voxels for its label, and a lost one only give its label's up. A guess
shows nothing else, so the borders that it finds less exactly than the tree stay still.
"""

from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np

from brickwalk.hierarchy.confined_seeds import ConfinedSeeds
from brickwalk.hierarchy.field import MIXED, ONE, Field
from brickwalk.hierarchy.gathering import Fields
from brickwalk.hierarchy.grid import Key
from brickwalk.hierarchy.job import Frontier
from brickwalk.hierarchy.queue import Focus
from brickwalk.hierarchy.result import Result
from brickwalk.hierarchy.solver import BrickSolver
from brickwalk.hierarchy.traversal import Traversal
from brickwalk.hierarchy.walls import BrickWalls
from brickwalk.seeds.raster import Raster
from brickwalk.volume.box import Box
from brickwalk.volume.cache import Cache
from brickwalk.volume.levels import centres
from brickwalk.volume.subsampling import part_in, picked

AROUND = (32, 32, 32)  # voxels beside an edit that a guess shows, as far as they are in the focus
MARGIN = (4, 4, 4)  # that it solves beyond those, on every level
MOST_VOXELS = 2**18  # a larger guess is made on a coarser level
MOST_GUESSES = 16
ROOT_BYTES = 2**23


class Guess(NamedTuple):
    """A provisional answer on a box of one level."""

    level: int
    box: Box
    field: Field
    shown: np.ndarray  # where it takes the tree's place


class Foreseen(NamedTuple):
    """What was worked out for the beginning of a stroke."""

    root: Field | None = None
    guess: Guess | None = None


class Guessed(Result):
    """Guesses over the tree, the last on top. It is for the eye alone."""

    def __init__(
        self, traversal: Traversal, label_values: tuple[int, ...], guesses: tuple[Guess, ...]
    ) -> None:
        super().__init__(traversal.tree, traversal.queue, label_values)
        self._guesses = () if self.empty else guesses

    def labels(self, level: int, box: Box) -> np.ndarray:
        return self._over(super().labels(level, box), level, box, self._leaders)

    def probability(self, label: int, level: int, box: Box) -> np.ndarray:
        shares = super().probability(label, level, box)
        return self._over(shares, level, box, lambda field: field.share(label) / ONE)

    def uncertainty(self, level: int, box: Box) -> np.ndarray:
        doubt = super().uncertainty(level, box)
        return self._over(doubt, level, box, lambda field: 1 - field.ranking()[1] / ONE)

    def _over(
        self, block: np.ndarray, level: int, box: Box, values: Callable[[Field], np.ndarray]
    ) -> np.ndarray:
        """Each voxel whose centre a guess shows takes its value, in place."""
        for guess in self._guesses:
            factors = self.levels[guess.level].factors
            spans, places = part_in(centres(self.levels, level, box), guess.box.finer(factors))
            picks = list(map(np.floor_divide, places, factors))
            if all(map(len, picks)):
                found, shown = picked(values(guess.field), picks), picked(guess.shown, picks)
                np.copyto(block[spans], found, where=shown)
        return block


class RootAlone(Result, Fields):
    """A foreseen root, in the place of a tree that has none yet. It is for the eye alone."""

    def __init__(self, traversal: Traversal, root: Field, label_values: tuple[int, ...]) -> None:
        super().__init__(traversal.tree, traversal.queue, label_values)
        self.grid, self._root, self.empty = self._grid, root, len(label_values) < 2

    @property
    def walked(self) -> None:
        return None

    def parts(self, level: int, box: Box, thorough: bool = False) -> Iterator[tuple[Key, Box, int]]:
        return iter([(self._grid.root, box, 0 if self.empty else MIXED)])

    def solved(self, key: Key) -> Field | None:
        return self._root if key == self.grid.root else None

    def _field(self, level: int, box: Box, only: int | None = None) -> Field:
        return self.field(level, box, only)


class Provisional:
    """It only reads the tree. Any thread may ask for its `result`."""

    def __init__(self, traversal: Traversal, solver: BrickSolver) -> None:
        self.traversal, self._solver, self._grid = traversal, solver, solver.grid
        self.guesses: tuple[Guess, ...] = ()
        self.in_focus = True  # whether the last step may have changed what the focus shows
        self._kept: tuple[Guess, ...] = ()  # those that came from their seeds' own root
        self._answered = traversal.seeds  # the seeds that those are for
        self._roots = Cache(ROOT_BYTES)  # by their seeds' digest
        self._undone = Cache(ROOT_BYTES)  # by the seeds before and after an undo, and the focus

    @property
    def has_root(self) -> bool:
        return self._grid.root in self.traversal.tree.nodes

    def result(self, foreseen: Field | None, label_values: tuple[int, ...]) -> Result:
        if foreseen and not self.has_root:
            return RootAlone(self.traversal, foreseen, label_values)
        return Guessed(self.traversal, label_values, self.guesses)

    def descend(
        self,
        solve: Callable[[Frontier], Iterator[None]],
        region: Box | None,
        focus: Focus | None,
        interrupted: Callable[[], bool],
        foreseen: Foreseen,
    ) -> Generator[int]:
        """The traversal's descent. Its first step is the first answer to an edit."""
        traversal, self.in_focus = self.traversal, True
        annotated = traversal.seeds.annotation is not self._answered.annotation
        # A search for similar objects does not go by the parent's values.
        if region or not focus or annotated or self._solver.search:
            self.forget()
        elif traversal.seeds is not self._answered:
            exact = None if self.guesses else self._answered
            if foreseen.guess and not self._known_before(focus):
                self.guesses = (*self._kept, foreseen.guess)
                yield self._grid.top
            before = self.guesses
            self._answer(focus, self._known_root(), foreseen.root)
            if self.guesses is not before:
                yield self._grid.top
            if exact:
                self._remember(exact, focus)

        def solve_and_guess(frontier: Frontier) -> Iterator[None]:
            if focus and traversal.seeds is not self._answered:  # then this is the root
                for _ in solve(frontier):
                    pass
                if not interrupted():
                    self._answer(focus, traversal.tree.solved(self._grid.root))
                    yield
                return
            is_exact = focus and not traversal.queue.frontier(focus)
            if is_exact and self.guesses:
                self.forget()
                yield
            self.in_focus = not is_exact
            yield from solve(frontier)

        yield from traversal.descend(solve_and_guess, region, focus, interrupted)
        if not interrupted():
            self.forget()

    def forget(self) -> None:
        self.guesses, self._kept, self._answered = (), (), self.traversal.seeds

    def _known_root(self) -> Field | None:
        tree, root = self.traversal.tree, self._grid.root
        if field := tree.solved(root):
            self._roots.put(tree.nodes[root].seeds, field, field.planes.nbytes + 1000)
        seeds, walls = fixed_in_root(self._solver, self.traversal.seeds)
        return self._roots.get(seeds.digest + (walls.digest if walls else b""))

    def _answer(self, focus: Focus, root: Field | None, foreseen: Field | None = None) -> None:
        """Without the present seeds' own `root`, the answer holds only until that is solved."""
        seeds = self.traversal.seeds
        guess = self._known_before(focus) or self.guess(seeds, focus, root or foreseen)
        self.guesses = (*self._kept, guess)[-MOST_GUESSES:] if guess else self._kept
        if root:
            self._kept, self._answered = self.guesses, self.traversal.seeds

    def _remember(self, earlier: ConfinedSeeds, focus: Focus) -> None:
        """While the tree still holds the answer for those seeds."""
        seeds, tree = self.traversal.seeds, self.traversal.tree
        if self.has_root and (place := self._place(seeds, earlier, focus)):
            field = tree.field(*place)
            guess = Guess(*place, field, np.ones(field.shape, bool))
            nbytes = field.planes.nbytes + guess.shown.nbytes
            self._undone.put((seeds.given, earlier.given, seeds.annotation, focus), guess, nbytes)

    def _known_before(self, focus: Focus) -> Guess | None:
        seeds = self.traversal.seeds
        return self._undone.get((self._answered.given, seeds.given, seeds.annotation, focus))

    def guess(self, seeds: ConfinedSeeds, focus: Focus, root: Field | None) -> Guess | None:
        """For any seeds, and from any thread. It changes nothing."""
        answered, kept = self._answered, self._kept
        new, old = set(seeds.seeds), set(answered.seeds)
        added, lost = (
            [s.label for s in some if s.label is not None] for some in (new - old, old - new)
        )
        if not root and added:  # for a loss it is of no use, as it bears the mark of what is gone
            root = self.traversal.tree.solved(self._grid.root)
        if not root or not (place := self._place(seeds, answered, focus)):
            return None
        level, core = place
        box = self._with_margin(level, core)
        field = self._solve(seeds, level, box, root)[core.within(box)]
        shown = np.isin(field.labels, added).take(field.ranking()[0])
        if any(seed.label is None for seed in new ^ old):  # an eraser
            shown[...] = True
        elif lost:
            before = Guessed(self.traversal, answered.label_values, kept)
            shown |= np.isin(before.labels(level, core), lost)
        return Guess(level, core, field, shown)

    def _place(
        self, seeds: ConfinedSeeds, earlier: ConfinedSeeds, focus: Focus
    ) -> tuple[int, Box] | None:
        """The level and the box on which to answer what has changed."""
        edits = [part for box in seeds.edits_since(earlier) if (part := box & focus.box).size]
        if not edits:
            return None
        starts, stops = np.swapaxes(edits, 0, 1)
        edit, levels = Box.around(np.vstack([starts, stops - 1])), self._grid.levels
        for level in range(focus.level, self._grid.top):
            factors = levels[level].factors
            seen = focus.box.coarser(factors).grown((1, 1, 1))  # a viewer may round either way
            core = edit.coarser(factors).grown(AROUND) & seen & levels[level].box
            if self._with_margin(level, core).size <= MOST_VOXELS:
                return level, core
        return None

    def _with_margin(self, level: int, box: Box) -> Box:
        return box.grown(MARGIN) & self._grid.levels[level].box

    def _solve(self, seeds: ConfinedSeeds, level: int, box: Box, root: Field) -> Field:
        if level == self._grid.top:
            return root[box.slices]
        under = self._grid.footprint(level, box)
        coarse = self._with_margin(level + 1, under)
        parent = self._solve(seeds, level + 1, coarse, root)[under.within(coarse)]
        fixed = _fixed(self._solver, seeds, level, box)
        return self._solver.solve_box(level, box, parent.compact(), *fixed)


def in_crop(focus: Focus | None, seeds: ConfinedSeeds) -> Focus | None:
    return focus and Focus((focus.box & seeds.box).seen_from(seeds.box), focus.level)


def fixed_in_root(solver: BrickSolver, seeds: ConfinedSeeds) -> tuple[Raster, BrickWalls | None]:
    return _fixed(solver, seeds, solver.grid.top, solver.grid.levels[-1].box)


def _fixed(
    solver: BrickSolver, seeds: ConfinedSeeds, level: int, box: Box
) -> tuple[Raster, BrickWalls | None]:
    rasterise = seeds.rasterise_exactly if solver.settings.guide else seeds.rasterise
    raster, walls, grid = rasterise(box, solver.grid.levels[level]), seeds.walls, solver.grid
    if not walls or level == grid.top:
        return raster, walls.around(grid.root) if walls else None
    under = walls.links(level + 1, grid.footprint(level, box))
    return raster, BrickWalls(walls.links(level, box), under)
