"""Looks at the dashboard's pixels and texts, and works its mouse."""

import numpy as np
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from sscd_fusion.dashboard.window import Window
from sscd_fusion.outputs import colours

Qt = QtCore.Qt
_STATES = {colours.BUSY_RGB: "#", colours.FREE_RGB: ".", colours.UNKNOWN_RGB: "?"}


class Screen:
    def __init__(self, qtbot, feed):
        self._qtbot = qtbot
        self.window = Window(feed)
        self.plots = self.window.plots
        qtbot.addWidget(self.window)
        self.window.resize(1280, 720)
        self.window.show()

    def until(self, condition):
        self._qtbot.waitUntil(lambda: bool(condition()), timeout=30_000)

    def settle(self):
        """Long enough for the layout, the plots and the cards to have followed one another."""
        self._qtbot.wait(120)
        self.until(lambda: self.window.view and self.window.view.loaded == 1)
        for _ in range(2):
            self.plots.pointed.emit()
            self.window.refresh()
            QtWidgets.QApplication.processEvents()
        return self

    def pixels(self):
        image = self.plots.grab().toImage().convertToFormat(QtGui.QImage.Format.Format_RGB32)
        data = np.frombuffer(image.constBits().asstring(image.sizeInBytes()), np.uint8)
        return data.reshape(image.height(), -1, 4)[..., 2::-1]

    def place(self, plot, hz, down):
        """By the plot's own axis, a frequency at a share of the way down."""
        low, high = plot.vb.viewRange()[1]
        point = QtCore.QPointF(hz / 1e6, high - down * (high - low))
        return self.plots.mapFromScene(plot.vb.mapViewToScene(point))

    def column(self, plot, hz):
        """The colours from the top of a plot to its bottom."""
        top, bottom = self.place(plot, hz, 0), self.place(plot, hz, 1)
        return [tuple(map(int, rgb)) for rgb in self.pixels()[top.y() : bottom.y() - 1, top.x()]]

    def row(self, down):
        """The waterfall as `#`, `.` and `?` for each subband, and a space for any other colour."""
        pixels, plan, text = self.pixels(), self.window.view.plan, ""
        for hz in (plan.low_hz + plan.high_hz) / 2:
            point = self.place(self.plots.waterfall, hz, down)
            near = pixels[point.y(), point.x() : point.x() + 3].tolist()  # a hatch is two wide
            text += max(_STATES.get(tuple(rgb), " ") for rgb in near)
        return text

    def point(self, plot, hz, down):
        place = QtCore.QPointF(self.place(plot, hz, down))
        buttons = Qt.MouseButton.NoButton, Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier
        self._qtbot.wait(20)  # pyqtgraph drops moves that come faster
        self._send(
            QtGui.QMouseEvent(QtCore.QEvent.Type.MouseMove, place, *self._both(place), *buttons)
        )

    def wheel(self, hz, down, notches, modifier=Qt.KeyboardModifier.NoModifier):
        place = QtCore.QPointF(self.place(self.plots.waterfall, hz, down))
        turn = QtCore.QPoint(), QtCore.QPoint(0, 120 * notches), Qt.MouseButton.NoButton, modifier
        on_screen = self._both(place)[1]
        self._send(QtGui.QWheelEvent(place, on_screen, *turn, Qt.ScrollPhase.NoScrollPhase, False))

    def click(self, button):
        self._qtbot.mouseClick(button, Qt.MouseButton.LeftButton)
        self.settle()

    def choose(self, box, text):
        self.until(lambda: box.findText(text) >= 0)
        box.setCurrentText(text)
        box.activated.emit(box.currentIndex())
        self.settle()

    def texts(self, widget=None):
        labels = (widget or self.window).findChildren(QtWidgets.QLabel)
        return [label.text().replace("\xa0", " ") for label in labels if label.isVisible()]

    def _both(self, place):
        return place, QtCore.QPointF(self.plots.viewport().mapToGlobal(place.toPoint()))

    def _send(self, event):
        QtWidgets.QApplication.sendEvent(self.plots.viewport(), event)
        self.settle()


def cells(table):
    columns = range(table.columnCount())
    return [[table.item(row, c).text() for c in columns] for row in range(table.rowCount())]
