"""A faulty node is named, cannot vouch for free, and can still make a subband busy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from sscd import BUSY, FREE, UNKNOWN
from sscd_common.report import OFDM_SHAPE, ZONES, Bursts, Evidence, Report, Tuning
from sscd_fusion.centre.detector import Detector
from sscd_fusion.rule.detection import Detection
from support.energies import draw, ideal_baseline, plan_of, report_of

SUBBANDS, SAMPLES = 8, 400
SIGNAL = np.where(np.arange(SUBBANDS) == 2, 20.0, 1.0)


class Bench:
    def __init__(self, *names, **fields):
        self.rng, self.slot = np.random.default_rng(3), 0
        self.detector = Detector(plan_of(SUBBANDS), Detection(false_alarm=1e-5))
        for _ in range(40):
            self.decide(**{name: self.report(**fields) for name in names})

    def report(self, means=1.0, **fields):
        energies = draw(self.rng, means * np.ones(SUBBANDS), SAMPLES)
        return report_of(self.slot, energies, SAMPLES, **fields)

    def decide(self, **reports):
        self.slot += 1
        return self.detector.decide(self.slot, 0, reports)


def faults(decision):
    return {node.name: node.faults for node in decision.health if node.faults}


def only_the_signal(rest):
    return np.where(SIGNAL > 1, BUSY, rest).tolist()


@pytest.mark.parametrize(("flag", "fault"), [("clipped", "clipping"), ("lost", "losing samples")])
def test_a_flagged_report_can_only_make_busy(flag, fault):
    bench = Bench("bad", "good")
    alone = bench.decide(bad=bench.report(SIGNAL, **{flag: True}))
    assert alone.state.tolist() == only_the_signal(UNKNOWN)
    assert faults(alone) == {"bad": (fault,)}
    assert np.isnan(alone.p_miss[0])
    assert 0 < alone.p_false_alarm[2] < 1e-4
    helped = bench.decide(bad=bench.report(SIGNAL, **{flag: True}), good=bench.report())
    assert helped.state.tolist() == only_the_signal(FREE)


@pytest.mark.parametrize("clipped", [False, True])
def test_a_node_with_no_floor_yet_still_shows_a_strong_signal(clipped):
    bench = Bench()
    report = bench.report(SIGNAL, clipped=clipped, quiet_density=1 / plan_of(SUBBANDS).width_hz[0])
    assert bench.decide(bad=report).state.tolist() == only_the_signal(UNKNOWN)


def test_a_stuck_node():
    bench = Bench("bad")
    report = bench.report(SIGNAL)
    bench.decide(bad=report)
    again = bench.decide(bad=report)
    assert again.state.tolist() == only_the_signal(UNKNOWN)
    assert faults(again) == {"bad": ("stuck",)}


@pytest.mark.parametrize("means", [0.0, 0.05])
def test_a_silent_node_and_its_recovery(means):
    baseline = ideal_baseline(np.ones(SUBBANDS))
    bench = Bench("bad", baseline=baseline)
    for _ in range(50):
        decision = bench.decide(bad=bench.report(means, baseline=baseline))
        assert (decision.state == UNKNOWN).all()
        assert faults(decision) == {"bad": ("silent",)}
    assert (bench.decide(bad=bench.report(baseline=baseline)).state == FREE).all()


def test_a_node_that_alone_hears_the_whole_band_loud_is_named():
    bench = Bench("near", "far", "farther")
    for means, named in ((1.0, {"near": ("local interference",)}), (5.0, {})):
        for _ in range(5):
            others = {name: bench.report(means) for name in ("far", "farther")}
            decision = bench.decide(near=bench.report(5.0), **others)
        assert (decision.state == BUSY).all()
        assert faults(decision) == named


def test_subbands_that_nobody_measured_are_unknown():
    bench = Bench()
    assert (bench.decide().state == UNKNOWN).all()
    for _ in range(10):
        energies = draw(bench.rng, np.ones(5), SAMPLES)
        report = report_of(bench.slot, energies, SAMPLES, first=2)
        report.samples[1] = 0
        decision = bench.decide(part=report, empty=report_of(bench.slot, np.zeros(0), SAMPLES))
    assert np.flatnonzero(decision.state == FREE).tolist() == [2, 4, 5, 6]
    assert np.isnan(decision.snr_db[decision.state == UNKNOWN]).all()


def test_a_narrow_signal_in_a_nodes_first_slots_is_no_local_interference():
    rng, detector = np.random.default_rng(5), Detector(plan_of(32), Detection(false_alarm=0.001))
    means = {"near": 1 + 20 * (np.arange(32) < 4), "far": np.ones(32)}
    fields = {"near": {"quiet_density": 1 / 25e3}, "far": {"baseline": ideal_baseline(np.ones(32))}}
    for slot in range(8):
        reports = {n: report_of(slot, draw(rng, means[n], 900), 900, **fields[n]) for n in means}
        decision = detector.decide(slot, 0, reports)
        assert (decision.state[:4] == BUSY).all()
        assert not any(node.faults for node in decision.health)


def test_a_faulty_node_shares_the_one_false_alarm_rate():
    rng, detector, busy = np.random.default_rng(1), Detector(plan_of(256), Detection(0.01)), []
    for slot in range(350):
        reports = {
            name: report_of(slot, draw(rng, np.ones(256), 400), 400, clipped=clipped)
            for name, clipped in (("good", False), ("bad", slot >= 200))
        }
        decision = detector.decide(slot, 0, reports)
        busy.append(decision.state == BUSY)
    assert decision.p_false_alarm == pytest.approx(0.01)
    low, high = stats.binom.interval(0.999, np.size(busy[200:]), 0.01)
    assert low <= np.sum(busy[200:]) <= high


def test_a_node_that_has_come_and_gone_is_not_missed_by_name():
    detection = Detection(gains_db={"here": -5.0, "gone": -5.0, "misspelt": -5.0})
    rng, detector = np.random.default_rng(1), Detector(plan_of(8), detection)
    for slot in range(12):
        names = ["here", "gone"][: 2 if slot < 6 else 1]
        if slot == 6:
            detector.forget("gone")
        reports = {name: report_of(slot, draw(rng, np.ones(8), 400), 400) for name in names}
        notices = detector.decide(slot, 0, reports).notices
    assert "gains_db names nodes that are not here: misspelt." in notices


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("false_alarm", [0.001, None])
def test_whatever_passes_the_codec_leaves_the_other_nodes_deciding(false_alarm):
    rng, detector = np.random.default_rng(2), Detector(plan_of(SUBBANDS), Detection(false_alarm))

    def wild(count, low=-30, high=20):
        values = 10 ** rng.uniform(low, high, rng.choice([1, count])) * np.ones(count)
        return values * (rng.random(count) > rng.choice([0, 0, 0.3]))

    def look(slot, count):
        bursts = Bursts(wild(count), wild(count, -3, 6), rng.integers(999), *np.zeros((2, count)))
        lines = rng.integers(4)
        evidence = Evidence(
            wild(ZONES),
            wild(1, -3, 6)[0],
            rng.uniform(-5e5, 5e5, lines),
            wild(lines),
            complex(*wild(2, -15, 10)),
            bursts if rng.random() < 0.7 else None,
            wild(1, -9, 0) * rng.normal(size=(*OFDM_SHAPE, 2)) @ [1, 1j] if slot % 3 else None,
        )
        samples = wild(count, -3, 6)
        return Report(
            slot,
            Tuning(1e6, 100e6 + 1e5 * rng.integers(4), "ab"[slot // 200 % 2]),
            wild(1, 0, 5)[0] if slot % 50 == 0 else 1e3,
            0,
            np.maximum(wild(count), 1e-30),
            samples,
            quiet_density=wild(1)[0],
            evidence=evidence if rng.random() < 0.8 or not count else None,
            passband_hz=rng.choice([0, 1, 7e5]),
            tunings=rng.integers(6),
        )

    for slot in range(400):
        bad = replace(look(slot, SUBBANDS), references=(look(slot, 0),) * (slot % 5 == 0))
        good = report_of(slot, draw(rng, SIGNAL, 4000), 4000)
        decision = detector.decide(slot, 0, {"good": good, "bad": bad})
        assert decision.state[2] == BUSY
        assert np.isfinite(decision.level[decision.state != UNKNOWN]).all()
