"""The same checks on real GPUs. `python -m benchmarks.gpu` runs them, and then the benchmark."""

import pytest
from numpy.testing import assert_allclose

from brickwalk.backends.contract import Problem
from brickwalk.backends.cpu import CpuBackend
from brickwalk.backends.cuda.discovery import has_driver
from brickwalk.backends.select import select_backend
from tests.backends.conformance import Conformance
from tests.backends.cuda.segmenting import assert_as_on_the_cpu, segment
from tests.backends.inputs import random_arrays, solve

if not has_driver():
    pytest.skip("there is no NVIDIA driver", allow_module_level=True)
pytest.importorskip("cupy")


class TestConformance(Conformance):
    @pytest.fixture
    def backend(self):
        return select_backend("cuda")


def test_a_whole_segmentation_is_as_on_the_cpu():
    report, probability = segment("cuda")
    assert report.backend == "cuda"
    assert_as_on_the_cpu(probability)


@pytest.mark.parametrize(("edge", "count"), [(96, 1), (40, 5), (40, 500)])
def test_teams_and_full_batches_agree_with_the_cpu(edge, count):
    """What no simulation shows: memory ordering between blocks, and streams that really overlap."""
    backend = select_backend("cuda")
    weights, state, values = random_arrays((edge,) * 3)
    expected = solve(CpuBackend(), weights, state, values, 1e-4)
    for solution in backend.solve([Problem(weights, state, values, 1e-4)] * count):
        assert solution.converged
        assert_allclose(solution.values, expected.values, atol=2e-3)
