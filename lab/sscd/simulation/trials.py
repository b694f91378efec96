"""Monte Carlo: draws energies from a problem's model and applies a design to them."""

from dataclasses import dataclass

import numpy as np

from sscd_common.arrays import Floats
from sscd_fusion.optimiser.curves import energy_variance
from sscd_fusion.optimiser.problem import Design, Problem

_DRAWS_A_POINT = 200_000
_DRAWS_AT_ONCE = 16_000


def default_trials(problem: Problem) -> int:
    return min(max(_DRAWS_A_POINT // problem.gains.size, 100), 10_000)


@dataclass(frozen=True)
class Trials:
    count: int
    random: np.random.Generator

    def busy_share(self, problem: Problem, design: Design, *, primary: bool) -> Floats:
        """The share of slots in which each subband is called busy, with its primary on or off."""
        used = design.weights.any(axis=1)
        samples, snr = problem.samples[used], problem.snr[used] * primary
        spread = np.sqrt(energy_variance(problem.model, samples, snr))
        batch = max(_DRAWS_AT_ONCE // problem.gains.size, 1)
        busy = np.zeros(len(design.thresholds))
        for done in range(0, self.count, batch):
            size = (min(batch, self.count - done), *samples.shape)
            if problem.model == "iq":
                drawn = self.random.standard_gamma(samples, size) * (1 + snr)
            else:
                drawn = self.random.standard_normal(size) * spread + samples * (1 + snr)
            energies = np.zeros((size[0], *problem.gains.shape))
            energies[:, used] = drawn * problem.noise_power[used]
            busy += design.busy(energies).sum(axis=0)
        return busy / self.count

    def total(self, weights: Floats, shares: Floats) -> tuple[float, float]:
        """A weighted sum of measured shares, and its standard error."""
        # Half a slot each way keeps the error from vanishing when an event was never seen.
        chances = (shares * self.count + 0.5) / (self.count + 1)
        variance = weights**2 @ (chances * (1 - chances)) / self.count
        return float(weights @ shares), float(np.sqrt(variance))
