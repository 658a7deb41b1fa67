"""All that shows one open project in the viewer, for as long as it is open."""

from brickwalk.plugin.layers.captions import HINT, LEGEND, SAMPLE_HINT, SIDES
from brickwalk.plugin.layers.image_view import ImageView
from brickwalk.plugin.layers.navigator import Navigator
from brickwalk.plugin.layers.overlays import Display, Overlays
from brickwalk.plugin.layers.region_box import RegionBox
from brickwalk.plugin.layers.side_views import SideViews
from brickwalk.plugin.model.controller import Controller
from brickwalk.plugin.model.job_queue import JobQueue
from brickwalk.plugin.model.seed_sync import is_given
from brickwalk.plugin.model.state import Session, State


class Attached:
    def __init__(self, view: ImageView, session: Session, controller: Controller) -> None:
        self.view, self.session = view, session
        self.overlays = Overlays(view, session, JobQueue("frames", controller.report))
        self.navigator = Navigator(view, self.overlays.pyramid, session.seg, controller)
        sections = JobQueue("sections", controller.report)
        self.side_views = SideViews(view, session, self.overlays, self.navigator, sections)
        self.box: RegionBox | None = None  # while the user is to draw one

    def shows(self, state: State, display: Display) -> bool:
        return (
            self.session is state.session
            and self.overlays.shows(state, display)
            and self.navigator.settled
            and self.side_views.settled
        )

    def captions(self, state: State, display: Display) -> dict[str, str]:
        if self.view.viewer.dims.ndisplay == 3:
            return {}
        texts = dict(zip(SIDES, self.navigator.camera.letters(), strict=False))
        if display.mode == "probability":
            texts[LEGEND] = f"Probability of\n{state.style(display.last_object).name}"
        elif display.mode == "uncertainty":
            texts[LEGEND] = "Uncertainty"
        if self.session.source.is_sample and all(map(is_given, state.seeds)):
            texts[HINT] = SAMPLE_HINT
        return texts

    def close(self) -> None:
        if self.box is not None:
            self.box.close()
        self.overlays.close()
        self.navigator.close()
