"""Whether labels are parted by steps or by membranes."""

from statistics import median

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from brickwalk.auto.probing import evenly
from brickwalk.compiled import kernel
from brickwalk.seeds.raster import Raster
from brickwalk.volume.box import Box
from brickwalk.volume.mixing import mixed
from brickwalk.volume.mosaic import plain
from brickwalk.volume.pyramid import Pyramid

MOST_PAIRS = 24
LONGEST = 48  # voxels; a pair that is further apart is looked at in a coarser level
CLEAR, LIKELY = 5.0, 0.5  # a membrane's height, over the step between the ends and the like
NETWORK = 0.3  # the share of the voxels that is taken for membranes
WHOLE, BROKEN = 0.9, 0.8  # the share of those in their largest connected part


def kind_of_edges(pyramid: Pyramid, seeds: Raster, mix: tuple[float, ...]) -> str:
    """From the lines between the nearest seeds of different labels.

    Across a step, a line's ends differ. Across a membrane they are alike, and it rises above
    both, or falls below both. Texture does some of that too, so in doubt the image must also
    look like a foam.
    """
    places = seeds.witnesses * np.array(pyramid.levels[0].spacing)
    # The gap between two bright objects is no dark membrane, if the background is dark too.
    sides = seeds.labels != 0 if 0 in seeds.labels else seeds.labels
    if (sides == sides[0]).all():
        return "step"
    rows = evenly(len(seeds), MOST_PAIRS)
    apart = cdist(places[rows], places)
    apart[sides[rows, None] == sides] = np.inf
    rises, falls, steps = [], [], []
    for ends in seeds.witnesses[np.column_stack([rows, apart.argmin(axis=1)])].tolist():
        line = _profile(pyramid, ends, mix)
        low, high = sorted((line[0], line[-1]))
        rises.append(max(line) - high)
        falls.append(low - min(line))
        steps.append(high - low)
    rise, fall, step = map(median, (rises, falls, steps))
    height, against = max(rise, fall), min(rise, fall)
    sign = 1 if rise > fall else -1
    if height <= max(2 * against, LIKELY * step):
        return "step"
    level = max(len(pyramid.levels) - 2, 0)
    image = mixed(mix, pyramid.read_channels(level, pyramid.levels[level].box))
    image = ndimage.gaussian_filter(sign * image, 0.7)
    # A bone between two muscles is no membrane: the rest of the image varies as much.
    deviation = np.ptp(np.quantile(image, [0.1, 0.9])) / 2.56
    if height > CLEAR * max(against, step, deviation) or _is_foam(image):
        return "bright" if rise > fall else "dark"
    return "step"


def _is_foam(image: np.ndarray) -> bool:
    """Whether the highest voxels form one network, and the lowest do not."""
    low, high = np.quantile(image, [NETWORK, 1 - NETWORK])

    def connected(mask: np.ndarray) -> float:
        return np.bincount(ndimage.label(mask, np.ones((3, 3, 3)))[0][mask]).max() / mask.sum()

    return connected(image >= high) > WHOLE and connected(image <= low) < BROKEN


def _profile(pyramid: Pyramid, ends: list[list[int]], mix: tuple[float, ...]) -> list[float]:
    """The smoothed intensities from one full-resolution voxel to another."""
    around = Box.spanning([sorted(axis) for axis in zip(*ends, strict=True)])
    near = (max(around.coarser(level.factors).shape) <= LONGEST + 1 for level in pyramid.levels)
    number = next((n for n, fits in enumerate(near) if fits), len(pyramid.levels) - 1)
    level = pyramid.levels[number]
    box = around.coarser(level.factors).grown((1, 1, 1)) & level.box
    first, last = np.floor_divide(ends, level.factors) - box.start
    return _along(plain(pyramid.read_channels(number, box)), np.array(mix), first, last).tolist()


@kernel
def _along(
    channels: np.ndarray, mix: np.ndarray, first: np.ndarray, last: np.ndarray
) -> np.ndarray:
    """The mean around each voxel of a line. The nearest voxel stands in for one outside."""
    _, depth, height, width = channels.shape
    dz, dy, dx = last[0] - first[0], last[1] - first[1], last[2] - first[2]
    sums = np.zeros(max(abs(dz), abs(dy), abs(dx)) + 1)
    steps = max(len(sums) - 1, 1)
    for n in range(len(sums)):
        for k, j, i in np.ndindex(3, 3, 3):
            z = min(max(round(first[0] + n * (dz / steps)) + k - 1, 0), depth - 1)
            y = min(max(round(first[1] + n * (dy / steps)) + j - 1, 0), height - 1)
            x = min(max(round(first[2] + n * (dx / steps)) + i - 1, 0), width - 1)
            for c in range(len(mix)):
                sums[n] += mix[c] * channels[c, z, y, x]
    return sums / 27
