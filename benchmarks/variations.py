"""The paper's experiment: pruning on and off, and the size of a brick."""

from benchmarks import phantoms
from benchmarks.harness import Table
from benchmarks.labelling import NOISE, compile_kernels, dice, edit_cost, seeded
from benchmarks.scaling import EDITS

VARIATIONS = [("off", 32), ("probabilities", 32), ("labels", 32), ("labels", 16), ("labels", 64)]


def run(quick: bool) -> list[Table]:
    size, rows = 64 if quick else 512, []
    compile_kernels(weights="ttest")
    for prune, brick_size in VARIATIONS:
        rows.append([prune, brick_size])
        for make in (phantoms.spheres, phantoms.vessels):
            phantom = make(size, NOISE)
            with seeded(phantom, weights="ttest", prune=prune, brick_size=brick_size) as solved:
                report = solved.update()
                score, edit = dice(phantom, solved), edit_cost(solved, 1 if quick else EDITS)
                rows[-1] += [report.solved, report.seconds, edit.seconds, f"{score:.4f}"]
    method = (
        f"Phantoms at {size}³ with noise {NOISE}, and the paper's `ttest` weights. An edit's time "
        f"is the median of {EDITS}."
    )
    each = ["bricks", "full (s)", "edit (s)", "Dice"]
    columns = ["prune", "brick", *(f"{kind}: {c}" for kind in ("spheres", "vessels") for c in each)]
    return [Table("Pruning and brick size", method, columns, rows)]
