"""Shortest paths in the six-neighbour graph."""

import numpy as np

from brickwalk.compiled import inlined, kernel

DEAREST = 1000
WALL = np.inf


def degrees(weights: np.ndarray) -> np.ndarray:
    """The sum of each voxel's edges' weights."""
    return np.sum([along + np.roll(along, 1, axis) for axis, along in enumerate(weights)], axis=0)


def mean_side(shape: tuple[int, ...], lengths: np.ndarray) -> float:
    """The geometric mean over the axes that have more than one voxel."""
    sides = (lengths * shape)[np.greater(shape, 1)]
    return float(np.prod(sides) ** (1 / max(len(sides), 1)))


def distances(
    costs: np.ndarray,
    places: np.ndarray,
    starts: np.ndarray | None = None,
    limit: float = WALL,
    tolls: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """From the nearest of the flat `places`, up to `limit`, and which of them that is.

    `costs[axis, p]` is that of the step from p to the next voxel along the axis: from 1 to
    DEAREST, or a WALL. Each place may start at a distance of its own, and each voxel may add a
    toll of up to 20 to the steps into it.
    """
    shape = costs.shape[1:]
    distance, nearest = np.full(shape, limit, np.float32), np.zeros(shape, np.int32)
    starts = np.zeros(len(places)) if starts is None else np.minimum(starts, DEAREST)
    tolls = np.zeros(distance.size, np.float32) if tolls is None else tolls.ravel()
    _dijkstra(costs.reshape(3, -1), tolls, shape, places, starts, distance.ravel(), nearest.ravel())
    return distance, nearest


@kernel
def _dijkstra(
    costs: np.ndarray,
    tolls: np.ndarray,
    shape: tuple[int, int, int],
    places: np.ndarray,
    starts: np.ndarray,
    distance: np.ndarray,
    nearest: np.ndarray,
) -> None:
    """With Dial's ring of buckets as the queue, which is exact as no step costs less than 1.

    Indices are unsigned, which spares numba's test for negative ones. Entry 0 ends a bucket.
    """
    size, strides, ring = len(distance), (shape[1] * shape[2], shape[2], 1), 1024
    heads, done = np.zeros(ring, np.uint32), np.zeros(size, np.bool_)
    voxels = np.empty(1 + 6 * size + len(places), np.uint32)
    links = np.empty_like(voxels)
    queued = taken = bucket = 0
    for n in range(len(places)):
        if starts[n] < distance[places[n]]:
            distance[places[n]], nearest[places[n]] = starts[n], n
            queued += 1
            _push(heads, voxels, links, np.uint32(queued), places[n], np.uint32(starts[n]) % ring)
    while taken < queued:
        entry = heads[bucket]
        if not entry:
            bucket = (bucket + 1) % ring
            continue
        heads[bucket], place = links[entry], voxels[entry]
        taken += 1
        if done[place]:
            continue
        done[place] = True
        here, source = distance[place], nearest[place]
        for axis in range(3):
            for step in (-strides[axis], strides[axis]):
                other = np.uint32(place + step)
                if other < size:
                    offer = here + costs[axis, min(place, other)] + tolls[other]
                    if offer < distance[other]:
                        distance[other], nearest[other] = offer, source
                        queued += 1
                        _push(
                            heads, voxels, links, np.uint32(queued), other, np.uint32(offer) % ring
                        )


@inlined
def _push(
    heads: np.ndarray, voxels: np.ndarray, links: np.ndarray, entry: int, place: int, bucket: int
) -> None:
    voxels[entry], links[entry], heads[bucket] = place, heads[bucket], entry
