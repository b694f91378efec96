"""The dashboard's window: it polls the feed from a timer, and redraws only what has changed."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from pyqtgraph.Qt import QtCore, QtWidgets

from sscd_common.cli.command import printable
from sscd_common.errors import SscdError
from sscd_common.plan import NS_PER_S
from sscd_common.units import format_seconds
from sscd_fusion.centre.decision import BUSY, UNKNOWN, Decision
from sscd_fusion.dashboard import panels, reasons, theme
from sscd_fusion.dashboard.controls import Legend, Transport, shortcut
from sscd_fusion.dashboard.feed import HistoryFeed, LiveFeed
from sscd_fusion.dashboard.plots import Plots
from sscd_fusion.dashboard.view import View, followed
from sscd_fusion.history.reader import StoredRun, periods
from sscd_fusion.outputs import wording

_FRAME_MS = 50
_SLOWEST_FRAME_MS = 250
_CORE_SHARE = 0.3
_CARDS_S = 0.25  # figures that change faster cannot be read
_SIDE_PIXELS = 336, 420
_BADGES = {
    "LIVE": ("white", "#1f5fb0"),
    "PAUSED": (theme.BACKGROUND, theme.AMBER),
    "NOT LIVE": (theme.BACKGROUND, theme.TEXT),
    "HISTORY": (theme.TEXT, theme.LINE),
}


class Window(QtWidgets.QWidget):  # type: ignore[misc]
    def __init__(self, feed: LiveFeed | HistoryFeed) -> None:
        super().__init__()
        self.feed = feed
        self.view: View | None = None
        self._live = isinstance(feed, LiveFeed)
        self._cards_due_s = 0.0
        self._frame_s = 0.0
        self._duty_due = False
        self._failure: str | None = None
        self._periods: list[list[StoredRun]] = []
        self.setWindowTitle(f"sscd: {printable(feed.name)}")
        self.setStyleSheet(theme.STYLE)
        self.badge, self.clock = theme.label(), theme.label(role="large")
        self.summary = theme.label(role="dim", squeeze=True)
        self.banner = theme.label(role="banner", wrap=True, squeeze=True)
        self.period_box, self.layer_box = _choice(self._choose_period), _choice(self._choose_layer)
        self.layer_box.addItems(["Decisions", "Level, fused"])
        self._layers: list[tuple[bool, str | None]] = [(False, None), (True, None)]
        self.plots, self.legend = Plots(), Legend()
        self.transport = Transport(self._act, self.plots.show_band)
        self.why, self.nodes = panels.WhyCard(), panels.NodesCard()
        self.design, self.free = panels.DesignCard(), panels.FreeCard()
        self.notices = panels.NoticesCard()
        self._cards = self.why, self.nodes, self.design, self.free, self.notices
        self._arrange()
        self.plots.pointed.connect(self._hurry)
        box = self.plots.time_box
        box.zoomed.connect(lambda steps, about: self._act(lambda view: view.zoom(steps, about)))
        box.dragged.connect(lambda spans: self._act(lambda view: view.scroll_by(spans)))
        shortcut(self, "Left", lambda: self._step_subband(-1))
        shortcut(self, "Right", lambda: self._step_subband(1))
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(_FRAME_MS)
        self._show_state(None)
        self._cpu_s = time.thread_time()

    def refresh(self) -> None:
        self._pace()
        try:
            self.feed.poll()
            self._look_at(followed(self.view, self.feed))
            if view := self.view:
                view.most_rows = self.plots.rows()
                if view.update() or self.plots.reshaped:
                    self._duty_due = True
                    self.plots.draw(view)
            if time.monotonic() >= self._cards_due_s:
                self._cards_due_s = time.monotonic() + _CARDS_S
                self._show_cards()
                # Or a label that has grown is painted once at its old width.
                QtCore.QCoreApplication.sendPostedEvents(None, QtCore.QEvent.Type.LayoutRequest)
        except SscdError as error:
            self._failure = str(error)
            self._show_state(None)

    def _pace(self) -> None:
        """Where frames are dear, draw fewer. Every slot is still shown."""
        used_s, self._cpu_s = time.thread_time() - self._cpu_s, time.thread_time()
        interval_ms = _FRAME_MS
        if self.view is None or self.view.loaded == 1:
            self._frame_s += 0.1 * (used_s - self._frame_s)
            interval_ms = round(1000 * self._frame_s / _CORE_SHARE)
        self._timer.setInterval(min(max(interval_ms, _FRAME_MS), _SLOWEST_FRAME_MS))

    def resizeEvent(self, event: Any) -> None:
        width = min(max(self.width() // 4, _SIDE_PIXELS[0]), _SIDE_PIXELS[1])
        for card in self._cards:
            card.setFixedWidth(width)
        self.nodes.table.setColumnWidth(0, 92 + (width - _SIDE_PIXELS[0]) // 2)

    def closeEvent(self, event: Any) -> None:
        self._timer.stop()
        super().closeEvent(event)

    def _arrange(self) -> None:
        left, side = QtWidgets.QVBoxLayout(), QtWidgets.QVBoxLayout()
        # The notice lies over the plots, so that its coming and going moves nothing.
        over = QtWidgets.QGridLayout(self.plots)
        over.addWidget(self.banner, 1, 1)
        for place, (down, across) in enumerate(((3, 1), (0, 5), (2, 1))):
            over.setRowStretch(place, down)
            over.setColumnStretch(place, across)
        self.banner.setAlignment(theme.Qt.AlignmentFlag.AlignCenter)
        self.banner.setAttribute(theme.Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        left.addWidget(self.plots, 1)
        left.addWidget(self.legend)
        left.addWidget(self.transport)
        for card in self._cards:
            side.addWidget(card, int(card is self.notices))
        side.setSpacing(6)
        body = QtWidgets.QHBoxLayout()
        body.addLayout(left, 1)
        body.addLayout(side)
        waterfall = theme.label("Waterfall", "dim"), self.layer_box
        page = QtWidgets.QVBoxLayout(self)
        page.setContentsMargins(10, 8, 10, 8)
        page.setSpacing(8)
        page.addLayout(
            theme.row(self.badge, self.clock, self.summary, 1, self.period_box, *waterfall)
        )
        page.addLayout(body, 1)

    def _look_at(self, view: View | None) -> None:
        if view is not None and view is not self.view:
            view.layer = self._layers[self.layer_box.currentIndex()]
            if view.plan != self.plots.plan:
                self.plots.set_plan(view.plan)
            elif self.view is not None and self._live:
                view.span_ns = self.view.span_ns
            self._hurry()
        self.view = view

    def _show_cards(self) -> None:
        view = self.view
        decision = view.current() if view else None
        stale = self._show_state(decision)
        self.nodes.list(decision, stale)
        self.design.state(None if stale else decision)
        self.notices.list(decision)
        self._show_free(decision, stale)
        if view is None:
            return
        if self._duty_due:
            self._duty_due = False
            self.plots.draw_duty(view.raster.duty())
        self._show_why(view, stale)
        self._offer_choices(view, decision)
        self.transport.follow(view, self._live)
        self.legend.describe(self.plots.level_range_db if view.layer[0] else None)
        self.legend.hint.setText(f"Loading, {view.loaded:.0%}" if view.loaded < 1 else "")

    def _show_state(self, decision: Decision | None) -> bool:
        """Say whether this is live, and return whether it should be but is not."""
        view, trouble = self.view, self._failure or self.feed.trouble
        paused = view is not None and view.paused_ns is not None
        stale = self._live and trouble is not None and not paused
        badge = "PAUSED" if paused else "NOT LIVE" if stale else "LIVE"
        badge = badge if self._live else "HISTORY"
        theme.chip(self.badge, badge, *_BADGES[badge])
        if self._live and decision and not paused:
            trouble = trouble or wording.no_nodes_text(decision)
        self.banner.setText(printable(trouble or "").replace(". ", ".\n"))
        self.banner.setVisible(bool(trouble))
        self.plots.set_stale(stale)
        self.period_box.setVisible(len(self._periods) > 1)
        self.transport.setEnabled(view is not None)
        if view:
            decimals = wording.time_decimals(view.plan.slot_s) if badge != "LIVE" else 0
            self.clock.setText(f"{wording.time_text(view.top_ns, decimals=decimals)} UTC")
            self.summary.setText(f"{wording.plan_text(view.plan)}  |  {printable(self.feed.name)}")
        return stale

    def _show_free(self, decision: Decision | None, stale: bool) -> None:
        view = self.view
        when = "NOW" if self._live and not (view and view.paused_ns) else "AT THIS TIME"
        if view is None or decision is None or stale or wording.no_nodes_text(decision):
            self.free.list(when, [("Not known.", "")])
            return
        self.free.list(when, reasons.free_lines(decision, view.held))

    def _show_why(self, view: View, stale: bool) -> None:
        held, subband, depth = view.held, self.plots.subband, self.plots.depth
        if subband is None:  # until the user points at one, the strongest
            subband = int(np.nan_to_num(held.snr_db, nan=-np.inf).argmax())
            if held.state[subband] == BUSY:
                self.plots.select(subband)
        decision = None
        if depth is not None:
            span_ns = view.raster.stop_ns - view.raster.start_ns
            decision = view.decision_drawn(subband, view.raster.stop_ns - round(depth * span_ns))
        old = stale
        if decision is None:
            decision = view.current(per_node=True)
            missed = decision and decision.state[subband] == UNKNOWN != held.state[subband]
            if decision and missed and not wording.no_nodes_text(decision):  # as in a sweep
                decision, old = view.decision_at(int(held.time_ns[subband])), True
        when = ""
        if decision:
            decimals = wording.time_decimals(view.plan.slot_s)
            when = f"at {wording.time_text(decision.time_ns, date=False, decimals=decimals)}"
            age_ns = view.top_ns - view.plan.slot_ns - decision.time_ns
            if stale:
                when += ", not live"
            elif age_ns > view.plan.slot_ns / 2:
                following = self._live and view.paused_ns is None
                old, ago = old or following, "ago" if following else "earlier"
                when += f", {format_seconds(age_ns / NS_PER_S)} {ago}"
        self.why.title.setText(wording.run_text(view.plan, range(subband, subband + 1)))
        self.why.explain(decision, subband, when, old)

    def _offer_choices(self, view: View, decision: Decision | None) -> None:
        for name in sorted(decision.nodes if decision else ()):
            if (True, name) not in self._layers:
                self._layers.append((True, name))
                self.layer_box.addItem(f"Level, {printable(name)}")
        groups = periods(self.feed.runs)
        if [group[0].id for group in groups] != [group[0].id for group in self._periods]:
            self.period_box.clear()
            for group in groups:
                self.period_box.addItem(f"From {wording.time_text(group[0].start_ns)}")
        self._periods = groups
        if view.period in groups and not self.period_box.view().isVisible():
            self.period_box.setCurrentIndex(groups.index(view.period))

    def _choose_layer(self, index: int) -> None:
        self._act(lambda view: setattr(view, "layer", self._layers[index]))

    def _choose_period(self, index: int) -> None:
        view = View(self.feed, self._periods[index])
        if index < len(self._periods) - 1:
            view.scroll_to(view.stop_ns)
        self._look_at(view)

    def _step_subband(self, step: int) -> None:
        if self.view:
            self.plots.select((self.plots.subband or 0) + step)
            self._hurry()

    def _act(self, change: Callable[[View], None]) -> None:
        if self.view:
            change(self.view)
            self._failure = None
            self._hurry()

    def _hurry(self) -> None:
        self._cards_due_s = 0.0


def _choice(chosen: Callable[[int], None]) -> Any:
    box = QtWidgets.QComboBox()
    box.setFocusPolicy(theme.Qt.FocusPolicy.NoFocus)
    box.setSizeAdjustPolicy(box.SizeAdjustPolicy.AdjustToContents)
    box.setMaximumWidth(230)
    box.activated.connect(chosen)
    return box
