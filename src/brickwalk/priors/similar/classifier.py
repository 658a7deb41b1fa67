"""Logistic regression on the features of a voxel, and on their squares.

Each feature f is standardised and squashed, so that no outlier decides alone:

    z = (f - centre) / spread        u = z / sqrt(1 + (z / SQUASH)^2)

A kind's evidence is its log odds against the first kind, the sum of a u + b u^2 over the features.
As that is a sum, each scale's part is taken on its own level, and then interpolated.

A few strokes are fitted by almost anything. So the penalty is heavy, lighter on the intensity, and
doubles with each scale. And as most of a volume is background, voxels from all over it count as
such, which keeps one stroke from swinging the rest. Some of those lie in objects, so they count
less where a first fit, to the intensity and roughness of the seeds alone, is sure of that.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.optimize import minimize
from scipy.spatial.distance import pdist
from scipy.special import log_softmax

from brickwalk.compiled import kernel
from brickwalk.priors.similar.features import INTENSITY, PER_CHANNEL, SCALES, Packed, look

Kinds = tuple[tuple[int, ...], ...]
"""Labels that look alike, all ascending. The background is a kind of its own."""

SQUASH = 2.5
PENALTY = 0.012
INTENSITY_GAIN = 2.0
SEED_SPREAD = 0.25  # the seeds' share in a spread, so that rare objects are not all squashed alike
LEAST_SPREAD = 0.02  # in units of the noise; a copied channel holds only rounding errors
BACKGROUND_WEIGHT, UNSEEDED_WEIGHT = 0.35, 1.2  # beside 1 for the examples of any other kind
TELLING_ODDS = 30.0  # of being in an object, at which an unseeded voxel counts half
OFFSET = 0.7  # added to the log odds, since the background has more weight in all
ALIKE = 1 / 3  # labels this far apart, beside their distance from the background, are one kind
MOST_KINDS = 8


class Examples(NamedTuple):
    """What is learnt from."""

    features: np.ndarray  # (n, levels, features)
    labels: np.ndarray  # (n,)
    weights: np.ndarray  # (n,): beside the others of the same kind
    unseeded: np.ndarray  # (m, levels, features): voxels from all over the image


@dataclass(frozen=True, eq=False)
class Classifier:
    """For one level. It is small enough to travel with every job."""

    kinds: Kinds
    centres: np.ndarray  # (scales, features)
    spreads: np.ndarray  # (scales, features)
    weights: np.ndarray  # (scales, kinds - 1, 2, features): a and b
    biases: np.ndarray  # (kinds - 1,)

    def evidence(self, scale: int, features: Packed) -> np.ndarray:
        """One scale's part, as float32 (kinds - 1, z, y, x). The largest scale has the bias."""
        planes, units = features
        evidence = np.zeros((len(self.biases), *planes.shape[1:]), np.float32)
        if scale == SCALES - 1:
            evidence += self.biases[:, None, None, None]
        _add_evidence(
            planes.reshape(len(planes), -1),
            (units / self.spreads[scale]).astype(np.float32),
            (-self.centres[scale] / self.spreads[scale]).astype(np.float32),
            self.weights[scale].astype(np.float32),
            evidence.reshape(len(evidence), planes[0].size),
        )
        return evidence


def find_kinds(examples: Examples) -> Kinds:
    """Group the labels by their look at the two finest scales."""
    seeded, labels, _, unseeded = examples
    objects = np.unique(labels[labels != 0])
    background = ((0,),) if 0 in labels or not len(objects) else ()
    if len(objects) < 2:
        return background + tuple((label,) for label in objects.tolist())

    def looks(voxels: np.ndarray) -> np.ndarray:
        return look(voxels[:, :2]).reshape(len(voxels), -1)

    own = [looks(seeded[labels == label]) for label in objects]
    means = np.array([each.mean(axis=0) for each in own])
    spreads = np.array([np.linalg.norm(each.std(axis=0)) for each in own])
    usual = looks(seeded[labels == 0] if background else unseeded).mean(axis=0)
    contrasts = np.linalg.norm(means - usual, axis=1).clip(LEAST_SPREAD)
    a, b = np.triu_indices(len(objects), 1)
    gaps = (pdist(means) - spreads[a] - spreads[b]).clip(0)
    tree = linkage(gaps / np.maximum(contrasts[a], contrasts[b]), "average")
    numbers = fcluster(tree, ALIKE, "distance")
    if numbers.max() > MOST_KINDS:
        numbers = fcluster(tree, MOST_KINDS, "maxclust")
    return background + tuple(sorted(tuple(objects[numbers == n].tolist()) for n in set(numbers)))


def train(examples: Examples, kinds: Kinds, level: int) -> Classifier:
    """Each kind weighs the same, however many seeds it has."""
    seeded, unseeded = (
        x[:, level : level + SCALES] for x in (examples.features, examples.unseeded)
    )
    shares = np.array([np.isin(examples.labels, kind) for kind in kinds]) * examples.weights
    shares /= shares.sum(axis=1, keepdims=True)
    centres = unseeded.mean(axis=0)
    variances = np.tensordot(shares.mean(axis=0), (seeded - centres) ** 2, 1)
    spreads = np.sqrt(SEED_SPREAD * variances + unseeded.var(axis=0) + LEAST_SPREAD**2)
    z = (np.vstack([seeded, unseeded]) - centres) / spreads
    u = z / np.sqrt(1 + (z / SQUASH) ** 2)
    # A term that is made larger needs a smaller weight, and so is penalised less.
    gains = np.where(np.arange(u.shape[2]) % PER_CHANNEL == INTENSITY, INTENSITY_GAIN, 1.0)
    gains = gains * np.array([[1], [0.5]]) * 2 ** (-np.arange(SCALES)[:, None, None] / 2)
    terms, count, offset = np.stack([u, u * u], axis=2) * gains, len(seeded), 0.0
    shares = np.pad(shares, [(0, 0), (0, len(unseeded))])
    if kinds[0] == (0,):
        looks = look(terms[:, 0]).reshape(len(terms), -1)
        first = _regress(looks[:count], shares[:, :count])
        odds = np.exp(first[:, 0] + looks[count:] @ first[:, 1:].T).sum(axis=1)
        shares[0] *= BACKGROUND_WEIGHT
        shares[0, count:] = UNSEEDED_WEIGHT / len(unseeded) / (1 + odds / TELLING_ODDS)
        offset = OFFSET
    fit = _regress(terms.reshape(len(terms), -1), shares)
    weights = fit[:, 1:].reshape(len(fit), *gains.shape) * gains
    return Classifier(kinds, centres, spreads, weights.swapaxes(0, 1).copy(), fit[:, 0] + offset)


def _regress(terms: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """For each kind but the first: the bias, and then a weight for each term."""
    start, totals = np.zeros((len(shares) - 1, terms.shape[1] + 1)), shares.sum(axis=0)

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        biases, weights = np.hsplit(flat.reshape(start.shape), [1])
        logs = log_softmax(np.pad(biases + weights @ terms.T, [(1, 0), (0, 0)]), axis=0)
        errors = (np.exp(logs) * totals - shares)[1:]
        slopes = np.column_stack([errors.sum(axis=1), errors @ terms + PENALTY * weights])
        return PENALTY / 2 * np.sum(weights**2) - np.sum(shares * logs), slopes.ravel()

    if not start.size:
        return start
    return minimize(loss, start.ravel(), jac=True, method="L-BFGS-B").x.reshape(start.shape)


@kernel
def _add_evidence(
    planes: np.ndarray, gains: np.ndarray, shifts: np.ndarray, weights: np.ndarray, sums: np.ndarray
) -> None:
    run, one, bend = 1024, np.float32(1), np.float32(SQUASH**-2)
    squashed = np.empty(run, np.float32)
    for start in range(0, planes.shape[1], run):
        for feature in range(len(planes)):
            values, gain, shift = (
                planes[feature, start : start + run],
                gains[feature],
                shifts[feature],
            )
            for i in range(len(values)):
                z = np.float32(values[i]) * gain + shift
                squashed[i] = z / np.sqrt(one + bend * z * z)
            for kind in range(len(sums)):
                own, a, b = sums[kind, start:], weights[kind, 0, feature], weights[kind, 1, feature]
                for i in range(len(values)):
                    own[i] += squashed[i] * (a + b * squashed[i])
