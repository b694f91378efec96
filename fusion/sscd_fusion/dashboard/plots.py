"""The statistic, the waterfall and the duty cycle, over one frequency axis."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from sscd_common.arrays import Floats
from sscd_common.plan import NS_PER_S, Plan
from sscd_fusion.centre.decision import BUSY, FREE, LOWEST_SNR_DB
from sscd_fusion.dashboard import axes, pictures, theme
from sscd_fusion.dashboard.view import View
from sscd_fusion.history.raster import CODE_SNR_DB, level_colours
from sscd_fusion.outputs import colours, wording

RAMP = pg.colormap.get("viridis").getLookupTable(nPts=256, alpha=False)
_AXIS_PIXELS = 80
_TICK_PIXELS = 80
_FIRST_RANGE_DB = -20.0, 10.0
_STALE_OPACITY = 0.35


class Plots(pg.GraphicsLayoutWidget):  # type: ignore[misc]
    """`subband` and `depth` are where the cursor is, the latter as a share of the waterfall."""

    pointed = QtCore.Signal()

    def __init__(self) -> None:
        super().__init__()
        self.setBackground(theme.BACKGROUND)
        self.setFocusPolicy(theme.Qt.FocusPolicy.NoFocus)
        self.ci.setContentsMargins(0, 6, 2, 0)
        self.ci.setSpacing(12)
        self._font = QtGui.QFont()
        self._font.setPixelSize(11)
        self.time_box = axes.TimeBox()
        self.statistic = self._add_plot("SNR, dB")
        self.waterfall = self._add_plot("", self.time_box)
        self.duty = self._add_plot("Duty")
        self._plots = self.statistic, self.waterfall, self.duty
        self.duty.showAxis("bottom")
        self.duty.setYRange(0, 1, padding=0)
        self.duty.getAxis("left").setTicks([[(0, "0"), (0.5, "50%"), (1, "100%")]])
        self._images = {plot: QtWidgets.QGraphicsPixmapItem(plot.vb) for plot in self._plots}
        self._outlines = {plot: _outline() for plot in self._plots}
        for plot in self._plots:
            self._images[plot].setZValue(-1)
            plot.addItem(self._outlines[plot], ignoreBounds=True)
            plot.vb.sigXRangeChanged.connect(self._share_range)
            plot.vb.sigResized.connect(self._reshape)
        self.scene().sigMouseMoved.connect(self._point)
        self.plan: Plan | None = None
        self.subband: int | None = None
        self.depth: float | None = None
        self.level_range_db = self._snr_range_db = _FIRST_RANGE_DB
        self.reshaped = True
        self._scale, self._unit = 1.0, "Hz"
        self._columns: colours.Columns

    def set_plan(self, plan: Plan) -> None:
        self.plan, self.subband, self._snr_range_db = plan, None, _FIRST_RANGE_DB
        self._scale, self._unit = wording.frequency_unit(max(-plan.low_hz[0], plan.high_hz[-1]))
        self.statistic.showAxis("top", bool(plan.names))
        low, high = plan.low_hz[0] / self._scale, plan.high_hz[-1] / self._scale
        for plot in self._plots:
            plot.setLimits(xMin=low, xMax=high, minXRange=plan.width_hz.min() / self._scale)
            self._outlines[plot].hide()
        self.show_band()
        self._reshape()

    def show_band(self) -> None:
        if self.plan:
            low, high = self.plan.low_hz[0] / self._scale, self.plan.high_hz[-1] / self._scale
            self.waterfall.setXRange(low, high, padding=0)

    def select(self, subband: int) -> None:
        assert self.plan is not None
        self.subband = min(max(subband, 0), len(self.plan) - 1)
        low, high = (hz / self._scale for hz in self.plan.subbands_hz[self.subband])
        # Clear of a narrow subband, which the lines would otherwise hide.
        left, right = self.waterfall.vb.viewRange()[0]
        margin = max(0, 3 * (right - left) / max(1, self.waterfall.vb.width()) - (high - low) / 2)
        for outline in self._outlines.values():
            outline.setRegion((low - margin, high + margin))
            outline.show()

    def set_stale(self, stale: bool) -> None:
        for image in self._images.values():
            image.setOpacity(_STALE_OPACITY if stale else 1)

    def rows(self) -> int:
        return self._pixels(self.waterfall.vb.height())

    def draw(self, view: View) -> None:
        if self.reshaped:
            self._lay_out(view.plan)
        self._draw_statistic(view)
        raster = view.raster
        cells, palette = raster.shades, colours.palette()
        if raster.levels is not None:
            peak_db = CODE_SNR_DB[raster.levels.max()] // 10 * 10 + 10
            self.level_range_db = self._snr_range_db[0], max(self._snr_range_db[1], peak_db)
            cells, palette = raster.levels, level_colours(RAMP, *self.level_range_db)
        span_ns = raster.stop_ns - raster.start_ns
        cells = colours.held(cells, levels=raster.levels is not None)
        image = pictures.waterfall(cells, self._columns, self.rows())
        self._show(
            self.waterfall, image, -span_ns / NS_PER_S, 0, pictures.waterfall_colours(palette)
        )
        ticks = axes.time_ticks(raster.stop_ns, span_ns, self.waterfall.vb.height())
        self.waterfall.getAxis("left").setTicks([ticks])

    def draw_duty(self, duty: Floats) -> None:
        kinds = np.select(
            [np.isnan(duty), duty >= 0.01], [pictures.UNSEEN, pictures.BUSY], pictures.FREE
        )
        pixels = self._pixels(self.duty.vb.height())
        image = pictures.bars(duty, kinds, self._columns, pixels, np.array([0.5, 1]))
        self._show(self.duty, image, 0, 1, pictures.BAR_COLOURS)

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        if event is not None:  # pyqtgraph also calls this while it is being built
            self.ci.layout.setRowFixedHeight(0, self.height() // 4)
            self.ci.layout.setRowFixedHeight(2, self.height() // 8 + 20)

    def leaveEvent(self, event: Any) -> None:
        super().leaveEvent(event)
        self.depth = None

    def _draw_statistic(self, view: View) -> None:
        held = view.held
        low_db, high_db = self._snr_range_db
        if not np.isnan(held.snr_db).all():
            # The scale only widens, so that it does not jump with every burst.
            low_db = max(min(low_db, np.nanmin(held.threshold_db) // 5 * 5 - 5), LOWEST_SNR_DB)
            top_db = np.nanmax([held.snr_db, held.threshold_db])
            high_db = max(high_db, min(top_db, 90) // 10 * 10 + 10)
            self._snr_range_db = low_db, high_db
        old = held.time_ns < view.top_ns - 1.5 * view.plan.slot_ns
        kinds = np.select(
            [held.state == BUSY, held.state == FREE],
            [pictures.BUSY - old, pictures.FREE - old],
            pictures.UNSEEN,
        )
        step_db = 10 if high_db - low_db <= 60 else 20
        grid_db = np.arange(-(-low_db // step_db) * step_db, high_db + 1, step_db)
        heights, grid, marks = (
            (db - low_db) / (high_db - low_db) for db in (held.snr_db, grid_db, held.threshold_db)
        )
        pixels = self._pixels(self.statistic.vb.height())
        image = pictures.bars(heights, kinds, self._columns, pixels, grid, marks)
        if self.statistic.vb.viewRange()[1] != [low_db, high_db]:
            self.statistic.getAxis("left").setTicks([[(db, f"{db + 0:g}") for db in grid_db]])
        self._show(self.statistic, image, low_db, high_db, pictures.BAR_COLOURS)

    def _show(
        self, plot: Any, image: pictures.Image, bottom: float, top: float, palette: pictures.Image
    ) -> None:
        """The image has the plot's own pixels, and unscaled it is drawn several times faster."""
        if plot.vb.viewRange()[1] != [bottom, top]:
            plot.setYRange(bottom, top, padding=0)
        self._images[plot].setPixmap(theme.pixmap(image[::-1], palette, self.devicePixelRatioF()))

    def _lay_out(self, plan: Plan) -> None:
        self.reshaped = False
        low_hz, high_hz = (edge * self._scale for edge in self.waterfall.vb.viewRange()[0])
        width = self.waterfall.vb.width()
        self._columns = colours.Columns(plan, low_hz, high_hz, self._pixels(width))
        ticks = [
            (hz / self._scale, f"{hz / self._scale:.12g} {self._unit}")
            for hz in wording.frequency_ticks(low_hz, high_hz, max(2, width / _TICK_PIXELS))
        ]
        self.duty.getAxis("bottom").setTicks([ticks])
        if self.subband is not None:
            self.select(self.subband)
        if plan.names:
            ticks = axes.name_ticks(plan, self._scale, low_hz, high_hz, width, self._font)
            self.statistic.getAxis("top").setTicks([ticks])

    def _pixels(self, length: float) -> int:
        return max(8, int(length * self.devicePixelRatioF()))

    def _add_plot(self, title: str, box: Any = None) -> Any:
        row = len(self.ci.rows)
        plot = self.addPlot(row, 0, viewBox=box, enableMenu=False)
        plot.hideButtons()
        plot.hideAxis("bottom")
        plot.disableAutoRange()
        plot.setMouseEnabled(x=True, y=False)
        for side in ("left", "top", "bottom"):
            axis = plot.getAxis(side)
            axis.setPen(theme.LINE)
            axis.setTextPen(theme.DIM)
            axis.setTickFont(self._font)
            axis.setStyle(tickLength=4, maxTickLevel=1, maxTextLevel=0)
            axis.enableAutoSIPrefix(False)
            axis.setTicks([[]])
        plot.getAxis("left").setWidth(_AXIS_PIXELS)
        plot.getAxis("left").setLabel(title or None)
        return plot

    def _share_range(self, source: Any, span: tuple[float, float]) -> None:
        for plot in self._plots:
            if plot.vb is not source and not np.allclose(plot.vb.viewRange()[0], span, 1e-13, 0):
                plot.setXRange(*span, padding=0)
        self._reshape()

    def _reshape(self) -> None:
        self.reshaped = True

    def _point(self, position: Any) -> None:
        self.depth = None
        for plot in self._plots:
            area = plot.vb.sceneBoundingRect()
            if self.plan and area.contains(position):
                hz = plot.vb.mapSceneToView(position).x() * self._scale
                outside_hz = np.maximum(self.plan.low_hz - hz, hz - self.plan.high_hz)
                self.select(int(outside_hz.argmin()))
                if plot is self.waterfall:
                    self.depth = (position.y() - area.top()) / area.height()
                self.pointed.emit()


def _outline() -> Any:
    outline = pg.LinearRegionItem(movable=False, brush=pg.mkBrush(None), pen=(255, 255, 255, 110))
    outline.hide()
    return outline
