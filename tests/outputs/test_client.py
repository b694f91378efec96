"""The client never passes old data off as new."""

import time

import pytest

from sscd_common.errors import SscdError
from sscd_fusion.outputs import client as client_module
from sscd_fusion.outputs.client import Client
from sscd_fusion.rule.detection import Detection
from support.commands import wait_for
from support.energies import plan_of
from support.live import PLAN, live_config, reporting, serving
from support.proxy import Proxy


def test_free_range_until_the_centre_is_gone():
    config = live_config(detection=Detection(false_alarm=1e-9))
    with Client(config.publish) as client, reporting("roof", config.listen):
        assert client.free_range(1e3) is None
        assert "no centre" in client.problem
        with serving(config):
            assert wait_for(lambda: client.free_range("400k")) == (100e6, 100.4e6)
            assert client.free_range(401e3) is None
            slots = [decision.slot for decision, _ in zip(client, range(5), strict=False)]
            assert slots == list(range(slots[0], slots[0] + 5))
        wait_for(lambda: not client.alive)
        assert client.free_range(1e3) is None
        with pytest.raises(SscdError, match="width_hz"):
            client.free_range(-1)
    assert all(decision.plan == PLAN for decision in client)  # and iteration ends


def test_decisions_held_up_in_the_network_are_stale_on_arrival():
    with (
        serving() as live,
        reporting("roof", live.config.listen),
        Proxy(live.config.publish) as proxy,
        Client(proxy.endpoint) as client,
    ):
        wait_for(lambda: client.free_range(1e3))
        proxy.delay_s = 1.5
        wait_for(lambda: client.latest is None)
        while client.receive(0):
            pass
        assert client.receive(30)
        assert client.free_range(1e3) is None
        proxy.delay_s = 0
        wait_for(lambda: client.free_range(1e3))


def test_a_late_subscriber_tells_a_long_slot_from_a_dead_centre():
    plan = plan_of(8, slot_s=60)
    with serving(plan=plan) as live:
        time.sleep(0.1)
        with Client(live.config.publish) as client:
            wait_for(lambda: client.alive)
            assert (client.plan, client.problem, client.latest) == (plan, None, None)


def test_unread_decisions_are_bounded(monkeypatch):
    monkeypatch.setattr(client_module, "_MAX_QUEUED_BYTES", 10_000)
    with serving() as live, Client(live.config.publish) as client:
        wait_for(lambda: client.missed > 5)
    assert 0 < len(list(client)) < 5
