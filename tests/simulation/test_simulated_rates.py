"""The stated rates under `iq`, against energies that are drawn, and against the real meter."""

import numpy as np
import pytest

from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import Tuning
from sscd_fusion.optimiser.methods import optimize
from sscd_fusion.optimiser.problem import Problem
from sscd_node.meter import Meter
from support.optimiser import binomial_slack

SHADOWING = np.array([[1.0, 1.0, 0.2], [0.6, 1.0, 1.2], [0.3, 1.0, 0.7]])
NOISE = np.array([[1.0], [2.5], [0.4]])


def assert_rates(design, free, busy):
    for stated, measured in (
        (design.p_false_alarm, design.busy(free).mean(axis=0)),
        (design.p_miss, 1 - design.busy(busy).mean(axis=0)),
    ):
        slack = 0.02 * stated + binomial_slack(stated, len(free))
        assert (np.abs(measured - stated) < slack).all(), (measured, stated)


@pytest.mark.parametrize("samples", [16, 10_000])
def test_drawn_energies_meet_the_stated_rates(samples):
    counts = samples * np.array([[1, 1, 1], [1, 2, 0], [1, 1, 3]])
    gains = 3.2 / np.sqrt(samples) * SHADOWING * NOISE
    levels = np.random.default_rng(samples).standard_gamma(counts, (300_000, 3, 3))
    free, busy = levels * NOISE, levels * (NOISE + gains)
    given = {"gains": gains, "samples": counts, "noise_power": NOISE}
    joint = Problem(**given, interference_budget=0.15, max_miss=0.2)
    for method in ("exact", "convex", "equal", "uniform", "or"):
        assert_rates(optimize(joint, method), free, busy)
    for method in ("exact", "and", "majority", "node:0"):
        assert_rates(optimize(Problem(**given, false_alarm=0.002), method), free, busy)


def test_iq_through_the_meter_meets_the_stated_rates():
    rate_hz, length, slots, subbands = 1_024_000, 1024, 2500, 8
    plan = Plan.uniform(100.0e6, 100.4e6, subbands, length / rate_hz)
    random = np.random.default_rng(5)

    def metered(power):
        meter = Meter(plan, Tuning(rate_hz, 99.96e6), MeterOptions(fft=128))
        reports = []
        for slot in range(slots):
            meter.add(
                random.standard_normal((length, 2), np.float32) * np.float32(np.sqrt(power / 2))
            )
            reports.append(meter.finish(slot))
        return np.array([report.energies * report.samples for report in reports]), reports[
            0
        ].samples

    noise, signal = np.array([1e-3, 4e-3]), np.array([5e-4, 1.2e-3])
    free, busy = ([metered(power) for power in powers] for powers in (noise, noise + signal))
    share = plan.width_hz / rate_hz
    given = {
        "gains": np.outer(signal, share),
        "noise_power": np.outer(noise, share),
        "samples": [samples for _, samples in free],
    }
    free, busy = (np.stack([energies for energies, _ in nodes], axis=1) for nodes in (free, busy))
    for limits in ({"interference_budget": 0.4}, {"false_alarm": 0.02}):
        design = optimize(Problem(**given, **limits))
        assert_rates(design, free, busy)
        # The subbands are alike, so together they make a sharper test.
        for stated, measured in (
            (design.p_false_alarm.mean(), design.busy(free).mean()),
            (design.p_miss.mean(), 1 - design.busy(busy).mean()),
        ):
            assert abs(measured - stated) < 0.02 * stated + binomial_slack(stated, slots * subbands)
