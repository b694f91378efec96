"""The cards beside the plots: why a subband was decided so, the nodes, the design, what is free."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from sscd_common.cli.command import printable
from sscd_fusion.centre.decision import BUSY, FREE, UNKNOWN, Decision
from sscd_fusion.dashboard import reasons, theme
from sscd_fusion.dashboard.theme import Qt
from sscd_fusion.outputs import wording
from sscd_fusion.outputs.sensitivity import Sensitivity

_ROW_PIXELS = 18
_VERDICTS = {
    BUSY: (theme.BACKGROUND, theme.AMBER),
    FREE: ("white", "#1f5fb0"),
    UNKNOWN: ("white", "#60656e"),
}


class Table(QtWidgets.QTableWidget):  # type: ignore[misc]
    """Plain text in rows. It takes the height that they need, and scrolls if it gets less."""

    def __init__(self, columns: dict[str, int], *, numbers: bool = False) -> None:
        """`columns` gives each heading's width, or 0 for the one that takes what is left."""
        super().__init__(0, len(columns))
        right = Qt.AlignmentFlag.AlignRight if numbers else Qt.AlignmentFlag.AlignLeft
        sides = [Qt.AlignmentFlag.AlignLeft] + [right] * (len(columns) - 1)
        self._sides = [side | Qt.AlignmentFlag.AlignVCenter for side in sides]
        self._shown: Sequence[tuple[Sequence[str], str]] = []
        modes = QtWidgets.QHeaderView.ResizeMode
        for column, (heading, width) in enumerate(columns.items()):
            self.setHorizontalHeaderItem(column, self._item(column, heading))
            self.setColumnWidth(column, width)
            mode = modes.Fixed if width else modes.Stretch
            self.horizontalHeader().setSectionResizeMode(column, mode)
        self.horizontalHeader().setFixedHeight(_ROW_PIXELS)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(_ROW_PIXELS)
        self.verticalHeader().setDefaultSectionSize(_ROW_PIXELS)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setSelectionMode(self.SelectionMode.NoSelection)
        self.setEditTriggers(self.EditTrigger.NoEditTriggers)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.fit(1)

    def fit(self, rows: int, least: int = 2) -> None:
        rows = max(rows, 1)
        self.setMinimumHeight((min(rows, least) + 1) * _ROW_PIXELS)
        self.setMaximumHeight((rows + 1) * _ROW_PIXELS)

    def sizeHint(self) -> Any:
        return QtCore.QSize(0, self.maximumHeight())

    def fill(self, rows: Sequence[tuple[Sequence[str], str]]) -> None:
        """Each row is its texts and its colour."""
        self.setRowCount(len(rows))
        for index, (texts, colour) in enumerate(rows):
            if index < len(self._shown) and self._shown[index] == (texts, colour):
                continue
            for column, text in enumerate(texts):
                item = self._item(column, text)
                item.setForeground(QtGui.QColor(colour))
                item.setToolTip(f"<qt>{html.escape(text)}</qt>")
                self.setItem(index, column, item)
        self._shown = rows

    def _item(self, column: int, text: str) -> Any:
        item = QtWidgets.QTableWidgetItem(text)
        item.setTextAlignment(self._sides[column])
        return item


class Card(QtWidgets.QFrame):  # type: ignore[misc]
    def __init__(self, heading: str) -> None:
        super().__init__()
        self.setProperty("role", "card")
        self.heading = theme.label(heading, "heading", squeeze=True)
        self.column = QtWidgets.QVBoxLayout(self)
        self.column.setContentsMargins(10, 7, 10, 7)
        self.column.setSpacing(3)
        self.column.addWidget(self.heading)


class WhyCard(Card):
    def __init__(self) -> None:
        super().__init__("SUBBAND UNDER THE CURSOR")
        self.title = theme.label(role="strong", squeeze=True)
        self.verdict = theme.label()
        self.when = theme.label(role="dim", squeeze=True)
        self.reason = theme.label(wrap=True, squeeze=True)
        self.reason.setFixedHeight(2 * self.reason.fontMetrics().lineSpacing() + 2)
        self.rates = theme.label(squeeze=True)
        self.table = Table({"Node": 0, "SNR": 72, "Weight": 54, "Guard": 72}, numbers=True)
        self.column.addWidget(self.title)
        self.column.addLayout(theme.row(self.verdict, self.when, 1))
        for widget in (self.reason, self.rates, self.table):
            self.column.addWidget(widget)
        self.explain(None, 0, "", old=False)

    def explain(self, decision: Decision | None, subband: int, when: str, old: bool) -> None:
        state = int(decision.state[subband]) if decision else UNKNOWN
        verdict = ("was " if old and decision else "") + wording.STATES[state]
        theme.chip(self.verdict, verdict.upper(), *_VERDICTS[UNKNOWN if old else state])
        self.when.setText(when)
        self.reason.setText(reasons.reason(decision, subband) if decision else "No decision here.")
        self.rates.setText(reasons.promise(decision, subband) if decision else "")
        rows = reasons.node_rows(decision, subband) if decision else []
        self.table.fill([(texts, theme.AMBER if over else theme.TEXT) for texts, over in rows])
        if decision:
            self.table.fit(max(len(decision.health), len(rows)))


class NodesCard(Card):
    def __init__(self) -> None:
        super().__init__("NODES")
        self.table = Table({"Node": 92, "State": 0, "Calibrated": 62})
        self.column.addWidget(self.table)

    def list(self, decision: Decision | None, stale: bool) -> None:
        """Those in trouble come first, so that they are seen without scrolling."""
        health = decision.health if decision else ()
        rows = []
        for node in sorted(health, key=lambda node: (wording.is_well(node), node.name)):
            state = wording.health_text(node)
            colour = theme.TEXT if wording.is_well(node) else theme.AMBER
            if stale:
                state, colour = f"was {state}", theme.DIM
            rows.append(((printable(node.name), state, "yes" if node.calibrated else "no"), colour))
        alive = sum(node.state == "alive" for node in health)
        count = f": {alive} OF {len(health)} ALIVE" if health and not stale else ""
        self.heading.setText(f"NODES{count}")
        self.table.fill(rows)
        self.table.fit(len(rows), least=5)


class DesignCard(Card):
    def __init__(self) -> None:
        super().__init__("PROMISED BY THE DESIGN")
        self.throughput, self.interference = theme.label(), theme.label()
        self._bars = QtWidgets.QProgressBar(), QtWidgets.QProgressBar()
        names = {"Throughput": self.throughput, "Interference": self.interference}
        for (name, value), bar in zip(names.items(), self._bars, strict=True):
            bar.setTextVisible(False)
            self.column.addLayout(theme.row(theme.label(name), 1, value))
            self.column.addWidget(bar)

    def state(self, decision: Decision | None) -> None:
        shares = [0.0, 0.0]
        if decision:
            shares[0] = decision.throughput / (decision.max_throughput or np.inf)
            shares[1] = decision.interference / (decision.interference_budget or np.inf)
        over = shares[1] > 1.005
        self.throughput.setText(wording.throughput_text(decision) if decision else "-")
        text = wording.interference_text(decision) if decision else "-"
        self.interference.setText(f"OVER: {text}" if over else text)
        for bar, share in zip(self._bars, shares, strict=True):
            bar.setValue(round(100 * min(1, np.nan_to_num(share))))
        style = f"QProgressBar::chunk {{ background: {theme.AMBER}; }}" if over else ""
        if self._bars[1].styleSheet() != style:
            self._bars[1].setStyleSheet(style)


class FreeCard(Card):
    def __init__(self) -> None:
        super().__init__("WIDEST FREE RANGES")
        self.lines = [(theme.label(squeeze=True), theme.label()) for _ in range(reasons.FREE_LINES)]
        for span, width in self.lines:
            width.setStyleSheet(f"color: {theme.BLUE};")
            self.column.addLayout(theme.row(span, 1, width))

    def list(self, when: str, lines: Sequence[tuple[str, str]]) -> None:
        self.heading.setText(f"WIDEST FREE RANGES {when}")
        texts = [*lines, *[("", "")] * (len(self.lines) - len(lines))]
        for labels, pair in zip(self.lines, texts, strict=True):
            for label, text in zip(labels, pair, strict=True):
                label.setText(text)


class NoticesCard(Card):
    def __init__(self) -> None:
        super().__init__("CAVEATS")
        self.text = QtWidgets.QPlainTextEdit(readOnly=True)
        self.text.setStyleSheet(
            f"QPlainTextEdit {{ background: transparent; border: none; color: {theme.DIM}; "
            "font-size: 11px; }"
        )
        self.text.document().setDocumentMargin(0)
        self.text.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        policy = QtWidgets.QSizePolicy.Policy
        self.text.setSizePolicy(policy.Ignored, policy.Ignored)
        self.text.setMinimumHeight(42)
        self.column.addWidget(self.text, 1)

    def list(self, decision: Decision | None) -> None:
        lines = (Sensitivity([decision]).text(), *decision.notices) if decision else ()
        notices = [line for line in lines if line]
        self.heading.setText(f"CAVEATS: {len(notices) or 'NONE'}")
        text = "\n".join(f"• {printable(notice)}" for notice in notices)
        if text != self.text.toPlainText():  # setting it again would undo the user's scrolling
            self.text.setPlainText(text)
