import numpy as np
import pytest
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from brickwalk.priors.appearance import Appearance
from brickwalk.priors.guide import Guide, Look
from brickwalk.priors.reach import CLICK, FAR, NEAR, Reach, strokes


def test_the_prior_follows_the_shortest_paths_and_the_closed_regions():
    random, shape, lengths = np.random.default_rng(0), (7, 8, 30), np.array([2.0, 1, 1])
    image, weights = random.normal(size=shape), np.ones((3, *shape))
    image[..., 20:] += 20
    weights[2, ..., 19] = 1e-5
    index, graph = np.arange(image.size).reshape(shape), sparse.lil_array((image.size,) * 2)
    degree = np.zeros(image.size)
    for axis in range(3):
        np.moveaxis(weights[axis], axis, 0)[-1] = 0
        ends = np.delete(index, -1, axis).ravel(), np.delete(index, 0, axis).ravel()
        steps = np.diff(image, axis=axis).ravel()
        graph[ends] = lengths[axis] + (np.hypot(1, steps / 2) ** 1.5 - 1) / 0.75
        for end in ends:
            degree[end] += weights[axis].flat[ends[0]]
    stroke, click, other = index[3, 3, 2:6], index[0, 7, 15:16], index[4, 4, 25:26]
    seeds = {0: index[6, 0, :1], 1: np.append(stroke, click), 5: other}

    def away(places):
        return dijkstra(graph.tocsr(), directed=False, indices=places, min_only=True)

    reach = CLICK * np.cbrt(14 * 8 * 30)
    left = reach - np.array(
        [away(seeds[0]), np.minimum(away(stroke) - 3, away(click)), away(other)]
    )
    closed = (index % 30 >= 20).ravel()
    territory = np.array([~closed, np.zeros_like(closed), closed])
    expected = degree * (NEAR * (left.clip(0) / reach) ** 4 + FAR * territory) / reach**2
    appearance = Appearance(Guide((), (1,), (0.25,), ()))
    found = Reach(appearance, image[None], image[None], weights, lengths).prior(seeds, seeds)
    assert np.allclose(found.reshape(3, -1), expected, atol=1e-6)


def test_an_edit_gives_what_its_seeds_give_at_once():
    image = np.random.default_rng(0).normal(size=(1, 5, 6, 7))
    given = (
        Appearance(Guide((), (1,), (0.25,), ())),
        image,
        image,
        np.ones((3, 5, 6, 7)),
        np.ones(3),
    )
    edited = Reach(*given)
    for places in ([0], [90]), ([0], [90, 150]), ([90], [0]):
        seeds = dict(enumerate(map(np.array, places)))
        assert np.array_equal(edited.prior(seeds, seeds), Reach(*given).prior(seeds, seeds))


@pytest.mark.parametrize("shape", [(9, 10, 11), (1, 30, 4), (40, 1, 1)], ids=str)
def test_strokes_are_joined_at_corners_too(shape):
    seeded = np.random.default_rng(0).random(shape) < 0.12
    expected = ndimage.label(seeded, np.ones((3, 3, 3)))[0][seeded] - 1
    assert np.array_equal(strokes(np.flatnonzero(seeded), shape), expected)


def test_reach_ends_sooner_where_the_intensity_is_the_other_labels():
    image, weights = np.zeros((1, 1, 1, 41)), np.ones((3, 1, 1, 41))
    image[..., 17:] = 1
    guide = Guide((Look(0, (0.0,), 0.1), Look(1, (1.0,), 0.1)), (1,), (0,), ())
    seeds = {0: np.array([0]), 1: np.array([20])}
    prior = Reach(Appearance(guide), image, image, weights, np.ones(3)).prior(seeds, seeds)[1, 0, 0]
    assert prior[17] == pytest.approx(prior[23]) and prior[10] == 0 < prior[30]
