"""A kernel's file for other processors than the one that compiled it.

The file holds optimised LLVM bitcode beside the machine code. Turning that into new machine code
takes a tenth of the time of compiling. A wheel has it done already for the usual levels of x86-64.
"""

import pickle
import re
from typing import Any

from llvmlite import binding

_V2 = {"cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3"}
_V3 = _V2 | {"avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"}
_V4 = _V3 | {"avx512bw", "avx512cd", "avx512dq", "avx512f", "avx512vl"}
LEVELS = {"v4": _V4, "v3": _V3}

# LLVM aborts on an instruction that the processor lacks. All have those that are let through.
_OPTIONAL_INSTRUCTION = re.compile(r"llvm\.(x86\.(?!atomic)|aarch64\.(?!neon)|ppc|riscv|s390)")


def level_of(features: str) -> str | None:
    """The highest that a processor reaches, from LLVM's list such as "+avx2,-avx512f"."""
    present = {name[1:] for name in features.split(",") if name.startswith("+")}
    return next((level for level, needed in LEVELS.items() if needed <= present), None)


def level_machines() -> dict[str, Any]:
    """With the options that numba has for code that it loads."""
    if not (system := binding.get_process_triple()).startswith("x86_64"):
        return {}
    create = binding.Target.from_triple(system).create_target_machine
    options = {"opt": 3, "reloc": "static", "codemodel": "jitdefault", "jit": True}
    return {level: create(f"x86-64-{level}", **options) for level in LEVELS}


def retargeted(payload: bytes, machine: Any) -> bytes | None:
    """None if the bitcode may not suit LLVM's target `machine`."""
    from numba.core.serialize import dumps

    (library, kind, (_, bitcode)), *rest = pickle.loads(payload)
    module = binding.parse_bitcode(bitcode)
    if any(_OPTIONAL_INSTRUCTION.match(each.name) for each in module.functions):
        return None
    return dumps(((library, kind, (machine.emit_object(module), bitcode)), *rest))
