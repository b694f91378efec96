"""The floor on simulated noise: the rate asked for, and what must stay out of the floor."""

import gc
import tracemalloc

import numpy as np
import pytest
from scipy import integrate, stats

from sscd import BUSY, FREE, UNKNOWN
from sscd_common.report import Tuning
from sscd_fusion.centre.detector import Detector
from sscd_fusion.noise import censored
from sscd_fusion.rule.detection import Detection
from support.energies import (
    decide_all,
    draw,
    drifting_day,
    ideal_baseline,
    plan_of,
    report_of,
    states_of,
)

FIXED = Detection(false_alarm=0.01)
SAMPLES = 200


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def one_node(rng, means, calibrated=False):
    baselines = [ideal_baseline(np.ones(means.shape[1]))] if calibrated else None
    return states_of(FIXED, draw(rng, means[:, None], SAMPLES), SAMPLES, baselines)


def test_the_constants_of_the_cut_match_scipy():
    cut = stats.truncnorm(-np.inf, censored.CUT)
    assert pytest.approx((cut.mean(), cut.var())) == (censored.MEAN, censored.INFORMATION)
    wider = stats.truncnorm(-np.inf, censored.CUT / 1.0001, scale=1.0001)
    slope = (wider.moment(2) - cut.moment(2)) / np.log(1.0001**2)
    assert slope == pytest.approx(censored.SQUARE_SLOPE, rel=1e-3)
    mean, _ = integrate.quad(
        lambda z: float(censored.weak_signal_correction(np.array(z))) * stats.norm.pdf(z),
        -9,
        9,
        points=[1, 1.5],
    )
    assert mean == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("nodes", "samples", "false_alarm"),
    [(1, 16, 0.01), (1, 64, 0.001), (1, 5000, 0.01), (4, 64, 0.01), (4, 500, 0.001)],
)
def test_white_noise_gives_the_rate_asked_for(rng, nodes, samples, false_alarm):
    noise = 10 ** rng.uniform(-9, 0, (nodes, 1)) * np.ones((900, nodes, round(0.2 / false_alarm)))
    states = states_of(Detection(false_alarm), draw(rng, noise, samples), samples)[200:]
    low, high = stats.binom.interval(0.999, states.size, false_alarm)
    assert low <= (states == BUSY).sum() <= high
    assert not (states == UNKNOWN).any()


def test_decisions_begin_with_the_fifth_slot_or_with_the_first_when_calibrated(rng):
    means = np.ones((6, 16))
    assert (one_node(rng, means) == UNKNOWN).all(axis=1).tolist() == [True] * 4 + [False] * 2
    assert not (one_node(rng, means, calibrated=True) == UNKNOWN).any()


def test_a_transmitter_that_never_stops_stays_busy_and_is_free_once_it_does(rng):
    means = np.ones((900, 24))
    means[:700, 3:17] = 2.6
    states = one_node(rng, means)
    assert (states[4:700, 3:17] == BUSY).mean() > 0.99
    assert (states[4:, 17:] == FREE).mean() > 0.97
    assert (states[710:, 3:17] == FREE).mean() > 0.97


def test_a_smooth_hump_is_the_receivers_own_shape(rng):
    hump = 10 ** (0.4 * np.sin(np.linspace(0, np.pi, 32)) ** 2)
    assert (one_node(rng, hump * np.ones((200, 1)))[4:] == FREE).mean() > 0.97


def test_frequencies_outside_the_plan_show_that_all_of_it_is_taken(rng):
    plan = plan_of(2)
    detector = Detector(plan, FIXED)
    for slot in range(50):
        energies = draw(rng, np.full(2, 10.0), SAMPLES)
        report = report_of(slot, energies, SAMPLES, quiet_density=1 / plan.width_hz[0])
        decision = detector.decide(slot, 0, {"node": report})
    assert decision.state.tolist() == [BUSY, BUSY]
    assert decision.snr_db == pytest.approx(10 * np.log10(9), abs=1)


def test_only_a_calibration_sees_a_weak_steady_signal(rng):
    means = np.ones((1500, 16))
    means[:, 5] = 1.5
    assert (one_node(rng, means, calibrated=True)[:, 5] == BUSY).mean() > 0.98
    assert (one_node(rng, means)[4:, 5] == FREE).mean() > 0.9


@pytest.mark.parametrize("calibrated", [False, True])
def test_a_long_burst_that_fills_the_band_is_no_change_of_gain(rng, calibrated):
    means = np.ones((1300, 16))
    means[100:1200] = 1.8
    states = one_node(rng, means, calibrated)
    assert not (states[100:1200] == FREE).any()
    assert (states[1200:] == FREE).mean() > 0.97


def test_a_long_burst_is_noticed(rng):
    means = np.repeat([1.0, 3.0], [50, 150])[:, None, None] * np.ones(16)
    *_, last = decide_all(FIXED, draw(rng, means, SAMPLES), SAMPLES)
    assert any("stood above the noise floor at node0" in notice for notice in last.notices)
    assert any(notice.startswith("Uncalibrated: node0") for notice in last.notices)


def test_a_start_inside_a_burst_is_put_right_when_it_ends(rng):
    means = np.ones((120, 16))
    means[:20] = means[80:100] = 30
    states = one_node(rng, means)
    assert (states[28:80] == FREE).mean() > 0.95
    assert (states[80:100] == BUSY).all()


def test_a_floor_that_falls_under_a_strong_signal_is_not_taken_for_the_floor(rng):
    means = np.ones((160, 16))
    means[60:100] = 0.25
    means[60:90, 8] = 500
    assert (one_node(rng, means)[100:] == FREE).mean() > 0.95


def test_a_reported_change_of_gain_is_learned_afresh(rng):
    detector, states = Detector(plan_of(16), FIXED), []
    for slot in range(100):
        power, gain = (1.0, "20") if slot < 50 else (10.0, "30")
        energies = draw(rng, np.full(16, power), SAMPLES)
        report = report_of(slot, energies, SAMPLES, tuning=Tuning(1e6, 100e6, gain))
        states.append(detector.decide(slot, 0, {"node": report}).state)
    assert (np.array(states[50:54]) == UNKNOWN).all()
    assert (np.array(states[54:]) == FREE).mean() > 0.95


def test_a_wandering_level_and_a_wide_spread_are_learned(rng):
    wander = 10 ** (rng.normal(0, 0.1, (1200, 1, 1))) * np.ones(28)
    wander[600:, 0, 7] *= 2
    # The energies have three times the variance that the node's sample count claims.
    states = states_of(FIXED, draw(rng, wander, SAMPLES / 3), SAMPLES)
    assert 0.003 < (states[100:600] == BUSY).mean() < 0.02
    assert (states[600:, 7] == BUSY).mean() > 0.9


def test_the_rates_hold_through_a_day_of_drift():
    for stated, measured in drifting_day(slots=8640):
        assert (measured < 1.2 * stated).all()
        assert (measured > 0.5 * stated).all()


def test_memory_stays_flat_while_nodes_and_tunings_come_and_go(rng):
    detector, used = Detector(plan_of(64), FIXED), []
    tracemalloc.start()
    for slot in range(600):
        tuning = Tuning(1e6, 100e6, str(slot // 8))
        reports = {
            name: report_of(slot, draw(rng, np.ones(64), SAMPLES), SAMPLES, tuning=tuning)
            for name in ("steady", "also steady")
        }
        detector.decide(slot, 0, reports)
        if slot % 200 == 199:
            gc.collect()
            used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[2] - used[0] < 20_000
