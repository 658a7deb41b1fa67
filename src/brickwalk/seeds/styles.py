"""The names and colours of labels."""

import re
from dataclasses import dataclass
from typing import Any

from brickwalk.errors import SettingsError

# Each was picked as the colour farthest (CIEDE2000) from those picked before it and from the
# background's blue. The vivid ones come first.
COLORS = (
    "#fa983e", "#3efa79", "#fa3eb9", "#8833ff", "#44eeff", "#dd1122", "#ffee00", "#ffccff",
    "#999900", "#337755", "#ff8888", "#0099aa", "#886633", "#44bb99", "#00aa00", "#886699",
    "#bb88ff", "#ccdd99", "#aa5566", "#22bbff", "#557700", "#ff5500", "#88ffdd", "#eecc99",
)  # fmt: skip
LONGEST_NAME = 1000


@dataclass(frozen=True)
class LabelStyle:
    name: str
    color: str  # "#rrggbb"


def default_style(label: int) -> LabelStyle:
    if label == 0:
        return LabelStyle("background", "#5b8def")
    return LabelStyle(f"label {label}", COLORS[(label - 1) % len(COLORS)])


def restyled(style: LabelStyle, name: Any, color: Any) -> LabelStyle:
    """The style with those parts replaced that are not None."""
    name, color = style.name if name is None else name, style.color if color is None else color
    if not isinstance(name, str) or len(name) > LONGEST_NAME:
        raise SettingsError(f"A label's name must be text of at most {LONGEST_NAME} characters.")
    if not isinstance(color, str) or not re.fullmatch("#[0-9a-fA-F]{6}", color):
        raise SettingsError(f'A label\'s color must be written like "#ff8800": {color!r}')
    return LabelStyle(name, color.lower())
