"""The dock's panels, from top to bottom."""

from napari.utils.theme import get_theme
from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QScrollArea, QSizePolicy, QTabWidget, QVBoxLayout, QWidget

from brickwalk.plugin.layers.editor import Editor
from brickwalk.plugin.views.annotation_panel import AnnotationPanel
from brickwalk.plugin.views.files_panel import FilesPanel
from brickwalk.plugin.views.image_panel import ImagePanel
from brickwalk.plugin.views.labels_panel import LabelsPanel
from brickwalk.plugin.views.parts import GAP, Panel
from brickwalk.plugin.views.resume_panel import ResumePanel
from brickwalk.plugin.views.seed_layers_panel import SeedLayersPanel
from brickwalk.plugin.views.settings_panel import SettingsPanel
from brickwalk.plugin.views.slices_panel import SlicesPanel
from brickwalk.plugin.views.status_panel import StatusPanel
from brickwalk.plugin.views.tools_panel import ToolsPanel
from brickwalk.plugin.views.view_panel import ViewPanel

WIDTH = 370
SECTION_GAP = 6
SCROLL_BAR = 14
LEAST_TAB_HEIGHT = 122
STYLE = """
ResumePanel {{ border: 1px solid {current}; border-radius: 3px; }}
QTabWidget::pane {{ border: 0; }}
QTabBar::tab {{ padding: 3px 10px; }}
#progress {{ background: {current}; }}
"""


class Panels(Panel):
    """The labels and the tabs share the room that is left. Only a tiny screen has to scroll."""

    def __init__(self, editor: Editor) -> None:
        super().__init__(editor)
        self.image, self.resume = ImagePanel(editor), ResumePanel(editor)
        self.tools, self.labels = ToolsPanel(editor), LabelsPanel(editor)
        self.view, self.slices = ViewPanel(editor), SlicesPanel(editor)
        self.annotation, self.settings = AnnotationPanel(editor), SettingsPanel(editor)
        self.seed_layers = SeedLayersPanel(editor)
        self.status, self.files = StatusPanel(editor), FilesPanel(editor)
        self.tabs = QTabWidget()
        self.tabs.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.tabs.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Ignored)
        self.tabs.setMinimumHeight(LEAST_TAB_HEIGHT)
        for title, page in (
            ("Slices", self.slices),
            ("Annotate", self.annotation),
            ("Seed layers", self.seed_layers),
            ("Advanced", self.settings),
        ):
            page.column.setContentsMargins(0, GAP, 0, 0)
            page.column.addStretch(0)
            self.tabs.addTab(_scrolling(page), title)

        content = QWidget()
        column = QVBoxLayout(content)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(SECTION_GAP)
        work = (self.tools, self.labels, self.view, self.tabs)
        for widget in (self.image, self.resume, *work):
            column.addWidget(widget, int(widget in (self.labels, self.tabs)))
        for widget in work:
            self.watch(lambda: editor.state.session is not None, widget.setEnabled)
        self.scroller = _scrolling(content)
        self.column.setContentsMargins(6, 4, 6, 4)
        for part in (self.scroller, self.status, self.files):
            self.column.addWidget(part, int(part is self.scroller))

        def least_width() -> int:  # Until napari's style applies, buttons ask for too much.
            widths = (each.minimumSizeHint().width() for each in (content, self.settings))
            return max(widths) + SCROLL_BAR if self.isVisible() else 0

        self.watch(least_width, self.scroller.setMinimumWidth)
        self.watch(lambda: editor.viewer.theme, self._restyle)
        self.watch(lambda: editor.image.view and editor.image.view.ndim, self._offer_slices)
        self._parts = self.findChildren(Panel)
        self.refresh()

    def sizeHint(self) -> QSize:
        return QSize(WIDTH, super().sizeHint().height())

    def refresh(self) -> None:
        for part in self._parts:
            part.refresh()
        super().refresh()

    def _restyle(self, theme: str) -> None:
        self.setStyleSheet(STYLE.format(current=get_theme(theme).current.as_hex()))

    def _offer_slices(self, ndim: object) -> None:
        self.tabs.setTabVisible(0, ndim != 2)
        self.tabs.setCurrentIndex(int(ndim == 2))


def _scrolling(content: QWidget) -> QScrollArea:
    area = QScrollArea()
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    return area
