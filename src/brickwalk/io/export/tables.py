"""Measurements and seeds as CSV."""

import csv
from pathlib import Path

from brickwalk.io.export.context import Export
from brickwalk.io.seeds.table import write_table

FORMULA_STARTS = ("=", "+", "-", "@")
CELL_BREAKS = str.maketrans({"\t": " ", "\r": " ", "\n": " ", "\0": " "})


def write_measurements(path: Path, export: Export) -> None:
    axes = "zyx"[-export.image.ndim :]
    unit = export.image.geometry.unit
    places = [f"{part}_{axis}" for part in ("centroid", "start", "stop") for axis in axes]
    rows = export.measure(export.labelling)
    keys = ["object", "label"] if export.of_objects else ["label"]
    names = [export.name_of(row[keys[0]]) for row in rows]
    # Without the byte-order mark, Excel would misread names that are not ASCII.
    encoding = "utf-8" if all(map(str.isascii, names)) else "utf-8-sig"
    with path.open("w", encoding=encoding, errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([*keys, "name", "voxels", "volume", "unit", *places])
        for row, name in zip(rows, names, strict=True):
            place = [*row["centroid"], *row["bbox"]] if row["voxels"] else [""] * len(places)
            size = [row["voxels"], row["volume"], _as_text(f"{unit}^{len(axes)}" if unit else "")]
            writer.writerow([*(row[key] for key in keys), _as_text(name), *size, *place])


def write_seeds(path: Path, export: Export) -> None:
    write_table(path, export.seeds, export.image.ndim)


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from running the cell, also one that splits rows at semicolons."""
    parts = cell.translate(CELL_BREAKS).split(";")
    return ";".join(
        f"'{part}" if part.lstrip(' "').startswith(FORMULA_STARTS) else part for part in parts
    )
