"""A text file's header and rows, however it is encoded and separated."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, repeat
from typing import Any, NamedTuple, TextIO

from brickwalk.errors import SeedError
from brickwalk.io.units import unit_name

SEPARATORS = (",", ";", "\t", "|", " ")
MOST_TITLE_LINES = 1000
LONGEST_LINE = 2**16
BLANK = " \t\r\n\0\x1a\xa0\u200b\ufeff"
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
VOXEL_WORDS = ("px", "pixel", "pixels", "vox", "voxel", "voxels")
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
ROWS_PER_BATCH = 2048
SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/?[A-Z]|###+")


def open_text(file: io.BufferedReader) -> TextIO:
    """Only ASCII matters in a seed file, so a code page need not be told from UTF-8."""
    start = file.peek(64)[:64]
    if start.startswith(WORKBOOKS):
        raise SeedError("This is a workbook or an archive. Save the table as CSV.")
    encoding = next((name for mark, name in MARKS if start.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and start.rstrip(b"\0").count(0) > len(start.rstrip(b"\0")) // 3:
        width = 32 if b"\0\0\0" in start[:8] else 16
        encoding = f"utf-{width}-{'be' if start[:: width // 8].count(0) > 2 else 'le'}"
    return io.TextIOWrapper(file, encoding, errors="replace")


@dataclass(frozen=True)
class Header:
    titles: list[str]  # the lines above it
    separator: str
    cells: list[str]
    names: list[str]  # lower case, with no spaces, dashes or units
    units: list[str]  # as OME-Zarr spells them, or "voxel", or empty


def read_header(
    text: TextIO, is_header: Callable[[list[str]], bool]
) -> tuple[Header | None, Iterator[str]]:
    """The header, and the lines under it.

    A title may name the columns too, so the header is the last such line above the numbers.
    """
    lines: list[str] = []
    header = None
    while len(lines) < MOST_TITLE_LINES and (line := text.readline(LONGEST_LINE)):
        found = _as_header(line, lines, is_header)
        lines.append(line)
        if found:
            header = found
        elif header and len(re.findall(r"(?<![\w.])\d", line)) > 1 and line[0] != "#":
            break
    if not any(line.strip(BLANK) for line in lines):
        raise SeedError("The file is empty.")
    rest = iter(lambda: text.readline(LONGEST_LINE), "")
    return header, chain(lines[len(header.titles) + 1 :] if header else [], rest)


def _as_header(
    line: str, above: list[str], is_header: Callable[[list[str]], bool]
) -> Header | None:
    bare = re.sub(r"^#\s*(columns\s*=)?", "", line.strip("\ufeff\r\n"), flags=re.IGNORECASE)
    for separator in SEPARATORS:
        cells: list[str] = next(_split_lines([bare], separator), [])
        parts = [_name_and_unit(cell) for cell in cells]
        names = [name for name, _ in parts]
        if is_header(names):
            return Header(list(above), separator, cells, names, [unit for _, unit in parts])
    return None


def _split_lines(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _name_and_unit(cell: str) -> tuple[str, str]:
    plain = unicodedata.normalize("NFKC", cell).casefold().strip(BLANK + "'")
    name, unit = plain, ""
    if match := re.fullmatch(r"([^(\[]*)[(\[](.*)[)\]]", plain):
        name, unit = match[1], match[2].strip()
    elif match := re.fullmatch(r"([xyz])[ _](.+)", plain):
        name, unit = match.groups() if _unit(match[2]) else (name, unit)
    return re.sub(r"[\s_.\-\u2010-\u2015]", "", name), _unit(unit)


def _unit(word: str) -> str:
    word = word.replace("\ufffd", "u")  # the micro sign of a code page
    return "voxel" if word in VOXEL_WORDS else unit_name(word) or ""


class Batch(NamedTuple):
    numbers: Sequence[int]  # of each row's line in the file
    cells: list[str]  # row after row, as many for each as the header has


def batches(lines: Iterator[str], header: Header, ragged: bool) -> Iterator[Batch]:
    """Blank rows, comments and repeats of the header are left out."""
    first = len(header.titles) + 2
    while part := list(islice(lines, ROWS_PER_BATCH)):
        text = "".join(part)
        if _is_plain(part, text, header):
            cells = text.removesuffix("\n").replace("\n", header.separator).split(header.separator)
            yield Batch(range(first, first + len(part)), cells)
            first += len(part)
            continue
        batch, following = _parse(chain(part, lines), first, first + len(part), header, ragged)
        first = following
        if batch.cells:
            yield batch


def _is_plain(lines: list[str], text: str, header: Header) -> bool:
    """Whether every line is a row that needs only splitting, which is many times as fast."""
    separator = header.separator
    return (
        separator != " "
        and not any(sign in text for sign in ('"', "#", max(header.cells, key=len)))
        and set(map(str.count, lines, repeat(separator))) == {len(header.cells) - 1}
        and all(map(str.strip, lines, repeat(BLANK + separator)))
    )


def _parse(
    lines: Iterator[str], first: int, stop: int, header: Header, ragged: bool
) -> tuple[Batch, int]:
    """The rows that begin before line `stop`, and the line that follows them."""
    reader = _split_lines(lines, header.separator)
    numbers, cells, number = [], [], first
    try:
        while number < stop and (row := next(reader, None)) is not None:
            following = first + reader.line_num
            if following > number + 1 and _swallows_rows(row, header):
                raise SeedError(f"Row {number} opens a quote that it does not close.")
            if "".join(row).strip(BLANK) and not _is_comment(row) and row != header.cells:
                numbers.append(number)
                cells += _fitted(row, number, header, ragged)
            number = following
    except csv.Error as error:
        raise SeedError(f"Row {number} has a quote that is not closed, or is not text.") from error
    return Batch(numbers, cells), number


def _fitted(row: list[str], number: int, header: Header, ragged: bool) -> list[str]:
    width = len(header.cells)
    if not ragged and "".join(row[width:]).strip(BLANK):
        hint = " Does it have decimal commas?" if header.separator == "," else ""
        raise SeedError(f"Row {number} has {len(row)} cells, but the header has {width}.{hint}")
    return row[:width] + [""] * (width - len(row))


def _is_comment(cells: list[str]) -> bool:
    if not cells[0].startswith(("#", "```")):
        return False
    return len(cells) == 1 or not SPREADSHEET_ERROR.fullmatch(cells[0])


def _swallows_rows(cells: list[str], header: Header) -> bool:
    """Whether a cell of several lines holds what looks like rows, rather than a note."""
    inner = (line for cell in cells for line in cell.splitlines()[1:])
    return any(line.count(header.separator) >= len(header.cells) - 1 for line in inner)
