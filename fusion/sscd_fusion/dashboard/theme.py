"""The window's colours and type, and widgets in which users' text stays text."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from sscd_fusion.outputs import colours

Qt = QtCore.Qt

BACKGROUND = "#{:02x}{:02x}{:02x}".format(*colours.BACKGROUND_RGB)
AMBER = "#{:02x}{:02x}{:02x}".format(*colours.BUSY_RGB)
PANEL = "#161c25"
LINE = "#2c3542"
TEXT = "#e3e8ef"
DIM = "#95a1b2"
BLUE = "#63a8ff"

STYLE = f"""
QWidget {{ background: {BACKGROUND}; color: {TEXT}; font-size: 12px; }}
QLabel {{ background: transparent; }}
QLabel[role=dim] {{ color: {DIM}; }}
QLabel[role=heading] {{ color: {DIM}; font-size: 10px; font-weight: bold; }}
QLabel[role=large] {{ font-size: 15px; font-weight: bold; }}
QLabel[role=strong] {{ font-weight: bold; }}
QLabel[role=banner] {{
    background: {TEXT}; color: {BACKGROUND}; font-size: 14px; font-weight: bold;
    padding: 12px 16px; border-radius: 4px; }}
QFrame[role=card] {{ background: {PANEL}; border-radius: 5px; }}
QLabel:disabled, QTableWidget:disabled {{ color: #687384; }}
QPushButton, QComboBox {{
    background: {PANEL}; border: 1px solid {LINE}; border-radius: 4px; padding: 4px 10px; }}
QPushButton:hover, QComboBox:hover {{ border-color: {BLUE}; }}
QPushButton:disabled {{ color: #687384; }}
QComboBox {{ combobox-popup: 0; }}
QComboBox QAbstractItemView {{ background: {PANEL}; selection-background-color: #1f5fb0; }}
QTableWidget {{ background: transparent; border: none; }}
QHeaderView {{ background: transparent; }}
QHeaderView::section {{
    background: transparent; color: {DIM}; border: none; border-bottom: 1px solid {LINE};
    padding: 0 3px 1px; font-size: 11px; }}
QProgressBar {{ background: {LINE}; border: none; border-radius: 2px; max-height: 5px; }}
QProgressBar::chunk {{ background: {BLUE}; border-radius: 2px; }}
QProgressBar::chunk:disabled {{ background: #687384; }}
QSlider::groove:horizontal {{ background: {LINE}; height: 4px; border-radius: 2px; }}
QSlider::handle:horizontal {{
    background: {BLUE}; width: 12px; margin: -5px 0; border-radius: 6px; }}
QScrollBar:vertical {{ background: {PANEL}; width: 8px; }}
QScrollBar::handle:vertical {{ background: #4a5566; border-radius: 4px; min-height: 18px; }}
QScrollBar::add-line, QScrollBar::sub-line {{ height: 0; }}
QScrollBar::add-page, QScrollBar::sub-page {{ background: none; }}
QToolTip {{ background: {PANEL}; color: {TEXT}; border: 1px solid {LINE}; }}
"""


def label(text: str = "", role: str = "", *, wrap: bool = False, squeeze: bool = False) -> Any:
    """Qt would take `<b>roof</b>` for markup. A squeezed label never widens the window."""
    widget = QtWidgets.QLabel()
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setProperty("role", role)
    widget.setText(text)
    widget.setWordWrap(wrap)
    if wrap:
        widget.setAlignment(Qt.AlignmentFlag.AlignTop)
    if squeeze:
        policy = QtWidgets.QSizePolicy.Policy
        widget.setSizePolicy(policy.Ignored, policy.Preferred)
    return widget


def chip(widget: Any, text: str, ink: str, paper: str) -> None:
    """Make a label a coloured badge."""
    style = (
        f"color: {ink}; background: {paper}; font-weight: bold; padding: 3px 8px; "
        "border-radius: 4px;"
    )
    widget.setText(text)
    if widget.styleSheet() != style:
        widget.setStyleSheet(style)


def pixmap(image: NDArray[np.uint8], colours: NDArray[np.uint8], density: float = 1.0) -> Any:
    """From rows of indices into `colours`, the top row first."""
    height, width = image.shape
    pixels = image.tobytes()
    indexed = QtGui.QImage(pixels, width, height, width, QtGui.QImage.Format.Format_Indexed8)
    indexed.setColorTable((colours @ np.array([1 << 16, 1 << 8, 1]) | 0xFF << 24).tolist())
    result = QtGui.QPixmap.fromImage(indexed)
    result.setDevicePixelRatio(density)
    return result


def row(*items: Any, spacing: int = 8) -> Any:
    """Widgets side by side. A number is a stretch for the widget before it."""
    layout = QtWidgets.QHBoxLayout()
    layout.setSpacing(spacing)
    for item in items:
        if isinstance(item, int):
            layout.setStretch(layout.count() - 1, item)
        else:
            layout.addWidget(item)
    return layout
