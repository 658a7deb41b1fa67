"""The state in the user's words."""

import re
from collections.abc import Sequence
from contextlib import suppress

from brickwalk.errors import SettingsError
from brickwalk.io.units import METRES, SYMBOLS
from brickwalk.plugin.model import warm_up
from brickwalk.plugin.model.bookmark import VoxelSize
from brickwalk.plugin.model.state import State
from brickwalk.progress import Progress
from brickwalk.seeds.seed import Seed

UNITS = ("meter", "centimeter", "millimeter", "micrometer", "nanometer")


def status_line(state: State) -> str:
    if state.opening is not None:
        return f"Opening {state.opening}…"
    if state.progress is not None:
        return _progress_line(state.progress, state)
    if state.problem is not None:
        return state.problem
    if state.session is None:
        return "Open an image to begin."
    if not state.solvable:
        return _missing_seeds(state)
    if not state.current or state.report is None:
        return "Not up to date. Press Update."
    if len(state.seeded_labels) > 1 and 0 not in state.seeded_labels and not state.start:
        return "Up to date. The labels fill the image until you paint some background (G)."
    report = state.report
    line = f"Up to date · {report.seconds:.2f} s · {state.backend.upper()}"
    if report.unconverged:
        line += f" · {report.unconverged:,} bricks did not converge"
    if report.nonfinite:
        line += f" · {report.nonfinite:,} voxels are not numbers"
    return line


def _progress_line(progress: Progress, state: State) -> str:
    if not progress.done and warm_up.is_running():
        return "Getting ready. The very first start takes a while to compile."
    if not progress.total:
        return f"{progress.task}…"
    if progress.level is None:
        return f"{progress.task} · {progress.done / progress.total:.0%}"
    left = progress.total - progress.done
    return (
        f"{progress.task} level {progress.level} · {left:,} bricks left · {state.backend.upper()}"
    )


def _missing_seeds(state: State) -> str:
    if not state.seeded_labels:
        return "Paint inside the object with the brush (W)."
    if 0 in state.seeded_labels:
        return "Now choose a label (N) and paint inside the object."
    return "Now choose Background (G) and paint outside it."


def volume_text(volume: float, unit: str | None, ndim: int) -> str:
    """A volume, or an area in 2D, in the largest unit of which there is at least one."""
    power = "³" if ndim == 3 else "²"
    if unit not in METRES:
        return f"{_rounded(volume)} {unit or 'px'}{power}"
    sizes = [(SYMBOLS[name], volume * (METRES[unit] / METRES[name]) ** ndim) for name in UNITS]
    symbol, size = next((pair for pair in sizes if pair[1] >= 1), sizes[-1])
    return f"{_rounded(size)} {symbol}{power}" if volume else "0"


def _rounded(number: float) -> str:
    return f"{number:,.0f}" if 100 <= number < 1e9 else f"{number:.3g}"


def learnt_text(state: State) -> str:
    """What `auto` chose."""
    settings = state.settings
    if settings.weights == "auto":
        return "Learns from your first seeds"
    verb = "Learnt" if state.asked.weights == "auto" else "Using"
    edges = f"{settings.edges} membranes" if settings.edges in ("bright", "dark") else "steps"
    return f"{verb}: {settings.weights} weights, with {edges} as borders"


def change_text(seeds: Sequence[Seed], state: State) -> str:
    """The seeds that an undo or a redo has changed."""
    if any(seed.label is None for seed in seeds):
        return "the eraser"
    names = sorted({state.style(seed.label or 0).name for seed in seeds})
    what = f"a {seeds[0].kind}" if len(seeds) == 1 and seeds[0].kind != "points" else "seeds"
    return f"{what} of {names[0]}" if len(names) == 1 else f"seeds of {len(names)} labels"


def voxel_size_text(size: VoxelSize) -> str:
    steps = " \N{MULTIPLICATION SIGN} ".join(f"{step:.3g}" for step in size.spacing)
    return f"{steps} {SYMBOLS.get(size.unit or '', 'px')}"


def parse_spacing(typed: str, ndim: int) -> tuple[float, ...]:
    """One number for each axis, or one for all. "0,5" could be one or two, and is refused."""
    with suppress(ValueError):
        parts = re.split(r"\s*[x;\N{MULTIPLICATION SIGN}]\s*|,?\s+", typed.strip())
        steps = tuple(map(float, parts))
        if len(steps) in (1, ndim) and all(1e-9 < step < 1e9 for step in steps):
            return steps * (ndim // len(steps))
    example = " ".join(("2", "0.5", "0.5")[-ndim:])
    raise SettingsError(
        f"A voxel size is 1 or {ndim} positive numbers, such as {example}: {typed!r}"
    )
