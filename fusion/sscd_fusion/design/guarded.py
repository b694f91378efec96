"""The rates of a weighted sum together with a guard on every node."""

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_fusion.design.gamma import deviate_of, gamma_deviate, tail_of
from sscd_fusion.design.overlap import correlations, log_guards_quiet
from sscd_fusion.design.saddlepoint import GammaSum

_TOLERANCE = 0.02
_NEVER = 40.0
_FAINT = 1e-12


def audible_snr(snr: Floats, covers: Bools) -> Floats:
    """0 where there is no cover. A primary that nobody hears is taken as faint at every node."""
    snr = snr * covers
    unheard = snr.max(axis=0) < _FAINT
    return np.where(unheard, _FAINT * covers, snr) if unheard.any() else snr


def guard_deviates(shapes: Floats, covers: Bools, rises: Floats) -> Floats:
    """The deviates of guards that stand `rises` times the mean level. No cover, no alarm."""
    return np.where(covers, gamma_deviate(shapes, rises), _NEVER)


class GuardedSum:
    """The likelihood-ratio test for a primary of known `snr`, in each of K subbands.

    All arrays are (N, K). `shapes` are positive even where a node has no cover.
    """

    def __init__(self, shapes: Floats, covers: Bools, snr: Floats) -> None:
        snr = audible_snr(snr, covers)
        self._shapes, self._covers, self._busy_levels = shapes, covers, 1 + snr
        weights = shapes * snr / self._busy_levels
        self.weights: Floats = weights / weights.sum(axis=0)
        scales = self.weights / shapes
        self.free = GammaSum(scales, shapes, _TOLERANCE)
        self.busy = GammaSum(scales * self._busy_levels, shapes, _TOLERANCE)

    def false_alarm(self, thresholds: Floats, guards: Floats) -> Floats:
        deviate = self.free.deviate(thresholds)
        quiet = log_guards_quiet(
            deviate,
            guard_deviates(self._shapes, self._covers, guards),
            correlations(self.weights, self._shapes, guards, thresholds),
        )
        return np.asarray(tail_of(deviate) - tail_of(-deviate) * np.expm1(quiet))

    def miss(self, thresholds: Floats, guards: Floats) -> Floats:
        deviate = self.busy.deviate(thresholds)
        rises = guards / self._busy_levels
        quiet = log_guards_quiet(
            deviate,
            guard_deviates(self._shapes, self._covers, rises),
            correlations(self.weights * self._busy_levels, self._shapes, rises, thresholds),
        )
        return np.asarray(tail_of(-deviate) * np.exp(quiet))

    def thresholds_for(self, false_alarm: Floats, guards: Floats, deviate: Floats) -> Floats:
        """The thresholds that bring the total to `false_alarm`, beside guards at `deviate` (K,)."""
        deviates = np.where(self._covers, deviate, _NEVER)
        alone = 0.75 * false_alarm
        rough = self.free.mean + np.sqrt(self.free.variance) * deviate_of(alone)
        rough += self.free.variance * (deviate_of(alone) ** 2 - 1) / 3
        correlation = correlations(self.weights, self._shapes, guards, rough)
        for _ in range(12):
            quiet = log_guards_quiet(deviate_of(alone), deviates, correlation)
            last, alone = alone, -np.expm1(np.log1p(-false_alarm) - quiet)
            alone = np.maximum(alone, 0.1 * false_alarm)
            if (np.abs(alone - last) < 0.02 * false_alarm).all():
                break
        return self.free.level(deviate_of(alone))
