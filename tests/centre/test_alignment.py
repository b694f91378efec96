"""Alignment by slot, on a clock that the test holds."""

import numpy as np
import pytest

from sscd_common.hops import Hop
from sscd_fusion.centre.alignment import Centre
from sscd_fusion.centre.decision import BUSY, FREE, UNKNOWN
from sscd_fusion.rule.detection import Detection
from support.energies import report_of
from support.live import CARRIER, PLAN, report

T = PLAN.slot_ns
DEADLINE = 4 * T
START_NS = 1_767_607_200_000_000_000


def centre_of(*names, detection=None):
    detection = detection or Detection(false_alarm=1e-6)
    centre = Centre(PLAN, detection, start_ns=START_NS, deadline_s=DEADLINE / 1e9)
    for name in names:
        centre.join(name, 0)
    return centre


def feed(centre, slot, *names):
    """The decisions that are due once these nodes have reported, at the slot's end."""
    for name in names:
        assert centre.add(name, report(slot), (slot + 1) * T) is None
    return centre.advance((slot + 1) * T)


def states(decision):
    return {node.name: node.state for node in decision.health}


def test_a_slot_is_decided_as_soon_as_all_have_reported():
    centre = centre_of("a", "b")
    assert feed(centre, 0, "b") == []
    (decision,) = feed(centre, 0, "a")
    assert (decision.slot, decision.time_ns, decision.nodes) == (0, START_NS, ("a", "b"))
    assert decision.state.tolist() == [BUSY if k == CARRIER else FREE for k in range(8)]


def test_with_no_node_every_slot_is_unknown_at_its_end():
    centre = centre_of()
    assert centre.advance(T - 1) == []
    decisions = centre.advance(3 * T)
    assert [d.time_ns - START_NS for d in decisions] == [0, T, 2 * T]
    assert all((d.state == UNKNOWN).all() and not d.nodes for d in decisions)


def test_a_node_that_dies_is_waited_for_once():
    centre = centre_of("a", "b")
    feed(centre, 0, "a", "b")
    assert [feed(centre, slot, "a") for slot in range(1, 5)] == [[]] * 4
    decisions = feed(centre, 5, "a")
    assert [(d.slot, d.nodes) for d in decisions] == [(slot, ("a",)) for slot in range(1, 6)]
    assert states(decisions[0]) == {"a": "alive", "b": "late"}
    assert len(feed(centre, 6, "a")) == 1


def test_a_slower_node_is_awaited_again_once_it_beats_the_deadline():
    centre = centre_of("a", "b")
    for slot in range(6):
        feed(centre, slot, "a")
    assert centre.add("b", report(0), 6 * T) == "late"
    assert len(feed(centre, 6, "a")) == 1
    assert centre.add("b", report(6), 7 * T + 1) == "late"
    assert feed(centre, 7, "a") == []
    assert feed(centre, 7, "b")[0].nodes == ("a", "b")


def test_a_lone_node_comes_back_without_losing_a_slot():
    centre = centre_of("a")
    centre.advance(20 * T)
    assert feed(centre, 19, "a")[-1].nodes == ("a",)


def test_a_skipped_slot_is_not_waited_for():
    centre = centre_of("a", "b")
    feed(centre, 0, "a")
    assert [d.nodes for d in feed(centre, 1, "a", "b")] == [("a",), ("a", "b")]


def test_down_idle_and_new_nodes_are_not_waited_for():
    centre = centre_of("a", "down", "idle", "resting")
    centre.set_down("down", "unplugged", 0)
    centre.set_hops("idle", ())
    centre.set_hops("resting", (Hop(1e8, 0, 0), Hop(1e8, 0, 4)))
    centre.join("new", T // 2)
    (decision,) = feed(centre, 0, "a")
    assert [name for name, state in states(decision).items() if state == "down"] == ["down", "idle"]
    assert decision.health[1].faults == ("unplugged",)
    assert feed(centre, 1, "a", "new") == []
    assert len(feed(centre, 1, "resting")) == 1


def test_reports_out_of_time_or_plan_are_dropped():
    centre = centre_of("a")
    assert centre.add("a", report(10**15), T) == "future"
    assert centre.add("a", report_of(0, np.ones(4), 100, first=5), T) == "malformed"
    assert centre.add("a", report(0), T) is None
    assert centre.add("a", report(0), T) == "duplicate"
    assert centre.add("a", report(1), 2 * T + DEADLINE + 1) == "late"
    assert [d.nodes for d in centre.flush(1)] == [("a",), ()]


def test_a_node_that_leaves_has_its_last_reports_used():
    centre = centre_of("a")
    centre.add("a", report(0), T)
    centre.leave("a")
    last, after = centre.flush(1)
    assert (last.nodes, last.state[CARRIER]) == (("a",), BUSY)
    assert after.health == ()


def test_a_stall_of_a_year_is_given_up_in_one_step():
    centre = centre_of("a")
    centre.add("a", report(0), T)
    assert centre.abandon(T + DEADLINE) is None
    slots = 365 * 86_400 * 20
    blank, count = centre.abandon(slots * T + DEADLINE)
    assert (blank.slot, blank.nodes, count) == (0, (), slots)
    assert feed(centre, slots + 3, "a")[-1].nodes == ("a",)


@pytest.mark.parametrize("lie", [0.5, 1e-12])
@pytest.mark.parametrize("detection", [Detection(), Detection(false_alarm=0.001)])
def test_a_falsely_low_node_cannot_free_what_another_hears(detection, lie):
    """The liar first earns nearly all the weight, by hearing the primary far better."""
    centre = centre_of("honest", "liar", detection=detection)
    carrier = np.arange(8) == CARRIER
    guarded = 10 ** ((detection.protect_snr_db + 3) / 10)
    verdicts = []
    for slot in range(200):
        on = carrier * (slot % 4 == 0)
        honest, liar = 1 + 0.02 * on, 1 + 5.0 * on
        if slot >= 100:
            honest, liar = 1 + guarded * carrier, np.where(carrier, lie, 1)
        centre.add("honest", report(slot, honest), (slot + 1) * T)
        centre.add("liar", report(slot, liar), (slot + 1) * T)
        verdicts.append(centre.flush(slot)[0].state[CARRIER])
    # The guard promises max_miss, 0.1, which gives more than 20 of 100 less than once in 1000.
    assert verdicts[100:].count(BUSY) >= 80
