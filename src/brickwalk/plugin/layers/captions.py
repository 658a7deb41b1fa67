"""Words on the canvas: a patient's sides, what the colour bar measures, and the sample's hint."""

from napari.components import ViewerModel
from napari.components.overlays import TextOverlay

from brickwalk.plugin.layers.attached import Attached
from brickwalk.plugin.layers.overlays import Display
from brickwalk.plugin.model.seed_sync import is_given
from brickwalk.plugin.model.state import State
from brickwalk.plugin.napari_versions import NAPARI, canvas_overlays

SIDES = ("top_center", "bottom_center", "middle_left", "middle_right")
MISSING = () if NAPARI >= (0, 9) else ("middle_left", "middle_right")
SAMPLE_HINT = "The cell on the left has no seeds yet.\nPress Add label, then drag inside it."


def captions_of(attached: Attached | None, state: State, display: Display) -> dict[str, str]:
    if attached is None or attached.view.viewer.dims.ndisplay == 3:
        return {}
    texts = dict(zip(SIDES, attached.navigator.camera.letters(), strict=False))
    if display.mode == "probability":
        texts["bottom_right"] = f"Probability of\n{state.style(display.last_object).name}"
    elif display.mode == "uncertainty":
        texts["bottom_right"] = "Uncertainty"
    if attached.session.source.is_sample and all(map(is_given, state.seeds)):
        texts["top_center"] = SAMPLE_HINT
    return texts


class Captions:
    def __init__(self, viewer: ViewerModel) -> None:
        self._overlays = canvas_overlays(viewer)
        self.shown: dict[str, str] = {}

    def show(self, texts: dict[str, str]) -> None:
        """By their place on the canvas. All others go."""
        texts = {place: text for place, text in texts.items() if text and place not in MISSING}
        for place in self.shown.keys() | texts.keys() if texts != self.shown else ():
            name = f"brickwalk_{place}"
            if name not in self._overlays:
                self._overlays[name] = TextOverlay(position=place, font_size=10)
            self._overlays[name].update({"text": texts.get(place, ""), "visible": place in texts})
        self.shown = texts
