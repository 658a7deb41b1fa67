import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from brickwalk.backends.contract import FIXED, ImageBlock, Problem
from brickwalk.backends.cpu import CpuBackend, bricks, buffers, warm_up, weights
from brickwalk.backends.reference import ReferenceBackend
from brickwalk.settings import WEIGHT_MODELS
from tests.backends.conformance import Conformance
from tests.backends.conformance_bricks import CASES, random_brick
from tests.backends.inputs import (
    noisy_block,
    random_arrays,
    seeded,
    solve,
    uniform_weights,
    weights_of,
)

CPU = CpuBackend()


class TestCpu(Conformance):
    @pytest.fixture
    def backend(self):
        return CPU


@settings(max_examples=40)
@given(st.tuples(st.integers(1, 5), st.integers(1, 6), st.integers(2, 50)), st.integers(0, 99))
def test_any_shape_is_solved_whatever_the_scratch_memory_held(shape, seed):
    graph, state, values = random_arrays(shape, planes=2, seed=seed)
    state[: seed % shape[0], :, : seed % 3] = FIXED
    buffers.scratch(2**18)[:] = np.nan
    expected = solve(ReferenceBackend(), graph, state, values)
    assert_allclose(solve(CPU, graph, state, values).values, expected.values, atol=1e-3)


@pytest.mark.parametrize("name", WEIGHT_MODELS)
@pytest.mark.parametrize("shape", [(3, 49, 12), (1, 35, 8)], ids=str)
def test_bands_and_stale_scratch_memory_change_no_weight(monkeypatch, name, shape):
    model, block = noisy_block(name, shape)
    whole = weights_of(CPU, model, block)
    monkeypatch.setattr(weights, "BAND_VOXELS", 1)
    buffers.scratch(2**18)[:] = np.nan
    assert_array_equal(weights_of(CPU, model, block), whole)


def test_one_kernel_solves_every_brick_whatever_the_scratch_memory_held():
    for case in CASES:
        solved = []
        for stale in (0, np.nan):
            buffers.scratch(2**18)[:] = stale
            solved += CPU.solve_bricks([random_brick(*case)])
        np.testing.assert_equal(*solved)
    assert len(bricks._solve_brick.signatures) == 1


def test_a_large_problem_with_point_seeds_and_walls_converges():
    shape = (48, 48, 48)
    graph = uniform_weights(shape)
    graph[0, 15] = graph[2, :, :, 30] = 1e-5
    solution = solve(CPU, graph, *seeded(shape, (5, 5, 5), (40, 40, 40)), 1e-4)
    assert solution.converged
    assert solution.values[0, :16, :, :31].min() > 0.95
    assert solution.values[0, 16:, :, 31:].max() < 0.05
    # The two unseeded quarters lie between the seeded ones, as the areas of their walls say.
    assert_allclose(solution.values[0, 16:, :, :31], 31 / 63, atol=0.05)


def test_a_solve_takes_about_eight_floats_a_voxel():
    warm_up()
    shape = (80, 80, 80)
    problem = Problem(CPU.prepare(uniform_weights(shape)), *seeded(shape, (0, 0, 0), (9, 9, 9)), 1)
    tracemalloc.start()
    CPU.solve([problem])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * 4 * 80**3


def test_read_only_and_strided_arrays_need_no_second_compilation():
    model, block = noisy_block("local", (3, 4, 5))
    expected = weights_of(CPU, model, block)
    block = np.asfortranarray(block)
    block.flags.writeable = False
    assert_array_equal(weights_of(CPU, replace(model, strength=50), block), expected)
    assert len(weights._run.signatures) == 1


def test_shapes_that_would_overrun_memory_are_refused():
    model, block = noisy_block("local", (3, 4, 5))
    with pytest.raises(ValueError, match="halo"):
        CPU.prepare(ImageBlock(model, block[:4]))
    with pytest.raises(ValueError, match="openness"):
        CPU.prepare(ImageBlock(model, block, block))
    _, state, values = random_arrays((3, 4, 6))
    with pytest.raises(ValueError, match="shape"):
        CPU.solve([Problem(ImageBlock(model, block), state, values, 0.1)])
