"""The rule for one slot, and the part of the band that it is designed for."""

from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from sscd_common.arrays import Bools, Floats, Ints
from sscd_fusion.rule.detection import PerSubband
from sscd_fusion.stats.gamma import gamma_z_score
from sscd_fusion.stats.guarded_sum import GuardedSum
from sscd_fusion.stats.normal import tail_of, z_score_of

GUARD_MARGIN = 10**0.3
"""How far above the protected level a learned subband's guards keep their promise: 3 dB."""

GUARDS_SHARE = 0.5
"""The part of a false-alarm rate that is set aside for the guards, where there is a sum too."""

_SAMPLES_RANGE = (0.1, 1e12)
_HIGHEST_SNR = 1e9

_Array = TypeVar("_Array", bound=NDArray[Any])


@dataclass(frozen=True, eq=False)
class Rule:
    """Busy is `(weights * levels).sum(axis=0) > thresholds`, or any level over its guard.

    Shape (N, K):

    - `weights`: a column sums to 1, or to 0 where the guards alone decide.
    - `guards`: infinite where the node has no cover.
    - `miss_limit_waived`: the node is too noisy to keep `guard_miss` for a primary that it alone
      hears, at the level that its guard is meant for.

    Shape (K,), the rates NaN where no node has cover:

    - `thresholds`: infinite where there is no sum.
    - `p_false_alarm`, `p_miss`: of sum and guards together. The miss is that of the learned
      primary, or else of a lone one at the worst node whose limit is not waived.
    - `guard_miss`: the most that such a node misses the primary that its guard is meant for.
    - `over_false_alarm`: `max_false_alarm` had to give way to `max_miss` or to the budget.
    """

    weights: Floats
    guards: Floats
    miss_limit_waived: Bools
    thresholds: Floats
    p_false_alarm: Floats
    p_miss: Floats
    guard_miss: Floats
    over_false_alarm: Bools


def blank_rule(nodes: int, subbands: int) -> Rule:
    """The rule of a band that no node covers, to be filled in."""
    return Rule(
        weights=np.zeros((nodes, subbands)),
        guards=np.full((nodes, subbands), np.inf),
        miss_limit_waived=np.zeros((nodes, subbands), bool),
        thresholds=np.full(subbands, np.inf),
        p_false_alarm=np.full(subbands, np.nan),
        p_miss=np.full(subbands, np.nan),
        guard_miss=np.full(subbands, np.nan),
        over_false_alarm=np.zeros(subbands, bool),
    )


def columns(values: _Array, chosen: Bools) -> _Array:
    """The chosen subbands, with no copy when that is all of them."""
    return values if chosen.all() else cast(_Array, np.compress(chosen, values, axis=-1))


class Band:
    """The subbands that some node covers. `sums` is for those of them that are `learned`."""

    def __init__(
        self, effective_samples: Floats, snr: Floats, single_node_snr: Floats, covered: Bools
    ) -> None:
        """The arrays have only the columns that are `covered`."""
        self._covered = covered
        self.covers: Bools = effective_samples > 0
        self.nodes = self.covers.sum(axis=0)
        self.effective_samples: Floats = np.minimum(
            np.maximum(effective_samples, _SAMPLES_RANGE[0]), _SAMPLES_RANGE[1]
        )
        # Any shape on the fast path of the gamma functions will do where there is no cover.
        self.effective_samples[~self.covers] = 1e3
        self.learned: Bools = np.asarray((self.covers & ~np.isnan(snr)).any(axis=0))
        margin = np.where(self.learned, GUARD_MARGIN, 1.0)
        self.guarded_levels: Floats = 1 + _bounded(single_node_snr) * margin
        self.sums: GuardedSum | None = None
        if self.learned.any():
            effective_samples, snr = (
                columns(self.effective_samples, self.learned),
                columns(snr, self.learned),
            )
            self.sums = GuardedSum(
                effective_samples, columns(self.covers, self.learned), _bounded(snr)
            )

    def each(self, value: PerSubband) -> Floats:
        return np.full(self._covered.shape, value, dtype=float)[self._covered]

    def rule_of(self, guards: Floats) -> Rule:
        """A rule with these guards and the band's weights, whose thresholds are still to be set."""
        rule = blank_rule(*guards.shape)
        np.copyto(rule.guards, guards, where=self.covers)
        if self.sums is not None:
            rule.weights[:, slice(None) if self.learned.all() else self.learned] = self.sums.weights
        return rule

    def worst_guard_miss(self, guards: Floats, promised: Bools, chosen: Bools) -> Floats:
        """In the chosen subbands, the most that a promised node misses its guard's primary."""
        rises = columns(guards, chosen) / columns(self.guarded_levels, chosen)
        z_scores = gamma_z_score(columns(self.effective_samples, chosen), rises)
        return tail_of(-z_scores.max(axis=0, where=columns(promised, chosen), initial=-np.inf))


def split_z_score(false_alarm: Floats, guards: Ints) -> Floats:
    """The z_score at which so many guards make `false_alarm` between them."""
    return z_score_of(-np.expm1(np.log1p(-false_alarm) / np.maximum(guards, 1)))


def _bounded(snr: Floats) -> Floats:
    """NaN counts as 0."""
    return np.asarray(np.fmin(np.fmax(snr, 0, dtype=float), _HIGHEST_SNR))
