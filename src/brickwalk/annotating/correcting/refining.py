"""Moving the borders of given labels to those of the image, one tile at a time.

Each label is blurred by about a voxel of the grid that it was made on. Where that leaves it in
doubt, the walker decides, with a prior from the blur and from the intensity:

    logit p = logit s + ln (f / b)

for the blurred label s, and the densities f and b of Gaussians that are fitted nearby, inside and
outside the label. Of the labels that come out above a half, the likeliest wins.
"""

from math import ceil

import numpy as np
from scipy import ndimage
from scipy.special import expit, logit

from brickwalk.annotating.start_labels import StartLabels
from brickwalk.backends.contract import FIXED, FREE, Problem
from brickwalk.hierarchy.problem import BRICK_TOLERANCE
from brickwalk.hierarchy.weighting import Weighting
from brickwalk.volume.box import Box
from brickwalk.volume.labelling import distinct_in
from brickwalk.volume.pooling import is_constant

LABEL_BLUR = 0.6  # of the labels' own voxels
LEAST_VOXEL, LARGEST_VOXEL = 3.0, 8.0  # theirs is taken to span this many of the image's
SURE_WITHIN = 0.01  # a blurred label within this of 0 or 1 is fixed
THIN_PEAK = 0.7
PRIOR_WEIGHT = 0.03  # the weight of the edge to the prior
MOST_EVIDENCE = 4.0
LEAST_VARIANCE = 0.5  # of the noise's


class Refiner:
    def __init__(self, weighting: Weighting, labels: StartLabels, crop: Box) -> None:
        """The weighting is that of the crop."""
        self._weighting, self._labels, self._crop = weighting, labels, crop
        matrix = labels.placed.matrix
        finest = weighting.pyramid.levels[0]
        long = np.greater(finest.shape, 1)
        least = LEAST_VOXEL * np.divide(min(finest.spacing[-2:]), finest.spacing).clip(max=1)
        spans = (1 / np.linalg.norm(matrix[:3, :3], axis=0)).clip(least, LARGEST_VOXEL) * long
        self._blur, self._window = LABEL_BLUR * spans, 2 * np.rint(spans).astype(int) + 1
        z, y, x = (ceil(2.5 * span) for span in spans)
        self.margin = (z, y, x)

    def refine(self, tile: Box) -> np.ndarray | None:
        """None if no border is near. Several threads may call at once."""
        box = tile.grown(self.margin) & self._crop
        given = self._labels.read(box)
        if is_constant(given):
            return None
        labels = np.union1d(distinct_in(given), np.zeros(1, given.dtype))
        numbers, own = np.searchsorted(labels, given), box.seen_from(self._crop)
        backend, channels = self._weighting.backend, self._weighting.whitened(0, own)
        weights = backend.download(self._weighting.weights(0, own))
        refined, best = np.zeros_like(given), np.full(box.shape, 0.5, np.float32)
        for number, slices in enumerate(ndimage.find_objects(numbers), start=1):
            part = Box.from_slices(slices).grown(self.margin) & Box.of(box.shape)
            if (part & tile.seen_from(box)).size:
                here, planes = part.slices, (slice(None), *part.slices)
                share = self._solve(numbers[here] == number, channels[planes], weights[planes])
                refined[here][share > best[here]] = labels[number]
                best[here] = np.maximum(best[here], share)
        return refined[tile.within(box)]

    def _solve(self, inside: np.ndarray, channels: np.ndarray, weights: np.ndarray) -> np.ndarray:
        blurred = ndimage.gaussian_filter(inside.astype(np.float32), self._blur, truncate=3)
        # A thin part would fade away, so it is scaled up to be the likelier again.
        peaks = ndimage.maximum_filter(blurred * inside, self._window)
        blurred /= np.where(peaks > 0, peaks / THIN_PEAK, 1).clip(blurred, 1)
        free = (blurred > SURE_WITHIN) & (blurred < 1 - SURE_WITHIN)
        evidence = np.sum([self._evidence(channel, blurred) for channel in channels], axis=0)
        odds = logit(blurred.clip(SURE_WITHIN, 1 - SURE_WITHIN)) + evidence.clip(
            -MOST_EVIDENCE, MOST_EVIDENCE
        )
        prior = np.where(free, expit(odds), inside).astype(np.float32)[None]
        edges = weights.copy()
        edges[0, -1] = edges[1, :, -1] = edges[2, :, :, -1] = 0
        backend, leak = self._weighting.backend, np.full(inside.shape, PRIOR_WEIGHT, np.float32)
        state = np.where(free, FREE, FIXED).astype(np.uint8)
        problem = Problem(edges, state, prior, BRICK_TOLERANCE, leak=leak, source=leak * prior)
        return backend.solve([problem])[0].values[0]

    def _evidence(self, channel: np.ndarray, blurred: np.ndarray) -> np.ndarray:
        def nearby(values: np.ndarray) -> np.ndarray:
            return ndimage.uniform_filter(
                ndimage.uniform_filter(values, self._window), self._window
            )

        def surprise(weights: np.ndarray) -> np.ndarray:
            total = np.maximum(nearby(weights), 1e-6)
            mean = nearby(weights * image) / total
            variance = np.maximum(nearby(weights * image**2) / total - mean**2, 0) + LEAST_VARIANCE
            return ((image - mean) ** 2 / variance + np.log(variance)) / 2

        image = channel - channel.mean()
        return surprise(np.square(np.square(1 - blurred))) - surprise(np.square(np.square(blurred)))
