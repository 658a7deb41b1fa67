"""Flags that several commands share, and flags that take several values."""

import inspect
import json
import re
from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from typing import Annotated, Any

import typer

from brickwalk.errors import SettingsError
from brickwalk.settings import CHOICES, RANGES, Settings, parse_value

Command = Callable[..., None]

Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier output.")]
Probabilities = Annotated[
    bool, typer.Option("--probabilities", help="Add each label's probabilities to a .zarr.")
]
OmeVersion = Annotated[
    str | None, typer.Option(metavar="VERSION", help="The OME-Zarr version: 0.4 (default) or 0.5.")
]
AsJson = Annotated[
    bool, typer.Option("--json", help="Print the report as JSON on standard output.")
]

HELP = {
    "weights": "How differences between voxels become edge weights.",
    "beta": "The sharpness of the grady weights.",
    "strength": "The sharpness of the local weights.",
    "similar": "Whether unseeded objects that look like the seeded ones are found too.",
    "follow": "auto, off, or the intensity of thin things to follow from brick to brick.",
    "guide": "What an earlier run learnt from its seeds, as JSON.",
    "prune": "Stop refining where the label is decided, where probabilities are flat, or never.",
    "brick_size": "A brick's side in voxels.",
    "expansion": "How much larger than itself a brick is solved.",
    "t_bin": "How clear a label's lead must be for a brick to be pruned.",
    "t_hom": "How flat probabilities must be for a brick to be pruned.",
    "t_inc": "How far coarser values may move before a brick is solved again.",
    "backend": "What solves the bricks.",
    "workers": "The number of threads. Default: the usable cores.",
    "memory": "The budget for caches and queues, such as 1GB.",
    "scheduler": "The address of a dask.distributed scheduler to run on.",
    "channel": "Which channel to use, from 0.",
    "timepoint": "Which time point to use, from 0.",
}
LIST_VALUES = {
    **dict.fromkeys(("--seeds", "--foreground", "--background"), re.compile(r"[^-].*", re.DOTALL)),
    "--spacing": re.compile(r"[\d.,]+(e-?\d+)?"),
}


def with_settings(names: Iterable[str] = Settings()) -> Callable[[Command], Command]:
    """Add a flag for each setting. The command gets those that were given as `settings`."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in names}
            settings = {name: parse_value(text) for name, text in given.items() if text is not None}
            command(**arguments, settings=settings)

        return _with_flags(run, "settings", map(_flag, names))

    return decorate


def with_output(command: Callable[..., dict[str, Any]]) -> Command:
    """Add the flags of an export. The command gets them as `options`, and returns its report."""

    def run(
        *,
        probabilities: Probabilities = False,
        ome_version: OmeVersion = None,
        overwrite: Overwrite = False,
        as_json: AsJson = False,
        **arguments: Any,
    ) -> None:
        options = {"probabilities": probabilities, "overwrite": overwrite, "version": ome_version}
        report = command(**arguments, options=options)
        if as_json:
            print(json.dumps(report, indent=2))

    *flags, _ = inspect.signature(run).parameters.values()
    return _with_flags(wraps(command)(run), "options", flags)


def _with_flags(run: Command, instead_of: str, flags: Iterable[inspect.Parameter]) -> Command:
    """Show typer the wrapped command's parameters, with `flags` instead of one of them."""
    own = [p for p in inspect.signature(run).parameters.values() if p.name != instead_of]
    parameters = [*own, *flags]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def spread_lists(arguments: Sequence[str]) -> list[str]:
    """Turn `--seeds a b` into `--seeds a --seeds b`, which is all that typer knows."""
    spread: list[str] = []
    for argument in arguments:
        flag = spread[-2] if len(spread) > 1 else ""
        if flag in LIST_VALUES and LIST_VALUES[flag].fullmatch(argument):
            spread.append(flag)
        spread.append(argument)
    return spread


def parse_spacing(parts: list[str] | None) -> tuple[float, ...] | None:
    if not parts:
        return None
    try:
        return tuple(float(number) for number in " ".join(parts).replace(",", " ").split())
    except ValueError:
        given = " ".join(parts)
        raise SettingsError(f"--spacing takes numbers, such as 2,0.5,0.5: {given!r}") from None


def _flag(name: str) -> inspect.Parameter:
    default = Settings()[name]
    words = [HELP.get(name, "")]
    if name in CHOICES:
        words.append(f"One of {', '.join(CHOICES[name])}.")
    if default is not None:
        words.append(f"Default: {default}.")
    option = typer.Option(
        "--" + name.replace("_", "-"),
        help=" ".join(words).strip(),
        metavar="NUMBER" if name in RANGES else "VALUE",
        rich_help_panel="Settings",
    )
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=None, annotation=Annotated[str | None, option])
