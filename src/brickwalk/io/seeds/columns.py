"""A table's columns as arrays, from numbers as spreadsheets and people write them."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from brickwalk.errors import SeedError
from brickwalk.io.seeds.text import BLANK, Header, batches
from brickwalk.seeds.seed import MOST_POINTS

MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?:([., '’])\d{3})(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")  # noqa: RUF001
SUMMARIES = {"total", "sum", "mean", "average", "max"}  # Fiji's Summarize ends with Max
Columns = dict[str, np.ndarray]


class Words(NamedTuple):
    """The texts that stand for a number in a column."""

    known: Mapping[str, float] = {}
    otherwise: float | None = None  # for any other text; None refuses it


class _NumberReader:
    """Reads one file's columns, a batch at a time.

    "1,234" is first read as a decimal. Whether it was a thousand is settled at the end, from the
    file's other numbers. "1.234" is in doubt only between semicolons, where German Excel puts it.
    """

    def __init__(self, separator: str) -> None:
        self._doubtful_marks = ",." if separator == ";" else ","
        self._decimal_marks: set[str] = set()
        self._doubts: dict[str, list[tuple[str, int, str]]] = {",": [], ".": []}

    def read(
        self, column: str, cells: Sequence[str], rows: Sequence[int], words: Words
    ) -> np.ndarray:
        joined = "".join(cells)
        marks = {mark for mark in ",." if mark in joined}
        if "_" not in joined and marks.isdisjoint(set(self._doubtful_marks) - self._decimal_marks):
            plain = [cell.replace(",", ".") for cell in cells] if "," in marks else cells
            with suppress(ValueError):
                values = np.fromiter(map(float, map(words.known.get, plain, plain)), float)
                self._decimal_marks |= marks
                return values
        pairs = zip(cells, rows, strict=True)
        return np.array([self._read_cell(column, cell, row, words) for cell, row in pairs])

    def settle(
        self, columns: Mapping[str, np.ndarray], rows: np.ndarray, largest: Mapping[str, float]
    ) -> None:
        """Correct the doubtful cells in place. No value of a column can exceed its `largest`."""
        for mark, doubts in self._doubts.items():
            if not doubts or mark in self._decimal_marks:
                continue
            names, numbers, cells = zip(*doubts, strict=True)
            places = list(zip(names, rows.searchsorted(numbers), strict=True))
            if any(
                abs(columns[name][at]) * 1000 > largest.get(name, np.inf) for name, at in places
            ):
                continue
            if not self._decimal_marks:
                raise SeedError(
                    f'Row {numbers[0]}: "{cells[0]}" may be a decimal or a thousand. Save the '
                    "file without thousands separators, or with another number of decimals."
                )
            for name, at in places:
                columns[name][at] = round(columns[name][at] * 1000)

    def _read_cell(self, column: str, cell: str, row: int, words: Words) -> float:
        text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip(BLANK + "'\"=")
        if text.casefold() in words.known:
            return words.known[text.casefold()]
        doubt = MAY_BE_THOUSANDS.fullmatch(text)
        if not doubt and (grouped := THOUSANDS.fullmatch(text)):
            text = text.replace(grouped[1], "")
        try:
            value = float(text.replace("_", "?").replace(",", "."))
        except ValueError:
            if words.otherwise is not None:
                return words.otherwise
            found = f"is {text[:40]!r}, which is not a number" if text else "is missing"
            raise SeedError(f"Row {row}: {column} {found}.") from None
        if doubt and doubt[1] in self._doubtful_marks:
            self._doubts[doubt[1]].append((column, row, text))
        else:
            self._decimal_marks |= {",", "."} & set(text)
        return value


def read_columns(
    lines: Iterator[str],
    header: Header,
    wanted: Mapping[str, Words],
    largest: Mapping[str, float],
    *,
    ragged: bool = False,
) -> tuple[Columns, np.ndarray]:
    """The `wanted` columns, each given with the words that it may hold, and the rows' numbers."""
    for name in wanted:
        if header.names.count(name) > 1:
            raise SeedError(f"The header names {name} twice.")
    numbers = _NumberReader(header.separator)
    parts: dict[str, list[np.ndarray]] = {name: [np.empty(0)] for name in wanted}
    row_parts = [np.empty(0, int)]
    width, count = len(header.cells), 0
    for row_numbers, cells in batches(lines, header, ragged):
        if (count := count + len(row_numbers)) > MOST_POINTS:
            raise SeedError(f"A seed file can have at most {MOST_POINTS:,} rows.")
        if SUMMARIES & {cell.strip(" :").casefold() for cell in cells[-width:][:2]}:
            raise SeedError(f"Row {row_numbers[-1]} sums up the table and is no seed. Remove it.")
        row_parts.append(np.array(row_numbers))
        for name, words in wanted.items():
            column = cells[header.names.index(name) :: width]
            parts[name].append(numbers.read(name, column, row_numbers, words))
    columns = {name: np.concatenate(parts.pop(name)) for name in wanted}
    all_rows = np.concatenate(row_parts)
    numbers.settle(columns, all_rows, largest)
    return columns, all_rows
