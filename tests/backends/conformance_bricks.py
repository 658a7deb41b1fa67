from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from brickwalk.backends import reference
from brickwalk.backends.contract import (
    CLOSE_CALL,
    EXCLUDED,
    FIXED,
    FREE,
    MIXED,
    ONE,
    UNTIED,
    Brick,
    ImageBlock,
)
from brickwalk.priors.appearance import Prior
from brickwalk.volume.box import Box
from tests.backends.inputs import noisy_block, random_arrays, uniform_weights

NO_SEEDS, NO_ZONES = np.empty((2, 0), np.int64), (np.empty((0, 2), np.int64),) * 3


def fixed_brick(parent, shape=None, ratio=(1, 1, 1), corner=(0, 0, 0), **changes):
    """Nothing is left to solve, so its answer is what it inherits."""
    parent, shape = np.asarray(parent, np.float32), shape or np.shape(parent)[1:]
    labels, state = tuple(range(1, 2 * len(parent) + 2, 2)), np.full(shape, FIXED, np.uint8)
    weights, rest = uniform_weights(shape), (NO_SEEDS, None, 1e-5, Box.of(shape))
    return replace(Brick(labels, weights, state, parent, ratio, corner, *rest, NO_ZONES), **changes)


def random_brick(shape, ratio, planes, channels):
    rng = np.random.default_rng(planes)
    corner = tuple(each - 1 for each in ratio)
    coarse = Box.at(corner, shape).coarser(ratio).stop
    shares = np.moveaxis(rng.dirichlet([0.5] * (planes + 1), coarse), -1, 0)
    brick = fixed_brick(shares[1:].copy(), shape, ratio, corner)
    brick.weights = random_arrays(shape)[0]
    if channels == 1:
        brick.weights = ImageBlock(*noisy_block("grady", shape))
    brick.state[:] = rng.choice([FREE, FIXED, EXCLUDED, UNTIED], shape, p=[0.6, 0.2, 0.05, 0.15])
    brick.seeds = np.array([rng.choice(brick.state.size, 4, False), rng.choice(brick.labels, 4)])
    brick.core = Box(tuple(size // 4 for size in shape), shape)
    brick.zones = tuple(np.array([[0, 1], [0, n], [n // 2, n]]) for n in brick.core.shape)
    if channels:  # whole numbers, so that no rounding decides a bin
        image = rng.integers(-3, 9, (channels, *np.add(shape, (1, 2, 3)))).astype(np.float32)
        table = rng.uniform(0.05, 2, (7, planes + 1, 2)).astype(np.float32)
        brick.prior = Prior(image, (1, 0, 2), np.float32([1, -2][:channels]), 0.5, table)
    return brick


def solved(backend, brick):
    return backend.solve_bricks([brick])[0]


CASES = [
    ((5, 6, 7), (2, 2, 2), 1, 1),
    ((3, 4, 35), (1, 2, 2), 2, 2),
    ((1, 9, 16), (1, 2, 2), 3, 1),
    ((4, 5, 1), (2, 2, 1), 1, 0),
    ((4, 4, 18), (2, 1, 2), 4, 0),
]


class BrickConformance:
    def test_bricks_of_a_batch_match_the_reference(self, backend):
        bricks = [random_brick(*case) for case in CASES]
        for case, brick, found in zip(CASES, bricks, backend.solve_bricks(bricks), strict=True):
            original = random_brick(*case)
            assert found.converged
            assert found.planes.dtype == np.uint16
            assert found.planes.sum(axis=0).max() <= ONE
            right = solved(reference.ReferenceBackend(), original).planes
            assert_allclose(found.planes, right.astype(int), atol=ONE / 1000)
            assert_array_equal(found.core, found.planes[(slice(None), *brick.core.slices)])
            np.testing.assert_equal(found[2:5], reference.summary(brick, found.core))
            assert_array_equal(brick.state, original.state)
            assert_array_equal(brick.parent, original.parent)
        assert backend.solve_bricks([]) == []

    @pytest.mark.parametrize("axis", range(3))
    def test_a_parent_is_interpolated_between_its_centres_and_flat_beyond(self, backend, axis):
        parent = np.reshape([0, 0.5, 1], (1, *np.roll((3, 1, 1), axis)))
        shape, corner = (tuple(np.roll(each, axis).tolist()) for each in ((5, 1, 1), (1, 0, 0)))
        found = solved(backend, fixed_brick(parent, shape, (2, 2, 2), corner))
        assert (found.planes.ravel() / ONE).tolist() == [0.125, 0.375, 0.625, 0.875, 1]

    def test_a_prior_holds_a_voxel_against_its_seeded_neighbour_unless_it_is_untied(self, backend):
        # t = 9 * 2 / (9 * 2 + 1 * 2) = 0.9, so g = 5 * 0.8 pulls against an edge of weight 1.
        prior = Prior(
            np.ones((1, 1, 1, 3), np.float32),
            (0, 0, 0),
            np.float32([1]),
            0.5,
            np.float32([[[1, 0], [9, 0]], [[2, 7], [2, 5]]]),
        )
        state, seeds = np.uint8([[[FREE, FREE, UNTIED]]]), np.array([[1], [1]])
        brick = fixed_brick(np.full((1, 1, 1, 3), 0.75), state=state, seeds=seeds, prior=prior)
        assert_allclose(solved(backend, brick).planes.ravel() / ONE, [0.8, 0, 0], atol=1e-4)

    def test_the_summary_has_each_zones_leader_and_forgives_one_voxel_in_a_thousand(self, backend):
        parent = np.zeros((1, 2, 32, 40))
        parent[..., 20:] = 1
        parent[0, 0, 0, 0], parent[0, 1, 5, 30] = 0.5, 0.5 + 50 / ONE
        zones = np.array([[0, 2]]), np.array([[0, 32]]), np.array([[0, 20], [10, 30], [20, 40]])
        label, slack, verdicts = solved(backend, fixed_brick(parent, zones=zones))[2:5]
        assert (label, slack, verdicts.tolist()) == (MIXED, 50, [[1, 0], [MIXED, ONE], [3, 100]])
        right = Box((0, 6, 20), (2, 32, 40))
        label, slack, verdicts = solved(backend, fixed_brick(parent, core=right))[2:5]
        assert (label, slack, len(verdicts)) == (3, CLOSE_CALL // 2, 0)
