"""The paper's experiment: time, memory and accuracy against the volume's size."""

from math import log

from benchmarks import phantoms
from benchmarks.harness import Table, in_fresh_process, peak_megabytes
from benchmarks.labelling import NOISE, compile_kernels, dice, edit_cost, seeded

BUDGET = {"memory": "192MB"}
RUNS = [
    *(("spheres", size, {}) for size in (256, 512, 1000, 4096)),
    ("spheres", 4500, BUDGET),
    ("vessels", 1000, {}),
]
EDITS = 5
LARGEST_SCORED = 1000  # beyond it, scoring takes about as long as solving
COLUMNS = ["phantom", "bricks", "full (s)", "edit (s)", "patch (s)", "memory (MB)", "Dice"]


def measure(kind: str, size: int, settings: dict, edits: int = EDITS) -> list:
    imported = peak_megabytes()
    compile_kernels()
    phantom = getattr(phantoms, kind)(size, NOISE)
    with seeded(phantom, **settings) as segmentation:
        full = segmentation.update()
        score = f"{dice(phantom, segmentation):.4f}" if size <= LARGEST_SCORED else ""
        edit = edit_cost(segmentation, edits)
    name = ", ".join([kind, f"{size}³", *(f'`{key}="{it}"`' for key, it in settings.items())])
    memory = peak_megabytes() - imported
    return [name, full.solved, full.seconds, edit.seconds, edit.patch_seconds, memory, score]


def run(quick: bool) -> list[Table]:
    method = (
        f"Noise {NOISE}. Every level is computed on demand, which counts as time. Each row has a "
        "process of its own, and memory is its peak above the bare import (goal at 4500³: 250 MB). "
        f"Edit and patch are medians of {EDITS} of the edits described above."
    )
    if quick:
        return [Table("By size", method, COLUMNS, [measure("vessels", 50, BUDGET, 1)])]
    compile_kernels()  # here, so that no row holds the compiler
    rows = [in_fresh_process(measure, *each) for each in RUNS]
    of_256, of_512, _, of_4096, *_ = rows
    method += (
        " From 256³ to 4096³, time grows with the volume to the power "
        f"**{log(of_4096[2] / of_256[2]) / log(16**3):.2f}** (goal: 0.7). From 512³ to 4096³ the "
        f"patch's time grows **{of_4096[4] / of_512[4]:.1f}** times (goal: 3)."
    )
    return [Table("By size", method, COLUMNS, rows)]
