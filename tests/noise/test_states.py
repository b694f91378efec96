"""Changes of level at a receiver that has no other tuning to ask."""

import numpy as np
import pytest

from sscd import BUSY, FREE, UNKNOWN, Plan
from support.scenes import ONE_TUNING, db, noise, share, watch

ONE_SUBBAND = Plan.uniform(433e6, 435e6, 1, 0.1)


def alone(level_db, seconds, plan=ONE_TUNING, extra=lambda hz, seconds: 0, **options):
    def scene(hz, seconds):
        return noise(hz, 0) * db(level_db(seconds)) + extra(hz, seconds)

    return watch(scene, seconds, plan, looks_around=False, **options)


@pytest.mark.parametrize("plan", [ONE_TUNING, ONE_SUBBAND])
@pytest.mark.parametrize("dip_db", [6, 15])
def test_after_a_dip_the_old_floor_is_right_again(plan, dip_db):
    decisions = alone(lambda s: -dip_db * (4 <= s < 6), 9, plan)
    assert share(decisions[40:60], UNKNOWN) == 1
    assert decisions[50].health[0].faults == ("silent",)
    assert share(decisions[60:], FREE) > 0.95


def test_a_small_dip_is_followed_and_its_end_is_no_signal():
    def weak(hz, seconds):
        return db(-2 - 9) * (abs(hz - 434e6) < 30e3) * (10 <= seconds < 20)

    decisions = alone(lambda s: -2 * (5 <= s < 20), 25, extra=weak)
    assert share(decisions[100:200], BUSY, 17) > 0.95
    assert share(decisions[50:100] + decisions[200:], FREE) > 0.98


@pytest.mark.parametrize("plan", [ONE_TUNING, ONE_SUBBAND])
@pytest.mark.parametrize(("calibrated", "start_s"), [(True, 0), (True, 5), (False, 5)])
def test_a_node_that_goes_5_db_deaf_frees_nothing_until_it_hears_again(plan, calibrated, start_s):
    decisions = alone(lambda s: -5 * (start_s <= s < 45), 48, plan, calibrated=calibrated)
    assert share(decisions[10 * start_s : 450], FREE) == 0
    assert any("frees nothing until it hears" in notice for notice in decisions[440].notices)
    assert share(decisions[450:], FREE) > 0.95


def test_a_calibrated_node_that_goes_deaf_slowly_is_caught_too():
    decisions = alone(lambda s: -s / 60, 260, Plan.uniform(433e6, 435e6, 16, 1), calibrated=True)
    assert share(decisions[:150], FREE) > 0.97
    assert share(decisions[200:], FREE) == 0


@pytest.mark.parametrize(("start_s", "depth_db"), [(1, 8), (5, 8), (5, 15)])
def test_a_blocker_that_presses_the_noise_down_frees_nothing(start_s, depth_db):
    def blocker(hz, seconds):
        return 1000 * (abs(hz - 434e6) < 20e3) * (start_s <= seconds < 14)

    decisions = alone(lambda s: -depth_db * (start_s <= s < 15), 18, extra=blocker)
    assert share(decisions[10 * start_s : 150], FREE) == 0
    assert share(decisions[150:], FREE) > 0.98


def test_a_deaf_sweep_frees_no_channel_whose_signal_has_sunk_to_the_old_floor():
    def scene(hz, seconds):
        return np.where(abs(hz - 478e6) < 4e6, db(6), 1) * db(-6 * (seconds >= 9.6))

    decisions = watch(scene, 20, Plan.uniform(470e6, 494e6, 12, 0.1))
    assert share(decisions[96:], FREE) == 0


@pytest.mark.parametrize(("first_s", "snr_db", "wait_s"), [(1.5, 6, 0.8), (6, 15, 3.3)])
def test_a_signal_that_was_on_from_the_start_is_known_once_it_stops(first_s, snr_db, wait_s):
    decisions = alone(lambda s: snr_db * (not first_s <= s < first_s + 6), first_s + 8)
    stop = round(10 * first_s)
    assert share(decisions[stop + round(10 * wait_s) : stop + 60], FREE) > 0.98
    assert share(decisions[stop + 60 :], BUSY) == 1


def test_one_low_look_at_the_start_is_not_the_floor():
    assert share(alone(lambda s: -8 * (0.75 < s < 0.85), 4)[10:], FREE) > 0.98


@pytest.mark.parametrize(("low_s", "state"), [(0.004, FREE), (0.03, BUSY)])
def test_only_milliseconds_of_a_lower_level_are_taken_for_a_stale_buffer(low_s, state):
    plan = Plan.uniform(433.05e6, 434.79e6, 16, 0.001)
    assert share(alone(lambda s: -10 * (s < low_s), 0.2, plan)[100:], state) > 0.98


def test_a_receiver_that_is_still_gaining_in_its_first_looks_is_free():
    assert share(alone(lambda s: -3 * np.exp(-s / 0.15), 6)[10:], FREE) > 0.98


def test_a_lasting_rise_stays_busy_and_the_centre_says_why():
    decisions = alone(lambda s: 1.5 * (s >= 5), 900, Plan.uniform(433e6, 435e6, 16, 1))
    assert share(decisions[5:], BUSY) == 1
    assert any("no other tuning shows" in notice for notice in decisions[-1].notices)


def test_a_step_of_half_a_decibel_is_busy_for_a_while_and_then_taken_for_drift():
    decisions = alone(lambda s: 0.5 * (s >= 100), 300, Plan.uniform(433e6, 435e6, 16, 0.25))
    assert share(decisions[400:480], FREE) == 0
    assert share(decisions[1000:], FREE) > 0.97


@pytest.mark.parametrize(("level_db", "state"), [(1.2, FREE), (2.5, BUSY)])
def test_a_calibrated_receiver_may_start_a_little_warmer(level_db, state):
    assert share(alone(lambda s: level_db, 3, calibrated=True), state) > 0.95


def test_a_signal_that_stops_in_a_third_of_the_band_is_no_change_of_gain():
    def hump(hz, seconds):
        return 0.8 * np.exp(-(((hz - 433.4e6) / 350e3) ** 4)) * (seconds < 5)

    assert share(alone(lambda s: 0, 12, extra=hump)[70:], FREE) > 0.95


def test_the_weakest_signal_stated_for_one_wide_subband_is_not_divided_out_as_gain():
    snr = db(alone(lambda s: 0, 10, ONE_SUBBAND)[-1].weakest_snr_db[0])
    decisions = alone(lambda s: 10 * np.log10(1 + snr) * (s >= 10), 10.1, ONE_SUBBAND)
    assert decisions[-1].state[0] == BUSY


def test_a_small_dip_hides_no_signal_in_one_wide_subband():
    def narrow(hz, seconds):
        return 2.0 * (abs(hz - 434.5e6) < 100e3) * (seconds >= 12)

    decisions = alone(lambda s: -2 * (s >= 10), 13, ONE_SUBBAND, extra=narrow)
    assert share(decisions[120:], BUSY) == 1


def test_a_receiver_may_wander_a_little_before_it_has_shown_that_it_does():
    level_db = np.resize([0, 0, 0, 0, 0, 0, 0.6, 0, -0.6], 20)
    assert share(alone(lambda s: level_db[round(10 * s)], 2)[4:], FREE) > 0.98


def test_a_calibrated_node_is_as_sensitive_at_once_as_it_will_be():
    decisions = alone(lambda s: 0, 10, calibrated=True)
    assert decisions[2].weakest_snr_db.mean() < decisions[-1].weakest_snr_db.mean() + 0.5
