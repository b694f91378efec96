"""The rates of a weighted sum of levels together with a guard on every node."""

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_fusion.design.gamma import gamma_deviate, gamma_level
from sscd_fusion.design.normal import deviate_of, tail_of
from sscd_fusion.design.overlap import correlations, log_guards_quiet
from sscd_fusion.design.saddlepoint import GammaSum

NEVER = 40.0
"""The deviate of a guard that cannot fire."""

_TOLERANCE = 0.05
_FAINT = 1e-12


def audible_snr(snr: Floats, covers: Bools) -> Floats:
    """0 where there is no cover. A primary that nobody hears is taken as faint at every node."""
    snr = snr * covers
    unheard = snr.max(axis=0) < _FAINT
    return np.where(unheard, _FAINT * covers, snr) if unheard.any() else snr


class GuardedSum:
    """The likelihood-ratio test for a primary of known `snr`, in each of K subbands.

    Arrays of nodes are (N, K). `shapes` are positive even where a node has no cover. `deviates`
    are those of the guards on noise.
    """

    def __init__(self, shapes: Floats, covers: Bools, snr: Floats) -> None:
        snr = audible_snr(snr, covers)
        self._shapes, self._covers, self._busy_levels = shapes, covers, 1 + snr
        scales = snr / self._busy_levels
        scales /= np.einsum("nk,nk->k", scales, shapes)
        self.weights: Floats = scales * shapes
        self.free = GammaSum(scales, shapes, _TOLERANCE)
        self.busy = GammaSum(scales * self._busy_levels, shapes, _TOLERANCE)

    def false_alarm(
        self, thresholds: Floats, sum_deviate: Floats, guards: Floats, deviates: Floats
    ) -> Floats:
        correlation = correlations(self.weights, self._shapes, guards, thresholds)
        quiet = log_guards_quiet(sum_deviate, deviates, correlation)
        return np.asarray(tail_of(sum_deviate) - tail_of(-sum_deviate) * np.expm1(quiet))

    def miss(self, thresholds: Floats, sum_deviate: Floats, guards: Floats) -> Floats:
        rises = guards / self._busy_levels
        deviates = gamma_deviate(self._shapes, rises)
        deviates[~self._covers] = NEVER
        means = self.weights * self._busy_levels
        correlation = correlations(means, self._shapes, rises, thresholds)
        quiet = log_guards_quiet(sum_deviate, deviates, correlation)
        return np.asarray(tail_of(-sum_deviate) * np.exp(quiet))

    def thresholds_for(self, false_alarm: Floats, guards: Floats, deviates: Floats) -> Floats:
        """The thresholds that bring the total to `false_alarm`, of which guards make up to half."""
        first = 0.75 * false_alarm
        rough = gamma_level(1 / self.free.variance, deviate_of(first))
        correlation = correlations(self.weights, self._shapes, guards, rough)

        def left_for_the_sum(taken: Floats) -> Floats:
            quiet = log_guards_quiet(deviate_of(taken), deviates, correlation)
            return np.asarray(np.maximum(-np.expm1(np.log1p(-false_alarm) - quiet), first / 9))

        # That map is nearly linear, so Aitken's extrapolation of two steps finds its fixed point.
        second = left_for_the_sum(first)
        third = left_for_the_sum(second)
        ratio = np.minimum(np.abs(third - second) / (np.abs(second - first) + 1e-6 * first), 0.7)
        alone = np.minimum(third + (third - second) * ratio / (1 - ratio), false_alarm)
        return self.free.level(deviate_of(np.maximum(alone, first / 9)))
