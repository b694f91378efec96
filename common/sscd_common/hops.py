"""Where a node can listen, and where the centre asks it to."""

from dataclasses import dataclass

import numpy as np

from sscd_common.plan import Plan

_DC_CLEARANCE = 0.02
"""How far outside the band the receiver's DC spike is put, as a share of the span."""

_ROUND_HZ, _STEP_ASIDE_HZ = 1000, 1700
"""Carriers sit on round frequencies, such as a band's middle, where DC removal would hide them."""


@dataclass(frozen=True)
class Reach:
    """A node hears `span_hz` at once, with its centre anywhere from `low_hz` to `high_hz`.

    The two are equal for a node with a fixed tuning. `retune_s` is the time lost to a retune.
    """

    span_hz: float
    low_hz: float
    high_hz: float
    retune_s: float = 0.0


@dataclass(frozen=True)
class Hop:
    """One tuning, and the `count` subbands from `first` upwards that it serves."""

    center_hz: float
    first: int
    count: int

    @property
    def subbands(self) -> range:
        return range(self.first, self.first + self.count)


def overlap(one: range, other: range) -> range:
    """The subbands in both. If there are none, they start at 0, as a noise reference's do."""
    return range(max(one.start, other.start), min(one.stop, other.stop)) or range(0)


def hops_for(plan: Plan, reach: Reach) -> tuple[Hop, ...]:
    """The fewest hops that serve every subband within reach, each once, lowest first.

    They depend on nothing else, so a calibration can be made for them before any centre runs.
    """
    if reach.low_hz == reach.high_hz:
        served = plan.within(reach.low_hz, reach.span_hz)
        return (Hop(reach.low_hz, served.start, len(served)),) if served else ()
    half_hz = reach.span_hz / 2
    hops = []
    first = 0
    while first < len(plan):
        highest_hz = min(float(plan.low_hz[first]) + half_hz, reach.high_hz)
        served = plan.within(max(highest_hz, reach.low_hz), reach.span_hz)
        if first not in served:
            first += 1
            continue
        lowest_hz = max(float(plan.high_hz[served.stop - 1]) - half_hz, reach.low_hz)
        center_hz = _place_dc(plan, range(first, served.stop), lowest_hz, highest_hz, reach.span_hz)
        hops.append(Hop(center_hz, first, served.stop - first))
        first = served.stop
    return tuple(hops)


def _place_dc(plan: Plan, served: range, lowest_hz: float, highest_hz: float, span: float) -> float:
    """The centre within limits where the DC spike does least harm.

    That is clear of every subband, or else on an edge, or else as near to an edge as can be.
    """
    low_hz = plan.low_hz[served.start : served.stop]
    high_hz = plan.high_hz[served.start : served.stop]
    clearance_hz = _DC_CLEARANCE * span
    gaps_hz = (high_hz[:-1] + low_hz[1:]) / 2
    wishes_hz = np.concatenate([[low_hz[0] - clearance_hz], gaps_hz, [high_hz[-1] + clearance_hz]])
    # Whole hertz, because that is what tuners take and give back.
    centers_hz = np.round(np.clip(wishes_hz, lowest_hz, max(lowest_hz, highest_hz)))
    above_hz = np.append(low_hz, np.inf) - centers_hz
    below_hz = centers_hz - np.append(-np.inf, high_hz)
    clear_hz = np.minimum(np.minimum(above_hz, below_hz), clearance_hz)
    best = centers_hz[clear_hz >= clear_hz.max() - 1]
    center_hz = float(best[np.argmin(np.abs(best - (low_hz[0] + high_hz[-1]) / 2))])
    if clear_hz.max() < 1 and center_hz % _ROUND_HZ == 0:
        step_hz = round(min(_STEP_ASIDE_HZ, float((high_hz - low_hz).min()) / 16))
        beside_hz = (center_hz + step_hz, center_hz - step_hz)
        return next((hz for hz in beside_hz if lowest_hz <= hz <= highest_hz), center_hz)
    return center_hz
