"""Telling from a table's header which program wrote it, and so what its columns mean."""

import re
from dataclasses import dataclass

from brickwalk.errors import SeedError
from brickwalk.io.seeds.coordinates import System, slicer_unit
from brickwalk.io.seeds.text import Header
from brickwalk.volume.image import Image

NAMED_AXES = (("z", "y", "x"), ("slice", "y", "x"), ("s", "p", "l"), ("s", "a", "r"), ("y", "x"))


@dataclass(frozen=True)
class Dialect:
    axes: tuple[str, ...]  # the columns of the coordinates, slowest first
    systems: list[System]  # what they mean, the likeliest first
    label: str | None = None
    unit: str | None = None
    ragged: bool = False  # rows may have more cells than the header


def axes_of(names: list[str]) -> tuple[str, ...]:
    """The coordinate columns, or nothing if these names are no header."""
    numbered: list[str] = []
    while f"axis{len(numbered)}" in names:
        numbered.append(f"axis{len(numbered)}")
    if len(numbered) > 1:
        return tuple(numbered)
    return next((axes for axes in NAMED_AXES if set(axes) <= set(names)), ())


def recognise(header: Header, image: Image, physical: bool) -> Dialect:
    names, axes = header.names, axes_of(header.names)
    label: str | None = next((name for name in ("label", "labels", "class") if name in names), None)
    if axes[0] == "s":
        system = System.RAS if "r" in axes else System.WORLD
        return Dialect(axes, [system], unit=slicer_unit(image))
    if system_given := _fcsv_system(header):
        return Dialect(axes, [system_given], unit=slicer_unit(image), ragged=True)
    units = {header.units[names.index(axis)] for axis in axes if axis != "slice"} - {""}
    if len(units) > 1:
        raise SeedError(f"The coordinates are in different units: {', '.join(sorted(units))}.")
    unit = units.pop() if units else None
    fiji = _is_fiji(names, axes)
    if unit == "voxel" or not (physical or unit or fiji):
        return Dialect(axes, [System.VOXELS], label)
    systems = [System.WORLD, System.SCALED, *([System.RAS] if image.geometry.patient_space else [])]
    if fiji:
        # Fiji knows the origin of a TIFF only, and its Label column holds the image's title.
        if not image.format.endswith("TIFF"):
            systems = [System.SCALED, System.WORLD]
        label = "counter" if "counter" in names else None if "Label" in header.cells[:2] else label
    return Dialect(axes, systems, label, unit)


def _is_fiji(names: list[str], axes: tuple[str, ...]) -> bool:
    if axes != ("y", "x"):
        return axes[0] == "slice"
    # pandas leaves its first column without a name too, but Fiji always puts X before Y.
    return "counter" in names or (not names[0] and names.index("x") < names.index("y"))


def _fcsv_system(header: Header) -> System | None:
    titles = "".join(header.titles).casefold()
    if system := re.search(r"coordinatesystem\s*=\s*(\w+)", titles):
        systems = {"0": System.RAS, "ras": System.RAS, "1": System.WORLD, "lps": System.WORLD}
        if system[1] not in systems:
            raise SeedError(f"The coordinate system must be LPS or RAS, not {system[1]}.")
        return systems[system[1]]
    # Before it named the system, Slicer wrote RAS.
    slicers = "associatednodeid" in header.names or {"sel", "vis"} <= set(header.names)
    return System.RAS if slicers else None
