"""From the arrival of blocks to slots, on a simulated clock."""

from collections import Counter, defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sscd_common.hops import Hop
from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import Tuning
from sscd_node.runtime.slots import Piece, SlotCutter
from sscd_node.sources import Block, Timetable
from sscd_node.sources.sample_clock import SampleClock

RATE_HZ = 10_000
COUNT = 200
TUNING = Tuning(RATE_HZ, 100e6)
PLAN = Plan.uniform(100e6 - 4000, 100e6 + 4000, 4, 0.1)
TABLE = Timetable(PLAN, MeterOptions(), (), 0)


def arrivals(seconds, ppm=0, jitter_s=0.0, stall=None, loss=None, burst=1):
    """Blocks whose samples are the true times at which they were taken, and when they arrive."""
    rng = np.random.default_rng(1)
    period_s = 1 / RATE_HZ / (1 + ppm * 1e-6)
    arrival_s = 0
    for index in range(round(seconds * RATE_HZ / COUNT)):
        times_s = 1 + (index * COUNT + np.arange(COUNT)) * period_s
        times_s += loss[1] if loss and times_s[0] > loss[0] else 0
        ready_s = times_s[0] + (burst - index % burst) * COUNT * period_s
        arrival_s = max(
            arrival_s + 1e-5, ready_s + rng.exponential(jitter_s) * (index % burst == 0)
        )
        if stall and stall[0] < arrival_s < sum(stall):
            arrival_s = sum(stall)
        yield times_s[:, None], round(arrival_s * 1e9)


def placed(stream, burst_s=0.02):
    faults = Counter()
    clock = SampleClock(RATE_HZ, faults, burst_s=burst_s, tolerance_s=0.01, patience_s=0.2)
    blocks = [
        Block(samples, start_ns, TUNING, lost)
        for block, arrival_ns in stream
        for samples, start_ns, lost in clock.place(block, arrival_ns)
    ]
    return blocks, +faults


def errors_s(blocks):
    return np.array([block.start_ns / 1e9 - block.samples[0, 0] for block in blocks])


def cut(blocks, table=TABLE):
    """The samples of each slot that ended, and the slots that were flagged."""
    cutter, pieces, slots, lost = SlotCutter(), defaultdict(list), {}, set()
    for event in (event for block in blocks for event in cutter.cut(block, table)):
        assert event.slot > max(slots, default=-1)
        if event.lost:
            lost.add(event.slot)
        if isinstance(event, Piece):
            pieces[event.slot].append(event)
        else:
            assert len({piece.tuning for piece in pieces[event.slot]}) == 1
            slots[event.slot] = np.concatenate([p.samples[:, 0] for p in pieces.pop(event.slot)])
    assert len(pieces) <= 1
    return slots, lost


def block(start_s, stop_s, hop=None, lost=False):
    times_s = np.arange(round(start_s * RATE_HZ), round(stop_s * RATE_HZ)) / RATE_HZ
    tuning = Tuning(RATE_HZ, hop.center_hz) if hop else TUNING
    return Block(times_s[:, None], round(start_s * 1e9), tuning, lost, hop)


@pytest.mark.parametrize("ppm", [-100, 100])
def test_slots_stay_on_the_clock_through_drift_and_jitter(ppm):
    # Counting alone would be 30 ms out by the end.
    blocks, faults = placed(arrivals(300, ppm, jitter_s=0.005))
    slots, lost = cut(blocks)
    assert not faults and not lost
    assert list(slots) == list(range(min(slots), max(slots) + 1))
    assert max(abs(times[0] - 0.1 * slot) for slot, times in slots.items()) < 0.0025
    assert np.mean([len(times) == 1000 for times in slots.values()]) > 0.95
    assert np.diff(np.concatenate(list(slots.values()))).max() < 1.01 / RATE_HZ


def test_a_driver_that_hands_over_half_a_second_at_once_loses_nothing():
    blocks, faults = placed(arrivals(20, jitter_s=0.001, burst=25), burst_s=0.5)
    assert set(faults) <= {"stale"} and not any(block.lost for block in blocks[150:])
    assert np.abs(errors_s(blocks)).max() < 0.005


def test_a_short_stall_loses_nothing():
    blocks, faults = placed(arrivals(5, stall=(3, 0.2)))
    assert not faults and len(blocks) == 250
    assert np.abs(errors_s(blocks)).max() < 0.001


def test_after_a_long_stall_old_samples_are_dropped_and_the_rest_flagged():
    blocks, faults = placed(arrivals(5, stall=(3, 0.9)))
    assert set(faults) == {"stale"}
    assert np.abs(errors_s(blocks)).max() < 0.001
    slots, lost = cut(blocks)
    assert not {31, 32, 33, 34} & set(slots)
    assert {29, 36, 37, 38} <= lost <= set(range(29, 40))


def test_a_silent_loss_is_flagged_and_no_slot_is_misplaced():
    blocks, faults = placed(arrivals(5, jitter_s=0.001, loss=(3.05, 0.03)))
    assert faults == {"behind": 1}
    slots, lost = cut(blocks)
    assert 30 in lost and len(lost) <= 4
    for slot in set(slots) - lost:
        assert np.allclose(slots[slot][[0, -1]], [0.1 * slot, 0.1 * slot + 0.1], atol=0.002)


@pytest.mark.parametrize("overflow", [False, True])
def test_a_backlog_that_passes_for_a_loss_leaves_the_times_in_doubt(overflow):
    clock = SampleClock(RATE_HZ, Counter(), burst_s=0.02, tolerance_s=0.01, patience_s=0.2)
    errors_s, doubts_s = [], []
    for index, (samples, arrival_ns) in enumerate(arrivals(8)):
        # It builds up for a second, stands for half a second, and drains.
        backlog_s = np.interp(samples[0, 0], [3, 4, 4.5, 5], [0, 0.2, 0.2, 0])
        if overflow and index == 140:
            clock.restart()
        for each in clock.place(samples, arrival_ns + round(backlog_s * 1e9)):
            errors_s.append(each.start_ns / 1e9 - each.samples[0, 0])
            doubts_s.append(clock.doubt_s)
    assert max(errors_s) > 0.15 and doubts_s[-1] < 0.001
    assert (np.array(errors_s) - doubts_s).max() < 0.001


def test_the_doubt_after_a_true_loss_ends():
    clock = SampleClock(RATE_HZ, Counter(), burst_s=0.02, tolerance_s=0.01, patience_s=0.2)
    doubts_s = [clock.doubt_s for each in arrivals(5, loss=(3, 0.1)) if clock.place(*each)]
    assert max(doubts_s) > 0.09 and sum(doubt_s > 0.002 for doubt_s in doubts_s) < 60


def test_a_stream_that_is_always_too_slow_never_passes_as_whole():
    slots, lost = cut(placed(arrivals(10, ppm=-100_000))[0])
    assert len(slots) > 80 and len(set(slots) - lost) <= 3


@given(st.lists(st.integers(1, 2500), min_size=1, max_size=30))
def test_slots_do_not_depend_on_the_sizes_of_blocks(sizes):
    edges_s = np.cumsum([0, *sizes]) / RATE_HZ
    slots, lost = cut(map(block, edges_s[:-1], edges_s[1:]))
    assert not lost and list(slots) == list(range(sum(sizes) // 1000))
    for slot, times_s in slots.items():
        assert np.array_equal(np.round(times_s * RATE_HZ), 1000 * slot + np.arange(1000))


def test_a_first_slot_that_is_heard_in_part_is_not_reported():
    slots, lost = cut([block(0.05, 0.3)])
    assert (list(slots), lost) == ([1, 2], set())


def test_a_gap_flags_the_slots_on_both_sides_even_unannounced():
    slots, lost = cut([block(0, 0.15), block(0.36, 0.5)])
    assert (list(slots), lost) == ([0, 1, 3, 4], {1, 3})


def test_samples_of_one_hop_never_count_in_the_slot_of_another():
    low, high = Hop(99e6, 0, 2), Hop(101e6, 2, 2)
    table = Timetable(PLAN, MeterOptions(), (low, high), 0)
    blocks = [block(0, 0.11, low), block(0.13, 0.25, high), block(0.295, 0.31, low)]
    slots, lost = cut([*blocks, block(0.32, 0.4, high)], table)
    assert not lost
    spans = {slot: (times[0], times[-1]) for slot, times in slots.items()}
    assert spans == {0: (0, 0.0999), 1: (0.13, 0.1999), 3: (0.32, 0.3999)}


@given(
    st.lists(
        st.tuples(st.integers(-1500, 1500), st.integers(1, 1500), st.booleans(), st.booleans()),
        max_size=20,
    )
)
def test_however_the_clock_jumps_an_unflagged_slot_holds_its_own_samples(steps):
    hops = Hop(99e6, 0, 2), Hop(101e6, 2, 2)
    blocks, at = [], 50_000
    for jump, size, upper, lost in steps:
        at += jump * (abs(jump) % 2)
        blocks.append(block(at / RATE_HZ, (at + size) / RATE_HZ, hops[upper], lost))
        at += size
    slots, lost = cut(blocks, Timetable(PLAN, MeterOptions(), hops, 0))
    for slot in set(slots) - lost:
        assert slots[slot].min() > 0.1 * slot - 0.03 and slots[slot].max() < 0.1 * slot + 0.13
