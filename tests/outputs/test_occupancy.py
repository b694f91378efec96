import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sscd_common.plan import Plan
from sscd_fusion.centre.decision import BUSY, FREE, UNKNOWN
from sscd_fusion.outputs import colours
from sscd_fusion.outputs.occupancy import LastKnown, Occupancy, free_ranges
from support.decisions import PLAN, decision


def test_free_ranges_come_widest_first_and_end_at_busy_and_unknown():
    assert free_ranges(decision(".#...?..")) == [
        (433.2e6, 433.5e6),
        (433.6e6, 433.8e6),
        (433.0e6, 433.1e6),
    ]


def test_a_gap_between_channels_is_not_free():
    plan = Plan(((1e6, 2e6), (2e6, 3e6), (3.1e6, 6e6)), 0.1)
    assert free_ranges(decision("...", plan=plan)) == [(3.1e6, 6e6), (1e6, 3e6)]


def test_unknown_slots_are_not_observed_time():
    tally = Occupancy(PLAN)
    for pattern in ("##..????", "#.?.#.??"):
        tally.add(decision(pattern))
    np.testing.assert_array_equal(tally.duty, [1, 0.5, 0, 0, 1, 0, np.nan, np.nan])
    assert tally.unknown.tolist() == [0, 0, 1, 0, 1, 1, 2, 2]


def test_the_last_decision_is_kept_with_an_age_that_the_wall_clock_does_not_change():
    last = LastKnown(PLAN)
    last.add(decision("#.??????", 10))
    last.add(decision("??.?????", 13, start_ns=0))
    assert last.state[:4].tolist() == [BUSY, FREE, FREE, UNKNOWN]
    np.testing.assert_allclose(last.age_s[:4], [0.3, 0.3, 0, np.nan])


@given(st.integers(1, 2000), st.integers(1, 500), st.data())
def test_one_busy_subband_is_drawn_at_its_frequency_at_any_width(subbands, width, data):
    plan = Plan.uniform(1e6, 2e6, subbands, 0.1)
    busy = data.draw(st.integers(0, subbands - 1))
    row = colours.Columns(plan, 1e6, 2e6, width).reduce(1 + (np.arange(subbands) == busy))
    drawn = np.flatnonzero(row == 2)
    assert row.min() >= 1
    assert drawn[0] == pytest.approx(busy / subbands * width, abs=1)
    assert drawn[-1] + 1 == pytest.approx((busy + 1) / subbands * width, abs=1)


def test_a_gap_in_the_plan_is_left_empty():
    plan = Plan(((0, 2e3), (6e3, 8e3)), 0.1)
    row = colours.Columns(plan, 0, 8e3, 8).reduce(np.array([1, 2]))
    assert row.tolist() == [1, 1, 0, 0, 0, 0, 2, 2]


def test_a_cell_looks_free_only_if_it_was_free_throughout():
    busy, free = np.array([0, 0, 0, 1, 999, 1000]), np.array([1000, 999, 0, 999, 1, 0])
    assert colours.of_counts(busy, free, 1000).tolist() == [
        colours.FREE_THROUGHOUT,
        colours.FREE_WHEN_SEEN,
        colours.NEVER_SEEN,
        colours.BUSY_RARELY,
        colours.BUSY_THROUGHOUT - 1,
        colours.BUSY_THROUGHOUT,
    ]


@pytest.mark.parametrize(
    ("seen", "drawn"),
    [
        (".??.??.??#??.??", ".::.::.::#++.::"),
        (".??.??.??.??.???????", ".::.::.::.::.:::????"),
        ("??......??????.....???..", "??......??????.....???.."),
    ],
    ids=["a sweep", "a sweep that stops", "outages"],
)
def test_only_a_sweep_that_keeps_coming_round_is_held_over(seen, drawn):
    codes = {
        ".": colours.FREE_THROUGHOUT,
        ":": colours.FREE_WHEN_SEEN,
        "?": colours.NEVER_SEEN,
        "+": colours.BUSY_AT_TIMES,
        "#": colours.BUSY_THROUGHOUT,
    }
    held = colours.held(np.array([[codes[c]] for c in seen], np.uint8), levels=False)
    assert held[:, 0].tolist() == [codes[c] for c in drawn]
