"""How many slots and subbands become one cell of a waterfall, on any screen.

A cell shows the highest shade of all that it covers, so a short burst or a narrow carrier never
vanishes, and a cell looks free only if all of it was.
"""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from sscd_common.arrays import Bools, Ints
from sscd_common.plan import Plan

NOTHING: Final = 0
"""Outside the plan, or a time at which no centre ran."""
FREE_THROUGHOUT: Final = 1
FREE_WHEN_SEEN: Final = 2
NEVER_SEEN: Final = 3
BUSY_RARELY: Final = 4
BUSY_THROUGHOUT: Final = 19

LEGEND = {
    BUSY_THROUGHOUT: "busy",
    BUSY_RARELY: "at times",
    FREE_THROUGHOUT: "free",
    FREE_WHEN_SEEN: "free when seen",
    NEVER_SEEN: "unknown",
}


def of_counts(busy: Ints | Bools, free: Ints | Bools, slots: Ints | int) -> NDArray[np.uint8]:
    """The shade of a subband that was busy and free in so many of `slots`, and else unknown."""
    shade = np.where(free == slots, FREE_THROUGHOUT, FREE_WHEN_SEEN).astype(np.uint8)
    shade[free == 0] = NEVER_SEEN
    shade *= np.asarray(slots) > 0
    heard = busy > 0
    count = busy[heard].astype(np.int64)
    shade[heard] = BUSY_RARELY + (BUSY_THROUGHOUT - BUSY_RARELY) * count // (count + free[heard])
    return shade


class Columns:
    """Lays subbands out over `count` equal columns of frequency, gaps and all."""

    def __init__(self, plan: Plan, low_hz: float, high_hz: float, count: int) -> None:
        column_hz = (high_hz - low_hz) / count
        # A subband has the columns between its rounded edges, and at least the one at its middle.
        lows, highs = (plan.low_hz - low_hz) / column_hz, (plan.high_hz - low_hz) / column_hz
        middles = np.floor((lows + highs) / 2)
        firsts = np.minimum(np.rint(lows), middles)
        stops = np.maximum(np.rint(highs), middles + 1)
        columns = np.arange(count)
        self._first = np.searchsorted(stops, columns, side="right")
        self._last = np.searchsorted(firsts, columns, side="right") - 1
        self._empty = self._last < self._first
        self._depth = int((self._last - self._first).max()) + 1

    def reduce(self, values: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """The greatest value in each column, along the last axis, and 0 where it is empty."""
        result = values.take(self._first, axis=-1, mode="clip")
        for offset in range(1, self._depth):
            others = np.minimum(self._first + offset, self._last)
            np.maximum(result, values.take(others, axis=-1, mode="clip"), out=result)
        result[..., self._empty] = 0
        return result
