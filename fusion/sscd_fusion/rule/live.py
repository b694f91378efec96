"""The rule that a running centre applies in one slot, designed in about a millisecond.

A node's *level* is its energy over its noise floor, the paper's Y_k(n) / (M s2). With M effective
samples it is Gamma(M) / M when the subband is free, and 1 + SNR times that when it is busy. A
subband is busy when sum(weights * levels) is over its threshold (the paper's w_k and gamma_k), or
when any one node's level is over a threshold of its own, its *guard*.

- Where the primary's SNR at each node is learned, the weights are the likelihood ratio's, and each
  guard catches a primary 3 dB above `single_node_snr` that its node alone hears.
- Where it is not, the guards alone decide, each for a primary of `single_node_snr`.
"""

from dataclasses import dataclass, fields

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_fusion.rule.band import (
    GUARD_MARGIN,
    GUARDS_SHARE,
    Band,
    Rule,
    blank_rule,
    columns,
    split_z_score,
)
from sscd_fusion.rule.detection import Detection
from sscd_fusion.rule.joint import joint_rule
from sscd_fusion.stats.gamma import gamma_level, gamma_quantile
from sscd_fusion.stats.guarded_sum import NEVER

__all__ = ["GUARD_MARGIN", "Rule", "design_rule"]
_SAMPLES_TOLERANCE = 0.04
_SNR_TOLERANCE = 0.04
_MAX_USES = 64
_CELLS_PER_SLOT, _MAX_DELAY_SLOTS = 8192, 6
_MAX_CELLS = 1 << 21
_ENTRY_CELLS = 64  # what a rule takes besides its arrays
_FOUND = 0.9


def design_rule(
    effective_samples: Floats, snr: Floats, single_node_snr: Floats, detection: Detection
) -> Rule:
    """The rule for N nodes and K subbands. Arrays are (N, K) and linear.

    `effective_samples` is 0 where a node has no cover. `snr` is the protected primary's at each
    node, NaN throughout a subband that is not learned. `single_node_snr` is that of a primary of
    the protected level which one node alone hears. Limits that conflict are marked, never refused.
    """
    effective_samples = np.asarray(effective_samples, dtype=float)
    covered = np.asarray((effective_samples > 0).any(axis=0))
    if not covered.any():
        return blank_rule(*effective_samples.shape)
    samples, snr, single = (columns(x, covered) for x in (effective_samples, snr, single_node_snr))
    return whole_band(_design(Band(samples, snr, single, covered), detection, covered, 1), covered)


def _design(band: Band, detection: Detection, covered: Bools, share: Floats | float) -> Rule:
    if detection.false_alarm is None:
        return joint_rule(band, detection, _budget_share(detection, covered))
    return _fixed_rule(band, share * band.each(detection.false_alarm))


def whole_band(rule: Rule, covered: Bools) -> Rule:
    """A rule for the covered subbands, among the rest."""
    if covered.all():
        return rule
    whole = blank_rule(len(rule.weights), len(covered))
    for field in fields(Rule):
        getattr(whole, field.name)[..., covered] = getattr(rule, field.name)
    return whole


def _budget_share(detection: Detection, covered: Bools) -> float:
    """The covered subbands' part of the budget, in proportion to their cost."""
    cost = np.full(covered.shape, detection.cost, dtype=float)
    if detection.interference_budget is None or not (covered_cost := cost @ covered):
        return np.inf
    return float(detection.interference_budget * covered_cost / cost.sum())


def _fixed_rule(band: Band, false_alarm: Floats) -> Rule:
    """The guards share their part evenly, so that a poor node costs the others no sensitivity."""
    learned = band.learned
    share = np.where(learned & (band.nodes > 1), GUARDS_SHARE, 1.0)
    z_score = split_z_score(share * false_alarm, band.nodes)
    guards = gamma_level(band.effective_samples, z_score)
    rule = band.rule_of(guards)
    rule.p_false_alarm[:] = false_alarm
    rule.guard_miss[:] = band.worst_guard_miss(guards, band.covers, np.ones_like(learned))
    # A lone primary is missed only if the other nodes raise no false alarm either.
    rule.p_miss[:] = rule.guard_miss * (1 - false_alarm) ** (1 - 1 / band.nodes)
    if (sums := band.sums) is not None:
        guards = columns(guards, learned)
        z_scores = np.where(columns(band.covers, learned), z_score[learned], NEVER)
        thresholds = np.where(
            band.nodes[learned] == 1,
            np.einsum("nk,nk->k", sums.weights, guards),
            sums.thresholds_for(false_alarm[learned], guards, z_scores),
        )
        rule.thresholds[learned] = thresholds
        rule.p_miss[learned] = sums.miss(thresholds, sums.busy.z_score(thresholds), guards)
    return rule


@dataclass(eq=False)
class CachedRule:
    """A rule for the `covered` subbands alone, and the arguments that made it.

    `weakest` is the excess level, at each node, that its guard or the sum finds nine times in ten.
    """

    covered: Bools
    effective_samples: Floats
    snr: Floats
    single_node_snr: Floats
    share: Floats
    rule: Rule
    weakest: Floats
    uses: int = 0

    def serves(self, effective_samples: Floats, snr: Floats, share: Floats) -> bool:
        if not np.array_equal(share, self.share):
            return False
        # In a large design something moves in every slot, and a few slots' delay costs little.
        if self.uses < min(effective_samples.size // _CELLS_PER_SLOT, _MAX_DELAY_SLOTS):
            return True
        if self.uses >= _MAX_USES:  # or it could stay just inside the tolerances for ever
            return False
        moved = np.abs(effective_samples - self.effective_samples)
        if (moved > _SAMPLES_TOLERANCE * effective_samples).any():
            return False
        if (np.isnan(snr[0]) != np.isnan(self.snr[0])).any():
            return False
        return not (np.abs(snr - self.snr) > _SNR_TOLERANCE * self.single_node_snr).any()


class RuleCache:
    """Keeps the rule for each set of nodes and subbands, until the estimates behind it have moved.

    A rule holds only its own subbands, so all those of a sweep are no larger than one for the whole
    band. There is room for at least two such sweeps, however many hops they have.
    """

    def __init__(self, detection: Detection) -> None:
        self._detection = detection
        self._kept: dict[tuple[tuple[str, ...], bytes], CachedRule] = {}
        self._cells = 0

    def get(
        self,
        names: tuple[str, ...],
        effective_samples: Floats,
        snr: Floats,
        single_node_snr: Floats,
        share: Floats,
    ) -> CachedRule:
        """`share` is the part of a fixed false-alarm rate that the rule may use in each subband."""
        covers = effective_samples > 0
        covered = np.asarray(covers.any(axis=0))
        key = names, np.packbits(covers).tobytes()
        samples, snr, share = (columns(x, covered) for x in (effective_samples, snr, share))
        cached = self._kept.pop(key, None)
        self._cells += 0 if cached else samples.size + _ENTRY_CELLS
        if cached is None or not cached.serves(samples, snr, share):
            single = columns(single_node_snr, covered)
            band = Band(samples, snr, single, covered)
            rule = _design(band, self._detection, covered, share)
            weakest = rule.guards / gamma_quantile(band.effective_samples, _FOUND) - 1
            if band.sums is not None:
                lowest = gamma_quantile(1 / band.sums.free.variance, _FOUND)
                by_sum = rule.thresholds[band.learned] / lowest - 1
                weakest[:, band.learned] = np.minimum(weakest[:, band.learned], by_sum)
            cached = CachedRule(covered, samples, snr, single, share, rule, weakest)
        cached.uses += 1
        self._kept[key] = cached
        while self._cells > max(_MAX_CELLS, 2 * covers.size + 2 * _ENTRY_CELLS * len(covered)):
            oldest = self._kept.pop(next(iter(self._kept)))
            self._cells -= oldest.effective_samples.size + _ENTRY_CELLS
        return cached
