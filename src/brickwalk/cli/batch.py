"""What `segment` and `export` do."""

import shutil
import sys
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from numba.core import event

from brickwalk.cli.seed_files import SeedFiles
from brickwalk.cli.terminal import ProgressDisplay, say
from brickwalk.errors import BrickwalkError, SettingsError
from brickwalk.io.export import needs_result
from brickwalk.io.images import Location
from brickwalk.project import is_project
from brickwalk.segmentation import Report, Segmentation

Keywords = dict[str, Any]


@dataclass(frozen=True)
class Scope:
    """The region and the start. What is not given stays as a project has it."""

    region: tuple[slice, ...] | None
    mask: str | None
    start: str | None
    refine: bool

    def __post_init__(self) -> None:
        if self.region and self.mask:
            raise SettingsError("Give --region or --mask, not both.")
        if self.refine and not self.start:
            raise SettingsError("--refine needs --start-from.")

    @property
    def paths(self) -> list[Path]:
        return [Location.parse(self.mask).path] if self.mask and "://" not in self.mask else []

    def apply(self, segmentation: Segmentation) -> None:
        """The start was named at opening, in case the project's own has moved."""
        if self.region and len(self.region) != (ndim := segmentation.image.ndim):
            raise SettingsError(f"--region takes {ndim} ranges for this image.")
        if self.region or self.mask:
            segmentation.confine(self.region or self.mask)
        if self.start and self.refine != segmentation.status.refine:
            segmentation.start_from(self.start, self.refine)


def segment_image(
    image: str,
    spacing: tuple[float, ...] | None,
    project: Path | None,
    settings: Keywords,
    files: SeedFiles,
    scope: Scope,
    out: str,
    options: Keywords,
) -> Keywords:
    is_new = project is not None and not is_project(project)
    new_folders = _missing_folders(project) if project else []
    display = ProgressDisplay()
    segmentation = Segmentation(image, spacing, project, start_from=scope.start, **settings)
    protect = [*files.paths, *scope.paths]
    try:
        with segmentation:
            segmentation.check_export(out, protect=protect, **options)
            files.load_into(segmentation)
            scope.apply(segmentation)
            return _solve_and_write(segmentation, out, {**options, "protect": protect}, display)
    except BrickwalkError:
        if is_new and not display.has_advanced:
            _discard(segmentation.project, new_folders)
        raise
    except KeyboardInterrupt as stop:
        if project:
            stop.add_note(f"The work is kept in {project}. Run the same command to go on.")
        raise


def export_project(
    project: Path, image: str | None, settings: Keywords, out: str, options: Keywords
) -> Keywords:
    with Segmentation.open(project, image, **settings) as segmentation:
        segmentation.check_export(out, **options)
        return _solve_and_write(segmentation, out, options, ProgressDisplay())


def _solve_and_write(
    segmentation: Segmentation, out: str, options: Keywords, display: ProgressDisplay
) -> Keywords:
    """Returns the report for `--json`."""
    report: Keywords = {}
    warned = segmentation.image.caution or ""  # when it was opened
    if needs_result(out) and (
        advice := (segmentation.status.advice or "").replace(warned, "").strip()
    ):
        say(f"Note: {advice}")
    with event.install_listener("numba:compile", _Compiling()), display:
        if needs_result(out):
            update = segmentation.update(progress=display)
            report = asdict(update) | {"warnings": _warnings(update)}
        segmentation.export(out, progress=display, **options)
    if report:
        say(
            f"Solved {update.solved:,} bricks, reused {update.reused:,} and pruned "
            f"{update.pruned:,} in {update.seconds:.1f} s on the {update.backend} back end."
        )
        for warning in report["warnings"]:
            say(f"Warning: {warning}")
    say(f"Wrote {out}")
    return report | {"out": out, "settings": dict(segmentation.settings)}


class _Compiling(event.Listener):
    """Says why the first run is slow."""

    said = False

    def on_start(self, _: event.Event) -> None:
        if not self.said and sys.stderr.isatty():
            self.said = True
            say("Compiling kernels. That takes up to a minute, on the first run only.")

    def on_end(self, _: event.Event) -> None:
        """Nothing to add."""


def _warnings(report: Report) -> list[str]:
    counted = {
        "Solves that did not converge, so that their labels may be off": report.unconverged,
        "NaN or infinite voxels, which were filled from their neighbours": report.nonfinite,
    }
    return [f"{what}: {count:,}." for what, count in counted.items() if count]


def _missing_folders(path: Path) -> list[Path]:
    """Those that making `path` would create, innermost first."""
    with suppress(OSError, RuntimeError):  # the project says what is wrong with its path
        path = path.expanduser().resolve()
        return [folder for folder in (path, *path.parents) if not folder.exists()]
    return []


def _discard(project: Path, new_folders: list[Path]) -> None:
    """Take back a project that was made for a command with a mistake in it."""
    with suppress(OSError):
        for entry in project.iterdir():
            if entry.is_dir():
                shutil.rmtree(entry)
            else:
                entry.unlink()
        for folder in new_folders:
            folder.rmdir()
