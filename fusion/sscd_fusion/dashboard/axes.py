"""Axes of clock time and of channel names, and the waterfall's answers to the mouse."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui

from sscd_common.cli.command import printable
from sscd_common.plan import NS_PER_S, Plan
from sscd_fusion.dashboard.theme import Qt
from sscd_fusion.outputs import wording

_TICK_PIXELS = 45
_LONGEST_NAME = 16
_WHEEL_NOTCH = 120
_DAY_S = 86_400
_STEPS_S = (
    *(step * 10.0**power for power in (-3, -2, -1, 0) for step in (1, 2, 5)),
    *(10, 15, 30, 60, 120, 300, 600, 900, 1800),
    *(3600 * hours for hours in (1, 2, 3, 6, 12)),
    *(_DAY_S * days for days in (1, 2, 7, 30, 365)),
)


def time_ticks(top_ns: int, span_ns: int, pixels: float) -> list[tuple[float, str]]:
    """Round times of day, placed in seconds from the top."""
    least_s = span_ns / NS_PER_S * _TICK_PIXELS / max(pixels, 1)
    step_s = min((step for step in _STEPS_S if step >= least_s), default=least_s)
    step_ns = round(step_s * NS_PER_S)
    ticks = []
    for time_ns in range(top_ns - top_ns % step_ns, top_ns - span_ns, -step_ns):
        text = wording.time_text(time_ns, date=False, decimals=wording.time_decimals(step_s))
        if step_s >= 60:
            midnight = time_ns % (_DAY_S * NS_PER_S) == 0
            text = wording.time_text(time_ns)[:10] if midnight else text[:5]
        ticks.append(((time_ns - top_ns) / NS_PER_S, text))
    return ticks


def name_ticks(
    plan: Plan, scale: float, low_hz: float, high_hz: float, pixels: float, font: Any
) -> list[tuple[float, str]]:
    """As many channel names as fit without touching."""
    metrics = QtGui.QFontMetrics(font)
    middles_hz = (plan.low_hz + plan.high_hz) / 2
    ticks, free_from = [], 0.0
    for index in range(*np.searchsorted(middles_hz, (low_hz, high_hz))):
        place = (middles_hz[index] - low_hz) / (high_hz - low_hz) * pixels
        if place <= free_from:
            continue
        name = printable(plan.names[index])
        if len(name) > _LONGEST_NAME:
            name = name[: _LONGEST_NAME - 1] + "…"
        half = metrics.horizontalAdvance(name) / 2
        if free_from <= place - half and place + half <= pixels:
            ticks.append((middles_hz[index] / scale, name))
            free_from = place + half + 8
    return ticks


class TimeBox(pg.ViewBox):  # type: ignore[misc]
    """Frequency pans and zooms as usual. Time is the view's to move, so it is only asked for."""

    zoomed = QtCore.Signal(int, float)
    dragged = QtCore.Signal(float)

    def __init__(self) -> None:
        super().__init__(enableMenu=False)
        self._turned = 0
        self._in_time = False

    def wheelEvent(self, event: Any, axis: int | None = None) -> None:
        keys = Qt.KeyboardModifier.ControlModifier | Qt.KeyboardModifier.ShiftModifier
        if axis != 1 and not event.modifiers() & keys:
            super().wheelEvent(event, axis)
            return
        event.accept()
        self._turned += event.delta()  # a touchpad sends a notch in many small parts
        if abs(self._turned) >= _WHEEL_NOTCH:
            down = self.mapFromScene(event.scenePos()).y() / self.height()
            self.zoomed.emit(-1 if self._turned > 0 else 1, down)
            self._turned = 0

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        """A drag that is mostly sideways must not pause the view by accident."""
        if event.isStart():
            moved = event.scenePos() - event.buttonDownScenePos()
            self._in_time = axis == 1 or (axis is None and abs(moved.y()) > abs(moved.x()))
        if self._in_time:
            event.accept()
            self.dragged.emit((event.scenePos() - event.lastScenePos()).y() / self.height())
        else:
            super().mouseDragEvent(event, axis)
