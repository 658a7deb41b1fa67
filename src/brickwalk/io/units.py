"""Units of length, as files spell them and as OME-Zarr does."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from math import nan
from typing import Any

import numpy as np

from brickwalk.volume.image import Geometry

_KNOWN: dict[str, tuple[Any, ...]] = {  # metres, the symbol, and other spellings
    "femtometer": (1e-15, "fm"),
    "picometer": (1e-12, "pm"),
    "angstrom": (1e-10, "Å", "å", "a", "ångström", "ångstrom", "angström", "angstroem"),
    "nanometer": (1e-9, "nm"),
    "micrometer": (1e-6, "µm", "um", "\u03bcm", "micron", "mum"),
    "millimeter": (1e-3, "mm"),
    "centimeter": (1e-2, "cm"),
    "inch": (0.0254, "in", "inche"),
    "decimeter": (0.1, "dm"),
    "foot": (0.3048, "ft", "feet"),
    "yard": (0.9144, "yd"),
    "meter": (1.0, "m"),
    "hectometer": (1e2, "hm"),
    "kilometer": (1e3, "km"),
    "mile": (1609.344, "mi"),
}
_OTHER_LENGTHS = {  # of OME-TIFF, in metres. OME-Zarr has no name for these.
    "dam": 10.0,
    "thou": 0.0254e-3,
    "li": 0.0254 / 12,
    "pt": 0.0254 / 72,
}
METRES: dict[str, float] = {name: known[0] for name, known in _KNOWN.items()}
SYMBOLS: dict[str, str] = {name: known[1] for name, known in _KNOWN.items()}


def unit_name(spelling: object) -> str | None:
    """None for "pixel" and for whatever else is no known length."""
    word = _plain(spelling)
    return next((name for name, known in _KNOWN.items() if word == name or word in known), None)


def _plain(spelling: object) -> str:
    """ImageJ escapes what is not ASCII, and there are two mus and two ångström signs."""
    text = spelling.decode(errors="replace") if isinstance(spelling, bytes) else str(spelling)
    text = re.sub(r"\\+(?:u([0-9a-f]{4})|x([0-9a-f]{2}))", _unescaped, text, flags=re.IGNORECASE)
    text = unicodedata.normalize("NFKC", text).lower().strip(" \t\r\n\0\"'[]()")
    text = re.sub("â?\u03bc|\ufffd|î1\u20444", "\u03bc", text)  # as a wrong code page leaves it
    return text.replace("metre", "meter").replace("\u03bcmeter", "um").removesuffix("s")


def _unescaped(found: re.Match[str]) -> str:
    return chr(int(found[1] or found[2], 16))


def ascii_symbol(unit: str) -> str:
    symbol = SYMBOLS.get(unit, unit).replace("µ", "u")
    return symbol if symbol.isascii() else unit


def common_unit(spellings: Sequence[object]) -> tuple[str | None, list[float]]:
    """The unit of the last axis that has one, and what converts each axis to it."""
    names = [unit_name(spelling) for spelling in spellings]
    metres = [
        METRES[name] if name else _OTHER_LENGTHS.get(_plain(spelling))
        for name, spelling in zip(names, spellings, strict=True)
    ]
    unit = next(filter(None, reversed(names)), "millimeter" if any(metres) else None)
    return unit, [size / METRES[unit] if size and unit else 1.0 for size in metres]


def converted(geometry: Geometry, unit: str) -> Geometry:
    """The same in another unit. One without a unit keeps its numbers."""
    if geometry.unit not in METRES or geometry.unit == unit:
        return geometry
    factor = METRES[geometry.unit] / METRES[unit]
    spacing, origin = np.multiply([geometry.spacing, geometry.origin], factor)
    return replace(geometry, unit=unit).changed(spacing=spacing, origin=origin)


def stated_size(value: Any) -> float:
    """NaN where a file does not know the size of a voxel, and holds 0, NaN or nothing."""
    try:
        step = abs(float(value))
    except (TypeError, ValueError, OverflowError):
        return nan
    return step if 1e-100 < step < 1e100 else nan
