"""Designs for primaries whose gains are learned, given, or out of reach."""

import re

import numpy as np
import pytest

from sscd import BUSY, FREE, UNKNOWN, Problem, optimize
from sscd_fusion.centre.detector import Detector
from sscd_fusion.rule.detection import Detection
from support.energies import (
    activity,
    decide_all,
    draw,
    ideal_baseline,
    plan_of,
    report_of,
    shadowed_run,
)

SAMPLES = 256
PROTECTED = 10**-0.75
JOINT = Detection(protect_snr_db=-7.5, max_miss=0.05)


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def calibrated_run(rng, detection, heard):
    baselines = [ideal_baseline(np.ones(heard.shape[2]))] * heard.shape[1]
    return list(decide_all(detection, draw(rng, 1 + heard, SAMPLES), SAMPLES, baselines))


@pytest.mark.parametrize("spell_slots", [1, 20])
def test_shadowed_nodes_keep_the_budget_near_the_known_optimum_and_after_a_move(spell_slots):
    score = shadowed_run(seed=1, spell_slots=spell_slots, slots=1500)
    interference, throughput = score(slice(500, 1500))
    assert interference < 1.2
    assert throughput > 0.95
    assert score(slice(2000, 3000))[0] < 1.2


def test_floors_under_weak_primaries_cost_little_of_the_throughput():
    interference, throughput = shadowed_run(seed=2, spell_slots=1, slots=900, moves=False)(
        slice(400, 900)
    )
    assert interference < 1.1
    assert throughput > 0.97


def test_from_iq_learned_gains_do_as_well_as_given_ones():
    learned, given = (
        shadowed_run(seed=3, spell_slots=5, slots=1200, iq=True, given=given, moves=False)(
            slice(500, 1200)
        )
        for given in (False, True)
    )
    assert max(learned[0], given[0]) < 1.2
    assert learned[1] > 0.95 * given[1]


def test_primaries_3_db_stronger_are_caught_at_once_after_a_move():
    assert shadowed_run(seed=2, spell_slots=1, moved_db=3, slots=400)(slice(400, 430))[0] < 1


def test_before_any_learning_a_primary_that_one_node_hears_is_protected(rng):
    heard = np.zeros((60, 4, 128))
    first = rng.integers(10, 60, 128)
    heard[first, rng.integers(4, size=128), np.arange(128)] = PROTECTED
    decisions = calibrated_run(rng, JOINT, heard)
    missed = [decisions[slot].state[k] == FREE for k, slot in enumerate(first)]
    assert sum(missed) <= 14  # the binomial limit at 0.05
    assert not decisions[9].weights.any()


def test_two_primaries_that_different_nodes_hear_are_both_protected(rng):
    on = activity(rng, 1200, 16, 1)
    heard = np.zeros((1200, 4, 16))
    for slot, node in enumerate(rng.integers(2, size=1200)):
        heard[slot, node] = on[slot] * PROTECTED
    free = np.array([made.state == FREE for made in calibrated_run(rng, JOINT, heard)])
    assert free[200:][on[200:]].mean() < 1.2 * 0.05


def test_a_strong_primary_does_not_lift_the_threshold_over_a_weak_one(rng):
    on = activity(rng, 600, 16, 1)
    strengths = np.repeat([100, PROTECTED], 300)[:, None, None]
    decisions = calibrated_run(rng, JOINT, strengths * on[:, None] * [[1], [0.5], [0.1]])
    assert (decisions[299].weights[0] > decisions[299].weights[2]).all()
    free = np.array([made.state == FREE for made in decisions])
    assert free[300:][on[300:]].mean() < 1.3 * 0.05


def test_known_gains_give_the_design_of_the_optimiser(rng):
    gains_db = {"node0": (-7.5, -9.0, -12.0, -7.5), "node1": (-9.0, -7.5, -7.5, -20.0)}
    detection = Detection(protect_snr_db=-7.5, interference_budget=0.2, gains_db=gains_db)
    last = calibrated_run(rng, detection, np.zeros((300, 2, 4)))[-1]
    gains = 10 ** (np.array([*gains_db.values()]) / 10)
    best = optimize(Problem(model="iq", samples=SAMPLES, gains=gains, interference_budget=0.2))
    assert last.throughput == pytest.approx(best.throughput, rel=0.03)
    assert last.weights == pytest.approx(best.weights / best.weights.sum(axis=0), abs=0.02)
    assert last.interference <= 0.2 * (1 + 1e-9)


def test_without_the_only_node_that_hears_the_primary_its_subband_is_unknown(rng):
    detection = Detection(gains_db={"near": -5.0, "far": (-40.0, -6.0)})
    detector, baseline = Detector(plan_of(2), detection), ideal_baseline(np.ones(2))

    def decide(slot, names):
        reports = {
            n: report_of(slot, draw(rng, np.ones(2), 9000), 9000, baseline=baseline) for n in names
        }
        return detector.decide(slot, 0, reports)

    *_, both = (decide(slot, ["near", "far"]) for slot in range(5))
    alone = decide(5, ["far"])
    assert both.state.tolist() == [FREE, FREE]
    assert alone.state.tolist() == [UNKNOWN, FREE]
    assert alone.nodes == ("far",)


def shortfall(rng, snr_db, samples, slot_s):
    energies = draw(rng, np.ones((60, 1, 8)), samples)
    *_, last = decide_all(Detection(protect_snr_db=snr_db), energies, samples, slot_s=slot_s)
    assert np.nanmax(last.p_miss) <= 0.1 + 1e-9
    return " ".join(notice for notice in last.notices if "max_false_alarm" in notice)


def test_limits_that_conflict_name_a_slot_that_does_keep_them(rng):
    slot_ms = float(re.search(r"A slot of (\d+) ms", shortfall(rng, -12, 100, 0.01))[1])
    assert shortfall(rng, -12, 10 * slot_ms, slot_ms / 1000) == ""


def test_a_level_under_the_floors_uncertainty_is_out_of_reach(rng):
    text = shortfall(rng, -35, 100, 0.01)
    assert "out of reach at any slot length" in text
    reachable_db = int(re.search(r"(-?\d+) dB can be protected with this slot", text)[1])
    assert shortfall(rng, reachable_db + 1, 100, 0.01) == ""


def test_a_falsely_low_node_cannot_free_what_another_hears(rng):
    on = activity(rng, 500, 16, 1)
    heard = on[:, None] * np.array([[PROTECTED], [0.3 * PROTECTED]])
    heard[400:, 0], heard[400:, 1, ::2], heard[400:, 1, 1::2] = -0.9, 2.5 * PROTECTED, 0
    states = np.array([made.state for made in calibrated_run(rng, JOINT, heard)])
    assert (states[400:, ::2] == BUSY).mean() > 0.95


def test_a_node_that_stays_too_noisy_is_named_but_not_one_whose_floor_just_dropped(rng):
    detector, said = Detector(plan_of(16), JOINT), set()
    for slot in range(200):
        fading = 1 + (np.arange(16) == 3) * (slot < 100) * 0.5
        nodes = {"good": (np.ones(16), 2000), "dropped": (fading, 2000), "poor": (np.ones(16), 30)}
        reports = {n: report_of(slot, draw(rng, *node), node[1]) for n, node in nodes.items()}
        said.update(text for text in detector.decide(slot, 0, reports).notices if "noisy" in text)
    assert [text.rpartition(": ")[2] for text in said] == ["poor."]
