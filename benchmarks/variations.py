"""What the settings cost, one at a time."""

from benchmarks.harness import Table
from benchmarks.labelling import NOISE, compile_kernels, dice, seeded
from benchmarks.phantoms import spheres

VARIATIONS = [
    {},
    {"weights": "local"},
    {"weights": "ttest"},
    {"prune": "probabilities"},
    {"prune": "off"},
    {"brick_size": 16},
    {"brick_size": 64},
]


def run(quick: bool) -> list[Table]:
    size, rows = 64 if quick else 512, []
    phantom = spheres(size, NOISE)
    compile_kernels()
    for settings in VARIATIONS:
        with seeded(spheres(64, NOISE), **settings) as small:
            small.update()  # which compiles
        with seeded(phantom, **settings) as segmentation:
            report, score = segmentation.update(), dice(phantom, segmentation)
        name = "".join(f"`{key}={value!r}`" for key, value in settings.items()) or "none"
        ratio = report.seconds / rows[0][2] if rows else 1
        rows.append([name.replace("'", '"'), report.solved, report.seconds, ratio, f"{score:.4f}"])
    method = f"A full solve of spheres at {size}³ with noise {NOISE}."
    return [Table("Settings", method, ["setting", "bricks", "time (s)", "ratio", "Dice"], rows)]
