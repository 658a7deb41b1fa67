"""The kernels' source text, headed by the constants that it shares with the host code."""

from functools import cache
from importlib.resources import files

from brickwalk.backends import contract
from brickwalk.weights import MODELS, model

SWEEP_THREADS = 256
SOLVER_THREADS = 1024  # at most
WARP = 32

UNSTARTED, PAUSED, CONVERGED, STALLED = range(4)
_INTEGERS = ("FREE", "FIXED", "EXCLUDED", "UNTIED", "ONE", "MIXED", "CLOSE_CALL")
_FLOATS = ("WEIGHT_FLOOR", "FLAT_STEP", "FLAT_CUT", "FLAT_WEIGHT", "ROUNDING", "AIM")
_KINDS = ("VOXELS", "CENTRED_BOXES", "SAMPLES", "CONSTANT_NOISE", "POISSON_NOISE")


@cache
def kernel_source() -> str:
    integers = {
        "SWEEP_THREADS": SWEEP_THREADS,
        "SOLVER_THREADS": SOLVER_THREADS,
        "WARP": WARP,
        "UNSTARTED": UNSTARTED,
        "PAUSED": PAUSED,
        "CONVERGED": CONVERGED,
        "STALLED": STALLED,
        **{name: getattr(contract, name) for name in _INTEGERS},
        **{name: getattr(model, name) for name in _KINDS},
    }
    lines = [f"#define {name} {value}" for name, value in integers.items()]
    lines += [f"#define {name} {getattr(contract, name):.9e}f" for name in _FLOATS]
    lines.append(f"#define SHARE_AT_RISK {contract.SHARE_AT_RISK}")  # a double, as on the host
    for part in ("grid.cu", "weights.cu", "team.cu", "solver.cu", "bricks.cu"):
        lines.append(files(__package__).joinpath(part).read_text(encoding="utf-8"))
    cases = (f"case {n}: {{  // {m.name}\n{m.cuda}\n}}" for n, m in enumerate(MODELS.values()))
    return "\n".join(lines).replace("MODEL_CASES", "\n".join(cases))
