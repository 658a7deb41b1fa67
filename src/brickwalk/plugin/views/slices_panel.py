"""The two planes that the canvas does not show, and the slices that hold seeds."""

from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QImage, QPainter
from qtpy.QtWidgets import QSizePolicy

from brickwalk.plugin.layers.editor import Editor
from brickwalk.plugin.layers.navigator import Navigator
from brickwalk.plugin.model.anatomy import OPPOSITE, PLANES
from brickwalk.plugin.views.parts import Panel

CROSSHAIR = QColor(255, 255, 120, 150)
CROSSHAIR_GAP = 6  # pixels, so that the voxel itself can be seen


class SlicesPanel(Panel):
    def __init__(self, editor: Editor) -> None:
        super().__init__(editor)
        self.side_views = [SideView(editor, index) for index in range(2)]
        self.column.setStretchFactor(self.add_row(*self.side_views), 1)
        self.previous = self.action_button("◀", "previous seeds", "Previous slice with seeds")
        self.next = self.action_button("▶", "next seeds", "Next slice with seeds")
        self.marks = SliceMarks(editor)
        self.add_row(self.previous, self.marks, self.next, stretch=self.marks)
        self.watch(self.isVisible, lambda seen: setattr(editor, "side_views_in_sight", seen))


class Drawing(Panel):
    """Painted again when its `facts` change. A press or a drag goes to `point_at`."""

    def __init__(self, editor: Editor, tip: str) -> None:
        super().__init__(editor)
        self.setToolTip(tip)
        self.watch(self.facts, lambda _: self.update())

    def facts(self) -> Any:
        raise NotImplementedError

    def point_at(self, navigator: Navigator, point: QPointF) -> None:
        raise NotImplementedError

    def mousePressEvent(self, event: Any) -> None:
        self.editor.navigate(self.point_at, event.position())

    mouseMoveEvent = mousePressEvent


class SideView(Drawing):
    def __init__(self, editor: Editor, index: int) -> None:
        super().__init__(editor, "The plane through the cursor. Click to go there.")
        self.setMinimumHeight(60)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self._index = index

    def facts(self) -> Any:
        side_views = self.editor.attached and self.editor.attached.side_views
        if not side_views or not side_views.sections:
            return None
        return *side_views.sections[self._index], side_views.cursor.tolist()

    def picture_rect(self) -> QRectF:
        height, width = self.facts()[1].size
        zoom = min(self.height() / height, self.width() / width)
        rect = QRectF(0, 0, width * zoom, height * zoom)
        rect.moveCenter(QRectF(self.rect()).center())
        return rect

    def point_at(self, navigator: Navigator, point: QPointF) -> None:
        if facts := self.facts():
            rect = self.picture_rect()
            shares = (point.y() - rect.y()) / rect.height(), (point.x() - rect.x()) / rect.width()
            navigator.reveal(facts[1].moved(np.array(facts[2]), shares))

    def paintEvent(self, event: Any) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), Qt.GlobalColor.black)
            if not (facts := self.facts()):
                return
            (layout, section, cursor), rect = facts, self.picture_rect()
            rows, columns, _ = section.rgb.shape
            pixels = section.rgb.tobytes()
            image = QImage(pixels, columns, rows, 3 * columns, QImage.Format.Format_RGB888)
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform, columns > rect.width())
            painter.drawImage(rect, image)
            down, right = section.shares(np.array(cursor))
            x, y = rect.x() + right * rect.width(), rect.y() + down * rect.height()
            painter.setPen(CROSSHAIR)
            for dx, dy in ((1, 0), (-1, 0), (0, 1), (0, -1)):
                way = QPointF(dx, dy)
                painter.drawLine(QPointF(x, y) + way * CROSSHAIR_GAP, QPointF(x, y) + way * 999)
            painter.setPen(Qt.GlobalColor.white)
            inner, flags = self.rect().adjusted(3, 1, -3, -1), Qt.AlignmentFlag
            painter.drawText(inner, flags.AlignLeft | flags.AlignTop, layout.name)
            if directions := PLANES.get(layout.name):
                right_side = directions[2]
                painter.drawText(inner, flags.AlignLeft | flags.AlignVCenter, OPPOSITE[right_side])
                painter.drawText(inner, flags.AlignRight | flags.AlignVCenter, right_side)


class SliceMarks(Drawing):
    """All slices from left to right, with a line in its label's colour for each that has seeds."""

    SNAP = 5  # pixels

    def __init__(self, editor: Editor) -> None:
        super().__init__(editor, "The slices that have seeds. Click to go there.")
        self.setFixedHeight(18)

    def facts(self) -> Any:
        if (attached := self.editor.attached) is None or attached.view.ndim == 2:
            return None
        navigator, style = attached.navigator, self.editor.state.style
        axis, voxel, _ = navigator.viewpoint
        colors = {index: style(label).color for index, (label, _) in navigator.slices.items()}
        return colors, round(voxel[axis]), int(attached.view.shape[axis])

    def point_at(self, navigator: Navigator, point: QPointF) -> None:
        slices, step = navigator.slices, self.width() / self.facts()[2]
        index = point.x() / step - 0.5
        nearest = min(slices, key=lambda seeded: abs(seeded - index), default=None)
        if nearest is not None and abs(nearest - index) * step <= self.SNAP:
            navigator.reveal(slices[nearest][1])
        else:
            voxel = navigator.cursor()
            voxel[navigator.camera.axis] = index
            navigator.reveal(voxel)

    def paintEvent(self, event: Any) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect().adjusted(0, 3, 0, -3), QColor(128, 128, 128, 60))
            if facts := self.facts():
                colors, here, count = facts
                step = self.width() / count
                bar = max(step, 2)
                frame = QRectF((here + 0.5) * step - bar / 2 - 1, 0, bar + 2, self.height())
                painter.fillRect(frame, self.palette().windowText())
                for index, color in colors.items():
                    line = QRectF((index + 0.5) * step - bar / 2, 3, bar, self.height() - 6)
                    painter.fillRect(line, QColor(color))
