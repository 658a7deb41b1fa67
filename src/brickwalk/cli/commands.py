"""The commands and their flags. Each imports what it needs when it runs, so `--help` is quick."""

import json
from contextlib import closing
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from brickwalk.cli.flags import (
    AsJson,
    Overwrite,
    parse_region,
    parse_spacing,
    with_output,
    with_settings,
)
from brickwalk.cli.terminal import ProgressDisplay, explained, printable, say
from brickwalk.plugin.requirements import check_window
from brickwalk.settings import RUNTIME, Settings

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

OUT_HELP = "Its ending is the format: .zarr, .tif, .nii.gz, .nrrd, .mrc, .csv, .ply, .obj or .stl."


def _seed_flag(name: str, text: str, metavar: str | None = "FILE...") -> Any:
    return Option(name, help=text, metavar=metavar, rich_help_panel="Seeds")


def _scope_flag(name: str, text: str, metavar: str | None = "FILE") -> Any:
    return Option(name, help=text, metavar=metavar, rich_help_panel="Region and start")


ImageArgument = Annotated[str, Argument(metavar="IMAGE", help="A file, folder or URL.")]
Spacing = Annotated[
    list[str] | None, Option(metavar="Z,Y,X", help="The voxel size, instead of the file's.")
]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"brickwalk {metadata.version('napari-brickwalk')}")
        raise typer.Exit


@app.callback()
def brickwalk(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Seeded segmentation of 3D images far larger than memory."""


@app.command()
@explained
@with_settings()
def view(
    target: Annotated[
        str | None, Argument(metavar="IMAGE|PROJECT", help="Default: the sample.")
    ] = None,
    *,
    settings: dict[str, Any],
) -> None:
    """Open napari with the Segment widget."""
    Settings().changed(**settings)
    check_window()
    from brickwalk.plugin.launch import view

    view(target, **settings)


@app.command()
@explained
@with_settings()
@with_output
def segment(
    image: ImageArgument,
    out: Annotated[str, Option("--out", metavar="OUT", help=OUT_HELP)],
    seeds: Annotated[
        list[Path] | None, _seed_flag("--seeds", "Tables with a label column, or label images.")
    ] = None,
    foreground: Annotated[
        list[Path] | None, _seed_flag("--foreground", "Seeds of label 1.")
    ] = None,
    background: Annotated[
        list[Path] | None, _seed_flag("--background", "Seeds of label 0.")
    ] = None,
    label: Annotated[list[str] | None, _seed_flag("--label", "Seeds of label N.", "N=FILE")] = None,
    background_value: Annotated[
        int | None, _seed_flag("--background-value", "The label in --seeds that becomes 0.", "N")
    ] = None,
    physical: Annotated[
        bool, _seed_flag("--physical", "Tables hold physical coordinates, not voxels.", None)
    ] = False,
    region: Annotated[
        str | None, _scope_flag("--region", "Work in this box only.", "Z0:Z1,Y0:Y1,X0:X1")
    ] = None,
    mask: Annotated[str | None, _scope_flag("--mask", "Work only where this is not 0.")] = None,
    start_from: Annotated[
        str | None, _scope_flag("--start-from", "Labels for the seeds, if any, to correct.")
    ] = None,
    refine: Annotated[
        bool, _scope_flag("--refine", "Move those labels' borders to the image's.", None)
    ] = False,
    project: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the work here, or go on with it.")
    ] = None,
    spacing: Spacing = None,
    *,
    settings: dict[str, Any],
    options: dict[str, Any],
) -> dict[str, Any]:
    """Segment an image from seed files, and write the labels."""
    from brickwalk.cli.batch import Scope, segment_image
    from brickwalk.cli.seed_files import SeedFiles, labelled_files

    files = SeedFiles(
        labelled_files(seeds, label, foreground, background), physical, background_value
    )
    scope = Scope(parse_region(region), mask, start_from, refine)
    return segment_image(
        image, parse_spacing(spacing), project, settings, files, scope, out, options
    )


@app.command()
@explained
@with_settings(RUNTIME)
@with_output
def export(
    project: Annotated[Path, Argument(metavar="PROJECT", help="A project's folder.")],
    out: Annotated[str, Argument(metavar="OUT", help=OUT_HELP)],
    image: Annotated[
        str | None, Option("--image", metavar="IMAGE", help="Where the image is, if it has moved.")
    ] = None,
    start_from: Annotated[
        str | None, Option(metavar="FILE", help="Where the labels are that it starts from.")
    ] = None,
    label: Annotated[
        int | None, Option(metavar="N", help="Write the mesh or the objects of this label only.")
    ] = None,
    *,
    settings: dict[str, Any],
    options: dict[str, Any],
) -> dict[str, Any]:
    """Finish a project's solve, and write its labels, measurements, meshes or seeds."""
    from brickwalk.cli.batch import export_project

    settings |= {"start_from": start_from}
    return export_project(project, image, settings, out, options | {"label": label})


@app.command()
@explained
@with_settings(("channel", "timepoint", "memory", "workers", "scheduler"))
def convert(
    image: ImageArgument,
    out: Annotated[str, Argument(metavar="OUT.zarr", help="The OME-Zarr to write.")],
    spacing: Spacing = None,
    overwrite: Overwrite = False,
    *,
    settings: dict[str, Any],
) -> None:
    """Copy an image into a well-chunked multiscale OME-Zarr."""
    from brickwalk.executors import open_executor
    from brickwalk.io.convert import convert

    chosen = Settings().changed(**settings)
    with closing(open_executor(chosen)) as executor, ProgressDisplay() as display:
        convert(
            image,
            out,
            spacing=parse_spacing(spacing),
            channel=chosen.channel,
            timepoint=chosen.timepoint,
            memory=chosen.memory_bytes,
            overwrite=overwrite,
            on_progress=display,
            run=executor.run,
        )
    say(f"Wrote {out}")


@app.command()
@explained
def info(image: ImageArgument, as_json: AsJson = False) -> None:
    """Describe an image or a project, and name the back end in use."""
    from brickwalk.cli.info import as_text, gather

    facts = gather(image)
    print(json.dumps(facts, indent=2, default=str) if as_json else printable(as_text(facts)))


@app.command()
@explained
def doctor(
    project: Annotated[
        Path | None, Option(metavar="DIR", help="Check this place for projects instead.")
    ] = None,
) -> None:
    """Check this installation, and print what a bug report needs. A first run compiles."""
    from brickwalk.cli.doctor import examine

    examine(project)
