"""Everything that a report says of one plan, counted in one pass and in bounded memory.

As in ITU-R SM.1880, occupancy is the busy share of the observed time, and unknown is not observed.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from sscd_common.arrays import Bools, Ints
from sscd_common.plan import NS_PER_S, Plan
from sscd_fusion.centre.decision import FREE
from sscd_fusion.history.block import Block
from sscd_fusion.history.raster import Raster
from sscd_fusion.history.reader import StoredRun, periods
from sscd_fusion.history.selection import Selection
from sscd_fusion.outputs.occupancy import Occupancy, touching
from sscd_fusion.outputs.sensitivity import Sensitivity

WATERFALL_ROWS = 480
_MOST_WATERFALLS = 6
_HOUR_NS = 3600 * NS_PER_S


@dataclass(frozen=True)
class Stretch:
    subbands: range
    start_ns: int
    slots: int


class FreeStretches:
    """Each subband's longest run of free slots. Unknown ends one, as does a missing slot."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.slots = np.zeros(len(plan), np.int64)
        self._last_ns = np.zeros(len(plan), np.int64)
        self._running = np.zeros(len(plan), np.int64)
        self._previous_ns = 0

    def interrupt(self) -> None:
        self._running[:] = 0

    def add(self, times_ns: Ints, free: Bools) -> None:
        gaps = np.diff(times_ns, prepend=self._previous_ns) > 1.5 * self.plan.slot_ns
        for first, stop in pairwise(np.unique([0, *np.flatnonzero(gaps), len(free)])):
            if gaps[first]:
                self.interrupt()
            self._extend(times_ns[first:stop], free[first:stop])
        self._previous_ns = int(times_ns[-1])

    def longest(self, count: int) -> list[Stretch]:
        """Neighbours that were free for the very same time are one entry."""
        same = touching(self.plan) & (np.diff(self.slots) == 0) & (np.diff(self._last_ns) == 0)
        starts_ns = self._last_ns - (self.slots - 1) * self.plan.slot_ns
        stretches = [
            Stretch(range(first, stop), int(starts_ns[first]), int(self.slots[first]))
            for first, stop in pairwise([0, *np.flatnonzero(~same) + 1, len(self.plan)])
            if self.slots[first]
        ]
        return sorted(stretches, key=lambda s: (-s.slots, -len(s.subbands)))[:count]

    def _extend(self, times_ns: Ints, free: Bools) -> None:
        ordinals = np.arange(1, len(free) + 1)[:, np.newaxis]
        lengths = ordinals - np.maximum.accumulate(np.where(free, -self._running, ordinals))
        ends, best = lengths.argmax(axis=0), lengths.max(axis=0)
        longer = best > self.slots
        self.slots[longer], self._last_ns[longer] = best[longer], times_ns[ends[longer]]
        self._running = lengths[-1]


class Survey:
    """`hours` is by UTC hour of the day, in the order met. The counters count slots."""

    def __init__(self, selection: Selection, runs: list[StoredRun]) -> None:
        self.plan = plan = runs[0].plan
        self.runs = runs
        self.total = Occupancy(plan)
        self.sensitivity = Sensitivity()
        self.hours: dict[int, Occupancy] = {}
        self.stretches = FreeStretches(plan)
        self.reported: Counter[str] = Counter()
        self.troubles: dict[str, Counter[str]] = {}
        self.calibrated: Counter[str] = Counter()
        self.notices: Counter[str] = Counter()
        self.waterfalls: list[Raster] = []
        self.periods = periods(runs)
        drawn = sorted(self.periods, key=_recorded_ns, reverse=True)[:_MOST_WATERFALLS]
        for period in self.periods:
            stop_ns, span_ns = period[-1].stop_ns, period[-1].stop_ns - period[0].start_ns
            raster = None
            if period in drawn:
                raster = Raster(plan, stop_ns, span_ns, WATERFALL_ROWS, levels=True)
                self.waterfalls.append(raster)
            for run in period:
                self.stretches.interrupt()
                for block, part in selection.blocks(run):
                    self._count(block, part)
                    if raster:
                        raster.add(block, part)

    def _count(self, block: Block, part: slice) -> None:
        times_ns, state = block.times_ns[part], block.state[part]
        self.total.add_states(state)
        self.sensitivity.add_cells(*block.limits_db(part))
        self.stretches.add(times_ns, state == FREE)
        hours = times_ns // _HOUR_NS
        for hour in np.unique(hours).tolist():
            self.hours.setdefault(hour % 24, Occupancy(self.plan)).add_states(state[hours == hour])
        for situation, repeats in groupby(block.situations[part]):
            slots = len(list(repeats))
            self.reported.update(dict.fromkeys(situation.nodes, slots))
            self.sensitivity.add_nodes(situation.health)
            self.notices.update(dict.fromkeys(situation.notices, slots))
            for node in situation.health:
                self.calibrated[node.name] += slots * node.calibrated
                words = [word for word in (node.state, *node.faults) if word != "alive"]
                self.troubles.setdefault(node.name, Counter()).update(dict.fromkeys(words, slots))


def _recorded_ns(period: list[StoredRun]) -> int:
    return sum(run.stop_ns - run.start_ns for run in period)
