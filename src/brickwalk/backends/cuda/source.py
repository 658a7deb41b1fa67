"""The kernels' source text, headed by the constants that it shares with the host code."""

from functools import cache
from importlib.resources import files

from brickwalk.backends import contract
from brickwalk.settings import WEIGHT_MODELS

SWEEP_THREADS = 256
SOLVER_THREADS = 1024  # at most
WARP = 32

MODELS = {name: number for number, name in enumerate(WEIGHT_MODELS)}  # as the kernels know them
PAUSED, CONVERGED, STALLED = range(3)


@cache
def kernel_source() -> str:
    integers = {
        "SWEEP_THREADS": SWEEP_THREADS,
        "SOLVER_THREADS": SOLVER_THREADS,
        "WARP": WARP,
        "PAUSED": PAUSED,
        "CONVERGED": CONVERGED,
        "STALLED": STALLED,
        "FREE": contract.FREE,
        "EXCLUDED": contract.EXCLUDED,
        "FLAT_MODELS": sum(1 << MODELS[name] for name in contract.FLAT_MODELS),
        **{name.upper().replace("-", "_"): number for name, number in MODELS.items()},
    }
    floats = {
        "WEIGHT_FLOOR": contract.WEIGHT_FLOOR,
        "FLAT_STEP": contract.FLAT_STEP,
        "FLAT_CUT": contract.FLAT_CUT,
        "FLAT_WEIGHT": contract.FLAT_WEIGHT,
    }
    lines = [f"#define {name} {value}" for name, value in integers.items()]
    lines += [f"#define {name} {value:.9e}f" for name, value in floats.items()]
    for part in ("grid.cu", "weights.cu", "team.cu", "solver.cu"):
        lines.append(files(__package__).joinpath(part).read_text(encoding="utf-8"))
    return "\n".join(lines)
