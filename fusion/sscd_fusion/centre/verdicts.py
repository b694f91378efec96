"""The tests that can make a subband busy, and their shares of its false-alarm rate."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sscd_common.arrays import Floats
from sscd_fusion.centre.decision import TESTS
from sscd_fusion.noise import constants
from sscd_fusion.noise.bursts import peak_thresholds, tail_limits
from sscd_fusion.noise.readings import Readings
from sscd_fusion.rule.band import Rule
from sscd_fusion.stats.gamma import gamma_quantile

_BURST_SHARE = 0.2
"""At a rate of 0.001, leaving this to the burst test costs the mean's test under 0.1 dB."""


class Allowance(NamedTuple):
    """Each subband's false-alarm rate, shared out. Carriers and OFDM are too sure to need any.

    The rule has `rule_share` of it. Each node that can only make busy has `per_guard`, and each
    node's burst test `per_burst`. Those two come to `others`.
    """

    rule_share: Floats
    per_guard: Floats
    per_burst: Floats
    others: Floats


class Verdicts(NamedTuple):
    """The test that decided each subband, with its level and threshold, and every node's guard."""

    test: NDArray[np.int8]
    level: Floats
    threshold: Floats
    guards: Floats


def share_allowance(readings: Readings, false_alarm: Floats) -> Allowance:
    nodes = np.maximum((readings.effective_samples > 0).sum(axis=0), 1)
    with_bursts = (readings.peak_samples > 0).sum(axis=0)
    per_node = np.where(with_bursts, 1 - _BURST_SHARE, 1.0) / nodes
    rule_share = per_node * readings.reliable.sum(axis=0)
    per_burst = false_alarm * _BURST_SHARE / np.maximum(with_bursts, 1)
    return Allowance(rule_share, false_alarm * per_node, per_burst, false_alarm * (1 - rule_share))


def apply_tests(readings: Readings, rule: Rule, allowance: Allowance) -> Verdicts:
    """The first test that finds a subband busy decides it, and the mean energy's if none does."""
    levels, guards = np.fmax(readings.levels, 0), rule.guards
    subbands = np.arange(levels.shape[1])
    test = np.full(len(subbands), TESTS.index("energy"), np.int8)
    level, threshold = np.einsum("nk,nk->k", rule.weights, levels), rule.thresholds
    if not len(levels):
        return Verdicts(test, level, threshold, guards)

    def offer(name: str, levels: Floats, thresholds: Floats, shown: bool = False) -> None:
        nonlocal level, threshold
        highest = (levels / thresholds).argmax(axis=0), subbands
        decides = (level <= threshold) & (levels[highest] > thresholds[highest])
        if shown:
            # With no weighted sum, the guards are the test of the mean energy.
            test[decides & np.isfinite(threshold)] = TESTS.index(name)
            decides |= np.isinf(threshold)
        else:
            test[decides] = TESTS.index(name)
        level = np.where(decides, levels[highest], level)
        threshold = np.where(decides, thresholds[highest], threshold)

    if (cells := np.nonzero((readings.effective_samples > 0) & ~readings.reliable))[0].size:
        guards = guards.copy()
        samples = readings.effective_samples[cells]
        guards[cells] = gamma_quantile(samples, allowance.per_guard[cells[1]])
    offer("guard", levels, guards, shown=True)
    if readings.steady_levels.any():
        offer("steady", readings.steady_levels, np.full_like(levels, constants.STEADY_LIMIT))
    if (readings.carrier_snr > readings.carrier_limits).any():
        offer("carrier", 1 + readings.carrier_snr, 1 + readings.carrier_limits)
    limits = tail_limits(readings.peak_spreads[:, None], allowance.per_burst)
    if (cells := np.nonzero(readings.peak_tails > limits))[0].size:
        thresholds = np.full(levels.shape, np.inf)
        samples, windows = readings.peak_samples[cells], readings.peak_windows[cells[0]]
        thresholds[cells] = peak_thresholds(limits[cells], samples, windows)
        offer("burst", readings.peak_levels, thresholds)
    if readings.ofdm_scores.any():
        # Its SNR is not known, so the level only says how far the score is over its own limit.
        scores = readings.ofdm_scores[:, None] * (readings.effective_samples > 0)
        offer("ofdm", scores / constants.OFDM_SCORE, np.ones_like(scores))
    return Verdicts(test, level, threshold, guards)
