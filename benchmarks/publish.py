"""Putting a benchmark's tables between its markers in the manual, and its goals in their table."""

import platform
import re
from pathlib import Path

import psutil

from benchmarks.harness import Goal, Table
from brickwalk.settings import usable_cores

DOCS = Path(__file__).parents[1] / "docs"


class Refused(Exception):
    """The manual was left as it is."""


def publish(name: str, results: list[Table | Goal], replace: bool = False) -> None:
    """A run without the real data or a GPU has fewer figures, and must not erase the others."""
    if tables := [each for each in results if isinstance(each, Table) and each.in_manual]:
        _publish_tables(name, tables, replace)
    if goals := [each for each in results if isinstance(each, Goal)]:
        _publish_goals(name, goals)


def _publish_goals(name: str, goals: list[Goal]) -> None:
    """In place of the rows that end in this name, or else last."""
    page, ending = DOCS / "performance.md", f" `{name}` |\n"
    lines = page.read_text("utf-8").splitlines(keepends=True)
    first = lines.index("| work | goal | measured | benchmark |\n")
    last = lines.index("\n", first)
    old = [number for number in range(first, last) if lines[number].endswith(ending)]
    place = slice(old[0], old[-1] + 1) if old else slice(last, last)
    lines[place] = [goal.markdown() + ending for goal in goals]
    _write(page, "".join(lines))


def _publish_tables(name: str, tables: list[Table], replace: bool) -> None:
    section = re.compile(f"<!-- {name} -->\n(.*?)<!-- /{name} -->", re.DOTALL)
    texts = {page: page.read_text("utf-8") for page in DOCS.glob("*.md")}
    places = [(page, old) for page, text in texts.items() if (old := section.search(text))]
    if not places:
        raise Refused(f"No page has the markers of {name}.")
    ((page, old),) = places
    now = _counts("".join(table.markdown() for table in tables))
    lacking = [title for title, count in _counts(old[1]).items() if now.get(title, 0) < count]
    if lacking and not replace:
        raise Refused(
            f"{page.name} is unchanged, because this run lacks figures of: {'; '.join(lacking)}. "
            "Is BRICKWALK_DATA set? If they are meant to go, give --replace."
        )
    parts = [table.markdown() + _plot(table) for table in tables]
    new = "\n".join([*parts, f"*`python -m benchmarks {name}` on {_hardware()}.*\n"])
    _write(page, texts[page][: old.start(1)] + new + texts[page][old.end(1) :])


def _write(page: Path, text: str) -> None:
    draft = page.with_suffix(".draft")
    draft.write_text(text, "utf-8")
    draft.replace(page)


def _counts(text: str) -> dict[str, int]:
    """For each table's title, how many of its cells hold a number."""
    tables = re.findall(r"^### (.*)\n((?:(?!### ).*\n)*)", text, re.MULTILINE)
    return {title: len(re.findall(r"\| [^|\n]*\d[^|\n]*(?=\|)", rest)) for title, rest in tables}


def _hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return (
        f"{usable_cores()} cores of {model[1] if model else platform.processor()}, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, Python {platform.python_version()}"
    )


def _plot(table: Table) -> str:
    if table.plot is None:
        return ""
    from matplotlib.figure import Figure

    columns = dict(zip(table.columns, zip(*table.rows, strict=True), strict=True))
    figure = Figure(figsize=(5.5, 3.4), layout="constrained")
    axes = figure.subplots()
    for name in table.plot.y:
        axes.plot(columns[table.plot.x], columns[name], marker="o", label=name)
    scale = "log" if table.plot.log else "linear"
    axes.set(
        title=table.title, xlabel=table.plot.x, ylabel=table.plot.unit, xscale=scale, yscale=scale
    )
    axes.grid(alpha=0.3)
    axes.legend()
    file = f"images/{re.sub(r'[^a-z0-9]+', '-', table.title.lower())}.png"
    figure.savefig(DOCS / file, dpi=110)
    return f"\n![{table.title}]({file})\n"
