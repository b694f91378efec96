"""Decides one slot: normalise each report, pick the design for the nodes present, and apply it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_common.plan import Plan
from sscd_common.report import Report
from sscd_fusion.centre.decision import BUSY, FREE, UNKNOWN, Decision, NodeHealth
from sscd_fusion.centre.gains import KnownGains, LearnedGains
from sscd_fusion.centre.notices import Notices
from sscd_fusion.centre.receiver import INTERFERENCE_SLOTS, Hearing, Receiver, loud_alone
from sscd_fusion.noise import censored
from sscd_fusion.noise.floor import RANGE
from sscd_fusion.rule.band import Rule
from sscd_fusion.rule.detection import Detection
from sscd_fusion.rule.live import Designed, Rules

_INAUDIBLE = 0.1
"""Nodes that hear the primary this far under the protected level cannot vouch for its subband."""

_ABSORBED = 0.04
"""How far weak primaries still lift a floor, in standard deviations, as found by simulation."""


@dataclass(frozen=True)
class _Slot:
    """One slot's reports as (N, K) arrays. `shapes` is 0 but where a node can vouch."""

    names: tuple[str, ...]
    hearings: list[Hearing]
    levels: Floats
    shapes: Floats
    faulty_shapes: Floats
    captures: Floats


class Detector:
    def __init__(self, plan: Plan, detection: Detection) -> None:
        self._plan = plan
        self._detection = detection
        self._joint = detection.false_alarm is None
        self._protected, self._rate, self._cost = (
            np.full(len(plan), values, dtype=float)
            for values in (detection.protect_snr_db, detection.rate, detection.cost)
        )
        self._protected = 10 ** (self._protected / 10)
        self._receivers: dict[str, Receiver] = {}
        self._learned_gains = LearnedGains(len(plan))
        self._gains = (
            KnownGains(detection.gains_db, len(plan)) if detection.gains_db else self._learned_gains
        )
        self._rules, self._faulty_rules = Rules(detection), Rules(detection)
        self._ready: tuple[tuple[str, ...], Floats, tuple[Designed, Bools]] | None = None
        self._notices = Notices(plan, detection)
        self._unlearned: tuple[_Slot, Designed | None] | None = None

    def forget(self, name: str) -> None:
        self.learn()
        self._receivers.pop(name, None)
        self._ready = None
        self._learned_gains.forget(name)

    def decide(self, slot: int, time_ns: int, reports: Mapping[str, Report]) -> Decision:
        self.learn()
        heard = self._hear(reports)
        names, levels = heard.names, heard.levels
        blank = np.full(len(self._plan), np.nan)
        level, threshold, p_false_alarm, p_miss = blank, blank, blank, blank
        weights, guards = np.zeros_like(levels), np.full_like(levels, np.inf)
        vouched = np.zeros(len(self._plan), bool)

        designed = None
        if heard.shapes.any():
            designed, blind = self._design(names, heard.shapes, heard.captures)
            rule = designed.rule
            weights, guards, threshold = rule.weights, rule.guards, rule.thresholds
            p_false_alarm, p_miss = rule.p_false_alarm, rule.p_miss
            vouched = ~np.isnan(p_miss) & ~blind
        if heard.faulty_shapes.any():
            unlearned = np.full_like(levels, np.nan)
            lone_snr = heard.captures * self._protected
            extra = self._faulty_rules.get(names, heard.faulty_shapes, unlearned, lone_snr).rule
            guards = np.minimum(guards, extra.guards)
            p_false_alarm, p_miss = _either(p_false_alarm, p_miss, extra)
        if names:
            level, threshold = _deciding_test(levels, weights, threshold, guards)
        self._unlearned = heard, designed

        busy = level > threshold
        known = busy | vouched
        level, threshold, p_false_alarm, p_miss = (
            np.where(known, values, np.nan) for values in (level, threshold, p_false_alarm, p_miss)
        )
        return Decision(
            plan=self._plan,
            slot=slot,
            time_ns=time_ns,
            nodes=names,
            state=np.where(busy, BUSY, np.where(vouched, FREE, UNKNOWN)).astype(np.int8),
            level=level,
            threshold=threshold,
            p_false_alarm=p_false_alarm,
            p_miss=p_miss,
            node_levels=levels,
            weights=weights,
            guards=np.where(np.isinf(guards), np.nan, guards),
            throughput=float(self._rate[vouched] @ (1 - p_false_alarm[vouched])),
            max_throughput=float(self._rate.sum()),
            interference=float(self._cost[vouched] @ p_miss[vouched]),
            interference_budget=self._detection.interference_budget,
            health=self._health(heard),
            notices=self._notices.current,
        )

    def _hear(self, reports: Mapping[str, Report]) -> _Slot:
        levels = np.full((len(reports), len(self._plan)), np.nan)
        shapes, faulty_shapes, captures = (np.zeros_like(levels) for _ in range(3))
        hearings = []
        for row, (name, report) in enumerate(reports.items()):
            if name not in self._receivers:
                # Floors err on the side of the rate that is promised.
                self._receivers[name] = Receiver(self._plan, lean_low=self._joint)
            hearing = self._receivers[name].hear(report)
            hearings.append(hearing)
            if hearing.floor is not None and hearing.reading is not None:
                columns = hearing.floor.columns
                levels[row, columns] = hearing.reading.levels.clip(1 / RANGE, RANGE)
                captures[row, columns] = hearing.floor.capture
                target = shapes if hearing.vouches else faulty_shapes
                target[row, columns] = 1 / hearing.reading.variances
        return _Slot(tuple(reports), hearings, levels, shapes, faulty_shapes, captures)

    def _design(
        self, names: tuple[str, ...], shapes: Floats, captures: Floats
    ) -> tuple[Designed, Bools]:
        """The design for these nodes, and the subbands whose known primary they cannot hear."""
        ready, self._ready = self._ready, None
        if ready and ready[0] == names and np.array_equal(ready[1], shapes):
            return ready[2]
        lone_snr = captures * self._protected
        if self._joint:
            lone_snr -= np.minimum(_ABSORBED / np.sqrt(np.maximum(shapes, 1e-9)), lone_snr / 10)
        snr = self._gains.snr(names, shapes, lone_snr)
        blind = snr.max(axis=0) < _INAUDIBLE * self._protected
        snr[:, blind] = np.nan
        return self._rules.get(names, shapes, snr, lone_snr), blind

    def _design_ahead(self, heard: _Slot) -> None:
        """The next slot most likely has the same nodes, so its design can be made before it."""
        shapes = np.zeros_like(heard.shapes)
        for row, hearing in enumerate(heard.hearings):
            if hearing.floor is not None and hearing.vouches:
                variances = hearing.floor.expected_variances(hearing.report)
                shapes[row, hearing.floor.columns] = 0 if variances is None else 1 / variances
        self._ready = None
        if shapes.any():
            self._ready = heard.names, shapes, self._design(heard.names, shapes, heard.captures)

    def _health(self, heard: _Slot) -> tuple[NodeHealth, ...]:
        health = []
        for name, hearing in zip(heard.names, heard.hearings, strict=True):
            faults = hearing.faults
            if self._receivers[name].loud_slots >= INTERFERENCE_SLOTS:
                faults += ("local interference",)
            health.append(NodeHealth(name, "alive", hearing.report.baseline is not None, faults))
        return tuple(health)

    def learn(self) -> None:
        """Learn from the last slot. That can wait until its decision is out."""
        if self._unlearned is None:
            return
        (heard, designed), self._unlearned = self._unlearned, None
        allowed = np.ones(heard.levels.shape, bool)
        loud = np.zeros(len(heard.names), bool)
        if len(heard.names) > 1:
            covers = heard.shapes > 0
            variances = 1 / np.where(covers, heard.shapes, 1)
            deviates = np.where(covers, censored.deviates(heard.levels, variances), 0)
            weights = self._learned_gains.directions(heard.names) * covers
            allowed = _others_hear(weights, deviates) < censored.CUT
            self._learned_gains.learn(heard.names, heard.levels, heard.shapes, deviates)
            # With no floor yet, a node reads only its loud subbands, which would pass for all.
            floored = [bool(h.floor and (h.floor.slots or h.vouches)) for h in heard.hearings]
            loud = loud_alone(np.where(np.array(floored)[:, None], heard.levels, np.nan))
        for row, (name, hearing) in enumerate(zip(heard.names, heard.hearings, strict=True)):
            receiver = self._receivers[name]
            receiver.loud_slots = receiver.loud_slots + 1 if loud[row] else 0
            if hearing.floor is not None:
                hearing.floor.learn(allowed[row, hearing.floor.columns], row)
        self._design_ahead(heard)
        self._notices.review(self._receivers, heard.names, designed)


def _deciding_test(
    levels: Floats, weights: Floats, thresholds: Floats, guards: Floats
) -> tuple[Floats, Floats]:
    """The level and threshold of the sum, or of the highest node where its guard settles it."""
    levels = np.nan_to_num(levels)
    fused = np.einsum("nk,nk->k", weights, levels)
    highest = (levels / guards).argmax(axis=0), np.arange(levels.shape[1])
    by_guard = ~np.isfinite(thresholds) | (
        (fused <= thresholds) & (levels[highest] > guards[highest])
    )
    return np.where(by_guard, levels[highest], fused), np.where(
        by_guard, guards[highest], thresholds
    )


def _either(p_false_alarm: Floats, p_miss: Floats, extra: Rule) -> tuple[Floats, Floats]:
    """The rates when the guards of faulty nodes can make a subband busy too."""
    quiet = (1 - np.nan_to_num(p_false_alarm)) * (1 - np.nan_to_num(extra.p_false_alarm))
    return 1 - quiet, np.where(np.isnan(p_miss), extra.p_miss, p_miss)


def _others_hear(weights: Floats, deviates: Floats) -> Floats:
    """For each node, the weighted deviate of all the other nodes: standard normal on noise."""
    terms, squares = weights * np.minimum(deviates, 2 * censored.LIMIT), weights**2
    spread = np.sqrt(np.maximum(squares.sum(axis=0) - squares, 1e-9))
    return np.asarray((terms.sum(axis=0) - terms) / spread)
