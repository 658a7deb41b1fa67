"""NVIDIA's own compiler, which needs no GPU."""

import re

import pytest

from brickwalk.backends.cuda.bricks import BRICK
from brickwalk.backends.cuda.solver import SYSTEM
from brickwalk.backends.cuda.source import kernel_source
from brickwalk.backends.cuda.weights import IMAGE_BLOCK
from tests.backends.cuda.harness.compiler import signatures

CUPY_OPTIONS = ("--std=c++17", "-ftz=true", "--device-as-default-execution-space")
REGISTERS_PER_BLOCK, SHARED_BYTES_PER_BLOCK = 2**16, 48 * 1024
LAYOUT_CHECK = f"""
static_assert(sizeof(System) == {SYSTEM.itemsize}, "");
static_assert(sizeof(Brick) == {BRICK.itemsize}, "");
static_assert(sizeof(ImageBlock) == {IMAGE_BLOCK.itemsize}, "");
"""


@pytest.fixture
def nvrtc():
    return pytest.importorskip("cupy").cuda.nvrtc


@pytest.mark.parametrize("architecture", [61, 80, 90])
def test_every_kernel_compiles_and_fits_its_launch(nvrtc, architecture):
    if architecture < 75 and nvrtc.getVersion() >= (13, 0):
        pytest.skip("CUDA 13 has dropped this architecture")
    program = nvrtc.createProgram(kernel_source() + LAYOUT_CHECK, "kernels.cu", (), ())
    try:
        nvrtc.compileProgram(program, (*CUPY_OPTIONS, f"-arch=sm_{architecture}", "-Xptxas=-v"))
    finally:
        print(log := nvrtc.getProgramLog(program))
    assert nvrtc.getCUBIN(program)
    assert not re.search(r"kernels\.cu.*warning", log)

    reports = dict(re.findall(r"entry function '(\w+)'(.*?registers[^\n]*)", log, re.DOTALL))
    kernels = signatures(kernel_source())
    assert reports.keys() == kernels.keys()
    for name, report in reports.items():
        used = {what: int(n) for n, what in re.findall(r"(\d+) (registers|bytes smem)", report)}
        allocated = -(-used["registers"] // 8) * 8
        assert allocated * kernels[name].most_threads <= REGISTERS_PER_BLOCK
        assert used.get("bytes smem", 0) <= SHARED_BYTES_PER_BLOCK
    assert " 0 bytes spill stores" in reports["iterate"]

    # Such loads go through a cache that does not see what other blocks of the team have written.
    iterate = nvrtc.getPTX(program).decode().partition(".entry iterate")[2]
    assert "bar.sync" in iterate
    assert "ld.global.nc" not in iterate
