"""The header of a text file, however it is encoded and separated."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any, TextIO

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


def decoded(file: io.BufferedReader) -> TextIO:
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
        cells: list[str] = next(split_lines([bare], separator), [])
        parts = [_name_and_unit(cell) for cell in cells]
        names = [name for name, _ in parts]
        if is_header(names):
            return Header(list(above), separator, cells, names, [unit for _, unit in parts])
    return None


def split_lines(lines: Iterable[str], separator: str) -> Any:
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
    micro_sign_in_a_code_page = "\ufffd"
    word = word.replace(micro_sign_in_a_code_page, "u")
    return "voxel" if word in VOXEL_WORDS else unit_name(word) or ""
