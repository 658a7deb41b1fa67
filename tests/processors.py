"""A pytest plugin for processors that are not at hand: `pytest -p tests.processors [TESTS]`.

The tests run on kernels compiled for plain x86-64, without AVX. Afterwards, each kernel that they
used is compiled for aarch64 too, and those that they did not use are named.
"""

import os
import re
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

# Only a kernel that was compiled in this process still has its code to show.
_cache = TemporaryDirectory()
os.environ.update(NUMBA_CPU_NAME="x86-64", NUMBA_CPU_FEATURES="", NUMBA_CACHE_DIR=_cache.name)
os.environ["NUMBA_NUM_THREADS"] = "1"  # so that no other process compiles

ARM = {"aarch64-unknown-linux-gnu": "generic", "arm64-apple-darwin": "apple-m1"}


def pytest_configure():
    from brickwalk.compiled import cache

    cache.PACKAGED = Path(_cache.name)  # or the bitcode for this processor would be used


def kernels():
    from numba.extending import is_jitted

    modules = [module for name, module in sys.modules.items() if name.startswith("brickwalk.")]
    found = (each for module in modules for each in vars(module).values() if is_jitted(each))
    return {f"{k.__module__}.{k.__name__}": k for k in found if k.targetoptions.get("nogil")}


def cross_compiled(code, triple):
    from llvmlite import binding

    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    machine = binding.Target.from_triple(triple).create_target_machine(ARM[triple], opt=1)
    module = binding.parse_assembly(re.sub(r'"(target|tune)-(cpu|features)"="[^"]*"', "", code))
    module.triple, module.data_layout = triple, str(machine.target_data)
    return machine.emit_assembly(module)


@pytest.hookimpl(wrapper=True)
def pytest_runtestloop(session):
    result = yield
    say = session.config.get_terminal_writer().line
    say("")
    for name, kernel in kernels().items():
        for signature in kernel.signatures:
            # LLVM has already turned numba's own reference counting into an x86 instruction.
            code = re.sub(r"llvm\.x86\.(?=atomic)| immarg", "", kernel.inspect_llvm(signature))
            assert "llvm.x86" not in code, name
            assert not re.search(r"%[yz]mm\d", kernel.inspect_asm(signature)), name
            for triple in ARM:
                assert "ret" in cross_compiled(code, triple), name
        say(f"{'compiled for aarch64' if kernel.signatures else 'not used'}: {name}")
    return result
