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
from sscd_fusion.centre.receiver import INTERFERENCE_SLOTS, NormalisedReport, Receiver, loud_alone
from sscd_fusion.noise import censored
from sscd_fusion.noise.floor import RANGE
from sscd_fusion.rule.band import Rule
from sscd_fusion.rule.detection import Detection
from sscd_fusion.rule.live import CachedRule, RuleCache

_INAUDIBLE = 0.1
"""Nodes that hear the primary this far under the protected level cannot vouch for its subband."""

_ABSORBED = 0.04
"""How far weak primaries still lift a floor, in standard deviations, as found by simulation."""


@dataclass(frozen=True)
class _Slot:
    """One slot's reports as (N, K) arrays. `effective_samples` is 0 but where a node can vouch."""

    names: tuple[str, ...]
    reports: list[NormalisedReport]
    levels: Floats
    effective_samples: Floats
    faulty_samples: Floats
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
        self._rules, self._faulty_rules = RuleCache(detection), RuleCache(detection)
        self._ready: tuple[tuple[str, ...], Floats, tuple[CachedRule, Bools]] | None = None
        self._notices = Notices(plan, detection)
        self._unlearned: tuple[_Slot, CachedRule | None] | None = None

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
        may_be_free = np.zeros(len(self._plan), bool)

        cached = None
        if heard.effective_samples.any():
            cached, blind = self._design(names, heard.effective_samples, heard.captures)
            rule = cached.rule
            weights, guards, threshold = rule.weights, rule.guards, rule.thresholds
            p_false_alarm, p_miss = rule.p_false_alarm, rule.p_miss
            may_be_free = ~np.isnan(p_miss) & ~blind
        if heard.faulty_samples.any():
            unlearned = np.full_like(levels, np.nan)
            single_node_snr = heard.captures * self._protected
            extra = self._faulty_rules.get(
                names, heard.faulty_samples, unlearned, single_node_snr
            ).rule
            guards = np.minimum(guards, extra.guards)
            p_false_alarm, p_miss = _either(p_false_alarm, p_miss, extra)
        if names:
            level, threshold = _deciding_test(levels, weights, threshold, guards)
        self._unlearned = heard, cached

        busy = level > threshold
        known = busy | may_be_free
        level, threshold, p_false_alarm, p_miss = (
            np.where(known, values, np.nan) for values in (level, threshold, p_false_alarm, p_miss)
        )
        return Decision(
            plan=self._plan,
            slot=slot,
            time_ns=time_ns,
            nodes=names,
            state=np.where(busy, BUSY, np.where(may_be_free, FREE, UNKNOWN)).astype(np.int8),
            level=level,
            threshold=threshold,
            p_false_alarm=p_false_alarm,
            p_miss=p_miss,
            node_levels=levels,
            weights=weights,
            guards=np.where(np.isinf(guards), np.nan, guards),
            throughput=float(self._rate[may_be_free] @ (1 - p_false_alarm[may_be_free])),
            max_throughput=float(self._rate.sum()),
            interference=float(self._cost[may_be_free] @ p_miss[may_be_free]),
            interference_budget=self._detection.interference_budget,
            health=self._health(heard),
            notices=self._notices.current,
        )

    def _hear(self, reports: Mapping[str, Report]) -> _Slot:
        levels = np.full((len(reports), len(self._plan)), np.nan)
        effective_samples, faulty_samples, captures = (np.zeros_like(levels) for _ in range(3))
        rows = []
        for row, (name, report) in enumerate(reports.items()):
            if name not in self._receivers:
                # Floors err on the side of the rate that is promised.
                self._receivers[name] = Receiver(self._plan, correct_weak_signal_bias=self._joint)
            normalised = self._receivers[name].hear(report)
            rows.append(normalised)
            if normalised.floor is not None and normalised.reading is not None:
                columns = normalised.floor.columns
                levels[row, columns] = normalised.reading.levels.clip(1 / RANGE, RANGE)
                captures[row, columns] = normalised.floor.capture
                target = effective_samples if normalised.can_declare_free else faulty_samples
                target[row, columns] = 1 / normalised.reading.variances
        return _Slot(tuple(reports), rows, levels, effective_samples, faulty_samples, captures)

    def _design(
        self, names: tuple[str, ...], effective_samples: Floats, captures: Floats
    ) -> tuple[CachedRule, Bools]:
        """The design for these nodes, and the subbands whose known primary they cannot hear."""
        ready, self._ready = self._ready, None
        if ready and ready[0] == names and np.array_equal(ready[1], effective_samples):
            return ready[2]
        single_node_snr = captures * self._protected
        if self._joint:
            single_node_snr -= np.minimum(
                _ABSORBED / np.sqrt(np.maximum(effective_samples, 1e-9)), single_node_snr / 10
            )
        snr = self._gains.snr(names, effective_samples, single_node_snr)
        blind = snr.max(axis=0) < _INAUDIBLE * self._protected
        snr[:, blind] = np.nan
        return self._rules.get(names, effective_samples, snr, single_node_snr), blind

    def _design_ahead(self, heard: _Slot) -> None:
        """The next slot most likely has the same nodes, so its design can be made before it."""
        effective_samples = np.zeros_like(heard.effective_samples)
        for row, normalised in enumerate(heard.reports):
            if normalised.floor is not None and normalised.can_declare_free:
                variances = normalised.floor.expected_variances(normalised.report)
                effective_samples[row, normalised.floor.columns] = (
                    0 if variances is None else 1 / variances
                )
        self._ready = None
        if effective_samples.any():
            self._ready = (
                heard.names,
                effective_samples,
                self._design(heard.names, effective_samples, heard.captures),
            )

    def _health(self, heard: _Slot) -> tuple[NodeHealth, ...]:
        health = []
        for name, normalised in zip(heard.names, heard.reports, strict=True):
            faults = normalised.faults
            if self._receivers[name].loud_slots >= INTERFERENCE_SLOTS:
                faults += ("local interference",)
            health.append(NodeHealth(name, "alive", normalised.report.baseline is not None, faults))
        return tuple(health)

    def learn(self) -> None:
        """Learn from the last slot. That can wait until its decision is out."""
        if self._unlearned is None:
            return
        (heard, cached), self._unlearned = self._unlearned, None
        allowed = np.ones(heard.levels.shape, bool)
        loud = np.zeros(len(heard.names), bool)
        if len(heard.names) > 1:
            covers = heard.effective_samples > 0
            variances = 1 / np.where(covers, heard.effective_samples, 1)
            z_scores = np.where(covers, censored.deviates(heard.levels, variances), 0)
            weights = self._learned_gains.directions(heard.names) * covers
            allowed = _others_hear(weights, z_scores) < censored.CUT
            self._learned_gains.learn(heard.names, heard.levels, heard.effective_samples, z_scores)
            # With no floor yet, a node reads only its loud subbands, which would pass for all.
            floored = [
                bool(h.floor and (h.floor.slots or h.can_declare_free)) for h in heard.reports
            ]
            loud = loud_alone(np.where(np.array(floored)[:, None], heard.levels, np.nan))
        for row, (name, normalised) in enumerate(zip(heard.names, heard.reports, strict=True)):
            receiver = self._receivers[name]
            receiver.loud_slots = receiver.loud_slots + 1 if loud[row] else 0
            if normalised.floor is not None:
                normalised.floor.learn(allowed[row, normalised.floor.columns], row)
        self._design_ahead(heard)
        self._notices.review(self._receivers, heard.names, cached)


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


def _others_hear(weights: Floats, z_scores: Floats) -> Floats:
    """For each node, the weighted z_score of all the other nodes: standard normal on noise."""
    terms, squares = weights * np.minimum(z_scores, 2 * censored.LIMIT), weights**2
    spread = np.sqrt(np.maximum(squares.sum(axis=0) - squares, 1e-9))
    return np.asarray((terms.sum(axis=0) - terms) / spread)
