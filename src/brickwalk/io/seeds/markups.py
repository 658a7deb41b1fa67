"""3D Slicer's markups JSON."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from brickwalk.errors import SeedError
from brickwalk.io.seeds.coordinates import System, slicer_unit, to_voxels
from brickwalk.io.seeds.points import NO_LABELS, refuse_outside
from brickwalk.io.seeds.text import BLANK, open_text
from brickwalk.seeds.checks import checked
from brickwalk.seeds.seed import Kind, Seed
from brickwalk.volume.image import Image

KINDS: dict[str, Kind] = {
    "fiducial": "points",
    "line": "stroke",
    "curve": "stroke",
    "closedcurve": "polygon",
}
SYSTEMS = {"lps": System.WORLD, "ras": System.RAS}
NOT_PLACED = ("undefined", "preview", "missing")
LARGEST_FILE = 10**9


def read_markups(path: Path, image: Image, label: int | None) -> list[Seed]:
    if path.stat().st_size > LARGEST_FILE:
        raise SeedError("A markups file can be at most 1 GB. Save the points as CSV.")
    with path.open("rb") as file, open_text(file) as text:
        try:
            content = json.loads(text.read().strip(BLANK))
        except (ValueError, RecursionError) as error:
            raise SeedError(f"This is not valid JSON: {error}.") from error
    try:
        markups = [_read_markup(markup, image) for markup in content["markups"]]
    except KeyError as error:
        raise SeedError(f"These are not 3D Slicer markups: {error} is missing.") from error
    except (TypeError, AttributeError) as error:
        raise SeedError("These are not 3D Slicer markups: a value has the wrong type.") from error
    if label is None:
        raise SeedError(NO_LABELS.replace("Add a column named label, or give", "Give"))
    return [checked(Seed(0, kind, label, voxels), image) for kind, voxels in markups if len(voxels)]


def _read_markup(markup: dict[str, Any], image: Image) -> tuple[Kind, np.ndarray]:
    kind = _look_up(KINDS, markup["type"], "Only point lists, lines and curves can be seeds")
    named = markup.get("coordinateSystem", "LPS")
    system = _look_up(SYSTEMS, named, "The coordinate system must be LPS or RAS")
    positions = {
        number: _position(point["position"], number)
        for number, point in enumerate(markup["controlPoints"], 1)
        if point.get("positionStatus") not in NOT_PLACED
    }
    unit = slicer_unit(image) and ("micrometer" if _in_microns(markup) else "millimeter")
    places = np.array(list(positions.values())).reshape(-1, 3)[:, ::-1]
    voxels = to_voxels(places, image, system, unit)
    if kind == "points":
        refuse_outside(voxels, image, np.array(list(positions)), "Point")
    return kind, voxels


def _look_up(choices: dict[str, Any], name: str, rule: str) -> Any:
    if (key := name.strip().casefold()) not in choices:
        raise SeedError(f"{rule}, not {name[:40]!r}.")
    return choices[key]


def _in_microns(markup: dict[str, Any]) -> bool:
    units = markup.get("coordinateUnits")
    return units == "um" or (isinstance(units, list) and units[:1] == ["um"])


def _position(position: Any, number: int) -> list[float]:
    try:
        values = [float(value) for value in position] if isinstance(position, list) else []
    except (TypeError, ValueError, OverflowError):
        values = []
    if len(values) != 3 or not all(abs(value) < 1e15 for value in values):
        raise SeedError(f"Point {number}: its position must be three finite numbers.")
    return values
