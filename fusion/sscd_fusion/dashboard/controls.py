"""The rows under the plots: what the colours mean, and the way through time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyqtgraph.Qt import QtGui, QtWidgets

from sscd_common.plan import NS_PER_S
from sscd_common.units import format_seconds
from sscd_fusion.dashboard import pictures, theme
from sscd_fusion.dashboard.plots import RAMP
from sscd_fusion.dashboard.view import View
from sscd_fusion.outputs import colours, wording

_SLIDER_STEPS = 100_000
_SWATCH_PIXELS = 12


class Legend(QtWidgets.QWidget):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__()
        palette = colours.palette()
        entries = {
            shade: [
                _swatch(np.tile(palette[shade], (_SWATCH_PIXELS, 1))),
                theme.label(words, "dim"),
            ]
            for shade, words in colours.LEGEND.items()
        }
        unknown = entries.pop(colours.NEVER_SEEN)
        self._states = [widget for entry in entries.values() for widget in entry]
        self._low, self._high = theme.label(role="dim"), theme.label(role="dim")
        self._levels = [self._low, _swatch(RAMP[::2]), self._high]
        line = _swatch(np.tile(pictures.BAR_COLOURS[pictures.MARK], (16, 1)), height=2)
        self.hint = theme.label(role="dim", squeeze=True)
        self.hint.setAlignment(theme.Qt.AlignmentFlag.AlignRight)
        threshold = line, theme.label("threshold", "dim")
        layout = theme.row(*self._states, *self._levels, *unknown, *threshold, self.hint, 1)
        layout.setContentsMargins(0, 0, 0, 0)
        self.setLayout(layout)
        self.describe(None)

    def describe(self, snr_range_db: tuple[float, float] | None) -> None:
        """Show the scale of a waterfall of levels, or else the colours of decisions."""
        for widget in self._states:
            widget.setVisible(snr_range_db is None)
        for widget in self._levels:
            widget.setVisible(snr_range_db is not None)
        if snr_range_db:
            self._low.setText(f"Peak SNR  {snr_range_db[0]:+g}")
            self._high.setText(f"{snr_range_db[1]:+g} dB")


class Transport(QtWidgets.QWidget):  # type: ignore[misc]
    """Pause, scroll and zoom, by button and by key. `act` applies a change to the view."""

    def __init__(
        self, act: Callable[[Callable[[View], None]], None], show_band: Callable[[], None]
    ) -> None:
        super().__init__()
        self._act = act
        self.pause = self._button("Pause", "Pause, or return to the newest", "Space", _toggle)
        self.pause.setFixedWidth(72)
        self.slider = QtWidgets.QSlider(theme.Qt.Orientation.Horizontal)
        self.slider.setRange(0, _SLIDER_STEPS)
        self.slider.setFocusPolicy(theme.Qt.FocusPolicy.NoFocus)
        self.slider.setToolTip("Scroll back (Page Down, Page Up)")
        self.slider.actionTriggered.connect(lambda _: act(self._slide))
        self._start, self._stop = theme.label(role="dim"), theme.label(role="dim")
        self.span = theme.label()
        self.span.setFixedWidth(58)
        self.span.setAlignment(theme.Qt.AlignmentFlag.AlignCenter)
        self.shorter = self._button("+", "Zoom in on time", "+", lambda view: view.zoom(-1))
        self.longer = self._button("\N{MINUS SIGN}", "Zoom out", "-", lambda view: view.zoom(1))
        self.whole = self._button("All time", "Show all that is kept", "A", View.show_all)
        self.band = self._button("Whole band", "Undo the zoom", "B", lambda _: show_band())
        shortcut(self, "=", self.shorter.click)
        shortcut(self, "PgDown", lambda: act(lambda view: view.scroll_by(-0.5)))
        shortcut(self, "PgUp", lambda: act(lambda view: view.scroll_by(0.5)))
        zoom = self.longer, self.span, self.shorter, self.whole, self.band
        layout = theme.row(self.pause, self._start, self.slider, 1, self._stop, *zoom, spacing=6)
        layout.setContentsMargins(0, 0, 0, 0)
        self.setLayout(layout)

    def follow(self, view: View, live: bool) -> None:
        following = view.paused_ns is None
        self.pause.setText("Pause" if following else "Go live" if live else "To end")
        self.span.setText(format_seconds(view.span_ns / NS_PER_S))
        length_ns = view.stop_ns - view.start_ns
        dated = length_ns >= 12 * 3600 * NS_PER_S
        decimals = wording.time_decimals(length_ns / NS_PER_S / 10)
        for label, time_ns in ((self._start, view.start_ns), (self._stop, view.stop_ns)):
            text = wording.time_text(time_ns, date=dated, decimals=decimals)
            label.setText(text[5:16] if dated else text)
        self.slider.setPageStep(round(_SLIDER_STEPS * min(1, view.span_ns / length_ns)) or 1)
        self.slider.setSingleStep(self.slider.pageStep() // 30 or 1)
        if not self.slider.isSliderDown():
            self.slider.setValue(_SLIDER_STEPS * (view.top_ns - view.start_ns) // length_ns)

    def _slide(self, view: View) -> None:
        length_ns = view.stop_ns - view.start_ns
        view.scroll_to(view.start_ns + length_ns * self.slider.sliderPosition() // _SLIDER_STEPS)

    def _button(self, text: str, tip: str, key: str, change: Callable[[View], None]) -> Any:
        button = QtWidgets.QPushButton(text)
        button.setToolTip(f"{tip} ({key})")
        button.setFocusPolicy(theme.Qt.FocusPolicy.NoFocus)
        button.clicked.connect(lambda: self._act(change))
        shortcut(self, key, button.click)
        return button


def shortcut(parent: Any, key: str, action: Callable[[], None]) -> None:
    kind = getattr(QtGui, "QShortcut", None) or QtWidgets.QShortcut  # it moved in Qt 6
    kind(QtGui.QKeySequence(key), parent).activated.connect(action)


def _toggle(view: View) -> None:
    view.paused_ns = view.top_ns if view.paused_ns is None else None


def _swatch(colours: pictures.Image, height: int = _SWATCH_PIXELS) -> Any:
    widget = theme.label()
    indices = np.tile(np.arange(len(colours), dtype=np.uint8), (height, 1))
    widget.setPixmap(theme.pixmap(indices, colours))
    return widget
