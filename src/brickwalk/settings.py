"""The settings of a segmentation, checked in one place."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from math import isfinite
from numbers import Integral, Real
from typing import Any

from brickwalk.errors import SettingsError
from brickwalk.guide import Guide

WEIGHT_MODELS = (
    "local",
    "ttest",
    "variable-gaussian",
    "constant-gaussian",
    "global-gaussian",
    "poisson",
    "grady",
)
CHOICES = {
    "weights": ("auto", *WEIGHT_MODELS),
    "similar": ("auto", "on", "off"),
    "prune": ("labels", "probabilities", "off"),
    "backend": ("auto", "cpu", "cuda"),
}
RANGES: dict[str, tuple[Any, float, float]] = {
    "beta": (Real, 0, 1e12),
    "strength": (Real, 4, 1e4),
    "brick_size": (Integral, 8, 256),
    "expansion": (Real, 1, 2),
    "t_bin": (Real, 0, 0.5),
    "t_hom": (Real, 0, 1),
    "t_inc": (Real, 0, 1),
    "workers": (Integral, 1, 4096),
    "channel": (Integral, 0, 2**31),
    "timepoint": (Integral, 0, 2**31),
}
RUNTIME = ("backend", "workers", "memory", "scheduler")
"""These say where the work runs. They change no result, and a project does not keep them."""

PLANNING = ("prune", "t_bin", "t_hom", "t_inc")
"""These decide which bricks are solved, but not what a solved brick holds."""

LEAST_MEMORY = 16 * 10**6


@dataclass(frozen=True, eq=False)
class Settings(Mapping[str, Any]):
    """Read as attributes or as a mapping: `Segmentation(image, **settings)` repeats a solve."""

    weights: str = "auto"
    beta: float = 130.0
    strength: float = 50.0
    similar: str = "auto"
    follow: str | float = "auto"
    guide: dict[str, Any] | None = None
    prune: str = "labels"
    brick_size: int = 32
    expansion: float = 1.25
    t_bin: float = 0.01
    t_hom: float = 0.01
    t_inc: float = 0.01
    backend: str = "auto"
    workers: int | None = None
    memory: str | int = "512MB"
    scheduler: str | None = None
    channel: int | None = None
    timepoint: int | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if self[name] not in choices:
                raise SettingsError(f"{name} must be one of {', '.join(choices)}: {self[name]!r}")
        for name, (kind, least, most) in RANGES.items():
            value = self[name]
            if value is None and getattr(Settings, name) is None:
                continue
            if isinstance(value, bool) or not isinstance(value, kind) or not least <= value <= most:
                noun = "a whole number" if kind is Integral else "a number"
                raise SettingsError(f"{name} must be {noun} from {least:g} to {most:g}: {value!r}")
            # NumPy's scalars would not survive being saved as JSON.
            object.__setattr__(self, name, int(value) if kind is Integral else float(value))
        if self.follow not in ("auto", "off"):
            object.__setattr__(self, "follow", _intensity(self.follow))
        if self.guide is not None:
            object.__setattr__(self, "guide", Guide.of(self.guide).setting)
        if self.memory_bytes < LEAST_MEMORY:
            raise SettingsError(f"memory must be at least 16MB: {self.memory!r}")

    def changed(self, **changes: Any) -> "Settings":
        for name in changes.keys() - self.keys():
            hint = "".join(f" Did you mean {near!r}?" for near in get_close_matches(name, self, 1))
            raise SettingsError(f"There is no setting {name!r}.{hint}")
        return replace(self, **changes)

    @property
    def saved(self) -> dict[str, Any]:
        """The settings that decide the result."""
        return {name: value for name, value in self.items() if name not in RUNTIME}

    @property
    def recipe(self) -> dict[str, Any]:
        """The settings that decide what a solved brick holds."""
        return {name: value for name, value in self.saved.items() if name not in PLANNING}

    @property
    def memory_bytes(self) -> int:
        return parse_bytes(self.memory)

    @property
    def reader_bytes(self) -> int:
        """The image reader's part of the budget."""
        return self.memory_bytes // 4

    @property
    def cache_bytes(self) -> int:
        """The part for weights, levels and solved bricks. The last quarter is for work in hand."""
        return self.memory_bytes // 2

    @property
    def threads(self) -> int:
        return self.workers or usable_cores()

    def __getitem__(self, name: str) -> Any:
        if name not in self.__dataclass_fields__:
            raise KeyError(name)
        return getattr(self, name)

    def __iter__(self) -> Iterator[str]:
        return (field.name for field in fields(self))

    def __len__(self) -> int:
        return len(fields(self))


def _intensity(value: Any) -> float:
    with suppress(TypeError, ValueError):
        if not isinstance(value, bool) and isfinite(float(value)):
            return float(value)
    raise SettingsError(f"follow must be auto, off, or the thin things' intensity: {value!r}")


def parse_value(text: str) -> Any:
    """A setting as it was typed. `Settings` says what is wrong with it."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def parse_bytes(size: str | int) -> int:
    """Bytes from a number, or from text such as "1GB" or "512 MiB"."""
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*(?:([kmgt])(i?))?b?\s*", str(size).lower())
    if match is None:
        raise SettingsError(f'memory must be a size such as "1GB" or "512MB": {size!r}')
    number, prefix, binary = match.groups()
    power = "kmgt".index(prefix) + 1 if prefix else 0
    return int(float(number) * (1024 if binary else 1000) ** power)


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
