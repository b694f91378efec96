"""Where references lie and when they are visited, on a simulated clock."""

import itertools
import random

import numpy as np
import pytest

from sscd_common.hops import Hop
from sscd_common.plan import MeterOptions, Plan
from sscd_node.radios import Abilities
from sscd_node.sources import Timetable
from sscd_node.sources.looks import LookScheduler, reference_hops

SEAMS_HZ = (14.4e6, 28.8e6)
DONGLE = Abilities("1", (2.4e6,), 2.4e6, 24e6, 1764e6, 0, 0.005, SEAMS_HZ)
DIRECT = Abilities("1", (1.024e6,), 1.024e6, 0, 28.8e6, 0, 0.005, SEAMS_HZ)
HOP = Hop(433_901_700, 0, 4)
REFERENCES = reference_hops([HOP], 2.4e6, DONGLE)


def references_mhz(centers_mhz, rate_hz=2.4e6, radio=DONGLE):
    hops = [Hop(mhz * 1e6, k, 1) for k, mhz in enumerate(centers_mhz)]
    return sorted(hop.center_hz / 1e6 for hop in reference_hops(hops, rate_hz, radio))


@pytest.mark.parametrize(
    ("centers_mhz", "rate_hz", "radio", "expected_mhz"),
    [
        ([434], 2.4e6, DONGLE, [417, 427, 441, 451]),
        ([89, 98, 107], 2.4e6, DONGLE, [72, 82, 114, 124]),
        ([900], 20e6, DONGLE, [858, 879, 921, 942]),
        ([1760], 2.4e6, DONGLE, [1723, 1733, 1743, 1753]),
        ([34], 2.4e6, DONGLE, [41, 51, 61, 71]),
        ([7.2], 1.024e6, DIRECT, [1.2, 4.2, 10.2, 13.2]),
        ([25, 1763], 2.4e6, DONGLE, []),
    ],
)
def test_references_clear_the_band_and_keep_to_one_input_stage(
    centers_mhz, rate_hz, radio, expected_mhz
):
    assert references_mhz(centers_mhz, rate_hz, radio) == pytest.approx(expected_mhz, abs=0.5)


@pytest.mark.parametrize("step_hz", [6250, 25e3 / 3, 10e3, 12.5e3, 25e3, 100e3, 200e3, 1e6])
@pytest.mark.parametrize("centers_mhz", [[433.9], [88.3, 90.0716]])
def test_carriers_on_a_raster_fall_at_other_offsets_in_each(centers_mhz, step_hz):
    tunings_hz = 1e6 * np.array([centers_mhz[0], *references_mhz(centers_mhz)])
    steps = np.array([a - b for a, b in itertools.combinations(tunings_hz, 2)]) / step_hz
    assert np.abs(steps - steps.round()).min() > 0.08


def table_of(slot_s, hops=(HOP,)):
    return Timetable(Plan.uniform(433e6, 434e6, 4, slot_s), MeterOptions(), hops, 123_456_789)


def tours(table, seconds, visit_s=0.09, seed=0, missed=False):
    """The start and end of each, in seconds, with a visit's time for the way back."""
    looks = LookScheduler(REFERENCES, random.Random(seed))
    found, now_s = [], 1.0
    while now_s < seconds:
        start_s, visits = now_s, []
        while not (hop := looks.hop_at(table, round(now_s * 1e9))).count:
            visits.append(hop)
            now_s += visit_s
            looks.visited(table, round(now_s * 1e9), visit_s, reached=True)
        if visits:
            assert tuple(visits) == REFERENCES
            now_s += visit_s
            found.append((start_s, now_s))
            if missed:
                looks.missed()
        now_s += 0.02
    return np.array(found)


@pytest.mark.parametrize("visit_s", [0.04, 0.09, 0.5])
@pytest.mark.parametrize("slot_s", [0.001, 0.1, 1, 7, 20, 60])
def test_a_tour_comes_first_and_tours_take_under_two_percent(slot_s, visit_s):
    table = table_of(slot_s)
    starts_s, ends_s = tours(table, 1500, visit_s).T
    assert starts_s[0] == 1.0
    assert (ends_s - starts_s)[1:].sum() < 0.02 * (ends_s[-1] - ends_s[0] + 28)
    if visit_s < 0.1:
        assert np.diff(starts_s).max() < max(31.5, 28 + slot_s, 2 * slot_s if slot_s > 7 else 0)
    if slot_s > 1:  # what is left of a slot is in one piece
        edges = (np.array([starts_s, ends_s])[:, 1:] - table.origin_ns / 1e9) / slot_s
        assert (np.abs(edges - edges.round()).min(axis=0) * slot_s < 0.03).all()


@pytest.mark.parametrize(("slot_s", "most"), [(0.1, 0.1), (60, 0.4)])
def test_nodes_that_start_together_are_seldom_away_together(slot_s, most):
    first, *others = (tours(table_of(slot_s), 1500, seed=seed)[1:] for seed in range(3))
    middles_s = first.mean(axis=1, keepdims=True)
    away = [((each[:, 0] < middles_s) & (middles_s < each[:, 1])).any(axis=1) for each in others]
    assert np.all(away, axis=0).mean() < most


def test_a_sweep_as_long_as_the_period_does_not_lose_one_hop_each_time():
    table = table_of(0.1, tuple(Hop(400e6 + 2e6 * k, 0, 1) for k in range(285)))
    lost = [table.hop(table.slot_at(round(s * 1e9))) for s in tours(table, 600)[:, 0]]
    assert max(map(lost.count, lost)) <= 3


def test_a_missed_reference_is_tried_again_soon_but_not_for_ever():
    waits_s = np.diff(tours(table_of(0.1), 300, missed=True)[:, 0])
    assert waits_s[:3] == pytest.approx([1.4, 2.4, 4.4], abs=0.1)
    assert waits_s[-5:].min() > 25


def test_a_reference_that_the_tuner_cannot_reach_is_given_up():
    table, looks = table_of(0.1), LookScheduler(REFERENCES, random.Random(0))
    for reached in (True, False, True, True):
        looks.visited(table, 10**9, 0.05, reached=reached)
    assert looks.references == [REFERENCES[0], *REFERENCES[2:]]
    assert looks.hop_at(table, 10**9) == HOP
