"""All that shows one open project in the viewer, for as long as it is open."""

from brickwalk.plugin.layers.image_view import ImageView
from brickwalk.plugin.layers.navigator import Navigator
from brickwalk.plugin.layers.overlays import Display, Overlays
from brickwalk.plugin.layers.region_box import RegionBox
from brickwalk.plugin.layers.side_views import SideViews
from brickwalk.plugin.model.controller import Controller
from brickwalk.plugin.model.job_queue import JobQueue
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

    def close(self) -> None:
        if self.box is not None:
            self.box.close()
        self.overlays.close()
        self.navigator.close()
