"""What an edit and many labels cost, beside a full solve."""

from benchmarks.harness import Goal, Table
from benchmarks.labelling import NOISE, PATCH, compile_kernels, dice, edit_cost, seeded
from benchmarks.phantoms import spheres


def run(quick: bool) -> list[Table | Goal]:
    size, count = (100, 1) if quick else (1000, 15)
    phantom = spheres(size, NOISE)
    compile_kernels()
    with seeded(phantom) as segmentation:
        full = segmentation.update()
        edit = edit_cost(segmentation, count)
    with seeded(phantom, phantom.objects) as segmentation:
        many = segmentation.update()
        many_dice = dice(phantom, segmentation)
    method = (
        f"{len(phantom.capsules)} spheres at {size}³ with noise {NOISE}, and default settings. An "
        f"edit adds the withheld seed of one sphere (median of {count}). Its patch is {PATCH}² of "
        "the plane around that seed, solved exactly. With a label for each sphere, Dice is "
        f"{many_dice:.4f}; the paper solves once for each label."
    )
    rows = [
        ["a full solve", full.seconds, full.solved],
        ["an edit", edit.seconds, round(edit.bricks)],
        ["its patch", edit.patch_seconds, ""],
        ["a full solve, with a label for each", many.seconds, many.solved],
    ]
    link = "[edits](#edits-and-many-labels)"
    return [
        Table("Edits and many labels", method, ["work", "time (s)", "bricks"], rows),
        Goal(f"{link} in the time of a full solve", full.seconds / edit.seconds, "at least", 30),
        Goal("their patches in that time", full.seconds / edit.patch_seconds, "at least", 100),
        Goal("a label for each sphere, over two labels", many.seconds / full.seconds, "at most", 3),
    ]
