"""How many slots and subbands become one cell of a waterfall, on any screen.

A cell shows the highest shade of all that it covers, so a short burst or a narrow carrier never
vanishes, and a cell looks free only if all of it was.
"""

from typing import Any, Final, TypeVar

import numpy as np
from numpy.typing import NDArray

from sscd_common.arrays import Bools, Ints
from sscd_common.plan import Plan

_Value = TypeVar("_Value", bound=np.integer[Any])

NOTHING: Final = 0
"""Outside the plan, or a time at which no centre ran."""
FREE_THROUGHOUT: Final = 1
FREE_WHEN_SEEN: Final = 2
NEVER_SEEN: Final = 3
BUSY_RARELY: Final = 4
BUSY_AT_TIMES: Final = 12
BUSY_THROUGHOUT: Final = 20

_LEAST_VISITS = 4

LEGEND = {
    BUSY_THROUGHOUT: "busy",
    BUSY_AT_TIMES: "busy at times",
    FREE_THROUGHOUT: "free",
    FREE_WHEN_SEEN: "free when seen",
    NEVER_SEEN: "unknown",
}

# Blue, grey and amber differ in lightness too, so they stay apart without colour vision.
BACKGROUND_RGB = (13, 17, 23)
FREE_RGB = (19, 52, 96)
UNKNOWN_RGB = (96, 101, 110)
BUSY_RGB = (255, 196, 61)
_FREE_WHEN_SEEN_RGB = (62, 92, 134)
_BUSY_RARELY_RGB = (98, 58, 26)


def palette() -> NDArray[np.uint8]:
    """Red, green and blue for each shade."""
    busy = np.linspace(_BUSY_RARELY_RGB, BUSY_RGB, BUSY_THROUGHOUT - BUSY_RARELY + 1)
    busy[:, 1] -= 22 * np.sin(np.linspace(0, np.pi, len(busy)))  # by way of orange, not of khaki
    others = BACKGROUND_RGB, FREE_RGB, _FREE_WHEN_SEEN_RGB, UNKNOWN_RGB
    return np.vstack([others, busy]).astype(np.uint8)


def of_counts(busy: Ints | Bools, free: Ints | Bools, slots: Ints | int) -> NDArray[np.uint8]:
    """The shade of a subband that was busy and free in so many of `slots`, and else unknown."""
    shade = np.where(free == slots, FREE_THROUGHOUT, FREE_WHEN_SEEN).astype(np.uint8)
    shade[free == 0] = NEVER_SEEN
    shade *= np.asarray(slots) > 0
    heard = busy > 0
    # By the root, so that one burst in a row stands out, and a day's few false alarms do not.
    root = np.sqrt(busy[heard] / (busy[heard].astype(float) + free[heard]))
    shade[heard] = BUSY_RARELY + (BUSY_THROUGHOUT - BUSY_RARELY) * root
    return shade


def held(cells: NDArray[np.uint8], *, levels: bool) -> NDArray[np.uint8]:
    """Rows, oldest first, in which a sweep's last look at a subband lasts until the next is due.

    A decision held over takes a shade that claims less. Where the unknown cells do not come round
    regularly, as when a node is lost, they stay unknown.
    """
    unseen = cells == NEVER_SEEN
    (swept,) = np.nonzero(unseen.any(axis=0))
    if not len(swept):
        return cells
    unseen, part = unseen[:, swept], cells[:, swept]
    rows = np.arange(len(cells), dtype=np.int16)[:, np.newaxis]
    looks = np.maximum.accumulate(np.where(unseen, np.int16(0), rows))
    ages = rows - looks
    returns = unseen[:-1] & ~unseen[1:]
    visits = returns.sum(axis=0)
    waits = (ages[:-1] * returns).sum(axis=0)
    seen = ((part != NOTHING) & ~unseen).sum(axis=0)
    sweeping = (visits >= _LEAST_VISITS) & (waits >= seen / 2)
    due = np.where(sweeping, 1.5 * waits / visits.clip(1), 0)
    last = np.take_along_axis(part, looks, axis=0)
    holds = unseen & (ages <= due.astype(np.int16)) & (last != NOTHING)
    if not levels:
        last = np.clip(last, FREE_WHEN_SEEN, BUSY_AT_TIMES)
    result = cells.copy()
    result[:, swept] = np.where(holds, last, part)
    return result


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
        self.starts: Bools = np.append(False, np.diff(self._first) > 0)
        """Where a subband's first column is."""
        self._depth = int((self._last - self._first).max()) + 1

    def reduce(self, values: NDArray[_Value]) -> NDArray[_Value]:
        """The greatest value in each column, along the last axis, and 0 where it is empty."""
        result = values.take(self._first, axis=-1, mode="clip")
        for offset in range(1, self._depth):
            others = np.minimum(self._first + offset, self._last)
            np.maximum(result, values.take(others, axis=-1, mode="clip"), out=result)
        result[..., self._empty] = 0
        return result
