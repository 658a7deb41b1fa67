"""What ties the root to its seeds under a guide: their reach, or between membranes, territories."""

from functools import lru_cache

import numpy as np

from brickwalk.backends.contract import Weights
from brickwalk.hierarchy.root_seeds import Visibility
from brickwalk.hierarchy.walls import BrickWalls
from brickwalk.hierarchy.weighting import Weighting
from brickwalk.priors.appearance import Appearance
from brickwalk.priors.reach import Reach, strokes
from brickwalk.priors.territories import Territories
from brickwalk.seeds.raster import Raster

REMEMBERED = 4096  # seeded voxels


class RootPrior:
    def __init__(self, weighting: Weighting, appearance: Appearance) -> None:
        self._weighting, self._appearance = weighting, appearance
        self._pyramid, self._levels = weighting.pyramid, weighting.pyramid.levels
        visibility = Visibility(self._pyramid, appearance.guide.mix)
        self._is_hidden = lru_cache(REMEMBERED)(visibility.is_hidden)
        self._models: dict[bytes, Reach | Territories] = {}

    def planes(self, seeds: Raster, weights: Weights, walls: BrickWalls | None) -> np.ndarray:
        """One for each label. The `weights` are cut by the `walls`."""
        name, known = walls.digest if walls else b"", self._models
        if name not in known:  # it is kept for as long as the walls stay the same
            self._models = known = {name: self._model(self._weighting.backend.download(weights))}
        if isinstance(model := known[name], Territories):
            return model.prior(seeds.witnesses, seeds.labels)
        own = {label: seeds[seeds.labels == label] for label in seeds.label_values}
        return model.prior(
            {label: rows.places for label, rows in own.items()},
            {label: (self._visible(rows) if label else rows).places for label, rows in own.items()},
        )

    def _model(self, weights: np.ndarray) -> Reach | Territories:
        top, root = len(self._levels) - 1, self._levels[-1]
        below = max(top - 1, 0)
        if relief := self._weighting.relief(below):
            channels = self._pyramid.read_channels(below, self._levels[below].box)
            return Territories(relief.mixed(channels), self._levels[below], root, weights)
        lengths = np.array(self._weighting.model(top).axis_factors) ** -0.5
        image = self._pyramid.read_channels(top, root.box)
        whitened = self._weighting.whitened(top, root.box)
        return Reach(self._appearance, image, whitened, weights, lengths)

    def _visible(self, seeds: Raster) -> Raster:
        """Of one label's seeds, the connected sets that lie on something that the root can see."""
        numbers, visible = strokes(seeds.places, self._levels[-1].shape), set()
        for number, witness in zip(numbers.tolist(), seeds.witnesses.tolist(), strict=True):
            if number not in visible and not self._is_hidden(tuple(witness)):
                visible.add(number)
        return seeds[np.isin(numbers, list(visible))]
