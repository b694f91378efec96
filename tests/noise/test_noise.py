"""The floor on simulated noise: the rate asked for, and what must stay out of the floor."""

import gc
import tracemalloc

import numpy as np
import pytest
from scipy import stats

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
    wandering_receiver,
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
    assert used[2] - used[0] < 60_000  # Python's own caches; the 100 tunings would take a megabyte


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_a_receiver_that_wanders_by_2_db_keeps_the_rate_and_hides_no_wide_burst(rng, correlation):
    rates = wandering_receiver(rng, 0.001, correlation)
    assert rates["false_alarm"] < (0.005 if correlation else 0.002)
    assert rates["unknown"] < (0.15 if correlation else 0.03)
    assert rates["found"] > 0.45
    assert rates["burst_free"] < 0.05


def test_a_burst_that_dips_halfway_has_not_ended(rng):
    level_db = rng.normal(0, 0.5, 400)
    level_db[300:] = np.resize([4, 1.6], 100)
    assert not (one_node(rng, 10 ** (level_db[:, None] / 10) * np.ones(32))[300:] == FREE).any()


def test_a_receiver_that_changes_its_ways_is_learned_anew(rng):
    samples = np.repeat([SAMPLES, SAMPLES / 3], [2000, 2000])[:, None, None]
    states = states_of(FIXED, draw(rng, np.ones((4000, 1, 24)), samples), SAMPLES)
    assert (states[3500:] == BUSY).mean() < 0.02


def test_a_floor_whose_shape_moves_is_followed(rng):
    moved = 10 ** (0.03 * np.linspace(0, 1, 1500)[:, None, None] * np.resize([1, -1], 16))
    states = states_of(FIXED, draw(rng, moved, 20_000), 20_000, slot_s=10)
    assert (states[1000:] == BUSY).mean() < 0.02


@pytest.mark.parametrize("error", [-1.8, 1.5])
def test_a_floor_that_starts_wrong_comes_right(rng, error):
    """By `error` standard deviations, in half of the subbands."""
    means = np.ones((500, 64))
    means[: 4 if error < 0 else 100, ::2] += error / SAMPLES**0.5
    energies = draw(rng, means[:, None], SAMPLES)
    levels = [made.node_levels[0] for made in decide_all(FIXED, energies, SAMPLES)]
    floors = np.mean(energies[400:, 0] / levels[400:], axis=0)
    wrong = floors[::2] / floors[1::2].mean() - 1
    assert np.sqrt(np.mean(wrong**2) * SAMPLES) < 0.3


def test_the_first_slots_of_a_receiver_with_a_wide_spread_are_no_false_alarms(rng):
    runs = [draw(rng, np.ones((8, 1, 8)), SAMPLES / 3) for _ in range(60)]
    assert (np.array([states_of(FIXED, run, SAMPLES) for run in runs]) == BUSY).mean() < 0.03


def test_where_one_subband_spreads_more_widely_it_alone_gets_a_higher_threshold(rng):
    samples = np.where(np.arange(32) == 5, SAMPLES / 5, SAMPLES)
    states = states_of(FIXED, draw(rng, np.ones((1500, 1, 32)), samples), SAMPLES)[500:]
    assert (states[:, 5] == BUSY).mean() < 0.03
    assert (np.delete(states, 5, axis=1) == BUSY).mean() > 0.005


def test_weak_signals_that_come_in_spells_stay_out_of_the_floor(rng):
    means = np.ones((1200, 32))
    means[:, ::4] += 2 / SAMPLES**0.5 * (np.arange(1200)[:, None] % 100 >= 20)
    energies = draw(rng, means[:, None], SAMPLES)
    *_, last = decide_all(FIXED, energies, SAMPLES)
    floors = energies[-1, 0] / last.node_levels[0]
    assert (floors[::4].mean() / floors[1::4].mean() - 1) * SAMPLES**0.5 < 0.4


def test_signals_that_come_on_one_by_one_are_not_taken_for_gain(rng):
    means = 1 + 5 / SAMPLES**0.5 * (np.arange(400)[:, None] > 100 + 8 * np.arange(32))
    means[:, 27:] = 1
    states = one_node(rng, means * 10 ** rng.normal(0, 0.1, (400, 1)))[330:]
    assert (states[:, :27] == BUSY).mean() > 0.8
    assert (states[:, 27:] == FREE).mean() > 0.9


def test_a_signal_in_most_of_the_band_leaves_the_rest_free(rng):
    states = one_node(rng, np.r_[1, 1, [4] * 14] * np.ones((50, 1)), calibrated=True)
    assert (states[:, 2:] == BUSY).all()
    assert (states[:, :2] == FREE).mean() > 0.9


def test_a_sudden_small_change_of_gain_is_no_signal(rng):
    level_db = np.where(np.arange(130) % 10 == 9, 0.25, 0) * (np.arange(130) > 100)
    means = 10 ** (level_db[:, None, None] / 10) * np.ones(32)
    assert (states_of(FIXED, draw(rng, means, 5000), 5000)[109] == BUSY).mean() < 0.2
