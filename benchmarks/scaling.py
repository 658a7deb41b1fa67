"""The paper's experiment: time, memory and accuracy against the volume's size."""

from math import log

from benchmarks import phantoms
from benchmarks.harness import Goal, Table, in_fresh_process, peak_megabytes
from benchmarks.labelling import NOISE, PATCH, compile_kernels, dice, edit_cost, seeded

BUDGET = "128MB"
RUNS = [*(("spheres", size) for size in (256, 512, 1000, 4096, 4500)), ("vessels", 1000)]
EDITS = 5
LARGEST_SCORED = 1000  # beyond it, scoring takes about as long as solving
COLUMNS = ["phantom", "bricks", "full (s)", "edit (s)", "patch (s)", "memory (MB)", "Dice"]


def measure(kind: str, size: int, edits: int = EDITS) -> list:
    imported = peak_megabytes()
    compile_kernels(memory=BUDGET)
    phantom = getattr(phantoms, kind)(size, NOISE)
    with seeded(phantom, memory=BUDGET) as segmentation:
        full = segmentation.update()
        score = f"{dice(phantom, segmentation):.4f}" if size <= LARGEST_SCORED else ""
        edit = edit_cost(segmentation, edits)
    name = f"{kind}, {size}³"
    memory = peak_megabytes() - imported
    return [name, full.solved, full.seconds, edit.seconds, edit.patch_seconds, memory, score]


def run(quick: bool) -> list[Table | Goal]:
    method = (
        f'Noise {NOISE}, and `memory="{BUDGET}"`. Every level is computed on demand, which counts '
        "as time. Each row has a process of its own, and memory is its peak above the bare import. "
        f"An edit adds the withheld seed of one object, and the patch is {PATCH}² of the plane "
        f"around it; both are medians of {EDITS}."
    )
    if quick:
        return [Table("By size", method, COLUMNS, [measure("vessels", 50, 1)])]
    in_fresh_process(measure, *RUNS[0])  # so that no row holds the compiler
    rows = [in_fresh_process(measure, *each) for each in RUNS]
    of_256, of_512, _, of_4096, of_4500, _ = rows
    power = log(of_4096[2] / of_256[2]) / log(16**3)
    return [
        Table("By size", method, COLUMNS, rows),
        Goal("the power of the volume with which [time grows](#by-size)", power, "at most", 0.7),
        Goal("an edit's patch at 4096³, over 512³", of_4096[4] / of_512[4], "at most", 3),
        Goal(f'memory at 4500³, with `memory="{BUDGET}"`', of_4500[5], "at most", 250, "{:.0f} MB"),
    ]
