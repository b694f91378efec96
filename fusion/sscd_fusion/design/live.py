"""The rule that a running centre applies in one slot, designed in about a millisecond.

A node's *level* is its energy over its noise floor: Gamma(shape) with mean 1 when the subband is
free, and 1 + SNR times that when it is busy. A subband is busy when the weighted sum of levels is
over its threshold, or any one node is over its own *guard*.

- Where the primary's SNR at each node is learned, the weights are the likelihood ratio's, and each
  guard catches a primary 3 dB above `lone_snr` that its node alone hears.
- Where it is not, the guards alone decide, each for a primary of `lone_snr` at its node alone.
"""

from dataclasses import fields

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_fusion.design.gamma import gamma_level
from sscd_fusion.design.guarded import NEVER
from sscd_fusion.design.joint import joint_rule
from sscd_fusion.design.rule import (
    GUARD_MARGIN,
    GUARDS_SHARE,
    Band,
    Rule,
    blank_rule,
    columns,
    split_deviate,
)
from sscd_fusion.detection import Detection

__all__ = ["GUARD_MARGIN", "Rule", "design_rule"]


def design_rule(shapes: Floats, snr: Floats, lone_snr: Floats, detection: Detection) -> Rule:
    """The rule for N nodes and K subbands. Arrays are (N, K) and linear.

    A shape of 0 means that the node has no cover there. `snr` is the protected primary's at each
    node, NaN throughout a subband that is not learned. `lone_snr` is the SNR at which each node
    would hear a primary of the protected level. Limits that conflict are marked, never refused.
    """
    shapes = np.asarray(shapes, dtype=float)
    covered = np.asarray((shapes > 0).any(axis=0))
    if not covered.any():
        return blank_rule(*shapes.shape)
    band = Band(shapes, snr, lone_snr, covered)
    if detection.false_alarm is None:
        rule = joint_rule(band, detection, _budget_share(detection, covered))
    else:
        rule = _fixed_rule(band, band.each(detection.false_alarm))
    if covered.all():
        return rule
    whole = blank_rule(*shapes.shape)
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
    deviate = split_deviate(share * false_alarm, band.nodes)
    guards = gamma_level(band.shapes, deviate)
    rule = band.rule_of(guards)
    rule.p_false_alarm[:] = false_alarm
    rule.guard_miss[:] = band.worst_guard_miss(guards, band.covers, np.ones_like(learned))
    # A lone primary is missed only if the other nodes raise no false alarm either.
    rule.p_miss[:] = rule.guard_miss * (1 - false_alarm) ** (1 - 1 / band.nodes)
    if (sums := band.sums) is not None:
        guards = columns(guards, learned)
        deviates = np.where(columns(band.covers, learned), deviate[learned], NEVER)
        thresholds = np.where(
            band.nodes[learned] == 1,
            np.einsum("nk,nk->k", sums.weights, guards),
            sums.thresholds_for(false_alarm[learned], guards, deviates),
        )
        rule.thresholds[learned] = thresholds
        rule.p_miss[learned] = sums.miss(thresholds, sums.busy.deviate(thresholds), guards)
    return rule
