"""The promised rates on off-air captures. `benchmarks/rates.py` prints the same figures."""

import numpy as np
import pytest

from support import labelled

NOISY = ["samples2", "pwm", "f1860"]


@pytest.mark.parametrize("name", ["samples2", "xc0348", "ec3k", "pwm"])
def test_every_burst_is_found_and_the_silence_is_free(recordings, name):
    found, free = labelled.bursts_and_silence(labelled.load(recordings, name))
    assert all(found)
    assert free >= 0.9


def test_calibrated_receivers_keep_the_rate_without_going_deaf(recordings):
    results = [labelled.calibrated_rates(labelled.load(recordings, name)) for name in NOISY]
    for rates in results:
        assert 0.005 <= rates["false_alarm"] <= 0.02
        assert rates["unknown"] < 0.05
        assert rates["burst_free"] < 0.02
        assert rates["free_after"] > 0.95
    assert np.mean([rates["found"] for rates in results]) >= 0.9


@pytest.mark.parametrize("name", NOISY)
def test_uncalibrated_receivers_stay_near_the_rate(recordings, name):
    assert labelled.uncalibrated_rate(labelled.load(recordings, name))[0] < 0.05


@pytest.mark.parametrize(("name", "slot"), [("dfmIQ", 2048), ("hackrf", 19_200)])
def test_steady_transmitters_stay_busy(recordings, name, slot):
    busy, free = labelled.steady_signals(labelled.load(recordings, name), slot)
    assert busy >= 0.98
    assert free >= 0.9
