import pytest
from hypothesis import given
from hypothesis import strategies as st

from sscd_common.errors import SscdError
from sscd_common.hops import Hop, Reach, hops_for
from sscd_common.plan import MAX_SUBBANDS, Plan
from sscd_fusion.centre.schedule import schedule_hops
from sscd_node.radios import Abilities
from sscd_node.radios.coverage import choose_rate, shortfall

FM = Plan.uniform(88e6, 108e6, 100, 0.1)
DONGLE = Reach(2.16e6, 24e6, 1764e6, 0.05)
ABILITIES = Abilities("1", (1.024e6, 2.048e6, 2.4e6, 2.56e6), 2.4e6, 24e6, 1764e6, 0, 0.005)


@st.composite
def plans(draw):
    subbands, at = [], 100e6
    for gap, width in draw(
        st.lists(st.tuples(st.integers(0, 3), st.integers(1, 30)), min_size=1, max_size=40)
    ):
        at += gap**3 * 1e5
        subbands.append((at, at := at + width * 1e5))
    return Plan(tuple(subbands), 0.1)


reaches = st.builds(
    lambda span, low, width: Reach(span * 1e5, low * 1e6, (low + width) * 1e6),
    st.integers(5, 100),
    st.integers(90, 130),
    st.integers(0, 100),
)


def served(hops):
    return [k for hop in hops for k in hop.subbands]


@given(plans(), reaches)
def test_hops_serve_each_subband_within_reach_once(plan, reach):
    half = reach.span_hz / 2
    reachable = [
        k
        for k, (low, high) in enumerate(plan.subbands_hz)
        if max(high - half, reach.low_hz) <= min(low + half, reach.high_hz)
    ]
    hops = hops_for(plan, reach)
    assert served(hops) == reachable
    for hop in hops:
        assert reach.low_hz <= hop.center_hz <= reach.high_hz
        assert set(hop.subbands) <= set(plan.within(hop.center_hz, reach.span_hz))


def test_the_dc_spike_goes_outside_the_band_or_else_just_beside_an_edge():
    (hop,) = hops_for(Plan.uniform(433.8e6, 434e6, 3, 0.1), DONGLE)
    assert not 433.78e6 < hop.center_hz < 434.02e6
    plan = Plan.uniform(433.05e6, 434.79e6, 32, 0.1)
    aside_hz = hops_for(plan, DONGLE)[0].center_hz - 433.92e6
    assert 1000 <= abs(aside_hz) <= plan.width_hz[0] / 16
    assert hops_for(FM, DONGLE) == tuple(Hop(89_001_700 + 2e6 * i, 10 * i, 10) for i in range(10))


@pytest.mark.parametrize(
    ("width_hz", "rate_hz", "hops"),
    [(0.5e6, 1.024e6, 1), (1.74e6, 2.048e6, 1), (2.3e6, 2.56e6, 1), (4e6, 2.4e6, 2)],
)
def test_the_slowest_rate_that_covers_the_plan_is_chosen(width_hz, rate_hz, hops):
    plan = Plan.uniform(433e6, 433e6 + width_hz, 32, 0.1)
    chosen_hz, reach = choose_rate(ABILITIES, plan, 0.9, None)
    assert (chosen_hz, len(hops_for(plan, reach))) == (rate_hz, hops)


def test_a_centre_that_is_given_stays_fixed():
    rate_hz, reach = choose_rate(ABILITIES, FM, 0.9, 100.05e6)
    assert hops_for(FM, reach) == (Hop(100.05e6, 55, 11),)
    assert rate_hz == 2.56e6
    assert "89 of the plan's 100 subbands" in shortfall(FM, reach, "it")


def test_a_subband_wider_than_the_radio_is_explained():
    with pytest.raises(SscdError, match=r"8 MHz wide, and it hears 2\.16 MHz at once\. Split"):
        shortfall(Plan.uniform(470e6, 502e6, 4, 0.1), DONGLE, "it")


@given(plans(), st.lists(reaches, max_size=4), st.sampled_from(["together", "share"]))
def test_a_schedule_covers_all_that_can_be_reached_with_each_nodes_own_hops(plan, some, mode):
    nodes = dict(zip("abcd", some, strict=False))
    own = {name: hops_for(plan, reach) for name, reach in nodes.items()}
    cycles = schedule_hops(plan, nodes, mode)
    assert {k for hops in cycles.values() for k in served(hops)} == {
        k for hops in own.values() for k in served(hops)
    }
    for name, hops in cycles.items():
        assert set(hops) <= set(own[name]) and bool(hops) == bool(own[name])
    if mode == "together":
        slots = range(max(map(len, cycles.values()), default=0))
        for k in range(len(plan)):
            able = [cycles[name] for name in nodes if k in served(own[name])]
            assert not able or any(all(k in c[i % len(c)].subbands for c in able) for i in slots)


def test_like_nodes_go_in_step_or_halve_the_band():
    hops = hops_for(FM, DONGLE)
    fixed = Reach(2.16e6, hops[0].center_hz, hops[0].center_hz)
    nodes = {"a": DONGLE, "b": DONGLE}
    together = schedule_hops(FM, nodes | {"c": fixed}, "together")
    assert together == {"a": hops, "b": hops, "c": hops[:1]}
    assert schedule_hops(FM, nodes, "share") == {"a": hops[::2], "b": hops[1::2]}
    assert schedule_hops(FM, {"a": DONGLE, "c": fixed}, "share")["a"] == hops[1:]


def test_short_slots_stay_on_a_hop_until_the_retune_has_paid():
    cycle = schedule_hops(Plan(FM.subbands_hz, 0.02), {"a": DONGLE}, "together")["a"]
    assert cycle == tuple(hop for hop in hops_for(FM, DONGLE) for _ in range(5))
    widest = Plan.uniform(30e6, 1700e6, 2000, 0.001)
    assert len(schedule_hops(widest, {"a": DONGLE}, "share")["a"]) <= MAX_SUBBANDS
