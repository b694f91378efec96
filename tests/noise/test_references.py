"""What other tunings show: signals that never stop, the receiver's own spurs, and its noise."""

from dataclasses import replace

import numpy as np
import pytest

from sscd import BUSY, FREE, TESTS, UNKNOWN, Plan
from sscd_common.hops import Reach
from sscd_common.report import Tuning
from sscd_fusion.centre.alignment import Centre
from sscd_fusion.centre.detector import Detector
from sscd_fusion.centre.schedule import schedule_hops
from sscd_fusion.noise.references import lower_envelope
from sscd_fusion.rule.detection import Detection
from support import scenes
from support.scenes import (
    ONE_TUNING,
    TV_EU,
    db,
    noise,
    share,
    states,
    television,
    usual_receiver,
    watch,
    wide_signal,
)


def test_the_envelope_is_the_lowest_cone():
    rng = np.random.default_rng(0)
    levels, hz = rng.normal(size=40), np.sort(rng.uniform(0, 1e9, 40))
    cones = levels + 0.05 * np.log(10) / 10 * abs(hz[:, None] - hz) / 1e6
    assert lower_envelope(levels, hz) == pytest.approx(cones.min(axis=1))


@pytest.mark.parametrize(("subbands", "dwell"), [(112, 1), (896, 1), (112, 5)])
def test_television_is_never_free_and_vacant_channels_are_from_the_second_sweep(subbands, dwell):
    rng = np.random.default_rng(subbands)
    snr_db = np.where(rng.random(28) < 0.6, rng.uniform(6, 20, 28), np.nan)
    snr_db[:3] = 6
    plan = Plan.uniform(470e6, 694e6, subbands, 0.1 / dwell)
    decisions = watch(television(snr_db), 34, plan, dwell=dwell)
    on_air = np.repeat(~np.isnan(snr_db), subbands // 28)
    inner = on_air & (abs((plan.low_hz + plan.width_hz / 2 - 470e6) % 8e6 - 4e6) < 3.8e6)
    assert share(decisions, FREE, inner) == 0
    later = decisions[113 * dwell :]
    assert share(later, BUSY, inner) > 0.99
    assert share(later, FREE, ~on_air) > 0.97
    assert {decision.health[0].floor for decision in later} == {"other tunings"}


def test_the_floor_does_not_climb_under_a_run_of_full_channels():
    snr_db = np.where(abs(np.arange(28) - 13) < 11, 6, np.nan)
    decisions = watch(television(snr_db, width_hz=8e6), 23, TV_EU)
    assert share(decisions, FREE, np.repeat(~np.isnan(snr_db), 4)) == 0


def test_a_floor_that_slopes_by_10_db_over_the_band_is_no_signal():
    def receiver(center_hz):
        return usual_receiver(center_hz) * db((center_hz - 470e6) / 30e6)

    assert share(watch(noise, 34, TV_EU, receiver=receiver)[113:], FREE) > 0.97


@pytest.mark.parametrize("subbands", [10, 100])
def test_a_signal_3_db_under_the_noise_that_fills_one_hop_is_found(subbands):
    plan = Plan.uniform(480e6, 500e6, subbands, 0.1)
    decisions = watch(wide_signal(489e6, 2e6, -3), 8, plan)
    inside = abs(plan.low_hz + plan.width_hz / 2 - 489e6) < 1e6
    assert share(decisions, FREE, inside) == 0
    assert share(decisions[10:], BUSY, inside) == 1
    assert share(decisions[10:], FREE, ~inside) > 0.97
    stated_db = np.nanmax([decision.steady_snr_db[~inside] for decision in decisions[10:]])
    assert -6 < stated_db < -3


def test_a_band_inside_a_wide_signal_is_never_free_and_one_beside_it_is():
    assert share(watch(wide_signal(434e6, 10e6, 8), 35)[1:], BUSY) == 1
    assert share(watch(wide_signal(441e6, 10e6, 8), 35), FREE) > 0.98


def test_nothing_is_free_until_the_promised_references_have_come():
    def edit(report):
        return replace(report, references=()) if report.slot == 0 else report

    decisions = watch(wide_signal(434e6, 10e6, 8), 30, edit=edit)
    assert share(decisions, FREE) == 0
    assert share(decisions[282:], BUSY) == 1


def test_a_sweep_of_the_first_release_frees_nothing_before_its_last_hop():
    plan, rng = Plan.uniform(470e6, 486e6, 64, 0.01), np.random.default_rng(0)
    reach = Reach(2.16e6, 24e6, 1.7e9, retune_s=0.05)
    hops = schedule_hops(plan, {"old": reach}, "together")["old"]
    centre, scene = Centre(plan, Detection(0.001), start_ns=0), television([10, np.nan], 8e6)
    centre.join("old", 0)
    centre.set_hops("old", hops)
    decisions = []
    for slot in range(2 * len(hops)):
        hop = hops[slot % len(hops)]
        power = usual_receiver(hop.center_hz) * scene(hop.center_hz + scenes.OFFSETS * 2.4e6, 0)
        subbands = slice(hop.first, hop.first + hop.count)
        report = scenes.look(rng, plan, subbands, hop.center_hz, power, plan.slot_s)
        centre.add("old", replace(report, slot=slot, evidence=None), centre.end_ns(slot))
        decisions += centre.flush(slot)
    assert share(decisions, FREE, slice(0, 32)) == 0
    assert share(decisions[len(hops) :], FREE, slice(32, 64)) > 0.95


def test_a_wide_signal_that_stops_frees_its_band_and_is_busy_when_it_returns():
    def scene(hz, seconds):
        return wide_signal(434e6, 10e6, 8)(hz, 0) if not 10 <= seconds < 20 else noise(hz, 0)

    decisions = watch(scene, 25)
    assert share(decisions[100:102], FREE) > 0.9
    assert share(decisions[100:200], FREE) > 0.97
    assert share(decisions[200:], BUSY) == 1


@pytest.mark.parametrize("plan", [ONE_TUNING, Plan.uniform(470e6, 494e6, 12, 0.1)])
@pytest.mark.parametrize("rise_db", [2, 6])
@pytest.mark.parametrize("calibrated", [False, True])
def test_a_rise_at_every_tuning_is_noise_within_35_s_and_so_is_its_end(plan, rise_db, calibrated):
    def scene(hz, seconds):
        return noise(hz, 0) * db(rise_db * (28.5 <= seconds < 70))

    decisions = watch(scene, 90, plan, calibrated=calibrated)
    assert share(decisions[285:560], FREE) == 0
    assert share(decisions[620:700], FREE) > 0.97
    assert share(decisions[705:], FREE) > 0.97


def test_a_weak_wide_signal_is_still_found_after_the_noise_has_risen_and_fallen():
    def scene(hz, seconds):
        on = 45 <= seconds < 48 or seconds >= 65
        return db(3 * (5 <= seconds < 50)) * wide_signal(434e6, 4e6, -6 if on else -99)(hz, 0)

    decisions = watch(scene, 70)
    assert share(decisions[450:480] + decisions[650:], BUSY) > 0.99


@pytest.mark.parametrize(
    "scene",
    [
        wide_signal(434e6, 20e6, 0, start_s=5),
        wide_signal(434e6, 1e9, 15, start_s=5),
        lambda hz, seconds: np.where((abs(hz - 434e6) > 4e6) | (seconds >= 5), db(8), 1),
    ],
    ids=["at some tunings", "by more than noise does", "to the level of the signals round it"],
)
def test_any_other_rise_is_a_signal(scene):
    decisions = watch(scene, 65)
    assert share(decisions[50:], BUSY) == 1
    assert any("no other tuning shows" in notice for notice in decisions[-1].notices)


def test_a_burst_that_happens_to_meet_the_references_is_no_noise():
    decisions = watch(lambda hz, seconds: noise(hz, 0) * db(5 * (27.8 < seconds < 29.5)), 31)
    assert share(decisions[279:294], FREE) == 0
    assert share(decisions[296:], FREE) > 0.97


def test_a_calibration_with_a_load_serves_an_antenna_that_adds_noise():
    def scene(hz, seconds):
        return db(4) * wide_signal(434e6, 54e3, -8)(hz, 0)

    decisions, signal = watch(scene, 10, calibrated=True)[40:], 17
    assert share(decisions, BUSY, signal) > 0.95
    assert share(decisions, FREE, np.delete(np.arange(32), [16, 17, 18])) > 0.97


def test_a_calibrated_band_inside_a_signal_is_busy_though_every_other_tuning_is_louder():
    def scene(hz, seconds):
        return np.where(abs(hz - 434e6) < 4e6, db(3), db(8))

    assert share(watch(scene, 10, calibrated=True), BUSY) == 1


@pytest.mark.parametrize(("snr_db", "state"), [(-8, FREE), (5, FREE), (15, BUSY)])
def test_a_line_that_moves_with_the_tuning_is_a_spur_unless_it_is_very_strong(snr_db, state):
    def lines(center_hz, seconds):
        carrier = [(434.4e6 - center_hz, 54e3 * db(-8))] * (abs(center_hz - 434e6) < 1e6)
        return [(-300e3, 54e3 * db(snr_db)), *carrier]

    decisions = watch(noise, 6, lines=lines)[10:]
    center_hz = scenes.hops_for(ONE_TUNING, Reach(2.16e6, 24e6, 1.7e9))[0].center_hz
    spur, carrier = np.searchsorted(ONE_TUNING.high_hz, [center_hz - 300e3, 434.4e6])
    assert share(decisions, state, spur) > 0.95
    assert {TESTS[decision.test[carrier]] for decision in decisions} == {"carrier"}


def test_a_wandering_gain_does_not_make_the_references_too_low():
    rng = np.random.default_rng(3)
    decisions = watch(noise, 60, receiver=lambda hz: usual_receiver(hz) * db(rng.normal(0, 1)))
    assert share(decisions[100:], FREE) > 0.95


def test_a_receiver_that_warms_up_stays_free():
    decisions = watch(lambda hz, seconds: noise(hz, 0) * db(seconds / 40), 150)
    assert share(decisions, FREE) > 0.97


def test_two_tunings_that_overlap_and_take_turns_are_both_decided():
    plan, rng = Plan.uniform(433e6, 436e6, 60, 0.1), np.random.default_rng(0)
    detector, decisions = Detector(plan, Detection(0.001)), []
    scene = wide_signal(433.4e6, 400e3, 10)
    for slot in range(40):
        center_hz, subbands = [(434e6, slice(0, 40)), (435e6, slice(20, 60))][slot % 2]
        report = scenes.look(
            rng,
            plan,
            subbands,
            center_hz,
            usual_receiver(center_hz) * scene(center_hz + scenes.OFFSETS * 2.4e6, 0),
            0.1,
        )
        decisions.append(detector.decide(slot, 0, {"node": report}))
    assert share(decisions, BUSY, slice(4, 12)) == 1
    assert share(decisions[8:], FREE, slice(13, 60)) > 0.98


def test_an_unmeasured_subband_changes_nothing_else():
    def edit(report):
        if report.slot == 30:
            report.samples[7] = 0
        return report

    plain, holed = states(watch(noise, 6)), states(watch(noise, 6, edit=edit))
    assert holed[30, 7] == UNKNOWN
    assert np.argwhere(plain != holed).tolist() == [[30, 7]]


def test_a_new_gain_forgets_every_tuning():
    def edit(report):
        def regained(look):
            return replace(look, tuning=Tuning(2.4e6, look.tuning.center_hz, "40"))

        if report.slot < 280:
            return report
        return replace(regained(report), references=tuple(map(regained, report.references)))

    decisions = watch(
        lambda hz, seconds: noise(hz, 0) * (10 if seconds >= 28 else 1), 32, edit=edit
    )
    assert share(decisions[282:], FREE) > 0.98


def test_noise_that_rises_over_one_part_of_a_wide_sweep_is_noise_there():
    def scene(hz, seconds):
        return db(2 * (seconds >= 12) * np.clip((640e6 - hz) / 60e6, 0, 1))

    assert share(watch(scene, 57, TV_EU)[-112:], FREE, slice(0, 20)) > 0.9


def test_a_tuning_that_was_left_behind_has_no_say_in_a_rise():
    def edit(report):
        if report.slot:
            return report
        spare = replace(report.references[0], tuning=Tuning(2.4e6, 420e6))
        return replace(report, references=(spare, *report.references))

    decisions = watch(lambda hz, seconds: noise(hz, 0) * db(3 * (seconds >= 5)), 34, edit=edit)
    assert share(decisions[-20:], FREE) > 0.97


@pytest.mark.parametrize("flag", ["lost", "clipped"])
def test_references_that_lost_samples_are_waited_for_and_those_that_clip_are_not(flag):
    def edit(report):
        spoilt = tuple(replace(look, **{flag: True}) for look in report.references)
        return report if report.slot else replace(report, references=spoilt)

    decisions = watch(noise, 30, edit=edit)
    assert share(decisions[5:280], FREE) == pytest.approx(float(flag == "clipped"), abs=0.02)
    assert share(decisions[282:], FREE) > 0.98


def test_a_hop_whose_first_visit_was_lost_is_not_free_before_it_is_compared():
    def edit(report):
        return replace(report, lost=report.slot < 10)

    plan = Plan.uniform(470e6, 478e6, 32, 0.01)
    decisions = watch(wide_signal(471e6, 3e6, 8), 1, plan, dwell=10, edit=edit)
    assert share(decisions, FREE, slice(0, 8)) == 0
