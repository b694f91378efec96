"""A first estimate of a receiver's noise, from a calibration or from its first few slots."""

from dataclasses import dataclass

import numpy as np

from sscd_common.arrays import Floats
from sscd_common.report import Baseline
from sscd_fusion.noise.censored import NEPERS_PER_DB
from sscd_fusion.noise.level import MAX_RISE, MIN_SUBBANDS, Level
from sscd_fusion.noise.shape import MOVEMENT, Shape
from sscd_fusion.noise.spread import Spread

START_SLOTS = 4
_CALIBRATED_SLOTS = 64
_CALIBRATED_SLACK = 1.5 * NEPERS_PER_DB
"""A receiver is not as warm as when it was calibrated, nor is its antenna as cold."""


@dataclass
class Noise:
    shape: Shape
    level: Level
    spread: Spread


def from_baseline(baseline: Baseline, ideal: Floats) -> Noise:
    excess = float(np.median(baseline.excess / ideal))
    return Noise(
        Shape(
            baseline.energies.astype(float), baseline.floor_variance.astype(float) + MOVEMENT / 16
        ),
        Level(baseline.gain_variance, _CALIBRATED_SLOTS, _CALIBRATED_SLACK),
        Spread(len(ideal), excess, _CALIBRATED_SLOTS),
    )


def from_slots(energies: Floats, ideal: Floats) -> Noise:
    """`energies` is (slots, subbands), and `ideal` the variance of ideal noise in each subband."""
    logs = np.log(energies)
    wander = 0.0
    if len(ideal) >= MIN_SUBBANDS:
        levels = np.median(logs - logs.min(axis=0), axis=1)
        quiet = levels <= levels.min() + MAX_RISE
        levels = levels[quiet] - levels[quiet].mean()
        logs = logs[quiet] - levels[:, None]
        wander = float(levels @ levels) / max(len(levels) - 1, 1)

    # A low quantile of the steps between slots is blind to signals in most of the cells.
    steps = np.diff(logs, axis=0) ** 2 / (2 * ideal)
    excess = 0.0
    if steps.size >= 4 * MIN_SUBBANDS:
        excess = max(float(np.quantile(steps, 0.4)) / 0.275 - 1, 0)
    excess = min(excess, 1 / float(np.median(ideal)))
    variances = np.minimum(ideal * (1 + excess), 2)
    kept = logs <= logs.min(axis=0) + 4 * np.sqrt(variances)
    count = kept.sum(axis=0)
    return Noise(
        Shape((np.exp(logs) * kept).sum(axis=0) / count, 1.5 * variances / count),
        Level(wander, len(logs)),
        Spread(len(ideal), excess, max(len(logs) / 4, 0.5)),
    )
