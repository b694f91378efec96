"""Places a live stream's samples in time, from when its blocks arrive and how many they hold.

A block can arrive late, but never early. So of all the values of (arrival - samples / rate), the
least is the time of the first sample. That estimate creeps upwards between blocks, which lets it
follow a slow sample clock as well as a fast one.

A late block is held back. If the stream then catches up, the delay was jitter and the block is
good. If it stays behind, samples went missing without a word from the driver: the clock is set
anew, and all that was held is flagged.

A backlog that drains slowly can pass for such a loss, and then samples are older than the clock
says. So a second clock keeps the earliest time that they can have, and is moved up to the first
only once that has stood for a while. The gap between the two is the *doubt*.
"""

import math
from collections import Counter, deque
from typing import NamedTuple

from sscd_common.arrays import Samples
from sscd_common.plan import NS_PER_S

STALE_S = 0.25
"""Samples that have waited this long say nothing about now, and are dropped."""

_MAX_DRIFT = 500e-6  # several times the error of the worst crystals
_LOCK_S, _LOCK_BLOCKS = 0.04, 1
_MAX_HOLD_S = 2.0
_BEHIND_BLOCKS = 3
_STEADY_S, _STEADY_ERROR_S = 1.0, 0.002
_MAX_DOUBT_S = 2.0  # no driver keeps samples for longer


class Placed(NamedTuple):
    samples: Samples
    start_ns: int
    lost: bool


class SampleClock:
    """`burst_s` is how much the driver hands over at once. A stream is behind when it has been
    more than `tolerance_s` late for `patience_s`. No sample was taken before `began_s`.
    """

    def __init__(
        self,
        rate_hz: float,
        faults: Counter[str],
        *,
        burst_s: float,
        tolerance_s: float,
        patience_s: float,
        began_s: float = math.inf,
    ) -> None:
        self._rate_hz = rate_hz
        self._faults = faults
        self._stale_s = STALE_S + burst_s
        self._tolerance_s = tolerance_s
        self._patience_s = patience_s
        self._count = 0
        self._first_s: float | None = None
        self._arrival_s = 0.0
        self._held: deque[tuple[Samples, int]] = deque()
        self._pace: _ArrivalPace | None = None
        self._lost = False
        self._earliest_s = began_s
        self._steady_first_s = self._steady_since_s = math.inf
        self.doubt_s = 0.0
        """How much older than their times the blocks that were last placed may be."""

    def skip(self, samples: int) -> None:
        """Count samples that are not to be placed."""
        self._count += samples

    def late_s(self, arrival_ns: int) -> float:
        """How late the last sample that was counted has arrived, or 0 if that is not known."""
        if self._first_s is None:
            return 0.0
        return arrival_ns / NS_PER_S - self._count / self._rate_hz - self._first_s

    def flag(self) -> None:
        """Flag the next block that is placed."""
        self._lost = True

    def restart(self) -> None:
        """An unknown number of samples was lost, so the count says nothing any more."""
        self._held.clear()
        self._first_s = self._pace = None
        self._lost = True

    def place(self, samples: Samples, arrival_ns: int) -> list[Placed]:
        """Take the stream's next block, and give back those whose time is now known."""
        arrival_s = arrival_ns / NS_PER_S
        self._held.append((samples, self._count))
        self._count += len(samples)
        self._drop_stale(_MAX_HOLD_S + self._stale_s)
        first_s = arrival_s - self._count / self._rate_hz
        elapsed_s, self._arrival_s = arrival_s - self._arrival_s, arrival_s

        if self._first_s is not None:
            self._first_s += _MAX_DRIFT * elapsed_s
            if first_s <= self._first_s + self._tolerance_s:
                self._first_s = min(self._first_s, first_s)
                return self._release(self._first_s, suspect=False)

        self._pace = self._pace or _ArrivalPace(arrival_s)
        self._pace.see(first_s, len(samples) / self._rate_hz)
        behind = self._first_s is not None
        proof = (self._patience_s, _BEHIND_BLOCKS) if behind else (_LOCK_S, _LOCK_BLOCKS)
        if not self._pace.is_settled(arrival_s, *proof):
            return []
        self._faults["behind"] += behind
        self._first_s = self._pace.least_s
        return self._release(self._first_s, suspect=behind)

    def _drop_stale(self, age_s: float) -> None:
        while self._held:
            samples, index = self._held[0]
            if self._count - index - len(samples) <= age_s * self._rate_hz:
                return
            self._held.popleft()
            self._faults["stale"] += 1
            self._lost = True

    def _weigh_doubt(self, first_s: float) -> None:
        steady = abs(first_s - self._steady_first_s) <= _STEADY_ERROR_S
        proven = steady and self._arrival_s - self._steady_since_s >= _STEADY_S
        if proven or not steady:
            self._steady_first_s, self._steady_since_s = first_s, self._arrival_s
        self._earliest_s = first_s if proven else min(self._earliest_s, first_s)
        self.doubt_s = min(first_s - self._earliest_s, _MAX_DOUBT_S)

    def _release(self, first_s: float, suspect: bool) -> list[Placed]:
        self._drop_stale(self._stale_s)
        self._weigh_doubt(first_s)
        # The newest block carries the flag too, since older ones may be too late for their slots.
        lost = suspect or self._lost
        placed = [
            Placed(samples, round((first_s + index / self._rate_hz) * NS_PER_S), lost)
            for samples, index in self._held
        ]
        self._held.clear()
        self._pace = None
        self._lost = False
        return placed


class _ArrivalPace:
    """Tells a backlog, which comes faster than real time, from a stream at its own pace."""

    def __init__(self, since_s: float) -> None:
        self.least_s = math.inf
        self._since_s = since_s
        self._last_s = math.inf
        self._paced = 0

    def see(self, first_s: float, length_s: float) -> None:
        if first_s < self.least_s - length_s / 2:
            self._paced = 0
        elif first_s > self._last_s - length_s / 2:
            self._paced += 1
        self._last_s = first_s
        self.least_s = min(self.least_s, first_s)

    def is_settled(self, now_s: float, patience_s: float, blocks: int) -> bool:
        waited_s = now_s - self._since_s
        return waited_s >= _MAX_HOLD_S or (waited_s >= patience_s and self._paced >= blocks)
