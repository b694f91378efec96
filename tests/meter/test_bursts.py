"""Short-time energies, against the gamma law and bursts of known power and place."""

import numpy as np
import pytest
from scipy import stats

from sscd_common.plan import Plan
from sscd_common.report import Tuning
from sscd_node.meter import Meter
from support.metering import RATE, band, measure, noise, stored, tone

NOISE = 1e-4
FALSE_ALARM = 2e-4
TRIALS = 150
POOL = noise(1 << 20, NOISE)


class Listener:
    """Subband `k` is centred on `hz`, and holds `floor` of noise."""

    def __init__(self, width_hz, slot_s, subbands=8):
        plan = Plan.uniform(-subbands / 2 * width_hz, subbands / 2 * width_hz, subbands, slot_s)
        self.meter = Meter(plan, Tuning(RATE, 0), compiled=True)
        self.count, self.floor = round(RATE * slot_s), NOISE * width_hz / RATE
        self.k = subbands * 3 // 4
        self.hz = (plan.low_hz + plan.high_hz)[self.k] / 2
        self.rng = np.random.default_rng(0)

    def hear(self, signal=(), start=0):
        iq = POOL[self.rng.integers(len(POOL) - self.count) :][: self.count].copy()
        iq[start : start + len(signal)] += signal
        return self.measure(stored(iq))

    def measure(self, samples):
        self.meter.number = 1001  # spares the test for OFDM
        return measure(self.meter, samples)

    def chances(self, report):
        bursts = report.evidence.bursts
        shape = bursts.samples
        return bursts.windows * stats.gamma.sf(bursts.peaks / self.floor * shape, shape)


@pytest.mark.parametrize(
    ("width_hz", "slot_s", "subbands", "looks"),
    [(32e3, 0.01, 28, 1000), (2e3, 0.02, 400, 300), (16e3, 0.002, 56, 1500)],
)
def test_noise_passes_a_threshold_no_more_often_than_the_gamma_law_says(
    width_hz, slot_s, subbands, looks
):
    listener, rng = Listener(width_hz, slot_s, subbands), np.random.default_rng(1)
    shape, scale = (listener.count, 2), np.float32(np.sqrt(NOISE / 2))
    reports = (listener.measure(rng.standard_normal(shape, "f4") * scale) for _ in range(looks))
    chances = np.array([listener.chances(report) for report in reports])
    for rate in (1e-2, 1e-3):
        expected = rate * chances.size
        assert stats.poisson.ppf(1e-3, expected / 2) < (chances < rate).sum()
        assert (chances < rate).sum() < stats.poisson.isf(1e-3, expected)


@pytest.mark.parametrize(("width_hz", "subbands", "snr_db"), [(32e3, 8, 4), (900e3, 1, -5)])
def test_a_millisecond_is_found_in_a_long_slot_nine_times_in_ten(width_hz, subbands, snr_db):
    listener = Listener(width_hz, 0.05, subbands)
    edges_hz = listener.hz - width_hz / 2, listener.hz + width_hz / 2
    signals = band(1024 * TRIALS, *edges_hz, listener.floor * 10 ** (snr_db / 10))
    found = [
        listener.chances(listener.hear(burst, listener.rng.integers(50_000)))[listener.k]
        for burst in signals.reshape(TRIALS, -1)
    ]
    assert np.mean(np.array(found) < FALSE_ALARM) > 0.9


@pytest.mark.parametrize(("width_hz", "slot_s"), [(32e3, 0.05), (12.5e3, 0.02), (8e3, 0.002)])
def test_a_burst_in_the_first_or_last_third_of_a_millisecond_is_found(width_hz, slot_s):
    listener = Listener(width_hz, slot_s)
    burst = tone(205, listener.hz, listener.floor * 10**1.5)
    starts = np.arange(0, 102, 2)
    found = [
        listener.chances(listener.hear(burst, start))[listener.k] < FALSE_ALARM
        for start in (*starts, *(listener.count - len(burst) - starts))
    ]
    assert np.mean(found) > 0.98


def test_a_burst_counts_alike_wherever_it_lies():
    """The windows' overlap leaves a ripple from 2/3 to 4/3, in the middle as at the ends."""
    listener = Listener(64e3, 0.0203)
    burst = tone(205, listener.hz, listener.floor * 20) * np.hanning(205)
    last = listener.count - len(burst)
    peaks = {}
    for start in (*range(0, 600, 50), *range(9000, 9600, 50), *range(last, last - 600, -50)):
        iq = POOL[: listener.count] / 30
        iq[start : start + len(burst)] += burst
        peaks[start] = listener.measure(stored(iq)).evidence.bursts.peaks[listener.k]
    each = np.array(list(peaks.values())) / (np.sum(np.abs(burst) ** 2) / 1024)
    assert each.min() > 0.6 and each.max() < 1.4


@pytest.mark.parametrize("slot_s", [0.05, 0.1])
def test_a_strong_neighbour_leaks_into_neither_the_mean_nor_the_ends(slot_s):
    listener = Listener(12.5e3, slot_s)
    looks = round(1 / slot_s)
    strong = band(listener.count * looks // 2, listener.hz - 4e3, listener.hz + 4e3, listener.floor)
    reports = [listener.hear(100 * part) for part in strong.reshape(-1, listener.count)]
    beside = [listener.k - 1, listener.k + 1]
    assert np.mean([report.energies[beside] for report in reports]) < 1.05 * listener.floor
    assert np.min([listener.chances(report)[beside] for report in reports]) > FALSE_ALARM


@pytest.mark.parametrize(("start_s", "stop_s"), [(0.012, 0.031), (0, 0.004), (0.04, 0.05)])
def test_activity_is_timed_to_a_millisecond(start_s, stop_s):
    listener = Listener(32e3, 0.05)
    burst = tone(round((stop_s - start_s) * RATE), listener.hz, 100 * listener.floor)
    bursts = listener.hear(burst, round(start_s * RATE)).evidence.bursts
    assert bursts.peaks[listener.k] == pytest.approx(101 * listener.floor, rel=0.1)
    assert bursts.start_s[listener.k] == pytest.approx(start_s, abs=5e-4)
    assert bursts.stop_s[listener.k] == pytest.approx(stop_s, abs=5e-4)


def test_the_dc_spike_is_no_burst_and_a_look_of_few_frames_has_none():
    listener = Listener(32e3, 0.05)
    assert listener.chances(listener.hear(np.full(listener.count, 0.4 - 0.2j))).min() > FALSE_ALARM
    assert listener.measure(stored(POOL[:2000])).evidence.bursts is None
