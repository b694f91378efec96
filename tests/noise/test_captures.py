"""The promised rates on off-air captures. `benchmarks/rates.py` prints the same figures."""

import json

import numpy as np
import pytest

from sscd import BUSY, FREE, Plan, replay_recordings
from support import labelled

NOISY = ["samples2", "pwm", "f1860_s1.92_g0_1s.bin"]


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


@pytest.mark.parametrize("name", ["f1860_s1.92_g0_1s_strong.bin", "f2585_s1.92_g0_0.8s.bin"])
@pytest.mark.parametrize("slot_s", [0.005, 0.1])
def test_a_capture_from_inside_an_lte_carrier_is_busy(recordings, name, slot_s):
    path = recordings / "rtl-sdr-lte" / name
    plan = Plan(next(replay_recordings(path)).plan.subbands_hz, slot_s)
    states = np.array([decision.state for decision in replay_recordings(path, plan=plan)])
    assert (states == BUSY).mean() > 0.8
    assert (states == FREE).mean() < 0.02


def test_packets_are_never_free_and_the_silence_between_spurs_is(packets):
    silence = []
    for truth in map(json.loads, (packets / "truth.jsonl").read_text().splitlines()):
        decisions = list(replay_recordings(packets / truth["file"]))
        plan, states = decisions[0].plan, np.array([decision.state for decision in decisions])
        starts_s = np.arange(len(states)) * plan.slot_s
        for packet in truth["packets"]:
            during = (starts_s >= packet["start_s"]) & (starts_s + plan.slot_s <= packet["stop_s"])
            subband = np.searchsorted(plan.high_hz[:-1], truth["center_hz"] + packet["peak_hz"])
            # On-off keying may be silent for a whole slot.
            assert (states[during, subband] == FREE).sum() <= 0.05 * during.sum(), truth["file"]
        quiet = np.zeros(len(states), bool)
        for start_s, stop_s in truth["quiet_s"]:
            quiet[5:] |= ((starts_s >= start_s) & (starts_s + plan.slot_s <= stop_s))[5:]
        spurs = np.searchsorted(
            plan.high_hz[:-1], np.add(truth["center_hz"], truth["steady_lines_hz"])
        )
        # generic_remote has a hump of 7 dB, which one tuning cannot tell from a signal.
        if quiet.any() and not truth["file"].startswith("generic_remote"):
            silence.append((np.delete(states[quiet], spurs, axis=1) == FREE).mean())
    assert min(silence) > 0.85
    assert np.mean(silence) > 0.97


def test_calibrated_receivers_stay_within_twice_the_default_rate(recordings):
    counts = [labelled.calibrated_false_alarms(labelled.load(recordings, n), 0.001) for n in NOISY]
    busy, cells = np.sum(counts, axis=0)
    assert busy < 2 * 0.001 * cells


def test_a_receivers_faint_correlations_are_not_ofdm(recordings):
    capture = labelled.load(recordings, NOISY[2])
    states, _ = labelled.sense(capture.samples, capture.rate_hz, 0.001, slot=19_200)
    assert (states[4:] == FREE).mean() > 0.8
