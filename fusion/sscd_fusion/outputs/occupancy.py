"""What follows from decisions: free ranges, duty cycles, and what a sweep saw last."""

import numpy as np
from numpy.typing import NDArray

from sscd_common.arrays import Bools, Floats, Ints
from sscd_common.plan import Plan
from sscd_fusion.centre.decision import BUSY, FREE, UNKNOWN, Decision

_TOUCHING_HZ = 1e-3  # edges are rounded to the millihertz


def touching(plan: Plan) -> Bools:
    """For each pair of neighbours, whether there is no gap between them. Shape (K - 1,)."""
    return plan.low_hz[1:] - plan.high_hz[:-1] <= _TOUCHING_HZ


def adjacent_runs(plan: Plan, chosen: Bools) -> list[range]:
    """The chosen subbands as runs, lowest first. A gap in the plan ends a run."""
    joined = chosen[:-1] & chosen[1:] & touching(plan)
    firsts = np.flatnonzero(chosen & ~np.append(False, joined))
    lasts = np.flatnonzero(chosen & ~np.append(joined, False))
    return [range(a, b + 1) for a, b in zip(firsts.tolist(), lasts.tolist(), strict=True)]


def edges_hz(plan: Plan, run: range) -> tuple[float, float]:
    return plan.subbands_hz[run[0]][0], plan.subbands_hz[run[-1]][1]


def widest_ranges(plan: Plan, chosen: Bools) -> list[tuple[float, float]]:
    """The chosen subbands as (low, high) in hertz, widest first, then lowest first."""
    ranges = [edges_hz(plan, run) for run in adjacent_runs(plan, chosen)]
    return sorted(ranges, key=lambda edges: round(edges[0] - edges[1], 2))


def free_ranges(decision: Decision) -> list[tuple[float, float]]:
    """What is free in this very slot, as (low, high) in hertz, widest first."""
    return widest_ranges(decision.plan, decision.state == FREE)


def share(part: Ints | Floats, whole: Ints | Floats) -> Floats:
    """`part / whole`, and NaN where the whole is nothing."""
    return np.asarray(np.divide(part, whole, out=np.full(np.shape(part), np.nan), where=whole > 0))


class Occupancy:
    """How many slots each subband spent busy, free and unknown."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.slots = 0
        self.busy = np.zeros(len(plan), np.int64)
        self.free = np.zeros(len(plan), np.int64)

    def add(self, decision: Decision) -> None:
        self.add_states(decision.state[np.newaxis])

    def add_states(self, states: NDArray[np.int8]) -> None:
        """Tally an array of shape (slots, K)."""
        self.slots += len(states)
        self.busy += (states == BUSY).sum(axis=0)
        self.free += (states == FREE).sum(axis=0)

    @property
    def unknown(self) -> Ints:
        return self.slots - self.busy - self.free

    @property
    def duty(self) -> Floats:
        """The busy share of the time that each subband was observed; NaN if it never was."""
        return share(self.busy, self.busy + self.free)


class LastKnown:
    """Each subband's latest decision other than unknown. A sweep sees only some in each slot.

    Ages are counted in slots, so that a step of the wall clock does not change them.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.state = np.full(len(plan), UNKNOWN, np.int8)
        self.snr_db = np.full(len(plan), np.nan)
        self.age_s = np.full(len(plan), np.nan)
        self._slot = 0

    def add(self, decision: Decision) -> None:
        known = decision.state != UNKNOWN
        self.age_s += (decision.slot - self._slot) * self.plan.slot_s
        self._slot = decision.slot
        self.state[known] = decision.state[known]
        self.snr_db[known] = decision.snr_db[known]
        self.age_s[known] = 0
