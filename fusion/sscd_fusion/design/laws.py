"""The two statistical models: how a weighted sum of energies is spread, free and busy.

From here on, an energy is in units of its own noise power, so that no result depends on the units.
"""

from typing import Protocol

import numpy as np

from sscd_common.arrays import Floats
from sscd_fusion.design.problem import Model
from sscd_fusion.design.saddlepoint import GammaSum


class Law(Protocol):
    """K sums, each of which exceeds `level` with probability Q(deviate)."""

    def deviate(self, level: Floats) -> Floats: ...

    def level(self, deviate: Floats) -> Floats: ...


class _Normal:
    def __init__(self, means: Floats, variances: Floats) -> None:
        self._mean, self._spread = means.sum(axis=0), np.sqrt(variances.sum(axis=0))

    def deviate(self, level: Floats) -> Floats:
        return np.asarray((level - self._mean) / self._spread)

    def level(self, deviate: Floats) -> Floats:
        return np.asarray(self._mean + self._spread * deviate)


def energy_variance(model: Model, samples: Floats, snr: Floats | float) -> Floats:
    """Real samples of a steady signal in the paper; complex samples of a Gaussian one for `iq`."""
    return samples * (2 * (1 + 2 * snr) if model == "paper" else (1 + snr) ** 2)


def sum_law(model: Model, weights: Floats, samples: Floats, snr: Floats | float) -> Law:
    """The law of each column's weighted sum. An `snr` of 0 gives that of a free subband."""
    if model == "iq":
        return GammaSum(weights * (1 + snr), samples)
    return _Normal(weights * samples * (1 + snr), weights**2 * energy_variance(model, samples, snr))
