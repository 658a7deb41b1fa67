"""Units of length, as files spell them and as OME-Zarr does."""

from collections.abc import Sequence
from math import isfinite
from typing import Any

_KNOWN: dict[str, tuple[Any, ...]] = {  # metres, the symbol, and other spellings
    "picometer": (1e-12, "pm"),
    "angstrom": (1e-10, "Å", "å", "ångström"),
    "nanometer": (1e-9, "nm"),
    "micrometer": (1e-6, "µm", "um", "μm", "micron", "\\u00b5m"),
    "millimeter": (1e-3, "mm"),
    "centimeter": (1e-2, "cm"),
    "inch": (0.0254, "in", "inche"),
    "meter": (1.0, "m"),
    "kilometer": (1e3, "km"),
}
METRES: dict[str, float] = {name: known[0] for name, known in _KNOWN.items()}
SYMBOLS: dict[str, str] = {name: known[1] for name, known in _KNOWN.items()}


def unit_name(spelling: object) -> str | None:
    """None for "pixel" and for whatever else is no known length."""
    word = str(spelling).strip().lower().replace("metre", "meter").removesuffix("s")
    return next((name for name, known in _KNOWN.items() if word == name or word in known), None)


def ascii_symbol(unit: str) -> str:
    symbol = SYMBOLS.get(unit, unit).replace("µ", "u")
    return symbol if symbol.isascii() else unit


def common_unit(spellings: Sequence[object]) -> tuple[str | None, list[float]]:
    """The unit of the last axis that has one, and what converts each axis to it."""
    names = [unit_name(spelling) for spelling in spellings]
    unit = next(filter(None, reversed(names)), None)
    return unit, [METRES[name] / METRES[unit] if name and unit else 1.0 for name in names]


def step_or_one(value: Any) -> float:
    """Files hold 0, NaN or nothing where the size of a voxel is not known."""
    try:
        step = abs(float(value))
    except (TypeError, ValueError):
        return 1.0
    return step if step and isfinite(step) else 1.0
