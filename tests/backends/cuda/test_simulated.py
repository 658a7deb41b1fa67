"""The real kernels and host code, on simulated GPUs."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.gpu import compare
from brickwalk.backends.contract import ImageBlock, Problem
from brickwalk.backends.cuda import solver
from brickwalk.backends.cuda.backend import CudaBackend
from brickwalk.backends.cuda.device import Gpu, GpuStream
from brickwalk.errors import ComputeError
from tests.backends.answers import direct_solution
from tests.backends.conformance import Conformance
from tests.backends.cuda.segmenting import assert_as_on_the_cpu, segment
from tests.backends.inputs import noisy_block, random_arrays, solve

FOUR_BLOCKS = (13, 16, 17)


class TestConformance(Conformance):
    @pytest.fixture
    def backend(self, simulate):
        simulate({})
        return CudaBackend([Gpu(0)])


def solver_launches(gpu):
    return [(grid[0], together) for name, grid, together in gpu.launches if name == "iterate"]


def problems_for(shapes):
    arrays = [random_arrays(shape, seed=seed) for seed, shape in enumerate(shapes)]
    return [Problem(weights, *rest, 1e-5) for weights, *rest in arrays], arrays


def assert_solved(solutions, arrays):
    for solution, given in zip(solutions, arrays, strict=True):
        assert_allclose(solution.values, direct_solution(*given), atol=1e-3)


def test_a_search_for_similar_objects_is_as_on_the_cpu(simulate):
    simulate({})
    report, probability = segment("cuda", similar="on")
    assert (report.backend, report.unconverged) == ("cuda", 0)
    assert_as_on_the_cpu(probability, similar="on")


def test_a_whole_segmentation_is_as_on_the_cpu(simulate):
    gpus = simulate({}, {})
    report, probability = segment("cuda")
    assert (report.backend, report.unconverged) == ("cuda", 0)
    assert report.solved > 9
    assert_as_on_the_cpu(probability)
    assert [gpu.report for gpu in gpus] == ["", ""]


def test_the_benchmark_runs(simulate):
    simulate({})
    ((_, cpu_seconds, gpu_seconds, ratio, cpu_dice, gpu_dice),) = compare(20, ("local",)).rows
    assert ratio == cpu_seconds / gpu_seconds
    assert gpu_dice == pytest.approx(cpu_dice, abs=0.05)


def test_bricks_share_one_launch_and_each_stops_by_itself(simulate):
    (gpu,) = simulate({})
    backend = CudaBackend([Gpu(0)])
    problems, arrays = problems_for([(2, 2, 2), (4, 5, 6), (3, 9, 9)])
    solutions = backend.solve(problems)
    assert_solved(solutions, arrays)
    assert solutions[0].steps < solutions[1].steps < solutions[2].steps
    assert solver_launches(gpu) == [(3, False)]
    assert gpu.waits <= 3 < solutions[2].steps


def test_a_lone_brick_takes_the_whole_device_where_that_is_allowed(simulate):
    gpus = simulate({}, {"cooperative": False})
    arrays = random_arrays(FOUR_BLOCKS)
    spread, single = (solve(CudaBackend([Gpu(index)]), *arrays, 1e-4) for index in range(2))
    assert [solver_launches(gpu) for gpu in gpus] == [[(4, True)], [(1, False)]]
    assert_solved([spread], [arrays])
    assert_array_equal(spread.values, single.values)


def test_long_solves_are_cut_into_short_launches_and_stragglers_spread_out(simulate, monkeypatch):
    (gpu,) = simulate({})
    backend = CudaBackend([Gpu(0)])
    problems, _ = problems_for([(2, 2, 2), (2, 2, 2), (10, 11, 12)])
    whole = backend.solve(problems)
    gpu.launches.clear()
    monkeypatch.setattr(solver, "WORK_PER_LAUNCH", 8_000)
    for solution, expected in zip(backend.solve(problems), whole, strict=True):
        assert solution.steps == expected.steps
        assert_array_equal(solution.values, expected.values)
    first, *_, next_to_last, last = solver_launches(gpu)
    assert (first, next_to_last, last) == ((3, False), (2, True), (2, True))


def test_the_limit_on_steps_holds_across_launches(simulate, monkeypatch):
    simulate({})
    monkeypatch.setattr(solver, "MOST_STEPS_PER_LAUNCH", 3)
    solution = solve(CudaBackend([Gpu(0)]), *random_arrays((4, 5, 6), planes=2), max_steps=7)
    assert (solution.steps, solution.converged) == (14, False)


def test_a_team_without_a_cooperative_launch_would_hang(simulate, monkeypatch):
    simulate({})
    launch = GpuStream.launch
    monkeypatch.setattr(
        GpuStream, "launch", lambda *arguments, cooperative=False: launch(*arguments)
    )
    with pytest.raises(ComputeError, match="deadlock"):
        solve(CudaBackend([Gpu(0)]), *random_arrays(FOUR_BLOCKS))


def test_every_gpu_takes_its_share(simulate):
    gpus = simulate({}, {}, {})
    backend = CudaBackend([Gpu(index) for index in range(3)])
    problems, arrays = problems_for([(3, 4, 5)] * 6)
    assert_solved(backend.solve(problems), arrays)
    assert [solver_launches(gpu) for gpu in gpus] == [[(2, False)]] * 3


def test_threads_that_bring_a_problem_each_share_launches_while_the_streams_are_busy(simulate):
    (gpu,) = simulate({})
    backend = CudaBackend([Gpu(0)])
    problems, arrays = problems_for([(3, 4, 5)] * 8)
    with ThreadPoolExecutor(8) as pool:
        with backend._taking:
            solutions = pool.map(lambda problem: backend.solve([problem])[0], problems)
            while len(backend._waiting) < 8:
                time.sleep(0.001)
        assert_solved(solutions, arrays)
    assert solver_launches(gpu) == [(4, False)] * 2


def test_batches_follow_the_free_memory(simulate):
    shape = (8, 8, 8)
    small, _, _ = simulate({"memory": 300_000}, {"memory": 44 * 10**6}, {})
    backends = [CudaBackend([Gpu(index)]) for index in range(3)]
    assert [backend.batch_size for backend in backends] == [2, 4, 8]
    model, block = noisy_block("local", shape)
    _, state, values = random_arrays(shape)
    problems = [Problem(ImageBlock(model, block), state, values, 1e-2)] * 8
    assert all(solution.converged for solution in backends[0].solve(problems))
    assert 0 < small.peak < 0.75 * small.memory


def test_arrays_that_do_not_fit_each_other_never_reach_a_kernel(simulate):
    (gpu,) = simulate({})
    _, state, values = random_arrays((3, 4, 5))
    with pytest.raises(ValueError, match="do not fit"):
        solve(CudaBackend([Gpu(0)]), np.ones((3, 3, 4, 4), np.float32), state, values)
    assert gpu.launches == []
