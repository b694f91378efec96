"""Nodes find the centre's clock, and keep to it."""

import time
from contextlib import ExitStack

import numpy as np
import pytest

from sscd_common.plan import MeterOptions, Plan
from sscd_common.wire.messages import Pong, Welcome
from sscd_node.link.dialogue import Dialogue, Status
from support import skewed_node
from support.commands import wait_for
from support.live import PLAN, metrics_address, reporting, serving
from support.proxy import Proxy
from support.skewed_node import BURST, BURST_EVERY
from support.soak import CLOCKS

S = 1_000_000_000


def errors_ms(centre_clock, seconds, delays_s):
    """Runs the dialogue in simulated time. Returns each estimate's error, bound and epoch."""
    dialogue, now_ns, rows = Dialogue("a"), 0, []
    dialogue.hear(Welcome(session=1, plan=PLAN, meter=MeterOptions()), 0)
    while now_ns < seconds * S:
        ping = dialogue.speak(Status(), now_ns, 0)
        up_s, down_s = delays_s(now_ns / S)
        centre_ns = centre_clock(now_ns + round(up_s * S))
        now_ns += round((up_s + down_s) * S)
        pong = Pong(session=1, sent_ns=ping.sent_ns, centre_ns=centre_ns, start_utc_ns=0)
        dialogue.hear(pong, now_ns)
        if terms := dialogue.terms:
            error_ns = now_ns + terms.offset.best_ns - centre_clock(now_ns)
            rows.append((abs(error_ns) / 1e6, terms.offset.error_ns / 1e6, terms.epoch))
        now_ns = max(now_ns, dialogue.due_ns)
    return np.array(rows).T


@pytest.mark.parametrize("ppm", [-100, 100])
def test_drift_is_followed_through_jitter_for_an_hour(ppm):
    rng = np.random.default_rng(1)
    errors, bounds, epochs = errors_ms(
        lambda ns: round(5 * S + ns * (1 + ppm * 1e-6)),
        3600,
        lambda _: 0.03 + rng.exponential(0.01, 2),
    )
    # One exchange alone is off by 7 ms rms, and the drift adds up to 360 ms.
    assert errors[20:].max() < 3
    assert (errors <= bounds).all()
    assert len(set(epochs)) == 1


def test_a_queue_one_way_does_not_pull_the_clock():
    errors, _, _ = errors_ms(lambda ns: ns, 30, lambda s: (0.6 if s > 10 else 0.002, 0.002))
    assert errors.max() < 4  # half of MAX_DRIFT for 20 s; one exchange alone is off by 300 ms


@pytest.mark.parametrize("jump_s", [-60, 60])
def test_a_suspend_starts_the_count_of_slots_afresh(jump_s):
    errors, _, epochs = errors_ms(
        lambda ns: ns + (ns > 5 * S) * jump_s * S, 8, lambda _: (0.01,) * 2
    )
    assert errors.max() < 1
    assert epochs[-1] == epochs[0] + 1


def test_a_burst_of_one_slot_lands_in_that_slot_from_every_node():
    plan = Plan.uniform(99.96e6, 100.04e6, 16, 0.1)
    with serving(plan=plan, metrics=metrics_address()) as live, ExitStack() as stack:
        live.next()
        origin_ns = time.monotonic_ns() - live.service.now_ns()
        for seed, (name, (offset_s, ppm)) in enumerate(CLOCKS.items()):
            proxy = stack.enter_context(Proxy(live.config.listen, 0.03, 0.01, seed))
            options = ["--offset", offset_s, "--ppm", ppm, "--origin", origin_ns]
            node = stack.enter_context(skewed_node.start(name, proxy.endpoint, *options))
            stack.callback(node.kill)
        first = live.fuses(*CLOCKS).slot + 10

        def heard():
            full = [d for d in live.decisions[first:] if len(d.nodes) == len(CLOCKS)]
            return full if len(full) >= 4 * BURST_EVERY else None

        decisions = wait_for(heard)
        for name, (offset_s, _) in CLOCKS.items():
            offset = live.metric("sscd_node_clock_offset_seconds", node=name)
            assert offset == pytest.approx(offset_s, abs=0.03)
    levels = np.array([decision.node_levels[:, BURST] for decision in decisions])
    in_burst = np.array([decision.slot % BURST_EVERY == 0 for decision in decisions])
    # The burst stands 90 times over the floor, so these allow each node a quarter of a slot.
    assert np.nanmin(levels[in_burst]) > 0.75 * 90
    assert np.nanmax(levels[~in_burst]) < 0.25 * 90


@pytest.mark.parametrize("step_s", [-3600, 86_400])
def test_a_step_of_the_wall_clock_moves_labels_and_loses_no_slot(monkeypatch, step_s):
    with serving() as live, reporting("a", live.config.listen):
        before = live.fuses("a")
        true_ns = time.time_ns
        monkeypatch.setattr(time, "time_ns", lambda: true_ns() + step_s * S)
        after = live.next(lambda decision: abs(decision.time_ns - before.time_ns) > 1000 * S)
        live.fuses("a")
    moved_ns = after.time_ns - before.time_ns - (after.slot - before.slot) * PLAN.slot_ns
    assert moved_ns == pytest.approx(step_s * S, abs=0.05 * S)
    assert [decision.slot for decision in live.decisions] == list(range(len(live.decisions)))
