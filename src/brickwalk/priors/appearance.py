"""The prior below the root: what the parent and the intensity say together.

With p the parent's probability and e the evidence of the voxel's intensity, a label's prior is

    g = TIE * exp(e - the greatest e) * max(2 t - 1, 0)
    t = its share of p^2 exp(trust * e)
    e = ln((f + d) / (b + d))

Squaring settles decided regions within a few levels, so they are pruned and an edit moves little
far away. Where the intensity speaks against the parent, g is small, and a label is free to run
along something thin that the parent missed. f and b are the intensity's densities under the
label's seeds and under the background's. The doubt d bounds e, and brings it to 0 where no seed
has been. A stroke or two show little, so the trust grows with the number of places seeded.
"""

from functools import cache, lru_cache
from math import tanh
from typing import Any, NamedTuple

import numpy as np

from brickwalk.priors.guide import ALL_OBJECTS, Guide, Look
from brickwalk.volume.box import Int3
from brickwalk.volume.mixing import mixed

TIE = 0.015
LEAST_TRUST = 0.3
TRUSTED = 128  # the intensities, of a label and the background together, that earn full trust
BINS = 2048
NARROWEST, WIDEST_GAP = 1 / 500, 1 / 20  # of the seeds' range of intensities
MIXING = 0.3  # of the contrast to the background: the least smoothing of a lone intensity
DOUBT = 0.05
STRAY = 0.2  # a doubted voxel's density, as a share of one that is even over the range


class Prior(NamedTuple):
    """What a back end works out g from. The leak is the sum of all labels' g."""

    channels: np.ndarray  # float32 (c, z, y, x)
    corner: Int3  # where in them the brick begins
    gains: np.ndarray  # float32 (c,): a voxel's bin is gains . channels + offset, rounded down
    offset: float
    table: np.ndarray  # float32 (bins, labels, 2): t's factor and g's. The end bins have no end.


class Appearance:
    def __init__(self, guide: Guide) -> None:
        self.guide = guide
        self._low = min((look.intensities[0] for look in guide.looks), default=0.0)
        self._span = max((look.intensities[-1] for look in guide.looks), default=0.0) - self._low
        self._span = self._span or 1.0
        known = {look.label: len(look.intensities) for look in guide.looks}
        others = [look for look in guide.looks if not look.label] or guide.looks
        middle = np.median([look.intensities[len(look.intensities) // 2] for look in others] or 0)
        self._evidence, self._untrusted = {0: np.zeros(BINS)}, {0: np.zeros(BINS)}
        density_of = cache(self._density)
        for look in guide.looks:
            # A voxel on a border mixes both sides, and should count for the nearer.
            least = (
                MIXING * abs(np.median(look.intensities) - middle) / np.sqrt(len(look.intensities))
            )
            density, *rest = (density_of(each, max(each.width, least)) for each in (look, *others))
            background = np.mean(rest, axis=0)
            doubt = DOUBT * ((density + background) / 2 + STRAY)
            seen = (known[look.label] + known.get(0, 0)) / TRUSTED
            trust = LEAST_TRUST + (1 - LEAST_TRUST) * min(seen, 1)
            self._untrusted[look.label] = np.log((density + doubt) / (background + doubt))
            self._evidence[look.label] = trust * self._untrusted[look.label]
        # Nothing is known of a label that came later, so no intensity speaks against it.
        self._unknown = np.max(list(self._evidence.values()), axis=0)
        self._best = np.max(list(self._untrusted.values()), axis=0)
        self._table = lru_cache(64)(self._table_of)
        scale = (BINS - 1) / self._span
        self._binning = (np.array(guide.mix) * scale).astype(np.float32), 0.5 - self._low * scale
        self.safe_leads = {
            label: tanh((self._unknown - evidence).max() / 4)
            for label, evidence in self._evidence.items()
        }
        """A lead of the parent's above which no intensity lets another label's prior win."""

    @staticmethod
    def of(setting: Any) -> "Appearance | None":
        guide = Guide.of(setting)
        return _shared(guide) if guide else None

    def prior(self, labels: tuple[int, ...], channels: np.ndarray, corner: Int3) -> Prior:
        return Prior(channels, corner, *self._binning, self._table(labels))

    def bins(self, channels: np.ndarray) -> np.ndarray:
        gains, offset = self._binning
        return (mixed(gains, channels) + offset).clip(0, BINS - 1).astype(np.intp)

    def against(self, label: int) -> np.ndarray:
        """For each bin, the greatest e less the label's."""
        own = ALL_OBJECTS if label and ALL_OBJECTS in self._untrusted else label
        return self._best - self._untrusted.get(own, self._best)

    def _table_of(self, labels: tuple[int, ...]) -> np.ndarray:
        ties = TIE * np.exp([-self.against(label) for label in labels])
        if ALL_OBJECTS in self._evidence:
            labels = tuple(label and ALL_OBJECTS for label in labels)
        gains = np.exp([self._evidence.get(label, self._unknown) for label in labels])
        return np.array([gains, ties], np.float32).T.copy()

    def _density(self, look: Look, width: float) -> np.ndarray:
        """Where the intensities are sparse, each is smoothed as far as its neighbours."""
        centres = (np.array(look.intensities) - self._low) / self._span
        gaps = np.gradient(centres) if len(centres) > 1 else np.zeros(1)
        widths = np.maximum(gaps.clip(NARROWEST, WIDEST_GAP), width / self._span)
        distances = (np.linspace(0, 1, BINS)[:, None] - centres) / widths
        return (np.exp(-(distances**2) / 2) / widths).mean(axis=1) / np.sqrt(2 * np.pi)


_shared = lru_cache(2)(Appearance)  # by the solver and by pruning
