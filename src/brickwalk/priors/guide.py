"""What is learnt from the seeds beyond a weight model, as the `guide` setting holds it."""

import json
from dataclasses import dataclass
from math import isfinite
from typing import Any

from brickwalk.errors import SettingsError

ALL_OBJECTS = -1  # in place of a label
LARGEST = 1e39  # beyond float32


@dataclass(frozen=True)
class Look:
    """The intensities under one label's seeds."""

    label: int
    intensities: tuple[float, ...]  # equally likely ones, ascending
    width: float  # the standard deviation with which each is smoothed


@dataclass(frozen=True)
class Guide:
    looks: tuple[Look, ...]
    mix: tuple[float, ...]  # each channel's share in the intensity that the looks are about
    sharpness: tuple[float, ...]  # what a squared step costs, in each whitened channel of the root
    spacing: tuple[float, ...]  # of scattered clicks, in voxels of the root: background, objects

    @classmethod
    def of(cls, setting: Any) -> "Guide | None":
        """None if there is no guide, or only one of release 0.1, which is learnt anew."""
        if setting is None or is_outdated(setting):
            return None
        looks = tuple(_look(**look) for look in setting["looks"])
        mix, sharpness, spacing = (
            _numbers(setting[name]) for name in ("mix", "sharpness", "spacing")
        )
        if not 0 < len(mix) == len(sharpness) or len(spacing) not in (0, 2):
            raise ValueError("a list has the wrong length")
        if min(sharpness) < 0 or min(spacing, default=1) <= 0:
            raise ValueError("a length is not positive")
        return cls(looks, mix, sharpness, spacing)

    @property
    def setting(self) -> dict[str, Any]:
        """With lists, not tuples, so that it is equal to itself after saving."""
        return json.loads(json.dumps(self, default=vars))


def is_outdated(setting: Any) -> bool:
    return setting is not None and "crowd" in setting


def checked_guide(given: Any) -> dict[str, Any]:
    """From a mapping, or from its JSON text."""
    try:
        saved = json.loads(given if isinstance(given, str) else json.dumps(dict(given)))
        if guide := Guide.of(saved):
            return guide.setting
        _numbers(saved["background"]["intensities"])
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise SettingsError(
            f"guide must be as an earlier segmentation's settings hold it ({error!r})."
        ) from None
    return saved  # as it was, since a project's bricks are marked with it


def _look(label: int, intensities: list[float], width: float) -> Look:
    if not intensities:
        raise ValueError("a label has no intensities")
    return Look(int(label), tuple(sorted(_numbers(intensities))), abs(*_numbers([width])))


def _numbers(values: list[float]) -> tuple[float, ...]:
    if not all(isfinite(value) and abs(value) <= LARGEST for value in values):
        raise ValueError(f"{values} are not all finite")
    return tuple(map(float, values))
