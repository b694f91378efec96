"""Operating curves: every subband's false-alarm and miss rates as one setting is turned.

A *setting*, (K,), is the parameter along each curve, such as minus the threshold. A higher one
always gives a higher false-alarm rate Pf and a lower miss rate Pm. Energies Y are in units of their
own noise power sigma^2, so the paper's G becomes snr = G / sigma^2.
"""

from typing import NamedTuple, Protocol

import numpy as np

from sscd_common.arrays import Floats
from sscd_fusion.optimiser.problem import Model, Problem
from sscd_fusion.stats.normal import tail_of, z_score_of
from sscd_fusion.stats.saddlepoint import GammaSum

_ROUNDING_MARGIN = 5e-8
_CERTAIN = -8.0


class Test(NamedTuple):
    """A detector on energies in units of their noise power. See `Design`."""

    weights: Floats
    thresholds: Floats
    node_thresholds: Floats | None = None


class Curve(Protocol):
    def false_alarm(self, setting: Floats) -> Floats: ...

    def miss(self, setting: Floats) -> Floats: ...

    def at_false_alarm(self, rate: Floats) -> Floats:
        """The highest setting whose false alarms do not pass `rate`."""

    def at_miss(self, rate: Floats) -> Floats:
        """The lowest setting whose misses do not pass `rate`."""

    def test(self, setting: Floats) -> Test: ...


def limit_z_score(rate: Floats) -> Floats:
    """The z-score to aim at, so that rounding leaves a rate inside its limit. Always finite."""
    return np.clip(z_score_of(rate), _CERTAIN, 38) + _ROUNDING_MARGIN


class WeightedCurve:
    """Fixed weights w, (N, K): busy when w . Y > gamma. The setting is -gamma."""

    def __init__(self, problem: Problem, weights: Floats) -> None:
        self._weights = weights
        self._free = sum_law(problem.model, weights, problem.samples, 0.0)
        self._busy = sum_law(problem.model, weights, problem.samples, problem.snr)

    def false_alarm(self, setting: Floats) -> Floats:
        return tail_of(self._free.z_score(-setting))

    def miss(self, setting: Floats) -> Floats:
        return tail_of(-self._busy.z_score(-setting))

    def at_false_alarm(self, rate: Floats) -> Floats:
        return -self._free.level(limit_z_score(rate))

    def at_miss(self, rate: Floats) -> Floats:
        return -self._busy.level(-limit_z_score(rate))

    def test(self, setting: Floats) -> Test:
        return Test(self._weights, -setting)


class Law(Protocol):
    """K sums, each of which exceeds `level` with probability Q(z), for its z-score z."""

    def z_score(self, level: Floats) -> Floats: ...

    def level(self, z_score: Floats) -> Floats: ...


class _Normal:
    def __init__(self, means: Floats, variances: Floats) -> None:
        self._mean, self._spread = means.sum(axis=0), np.sqrt(variances.sum(axis=0))

    def z_score(self, level: Floats) -> Floats:
        return np.asarray((level - self._mean) / self._spread)

    def level(self, z_score: Floats) -> Floats:
        return np.asarray(self._mean + self._spread * z_score)


def energy_variance(model: Model, samples: Floats, snr: Floats | float) -> Floats:
    """Var Y: 2M (1 + 2 snr) for the paper's real samples, and M (1 + snr)^2 for complex ones."""
    return samples * (2 * (1 + 2 * snr) if model == "paper" else (1 + snr) ** 2)


def sum_law(model: Model, weights: Floats, samples: Floats, snr: Floats | float) -> Law:
    """The law of w . Y, whose mean is sum(w M (1 + snr)). An `snr` of 0 gives a free subband's."""
    if model == "iq":
        return GammaSum(weights * (1 + snr), samples)
    return _Normal(weights * samples * (1 + snr), weights**2 * energy_variance(model, samples, snr))
