"""Where a radio listens next: at the slot's hop, or at a noise reference. No I/O and no clock.

A signal that fills a tuning and never stops looks just like noise. So a radio that may be retuned
*looks around*: at its start and then now and again, it makes a *tour* of a few tunings outside its
band. The centre compares their noise with the band's. A reference is a hop with no subbands.
"""

import math
import random
import statistics
from collections.abc import Sequence

from sscd_common.hops import Hop
from sscd_common.plan import NS_PER_S
from sscd_node.radios import Abilities
from sscd_node.sources import Timetable

_MHZ = 1e6
_DISTANCES_MHZ = ((7, 10), (4, 5), (0, 0))
"""From the band to the nearest reference, and on to the next. The first pair clears a television
channel; the others serve a tuner whose range is too short for it."""
_OFF_RASTER_HZ = (-371_600, 282_600, -285_300, 446_500)
"""One for each reference. No two of these and zero differ by a whole number of the usual channel
steps (6.25 kHz to 1 MHz), so only the receiver's own spurs keep their offset from the centre."""

_PERIOD_S = 28.0
_FIRST_RETRY_S = 1.0
_MAX_AWAY = 0.018
"""The share of the time that tours may take. A slow tuner makes them less often."""


def reference_hops(hops: Sequence[Hop], rate_hz: float, radio: Abilities) -> tuple[Hop, ...]:
    """The nearest tunings that clear a radio's own `hops`, on both sides if it reaches them."""
    lowest_hz, highest_hz = hops[0].center_hz, hops[-1].center_hz
    low_hz = max([radio.low_hz, *(hz for hz in radio.seams_hz if hz <= lowest_hz)])
    high_hz = min([radio.high_hz, *(hz for hz in radio.seams_hz if hz > highest_hz)])
    # Distances are whole megahertz from the lowest hop, which leaves the raster to the offsets.
    top_hz = lowest_hz + math.ceil((highest_hz - lowest_hz) / _MHZ) * _MHZ
    clear_mhz = math.ceil(rate_hz / _MHZ + 1)
    margin_hz = (rate_hz + _MHZ) / 2
    for near_mhz, step_mhz in _DISTANCES_MHZ:
        reached_hz = [
            center_hz
            for step in range(len(_OFF_RASTER_HZ))
            for away_hz in [(max(near_mhz, clear_mhz) + step * max(step_mhz, clear_mhz)) * _MHZ]
            for center_hz in (lowest_hz - away_hz, top_hz + away_hz)
            if low_hz + margin_hz <= center_hz <= high_hz - margin_hz
        ]
        if len(reached_hz) >= len(_OFF_RASTER_HZ):
            break
    placed = zip(reached_hz, _OFF_RASTER_HZ, strict=False)
    return tuple(Hop(center_hz + offset_hz, 0, 0) for center_hz, offset_hz in placed)


class LookScheduler:
    """Serves one stay with one centre, and begins with a tour.

    Tours come at random intervals, so that nodes that started together are not away together, and
    a sweep does not miss the same hops each time.
    """

    def __init__(self, references: Sequence[Hop], rng: random.Random) -> None:
        self.references = list(references)
        self._rng = rng
        self._tour = list(references)
        self._visits_s: list[float] = []
        self._due_ns = self._retry_ns = math.inf
        self._retry_s = _FIRST_RETRY_S
        self._missed = False

    def hop_at(self, table: Timetable, time_ns: int) -> Hop:
        """Where to listen from that time on. A reference stands until it has been `visited`."""
        retry = self._missed and time_ns >= self._retry_ns
        if not self._tour and (retry or time_ns >= self._due_ns):
            self._tour, self._missed = list(self.references), False
            self._retry_s *= 2 if retry else 1
        return self._tour[0] if self._tour else table.hop(table.slot_at(time_ns))

    def visited(self, table: Timetable, now_ns: int, took_s: float, *, reached: bool) -> None:
        """The reference in hand is done. One that the tuner has not `reached` is given up."""
        hop = self._tour.pop(0)
        if reached:
            self._visits_s.append(took_s)
        else:
            self.references.remove(hop)
        if not self._tour:
            self._plan_next_tour(table, now_ns)

    def missed(self) -> None:
        """A reference has not reached the centre, which may free nothing until it does.

        The tour is made again soon, but less soon each time.
        """
        self._missed = True

    def _plan_next_tour(self, table: Timetable, now_ns: int) -> None:
        # The way back costs about as much as one more visit.
        away_s = statistics.median(self._visits_s or [0]) * (len(self._visits_s) + 1)
        least_s = away_s / _MAX_AWAY
        if self._due_ns == math.inf:
            share = self._rng.uniform(0.5, 1)
            least_s *= share
        else:
            share = self._rng.uniform(0.93, 1.07)
        # A slot has one sensing look, so a tour keeps to its edge.
        slot_ns = table.plan.slot_ns
        nearest = table.slot_at(now_ns + round(share * _PERIOD_S * NS_PER_S) + slot_ns // 2)
        earliest = table.slot_at(now_ns + round(least_s * NS_PER_S)) + 1
        self._due_ns = table.start_ns(max(nearest, earliest))
        if table.plan.slot_s > 2 * away_s and self._rng.random() < 0.5:
            self._due_ns -= away_s * NS_PER_S
        self._retry_ns = now_ns + self._retry_s * NS_PER_S
        self._visits_s.clear()
