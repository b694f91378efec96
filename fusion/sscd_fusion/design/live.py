"""The rule that a running centre applies in one slot, designed in about a millisecond.

A node's *level* is its energy over its noise floor: Gamma(shape) with mean 1 when the subband is
free, and 1 + SNR times that when it is busy. A subband is busy when the weighted sum of levels is
over its threshold, or any one node is over its own *guard*.

- Where the primary's SNR at each node is learned, the weights are the likelihood ratio's, and each
  guard catches a primary 3 dB above `lone_snr` that its node alone hears.
- Where it is not, the guards alone decide, each for a primary of `lone_snr` at its node alone.
"""

from dataclasses import dataclass, fields

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_fusion.design.budget import share_budget
from sscd_fusion.design.gamma import deviate_of, gamma_deviate, gamma_level, tail_of
from sscd_fusion.design.guarded import GuardedSum, guard_deviates
from sscd_fusion.detection import Detection, PerSubband

GUARD_MARGIN = 10**0.3
"""How far above the protected level a learned subband's guards keep their promise: 3 dB."""

LEAST_FALSE_ALARM = 1e-5
"""No rate below this is bought with misses."""

_GUARDS_SHARE = 0.5
_POOR_DEFLECTION = 0.5
_EXPOSED_SHARE = 0.01
_STEPS = np.linspace(0, 1, 16)[:, None] ** 1.3


@dataclass(frozen=True, eq=False)
class Rule:
    """Busy is `(weights * levels).sum(axis=0) > thresholds`, or any level over its guard.

    Shape (N, K):

    - `weights`: a column sums to 1, or to 0 where the guards alone decide.
    - `guards`: infinite where the node has no cover.
    - `exposed`: a primary that this node alone hears, at the level its guard is meant for, is
      missed more often than `guard_miss`. The node is too poor to be given that promise.

    Shape (K,), the rates NaN where no node has cover:

    - `thresholds`: infinite where there is no sum.
    - `p_false_alarm`, `p_miss`: of sum and guards together. The miss is that of the learned
      primary, or else of a lone one at the worst node that is not exposed.
    - `guard_miss`: the most that any node not exposed misses the primary its guard is meant for.
    - `over_false_alarm`: `max_false_alarm` had to give way to `max_miss` or to the budget.
    """

    weights: Floats
    guards: Floats
    exposed: Bools
    thresholds: Floats
    p_false_alarm: Floats
    p_miss: Floats
    guard_miss: Floats
    over_false_alarm: Bools


def design_rule(shapes: Floats, snr: Floats, lone_snr: Floats, detection: Detection) -> Rule:
    """The rule for N nodes and K subbands. Arrays are (N, K) and linear.

    A shape of 0 means that the node has no cover there. `snr` is the protected primary's at each
    node, NaN throughout a subband that is not learned. `lone_snr` is the SNR at which each node
    would hear a primary of the protected level. Limits that conflict are marked, never refused.
    """
    shapes = np.asarray(shapes, dtype=float)
    covered = (shapes > 0).any(axis=0)
    whole = _undecided(*shapes.shape)
    if not covered.any():
        return whole
    band = _Band(shapes, snr, lone_snr, covered)
    if detection.false_alarm is None:
        rule = _joint_rule(band, detection)
    else:
        rule = _fixed_rule(band, band.each(detection.false_alarm))
    rule.guards[~band.covers] = np.inf
    if covered.all():
        return rule
    for field in fields(Rule):
        getattr(whole, field.name)[..., covered] = getattr(rule, field.name)
    return whole


def _undecided(nodes: int, subbands: int) -> Rule:
    return Rule(
        weights=np.zeros((nodes, subbands)),
        guards=np.full((nodes, subbands), np.inf),
        exposed=np.zeros((nodes, subbands), bool),
        thresholds=np.full(subbands, np.inf),
        p_false_alarm=np.full(subbands, np.nan),
        p_miss=np.full(subbands, np.nan),
        guard_miss=np.full(subbands, np.nan),
        over_false_alarm=np.zeros(subbands, bool),
    )


def _columns(values: Floats | Bools, chosen: Bools) -> Floats:
    return np.asarray(values if chosen.all() else np.compress(chosen, values, axis=-1))


class _Band:
    """The subbands that some node covers."""

    def __init__(self, shapes: Floats, snr: Floats, lone_snr: Floats, covered: Bools) -> None:
        self.covered = covered
        shapes, snr, lone_snr = (_columns(values, covered) for values in (shapes, snr, lone_snr))
        self.covers = shapes > 0
        self.nodes = self.covers.sum(axis=0)
        # Any shape on the fast path of the gamma functions will do where there is no cover.
        self.shapes = np.where(self.covers, np.maximum(shapes, 0.1), 1e3)
        self.learned = (self.covers & ~np.isnan(snr)).any(axis=0)
        margin = np.where(self.learned, GUARD_MARGIN, 1.0)
        self.guarded_levels = 1 + np.fmin(np.fmax(lone_snr, 0), 1e12) * margin
        self.sums = None
        if self.learned.any():
            parts = self.shapes, self.covers, np.fmin(np.fmax(snr, 0), 1e12)
            self.sums = GuardedSum(*(_columns(values, self.learned) for values in parts))

    def each(self, value: PerSubband) -> Floats:
        return np.full(self.covered.shape, value, dtype=float)[self.covered]

    def split(self, false_alarm: Floats, guards: Floats | None = None) -> Floats:
        """The deviate at which each of the guards makes `false_alarm` between them."""
        count = self.nodes if guards is None else guards
        return deviate_of(-np.expm1(np.log1p(-false_alarm) / count))

    def start(self, guards: Floats, exposed: Bools) -> Rule:
        """A rule of these guards alone, with the misses that they make."""
        rule = _undecided(*guards.shape)
        rule.guards[:], rule.exposed[:] = guards, exposed
        deviates = gamma_deviate(self.shapes, guards / self.guarded_levels)
        worst = np.where(self.covers & ~exposed, deviates, -np.inf).max(axis=0)
        rule.p_miss[:] = rule.guard_miss[:] = tail_of(-worst)
        if self.sums is not None:
            rule.weights[:, self.learned] = self.sums.weights
        return rule


def _fixed_rule(band: _Band, false_alarm: Floats) -> Rule:
    """The guards share their part evenly, so that a poor node costs the others no sensitivity."""
    learned = band.learned
    share = np.where(learned & (band.nodes > 1), _GUARDS_SHARE, 1.0)
    deviate = band.split(share * false_alarm)
    rule = band.start(gamma_level(band.shapes, deviate), np.zeros_like(band.covers))
    rule.p_false_alarm[:] = false_alarm
    if band.sums is not None:
        guards = _columns(rule.guards, learned)
        thresholds = band.sums.thresholds_for(false_alarm[learned], guards, deviate[learned])
        alone = band.nodes[learned] == 1
        thresholds = np.where(alone, (band.sums.weights * guards).sum(axis=0), thresholds)
        rule.thresholds[learned] = thresholds
        rule.p_miss[learned] = band.sums.miss(thresholds, guards)
    return rule


def _joint_rule(band: _Band, detection: Detection) -> Rule:
    max_miss, limit = band.each(detection.max_miss), band.each(detection.max_false_alarm)
    rate, cost = band.each(detection.rate), band.each(detection.cost)
    budget = np.inf
    if detection.interference_budget is not None and cost.any():
        whole_cost = np.full(band.covered.shape, detection.cost, dtype=float).sum()
        budget = detection.interference_budget * cost.sum() / whole_cost
    even_miss = np.minimum(max_miss, max(budget / cost.sum(), 1e-15)) if cost.any() else max_miss
    curves = _Curves(band, deviate_of(even_miss), limit)
    if cost @ max_miss <= budget:
        return _rule_at(band, curves.exposed, max_miss, limit)

    aim = 0.99 * limit
    for _ in range(3):
        miss = _share(curves, max_miss, aim, rate, cost, budget)
        rule = _rule_at(band, curves.exposed, miss, limit)
        if not rule.over_false_alarm.any():
            break
        # Where the curves promised the limit and the accurate rate is over it, aim lower.
        expected = curves.false_alarm(deviate_of(miss))
        misled = rule.over_false_alarm & (expected < 1.005 * aim) & (miss < max_miss)
        if not misled.any():
            break
        aim[misled] = (0.98 * limit * expected)[misled] / rule.p_false_alarm[misled]
    return rule


def _share(
    curves: "_Curves", max_miss: Floats, limit: Floats, rate: Floats, cost: Floats, budget: float
) -> Floats:
    """The miss rates that keep the budget, and the false-alarm limits too if that can be."""
    first = deviate_of(np.minimum(max_miss, 1 - 1e-9))
    last = np.maximum(deviate_of(max(1e-4 * budget / cost.sum(), 1e-100)), first + 1)
    deviates = first + _STEPS * (last - first)
    false_alarms = curves.false_alarm(deviates)

    # Between two points, the false alarms' deviate is nearly linear in the misses'.
    room = deviate_of(np.minimum(np.maximum(false_alarms, 1e-300), 1 - 1e-15)) - deviate_of(limit)
    parts = np.minimum(np.maximum(room[:-1] / np.maximum(room[:-1] - room[1:], 1e-12), 0), 1)
    reach = first + (parts * (deviates[1:] - deviates[:-1])).sum(axis=0)
    # A subband that breaks its limit even at max_miss has no limit left to keep.
    reach = np.where(room[0] > 0, reach, last)
    if (reach < last - 1e-6).any() and cost @ tail_of(reach) <= budget:
        deviates = first + _STEPS * (reach - first)
        false_alarms = curves.false_alarm(deviates)
    return share_budget(tail_of(deviates), false_alarms, rate, cost, budget)


def _rule_at(band: _Band, exposed: Bools, miss: Floats, limit: Floats) -> Rule:
    """The highest thresholds and guards that miss no more than `miss`, and their true rates."""
    learned, deviate = band.learned, deviate_of(miss)
    least = np.minimum(LEAST_FALSE_ALARM, limit / 100) * np.where(learned, _GUARDS_SHARE, 1.0)
    quietest = band.split(least)
    guards = band.guarded_levels * gamma_level(band.shapes, -deviate)
    if exposed.any():
        token = band.split(_EXPOSED_SHARE * limit, np.maximum(exposed.sum(axis=0), 1))
        guards[exposed] = np.inf
        quietest = np.where(exposed, token, quietest)
    guards = np.minimum(guards, gamma_level(band.shapes, quietest))
    rule = band.start(guards, exposed)
    if not learned.all():
        parts = (_columns(values, ~learned) for values in (band.shapes, band.covers, guards))
        fires = np.minimum(tail_of(guard_deviates(*parts)), 1 - 1e-15)
        rule.p_false_alarm[~learned] = -np.expm1(np.log1p(-fires).sum(axis=0))
    if (sums := band.sums) is not None:
        guards = _columns(guards, learned)
        thresholds = np.minimum(
            sums.busy.level(-deviate[learned]), sums.free.level(deviate_of(least[learned]))
        )
        rule.thresholds[learned] = thresholds
        rule.p_false_alarm[learned] = sums.false_alarm(thresholds, guards)
        rule.p_miss[learned] = sums.miss(thresholds, guards)
    # The thresholds were set for `miss`. Any excess is the difference between two expansions.
    np.minimum(rule.p_miss, miss, out=rule.p_miss)
    np.minimum(rule.guard_miss, miss, out=rule.guard_miss)
    rule.over_false_alarm[:] = rule.p_false_alarm > limit
    return rule


class _Curves:
    """Each subband's false-alarm rate against its miss rate, roughly, from a few numbers.

    The cube root of a gamma variable is nearly normal (Wilson and Hilferty), so a test that misses
    Q(z) has false alarms Q(deflection - slope * z). The guards count as so many copies of the one
    that fires most, matched at `deviate`, and as independent of the sum.
    """

    def __init__(self, band: _Band, deviate: Floats, limit: Floats) -> None:
        columns = np.arange(len(limit))
        self._sum = np.stack([np.full(len(limit), np.inf), np.ones(len(limit))])
        deflections, slopes = _line(band.shapes, band.shapes, band.guarded_levels)
        best = np.where(band.covers, deflections, 0).max(axis=0)
        if band.sums is not None:
            free, busy = band.sums.free, band.sums.busy
            line = _line(1 / free.variance, busy.mean**2 / busy.variance, busy.mean)
            self._sum[:, band.learned] = line
            best[band.learned] = np.maximum(best[band.learned], line[0])

        fires = np.minimum(tail_of(deflections - slopes * deviate), 1 - 1e-15) * band.covers
        # Only a node far behind the best test is given up, so that when all are poor, max_miss holds.
        poor = band.covers & (deflections < _POOR_DEFLECTION * best)
        self.exposed: Bools = poor & (fires * poor.sum(axis=0) > _GUARDS_SHARE * limit)
        self._log_quiet = np.log1p(-_EXPOSED_SHARE * limit * self.exposed.any(axis=0))
        guarded = band.covers & ~self.exposed
        worst = np.where(guarded, deflections - slopes * deviate, np.inf).argmin(axis=0), columns
        logs = np.log1p(-fires) * guarded
        self._guard = deflections[worst], slopes[worst]
        self._copies = np.maximum(
            logs.sum(axis=0) / np.minimum(logs[worst], -1e-300), guarded[worst]
        )

    def false_alarm(self, deviates: Floats) -> Floats:
        by_sum, by_guard = (
            np.log1p(-np.minimum(tail_of(deflection - slope * deviates), 1 - 1e-15))
            for deflection, slope in (self._sum, self._guard)
        )
        return np.asarray(-np.expm1(by_sum + self._copies * by_guard + self._log_quiet))


def _line(free_shape: Floats, busy_shape: Floats, busy_mean: Floats) -> tuple[Floats, Floats]:
    """Deflection and slope of a test between two gamma laws, the free one of mean 1."""
    root, rise = np.sqrt(free_shape), np.cbrt(busy_mean)
    deflection = 3 * root * (rise * (1 - 1 / (9 * busy_shape)) - 1) + 1 / (3 * root)
    return deflection, rise * root / np.sqrt(busy_shape)
