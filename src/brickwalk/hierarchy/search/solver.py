"""One brick of a search: from the classifier's evidence to labels with clean borders.

Each voxel is tied to the kind that the classifier favours, by TIE times that kind's lead. So the
classifier decides where it is sure, and the image's edges decide the rest. A brick in which one
kind leads everywhere needs no weights and no solve.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import blake2b

import numpy as np

from brickwalk.backends.contract import EXCLUDED, FIXED, FREE, Problem, Weights
from brickwalk.hierarchy.field import ONE, Field, summarised, upsampled
from brickwalk.hierarchy.grid import Grid, Key
from brickwalk.hierarchy.job import Job, Outcome, Pruned, Reused, Solved
from brickwalk.hierarchy.node import NO_STARTS, Node
from brickwalk.hierarchy.problem import BRICK_TOLERANCE, fixed_border
from brickwalk.hierarchy.pruning import Pruning
from brickwalk.hierarchy.search.objects import NOBODY, owners
from brickwalk.hierarchy.search.training import Training
from brickwalk.hierarchy.weighting import Weighting
from brickwalk.priors.similar.classifier import Classifier
from brickwalk.priors.similar.features import SCALES, Features
from brickwalk.volume.box import Box
from brickwalk.volume.cache import Cache

TIE = 0.07
LEAST_LEAD = 0.01  # so that no voxel is without a tie


@dataclass(kw_only=True)
class SearchJob(Job):
    classifier: Classifier


class SearchSolver:
    """A solved brick's `parent` holds the prior, or nothing if that alone has decided it."""

    def __init__(self, weighting: Weighting, grid: Grid, pruning: Pruning, cache: Cache) -> None:
        self._weighting, self._grid, self._pruning = weighting, grid, pruning
        self._features = Features(grid.levels, weighting.whitened, cache)
        self._scales = Grid(self._features.levels, max(grid.levels[0].shape), 1.0)  # for footprints
        self.training = Training(self._features, grid.levels)

    def solve(self, pairs: Sequence[tuple[SearchJob, Field | None]]) -> list[Outcome]:
        """Jobs, each with its parent's values."""
        bricks = [_Brick(job, parent, self._prior(job), self._grid) for job, parent in pairs]
        undecided = [b for b in bricks if b.drift is None and len(b.kinds.labels) > 1]
        problems = [brick.problem(self._weights(brick)) for brick in undecided]
        for brick, solution in zip(undecided, self._weighting.backend.solve(problems), strict=True):
            brick.kinds = Field.quantised(brick.kinds.labels, solution.values)
            brick.converged = solution.converged
        return [self._outcome(brick) for brick in bricks]

    def _prior(self, job: SearchJob) -> Field:
        """The probability of each kind, by the first of its labels, on the expanded box."""
        level, boxes, classifier = job.key[0], [self._grid.expanded(job.key)], job.classifier
        for scale in range(SCALES - 1):
            boxes.append(self._scales.footprint(level + scale, boxes[-1]))
        parts = [
            classifier.evidence(scale, self._features.packed(level + scale, box, not job.sweeping))
            for scale, box in enumerate(boxes)
        ]
        for scale in reversed(range(SCALES - 1)):
            ratio = self._scales.ratio(level + scale)
            parts[scale] += upsampled(parts[scale + 1], boxes[scale + 1], boxes[scale], ratio)
        odds = np.exp(parts[0].clip(-30, 30))
        firsts = tuple(kind[0] for kind in classifier.kinds)
        return Field.quantised(firsts, odds / (1 + odds.sum(axis=0)))

    def _weights(self, brick: "_Brick") -> Weights:
        """They are not cached: features are smaller, and take longer."""
        return self._weighting.weights(brick.job.key[0], brick.box, brick.job.walls, keep=False)

    def _outcome(self, brick: "_Brick") -> Outcome:
        key, parent = brick.job.key, brick.parent
        if brick.drift is not None:
            return Reused(key, brick.drift)
        field = self._labelled(brick)[self._grid.core(key).within(brick.box)].compact()
        if len(field.labels) == 1 and parent and self._pruning.by_values(parent, {*field.labels}):
            return Pruned(key)  # the evidence gives it to the label that its parent gives it to
        whole, zones = Box.of(field.shape), self._grid.zones(key)
        summary = summarised(field.labels, field.probabilities(), whole, zones)
        node = Node(brick.digest, summary.label, summary.slack, summary.verdicts, NO_STARTS, False)
        prior = brick.pooled.pack() if len(field.labels) > 1 else b""
        return Solved(key, node, field.pack(), prior, brick.converged)

    def _labelled(self, brick: "_Brick") -> Field:
        """Hand each kind's probability to the label of the nearest of its objects."""
        field, job = brick.kinds, brick.job
        kinds = {kind[0]: kind for kind in job.classifier.kinds if len(kind) > 1}
        if not kinds.keys() & set(field.labels):
            return field

        def walk(state: np.ndarray, values: np.ndarray) -> np.ndarray:
            problem = Problem(self._weights(brick), state, values, BRICK_TOLERANCE / 10)
            (solution,) = self._weighting.backend.solve([problem])
            brick.converged &= solution.converged
            return solution.values

        border = fixed_border(brick.box, self._grid.levels[job.key[0]].box) == FIXED
        fixed = np.where(border, brick.inherited, NOBODY)
        fixed.flat[brick.seeds.places] = brick.seeds.labels
        leaders, shares = field.ranking()[0], {}
        for index, (first, share) in enumerate(zip(field.labels, field.shares(), strict=True)):
            if first not in kinds:
                shares[first] = share
                continue
            inside = (leaders == index) & ~job.walls.closed if job.walls else leaders == index
            owner = owners(inside, kinds[first], fixed, brick.inherited, walk)
            shares |= {label: share * (owner == label) for label in np.unique(owner).tolist()}
        labels = tuple(sorted(shares))
        return Field(labels, np.array([shares[label] for label in labels])[1:])


class _Brick:
    """A job on its way. `kinds` is the prior among those that lead anywhere, then the solution."""

    def __init__(self, job: SearchJob, parent: Field | None, prior: Field, grid: Grid) -> None:
        self.job, self.parent, self.box, self.converged = job, parent, grid.expanded(job.key), True
        self.seeds = job.seeds[~job.seeds.conflicted]
        self.pooled = prior.pooled(self.box.start)
        first = {label: kind[0] for kind in job.classifier.kinds for label in kind}
        self._seeded = np.array([first.get(n, n) for n in self.seeds.labels.tolist()], np.int64)
        leaders, self._leads = prior.ranking()
        self._leaders = np.array(prior.labels).take(leaders)
        present = [label for n, label in enumerate(prior.labels) if (leaders == n).any()]
        labels = tuple(sorted({*present, *self._seeded.tolist()}))
        self.kinds = Field(labels, np.empty((len(labels) - 1, *self.box.shape), np.uint16))
        shared = parent if any(len(kind) > 1 for kind in job.classifier.kinds) else None
        self.inherited = _inherited(job.key, shared, grid)
        # The kinds and the parent's labels count like seeds: any change is one too many.
        self.digest = (
            job.digest + blake2b(repr(job.classifier.kinds).encode(), digest_size=8).digest()
        )
        if shared:
            self.digest += blake2b(self.inherited.tobytes(), digest_size=8).digest()
        self.drift = job.earlier.drift(self.digest, self.pooled) if job.earlier else None

    def problem(self, weights: Weights) -> Problem:
        labels = np.array(self.kinds.labels[1:])
        leak = (self._leads * np.float32(TIE / ONE)).clip(np.float32(TIE * LEAST_LEAD))
        values = (self._leaders == labels[:, None, None, None]).astype(np.float32)
        source, state = leak * values, np.full(self.box.shape, FREE, np.uint8)
        state.flat[self.seeds.places] = FIXED
        if self.job.walls:
            state[self.job.walls.closed] = EXCLUDED
        values.reshape(len(labels), -1)[:, self.seeds.places] = self._seeded == labels[:, None]
        return Problem(weights, state, values, BRICK_TOLERANCE, leak=leak, source=source)


def _inherited(key: Key, parent: Field | None, grid: Grid) -> np.ndarray:
    """The parent's label at each voxel of the expanded box."""
    box = grid.expanded(key)
    if parent is None:
        return np.broadcast_to(NOBODY, box.shape)
    axes = zip(box.start, box.stop, grid.ratio(key[0]), grid.under(key).start, strict=True)
    cells = np.ix_(*(np.arange(start, stop) // ratio - at for start, stop, ratio, at in axes))
    return np.array(parent.labels).take(parent.ranking()[0])[cells]
