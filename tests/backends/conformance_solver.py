from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from brickwalk.backends.contract import EXCLUDED, FIXED, FREE, WEIGHT_FLOOR, Problem
from tests.backends.answers import direct_solution, linear_system
from tests.backends.inputs import random_arrays, seeded, solve, uniform_weights

SHAPES = [(5, 6, 7), (4, 4, 34), (3, 5, 16), (1, 9, 8), (6, 1, 5), (7, 4, 1), (2, 2, 2), (1, 1, 2)]


class SolverConformance:
    @pytest.mark.parametrize("shape", SHAPES, ids=str)
    def test_solution_matches_a_direct_solve(self, backend, shape):
        arrays = weights, state, values = random_arrays(shape, planes=3)
        originals = [array.copy() for array in arrays]
        solution = solve(backend, *arrays)
        assert solution.converged
        assert solution.values.dtype == np.float32
        assert_allclose(solution.values, direct_solution(weights, state, values), atol=1e-4)
        assert_array_equal(solution.values[:, state == FIXED], values[:, state == FIXED])
        for array, original in zip(arrays, originals, strict=True):
            assert_array_equal(array, original)

    @pytest.mark.parametrize("free", [np.s_[1:-1, 1:-1, 1:-1], np.s_[:-1, 1:, 2:], np.s_[3, 2:, :]])
    def test_a_fixed_border_holds_the_rest(self, backend, free):
        weights, state, values = random_arrays((6, 7, 8))
        state[:] = FIXED
        state[free] = FREE
        solution = solve(backend, weights, state, values)
        assert_allclose(solution.values, direct_solution(weights, state, values), atol=1e-4)

    @pytest.mark.parametrize("axis", range(3))
    def test_a_uniform_bar_gives_a_ramp(self, backend, axis):
        shape = tuple(np.roll((11, 4, 4), axis))
        ramp = np.indices(shape)[axis] / 10
        state, values = seeded(shape, ramp == 1, ramp == 0)
        solution = solve(backend, uniform_weights(shape), state, values)
        assert_allclose(solution.values[0], ramp, atol=1e-4)

    def test_a_wall_at_the_floor_acts_as_a_resistor(self, backend):
        shape = (3, 3, 12)
        weights = uniform_weights(shape)
        weights[2, :, :, 3] = WEIGHT_FLOOR
        resistance = np.cumsum([0, *1 / weights[2, 0, 0, :-1].astype(float)])
        solution = solve(backend, weights, *seeded(shape, np.s_[:, :, -1], np.s_[:, :, 0]))
        assert_allclose(solution.values[0, 1, 1], resistance / resistance[-1], atol=1e-5)

    @pytest.mark.parametrize("with_source", [True, False])
    def test_leak_source_and_mask_enter_the_system(self, backend, with_source):
        weights, state, values = random_arrays((5, 6, 7), planes=2)
        rng = np.random.default_rng(1)
        state[rng.random(state.shape) < 0.3] = EXCLUDED
        leak = rng.uniform(0.01, 0.1, state.shape).astype(np.float32)
        source = leak * rng.random(values.shape, np.float32) if with_source else None
        solution = solve(backend, weights, state, values, leak=leak, source=source)
        expected = direct_solution(weights, state, values, leak, source)
        assert_allclose(solution.values, expected, atol=1e-4)

    @pytest.mark.parametrize("tolerance", [1e-1, 1e-2, 1e-4])
    def test_the_scaled_residual_meets_the_tolerance(self, backend, tolerance):
        weights, state, values = random_arrays((7, 8, 9))
        weights *= 0.01
        solution = solve(backend, weights, state, values, tolerance)
        matrix, (side,) = linear_system(weights, state, values)
        residual = side - matrix @ solution.values[0][state == FREE]
        assert (
            tolerance / 100 < np.sqrt((residual**2 / matrix.diagonal()).sum()) <= tolerance * 1.02
        )

    def test_a_far_guess_does_not_pass_on_a_residual_that_has_drifted(self, backend):
        weights, state, values = random_arrays((5, 6, 7))
        guess = np.where(state == FREE, 1e5 * values, values)
        solution = solve(backend, weights, state, guess, 1e-4)
        assert solution.converged
        assert_allclose(solution.values, direct_solution(weights, state, values), atol=5e-4)

    def test_a_good_guess_needs_no_steps(self, backend):
        weights, state, values = random_arrays((4, 5, 6))
        guess = direct_solution(weights, state, values).astype(np.float32)
        solution = solve(backend, weights, state, guess, 1e-3)
        assert (solution.steps, solution.converged) == (0, True)
        assert_array_equal(solution.values, guess)

    def test_running_out_of_steps_is_reported(self, backend):
        weights, state, values = random_arrays((6, 7, 8), planes=2)
        solution = solve(backend, weights, state, values, max_steps=2)
        assert (solution.steps, solution.converged) == (4, False)
        assert np.isfinite(solution.values).all()

    def test_a_tolerance_below_rounding_does_no_harm(self, backend):
        weights, state, values = random_arrays((4, 5, 6))
        solution = solve(backend, weights, state, values, 1e-12, max_steps=300)
        assert_allclose(solution.values, direct_solution(weights, state, values), atol=1e-4)

    @pytest.mark.parametrize("everywhere", [FIXED, EXCLUDED])
    def test_with_nothing_free_the_values_stay(self, backend, everywhere):
        weights, state, values = random_arrays((3, 4, 5))
        solution = solve(backend, weights, np.full_like(state, everywhere), values)
        assert (solution.steps, solution.converged) == (0, True)
        assert_array_equal(solution.values, values)

    def test_with_nothing_fixed_the_guess_levels_out(self, backend):
        weights, state, values = random_arrays((3, 4, 5))
        solution = solve(backend, weights, np.full_like(state, FREE), values, 1e-5)
        assert solution.converged
        assert_allclose(solution.values, values.mean(), atol=0.1)
        assert np.ptp(solution.values) < 1e-3

    def test_voxels_that_no_seed_reaches_keep_their_guess(self, backend):
        shape = (3, 3, 12)
        state, values = seeded(shape, (1, 1, 0), (1, 1, 4))
        state[:, :, 2] = state[:, :, 6] = state[:, :, 10:] = EXCLUDED
        state[1, 1, 11] = FREE
        solution = solve(backend, uniform_weights(shape), state, values)
        assert solution.converged
        expected = [1, 1, 0.5, 0, 0, 0, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5]
        assert_allclose(solution.values[0], np.broadcast_to(expected, shape), atol=1e-4)

    def test_one_label_needs_no_plane(self, backend):
        weights, state, values = random_arrays((3, 4, 5), planes=0)
        solution = solve(backend, weights, state, values)
        assert (solution.values.shape, solution.converged) == ((0, 3, 4, 5), True)

    def test_batches_and_threads_change_nothing(self, backend):
        arrays = [random_arrays(shape, planes=1 + k % 2) for k, shape in enumerate(SHAPES[:4])]
        problems = [Problem(weights, *rest, 1e-5) for weights, *rest in arrays]
        alone = [backend.solve([problem])[0] for problem in problems]
        with ThreadPoolExecutor(2) as pool:
            for batch in pool.map(backend.solve, [problems] * 2):
                for solution, expected in zip(batch, alone, strict=True):
                    assert_allclose(solution.values, expected.values, atol=1e-6)
        assert backend.solve([]) == []
