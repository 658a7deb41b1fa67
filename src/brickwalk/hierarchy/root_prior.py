"""What ties the root to its seeds under a guide: their reach, or between membranes, territories."""

import numpy as np

from brickwalk.backends.contract import Weights
from brickwalk.hierarchy.root_seeds import Visibility
from brickwalk.hierarchy.walls import BrickWalls
from brickwalk.hierarchy.weighting import Weighting
from brickwalk.priors.appearance import Appearance
from brickwalk.priors.reach import Reach, strokes
from brickwalk.priors.territories import Territories
from brickwalk.seeds.raster import Raster


class RootPrior:
    def __init__(self, weighting: Weighting, appearance: Appearance) -> None:
        self._weighting, self._appearance = weighting, appearance
        self._pyramid, self._levels = weighting.pyramid, weighting.pyramid.levels
        self._visibility = Visibility(self._pyramid, appearance.guide.mix)
        self._models: dict[bytes, Reach | Territories] = {}

    def planes(self, seeds: Raster, weights: Weights, walls: BrickWalls | None) -> np.ndarray:
        """One for each label. The `weights` are cut by the `walls`."""
        name, known = walls.digest if walls else b"", self._models
        if name not in known:  # it is kept for as long as the walls stay the same
            self._models = known = {name: self._model(self._weighting.backend.download(weights))}
        if isinstance(model := known[name], Territories):
            return model.prior(seeds.witnesses, seeds.labels)
        own = {label: np.flatnonzero(seeds.labels == label) for label in seeds.label_values}
        visible = self._visible(seeds, own)
        return model.prior(
            {label: seeds.places[rows] for label, rows in own.items()},
            {label: seeds.places[rows[visible[rows]]] for label, rows in own.items()},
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

    def _visible(self, seeds: Raster, own: dict[int, np.ndarray]) -> np.ndarray:
        """Which rows are the background's, or in a stroke on something that the root can see."""
        groups, objects = np.full(len(seeds), -1), seeds.labels != 0
        for rows in (rows for label, rows in own.items() if label):
            groups[rows] = groups.max() + 1 + strokes(seeds.places[rows], self._levels[-1].shape)
        return ~objects | self._visibility.shown(seeds.witnesses[objects], groups[objects])[groups]
