"""The live rule in joint mode: share out the misses on rough curves, then set true thresholds."""

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_fusion.optimiser.budget import share_budget
from sscd_fusion.rule.approximate_roc import WAIVED_SHARE, ApproximateRoc
from sscd_fusion.rule.band import GUARDS_SHARE, Band, Rule, columns, split_z_score
from sscd_fusion.rule.detection import Detection
from sscd_fusion.stats.gamma import gamma_level, gamma_z_score
from sscd_fusion.stats.guarded_sum import NEVER, GuardedSum
from sscd_fusion.stats.normal import log_complement, tail_of, z_score_of

LEAST_FALSE_ALARM = 1e-5
"""Once Pfa reaches this, the rest of the margin goes to lowering Pm."""

_STEPS = np.linspace(0, 1, 16)[:, None] ** 1.3
_MISSES = (1e-15, 1 - 1e-9)
_ATTEMPTS = 3


def joint_rule(band: Band, detection: Detection, budget: float) -> Rule:
    max_miss = np.minimum(np.maximum(band.each(detection.max_miss), _MISSES[0]), _MISSES[1])
    limit = np.maximum(band.each(detection.max_false_alarm), 1e-15)
    rate, cost = band.each(detection.rate), band.each(detection.cost)
    even_miss = max(budget / (cost.sum() or 1), _MISSES[0])
    curves = ApproximateRoc(band, z_score_of(np.minimum(max_miss, even_miss)), limit)
    if cost @ max_miss <= budget:
        return _rule_at(band, curves.miss_limit_waived, max_miss, limit)

    first = z_score_of(max_miss)
    last = np.maximum(z_score_of(1e-4 * even_miss), first + 1)
    aim = np.where(limit < 1, 0.99 * limit, 1)
    for _ in range(_ATTEMPTS):
        z_scores, false_alarms = _sample(curves, first, last, aim, cost, budget)
        miss = share_budget(tail_of(z_scores), false_alarms, rate, cost, budget)
        rule = _rule_at(band, curves.miss_limit_waived, miss, limit)
        if not rule.over_false_alarm.any():
            break
        # Where the rough curve promised the limit and the true rate is over it, aim lower.
        expected = curves.false_alarm(z_score_of(miss))
        misled = rule.over_false_alarm & (expected < 1.02 * aim) & (miss < 0.999 * max_miss)
        if not misled.any():
            break
        aim[misled] = (0.98 * limit * expected)[misled] / rule.p_false_alarm[misled]
    return rule


def _sample(
    curves: ApproximateRoc, first: Floats, last: Floats, limit: Floats, cost: Floats, budget: float
) -> tuple[Floats, Floats]:
    """Miss z_scores and their false alarms, (J, K): up to `limit`, if the budget can hold there."""
    z_scores = first + _STEPS * (last - first)
    false_alarms = curves.false_alarm(z_scores)
    # A subband that breaks its limit even at max_miss has no limit left to keep.
    limited = (false_alarms[0] < limit) & (false_alarms[-1] > limit)
    if not limited.any():
        return z_scores, false_alarms

    # Between two points, the false alarms' z_score is nearly linear in the misses'.
    room = z_score_of(np.minimum(np.maximum(false_alarms, 1e-300), 1 - 1e-15))
    room -= z_score_of(np.minimum(limit, 1 - 1e-15))
    parts = np.minimum(np.maximum(room[:-1] / np.maximum(room[:-1] - room[1:], 1e-12), 0), 1)
    reach = np.where(limited, first + (parts * (z_scores[1:] - z_scores[:-1])).sum(axis=0), last)
    if cost @ tail_of(reach) > budget:
        return z_scores, false_alarms
    z_scores = first + _STEPS * (reach - first)
    return z_scores, curves.false_alarm(z_scores)


def _rule_at(band: Band, miss_limit_waived: Bools, miss: Floats, limit: Floats) -> Rule:
    """The highest thresholds and guards that miss no more than `miss`, and their true rates."""
    learned, z_score = band.learned, z_score_of(miss)
    least = np.minimum(LEAST_FALSE_ALARM, limit / 100) * np.where(learned, GUARDS_SHARE, 1.0)
    guards = band.guarded_levels * gamma_level(band.effective_samples, -z_score)
    z_scores = gamma_z_score(band.effective_samples, guards)
    quietest = split_z_score(least, band.nodes)
    if miss_limit_waived.any():
        token = split_z_score(WAIVED_SHARE * limit, miss_limit_waived.sum(axis=0))
        quietest = np.where(miss_limit_waived, token, quietest)
    if (moved := (z_scores > quietest) | miss_limit_waived).any():
        np.copyto(z_scores, quietest, where=moved)
        np.copyto(guards, gamma_level(band.effective_samples, quietest), where=moved)
    z_scores[~band.covers] = NEVER

    rule = band.rule_of(guards)
    rule.miss_limit_waived[:], rule.guard_miss[:], rule.p_miss[:] = miss_limit_waived, miss, miss
    if not learned.all():
        quiet = log_complement(tail_of(columns(z_scores, ~learned)))
        rule.p_false_alarm[~learned] = -np.expm1(quiet.sum(axis=0))
        if (better := ~learned & (moved | ~band.covers).all(axis=0)).any():
            rule.p_miss[better] = band.worst_guard_miss(
                guards, band.covers & ~miss_limit_waived, better
            )
        # A lone primary is missed only if the other nodes raise no false alarm either.
        own = quiet.min(axis=0, where=~columns(miss_limit_waived, ~learned), initial=0)
        rule.p_miss[~learned] *= np.exp(quiet.sum(axis=0) - own)
    if (sums := band.sums) is not None:
        guards, z_scores = columns(guards, learned), columns(z_scores, learned)
        thresholds, free, busy = _thresholds(sums, z_score[learned], z_score_of(least[learned]))
        rule.thresholds[learned] = thresholds
        rule.p_false_alarm[learned] = sums.false_alarm(thresholds, free, guards, z_scores)
        rule.p_miss[learned] = sums.miss(thresholds, busy, guards)
    np.minimum(rule.p_miss, miss, out=rule.p_miss)
    rule.over_false_alarm[:] = rule.p_false_alarm > limit
    return rule


def _thresholds(sums: GuardedSum, miss: Floats, quietest: Floats) -> tuple[Floats, Floats, Floats]:
    """Thresholds for a miss z_score, or lower if false alarms allow, and their two z_scores."""
    thresholds = sums.busy.level(-miss)
    free = sums.free.z_score(thresholds)
    if not (lowered := free > quietest).any():
        return thresholds, free, -miss
    thresholds = np.where(lowered, sums.free.level(quietest), thresholds)
    return thresholds, np.minimum(free, quietest), sums.busy.z_score(thresholds)
