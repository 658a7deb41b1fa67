import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from brickwalk.backends.contract import ImageBlock, Problem
from brickwalk.backends.cuda import discovery
from brickwalk.backends.cuda.device import Gpu
from brickwalk.backends.select import select_backend
from brickwalk.errors import ComputeError
from tests.backends.cuda.segmenting import assert_as_on_the_cpu, segment
from tests.backends.inputs import noisy_block, random_arrays

SMALL = {"processors": 1}


def said(caplog):
    return [r.message for r in caplog.records if (r.name, r.levelname) == ("brickwalk", "WARNING")]


def assert_only_the_cpu_is_left(caplog, cause):
    assert [select_backend("auto").name for _ in range(2)] == ["cpu", "cpu"]
    with pytest.raises(ComputeError, match=f'backend="cuda" cannot be used: .*{cause}'):
        select_backend("cuda")
    (message,) = said(caplog)
    assert cause in message


def test_without_cupy(fresh_selection, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert_only_the_cpu_is_left(caplog, "CuPy is not installed")


def test_without_a_driver(simulate, monkeypatch, caplog):
    simulate(SMALL)
    monkeypatch.setattr(discovery, "has_driver", lambda: False)
    assert_only_the_cpu_is_left(caplog, "no NVIDIA driver")


@pytest.mark.skipif(discovery.has_driver(), reason="CuPy may well start here")
def test_when_the_real_cupy_cannot_start(fresh_selection, monkeypatch, caplog):
    pytest.importorskip("cupy")
    monkeypatch.setattr(discovery, "has_driver", lambda: True)
    assert_only_the_cpu_is_left(caplog, "CuPy cannot start: cudaError")


def test_without_a_gpu(simulate, caplog):
    simulate()
    assert_only_the_cpu_is_left(caplog, "no NVIDIA GPU")


def test_with_a_gpu_that_answers_wrongly(simulate, monkeypatch, caplog):
    (gpu,) = simulate(SMALL)
    monkeypatch.setattr(gpu, "read", lambda address, size: bytes(size))
    assert_only_the_cpu_is_left(caplog, "known brick are wrong")


def test_the_cpu_is_given_without_a_look_at_the_gpu(simulate, caplog):
    (gpu,) = simulate(SMALL)
    assert select_backend("cpu").name == "cpu"
    assert gpu.launches == said(caplog) == []


def test_a_good_gpu_is_tested_once_and_taken_in_silence(simulate, caplog):
    (gpu,) = simulate(SMALL)
    assert select_backend("auto").name == "cuda"
    tested = len(gpu.launches)
    assert select_backend("auto").name == select_backend("cuda").name == "cuda"
    assert len(gpu.launches) == tested > 0
    assert said(caplog) == []


def test_a_bad_gpu_beside_a_good_one_is_left_out(simulate, caplog):
    simulate(SMALL | {"memory": 100}, SMALL)
    backend = select_backend("auto")
    assert (backend.name, backend.batch_size) == ("cuda", 2)
    (message,) = said(caplog)
    assert "GPU 0 failed its self-test: Out of memory" in message


def test_a_busy_first_gpu_does_not_fail_the_others(simulate, caplog):
    first, _ = simulate(SMALL, SMALL)
    first.busy = True
    with pytest.raises(RuntimeError, match="busy"), sys.modules["cupy"].cuda.Device(1):
        pass
    assert select_backend("auto").name == "cuda"
    (message,) = said(caplog)
    assert "GPU 0 failed" in message and "GPU 1" not in message


def test_the_callers_gpu_stays_current(simulate):
    simulate(SMALL | {"memory": 10**8}, SMALL)
    cuda = sys.modules["cupy"].cuda
    cuda.Device(0).use()
    select_backend("cuda")
    assert cuda.runtime.memGetInfo()[1] == 10**8


def test_a_gpu_too_old_for_cuda_13_is_sent_to_cuda_12(simulate, caplog):
    (v100,) = simulate(SMALL)
    v100.capability = "70"
    assert Gpu(0).processors == 1
    sys.modules["cupy"].cuda.runtime.runtimeGetVersion = lambda: 13000
    assert_only_the_cpu_is_left(caplog, "install the cuda12 extra")


def run_out_of_memory(gpu):
    gpu.memory = 0


def test_memory_running_out_mid_run_loses_nothing(simulate, caplog):
    (gpu,) = simulate(SMALL)

    def progress(step):
        if step.level == 0:
            run_out_of_memory(gpu)

    report, probability = segment("auto", progress)
    assert report.backend == "cpu"
    assert_as_on_the_cpu(probability)
    (message,) = said(caplog)
    assert "Going on with the CPU: GPU 0 failed: Out of memory" in message


def test_cuda_by_name_fails_instead(simulate):
    (gpu,) = simulate(SMALL)
    with pytest.raises(ComputeError, match="GPU 0 failed: Out of memory"):
        segment("cuda", lambda step: run_out_of_memory(gpu))


@pytest.mark.parametrize("first_call", ["solve", "download"])
def test_weights_outlive_their_device(simulate, caplog, first_call):
    (gpu,) = simulate(SMALL)
    backend = select_backend("auto")
    model, block = noisy_block("ttest", (4, 5, 6))
    given, state, values = random_arrays((4, 5, 6))
    held = [backend.prepare(ImageBlock(model, block)), backend.prepare(given)]
    problems = [Problem(weights, state, values, 1e-6) for weights in held]
    calls = {
        "solve": lambda: [solution.values for solution in backend.solve(problems)],
        "download": lambda: [backend.download(weights) for weights in held],
    }
    before = {name: call() for name, call in calls.items()}
    gpu.crash()
    for name in (first_call, *calls):
        assert_allclose(np.array(calls[name]()), before[name], atol=1e-3)
    assert backend.name == "cpu"
    assert len(said(caplog)) == 1
