"""Decides one slot: divide the reports by their noise, design the rule, and apply every test.

A subband is busy if any test says so. It is free only if none does, and some node that can declare
it free has heard it. The tests share one false-alarm rate.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_common.plan import Plan
from sscd_common.report import Report
from sscd_fusion.centre import faults
from sscd_fusion.centre.decision import BUSY, FREE, UNKNOWN, Decision, NodeHealth
from sscd_fusion.centre.gains import KnownGains, LearnedGains
from sscd_fusion.centre.notices import Notices
from sscd_fusion.centre.verdicts import Allowance, apply_tests, share_allowance
from sscd_fusion.noise import censored
from sscd_fusion.noise.model import NoiseModel
from sscd_fusion.noise.readings import Readings
from sscd_fusion.rule.band import Rule, blank_rule, columns
from sscd_fusion.rule.detection import DEFAULT_FALSE_ALARM, Detection
from sscd_fusion.rule.live import CachedRule, RuleCache, whole_band

LEAST_MISS = 1e-6
"""No real receiver bears out a lower miss rate, so none is stated."""

_CLEAR_SNR = 10.0
"""A subband in which a signal of this SNR would not be found is never free."""

_INAUDIBLE = 0.1
"""Nodes that hear the primary this far under the protected level cannot free its subband."""

_ABSORBED = 0.04
"""How far weak primaries still lift a floor, in standard deviations, as found by simulation."""

_MAX_Z_SCORE = 8.0


@dataclass(frozen=True)
class _Design:
    """The rule for these nodes and effective samples, over the whole band.

    `weakest_snr` is what it finds nine times in ten. It is `able` to free a subband where that is
    a clear signal's or less, and the nodes can hear the subband's primary.
    """

    names: tuple[str, ...]
    effective_samples: Floats
    share: Floats
    cached: CachedRule
    rule: Rule
    weakest_snr: Floats
    able: Bools


class Detector:
    def __init__(self, plan: Plan, detection: Detection) -> None:
        self._plan, self._detection = plan, detection
        self._joint = detection.false_alarm is None
        protect_db, self._rate, self._cost, limit = (
            np.full(len(plan), values, dtype=float)
            for values in (
                detection.protect_snr_db,
                detection.rate,
                detection.cost,
                detection.false_alarm or detection.max_false_alarm,
            )
        )
        self._protected = 10 ** (protect_db / 10)
        # The joint design has no fixed rate, so the other tests get one too small to count there.
        self._false_alarm = np.minimum(limit / 100, DEFAULT_FALSE_ALARM) if self._joint else limit
        # Floors err on the side of the rate that is promised.
        self._noise = NoiseModel(plan, self._protected, correct_weak_signal_bias=self._joint)
        self._learned_gains = LearnedGains(len(plan))
        self._gains = (
            KnownGains(detection.gains_db, len(plan)) if detection.gains_db else self._learned_gains
        )
        self._rules = RuleCache(detection)
        self._notices = Notices(plan, detection)
        self._previous: dict[str, Report] = {}
        self._loud_slots: Counter[str] = Counter()
        self._ready: _Design | None = None
        self._unlearned: tuple[int, tuple[str, ...], Readings, _Design | None] | None = None

    def forget(self, name: str) -> None:
        self.learn()
        self._noise.forget(name)
        self._learned_gains.forget(name)
        self._previous.pop(name, None)
        self._loud_slots.pop(name, None)
        self._ready = None

    def decide(self, slot: int, time_ns: int, reports: Mapping[str, Report]) -> Decision:
        self.learn()
        reports = {
            name: faults.marked_if_repeated(report, self._previous.get(name))
            for name, report in reports.items()
        }
        self._previous.update(reports)
        names, readings = tuple(reports), self._noise.read(slot, reports)
        allowance = share_allowance(readings, self._false_alarm)
        design = self._design(names, readings.effective_samples, readings, allowance.rule_share)
        self._unlearned = slot, names, readings, design
        return self._decision(slot, time_ns, reports, readings, allowance, design)

    def _decision(
        self,
        slot: int,
        time_ns: int,
        reports: Mapping[str, Report],
        readings: Readings,
        allowance: Allowance,
        design: _Design | None,
    ) -> Decision:
        rule = design.rule if design else blank_rule(*readings.levels.shape)
        weakest = design.weakest_snr if design else np.full(len(self._plan), np.nan)
        may_be_free = readings.can_declare_free.any(axis=0) & (design.able if design else False)
        verdicts = apply_tests(readings, rule, allowance)
        busy = verdicts.level > verdicts.threshold
        known = busy | may_be_free
        p_false_alarm = np.fmax(rule.p_false_alarm, 0) + allowance.others
        p_miss = np.maximum(
            np.where(np.isnan(rule.p_miss), 1 - p_false_alarm, rule.p_miss), LEAST_MISS
        )
        hidden = readings.hidden_snr.min(axis=0, where=readings.can_declare_free, initial=np.inf)
        snr = np.array([weakest, np.where(may_be_free, hidden, np.nan)])
        figures = np.array(
            [
                verdicts.level,
                verdicts.threshold,
                np.minimum(p_false_alarm, 1),
                p_miss,
                *10 * np.log10(np.maximum(snr, 1e-9)),
            ]
        )
        figures[:, ~known] = np.nan
        level, threshold, p_false_alarm, p_miss, weakest_snr_db, steady_snr_db = figures
        return Decision(
            plan=self._plan,
            slot=slot,
            time_ns=time_ns,
            nodes=tuple(reports),
            state=np.where(busy, BUSY, np.where(may_be_free, FREE, UNKNOWN)).astype(np.int8),
            level=level,
            threshold=threshold,
            p_false_alarm=p_false_alarm,
            p_miss=p_miss,
            node_levels=readings.levels,
            weights=rule.weights,
            guards=np.where(np.isinf(verdicts.guards), np.nan, verdicts.guards),
            throughput=float(self._rate[may_be_free] @ (1 - p_false_alarm[may_be_free])),
            max_throughput=float(self._rate.sum()),
            interference=float(self._cost[may_be_free] @ p_miss[may_be_free]),
            interference_budget=self._detection.interference_budget,
            health=self._health(reports, readings),
            notices=self._notices.current,
            weakest_snr_db=weakest_snr_db,
            steady_snr_db=steady_snr_db,
            test=verdicts.test * known,
        )

    def _design(
        self, names: tuple[str, ...], samples: Floats, readings: Readings, share: Floats
    ) -> _Design | None:
        ready, self._ready = self._ready, None
        samples = samples * readings.reliable
        if not samples.any():
            return None
        if (
            ready
            and ready.names == names
            and np.array_equal(ready.effective_samples, samples)
            and np.array_equal(ready.share, share)
        ):
            return ready
        single = readings.captures * self._protected
        if self._joint:
            single -= np.minimum(_ABSORBED / np.sqrt(np.maximum(samples, 1e-9)), single / 10)
        snr = self._gains.snr(names, samples, single)
        blind = snr.max(axis=0) < _INAUDIBLE * self._protected
        snr[:, blind] = np.nan
        cached = self._rules.get(names, samples, snr, single, share)
        weakest = np.full(len(self._plan), np.nan)
        captures = np.maximum(columns(readings.captures, cached.covered), 1e-9)
        weakest[cached.covered] = (cached.weakest / captures).min(axis=0)
        if (weakest > _CLEAR_SNR).any():
            self._notices.note_too_few_samples()
        rule, able = whole_band(cached.rule, cached.covered), (weakest <= _CLEAR_SNR) & ~blind
        return _Design(names, samples, share, cached, rule, weakest, able)

    def _health(self, reports: Mapping[str, Report], readings: Readings) -> tuple[NodeHealth, ...]:
        health = []
        measured = np.count_nonzero(readings.effective_samples, axis=1) > 0
        for row, (name, report) in enumerate(reports.items()):
            found = faults.report_faults(report, measured[row], bool(readings.deaf[row]))
            if self._loud_slots[name] >= faults.INTERFERENCE_SLOTS:
                found += ("local interference",)
            calibrated = report.baseline is not None or readings.floors[row] == "calibration"
            health.append(NodeHealth(name, "alive", calibrated, found, readings.floors[row]))
        return tuple(health)

    def learn(self) -> None:
        """Learn from the last slot. That can wait until its decision is out."""
        if self._unlearned is None:
            return
        (slot, names, readings, design), self._unlearned = self._unlearned, None
        allowed, loud = None, np.zeros(len(names), bool)
        if len(names) > 1:
            allowed = self._learn_gains(names, readings)
            floored = np.array([bool(floor) for floor in readings.floors])[:, None]
            loud = faults.loud_alone(np.where(floored, readings.levels, np.nan))
        for name, is_loud in zip(names, loud.tolist(), strict=True):
            self._loud_slots[name] = self._loud_slots[name] + 1 if is_loud else 0
        moved = self._noise.learn(allowed)
        if design and not moved and allowed is None:
            self._ready = design
        elif design:
            # The next slot most likely has the same nodes, so its design can be made before it.
            samples = self._noise.expected_samples(readings)
            self._ready = self._design(names, samples, readings, design.share)
        cached = design.cached if design else None
        self._notices.review(self._noise.receivers, names, cached, slot * self._plan.slot_s)

    def _learn_gains(self, names: tuple[str, ...], readings: Readings) -> Bools:
        """Returns the cells in which the other nodes heard nothing."""
        covers = readings.reliable
        samples = readings.effective_samples * covers
        z_scores = censored.z_scores(readings.levels, 1 / np.where(covers, samples, 1))
        z_scores = np.where(covers, z_scores, 0)
        weights = self._learned_gains.directions(names) * covers
        self._learned_gains.learn(names, readings.levels, samples, z_scores)
        # For each node, the weighted z-score of all the others: standard normal on noise.
        terms, squares = weights * np.minimum(z_scores, _MAX_Z_SCORE), weights**2
        spread = np.sqrt(np.maximum(squares.sum(axis=0) - squares, 1e-9))
        allowed: Bools = terms.sum(axis=0) - terms < censored.CUT * spread
        # Ignore the other nodes' veto if it leaves under an eighth of the subbands.
        heard = readings.effective_samples > 0
        allowed |= (8 * (allowed & heard).sum(axis=1) < heard.sum(axis=1))[:, None]
        return allowed
