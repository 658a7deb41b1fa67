"""What `doctor` prints."""

from collections.abc import Iterator
from pathlib import Path
from textwrap import wrap

from brickwalk.cli.terminal import printable
from brickwalk.errors import BrickwalkError
from brickwalk.installation.checks import PACKAGE, checks
from brickwalk.plugin.requirements import check_display, check_napari

_INDENT = 12


def examine(project: Path | None) -> None:
    problems = 0
    for topic, check in (checks(project) | {"display": _display}).items():
        try:
            for fact in check():
                _show(topic, fact)
                topic = ""
        except BrickwalkError as error:
            problems += 1
            _show(topic, f"PROBLEM: {error}")
        except Exception as error:  # a broken package raises anything, and the rest is still wanted
            problems += 1
            _show(topic, f"PROBLEM: {error!r}. Install {PACKAGE} in a new environment.")
    print(f"\nProblems found: {problems or 'none'}.")


def _display() -> Iterator[str]:
    yield f"napari {check_napari()}"
    yield check_display()


def _show(topic: str, text: str) -> None:
    lines = wrap(printable(text), 100 - _INDENT, break_long_words=False, break_on_hyphens=False)
    print(topic.ljust(_INDENT) + f"\n{' ' * _INDENT}".join(lines), flush=True)
