"""Joining, leaving, restarts and bad messages, over real sockets."""

import random
import shutil
import subprocess
import sys
from pathlib import Path

import msgspec
import numpy as np
import pytest
import zmq
from msgspec.structs import replace

from sscd_common.errors import SscdError
from sscd_common.hops import Reach
from sscd_common.wire import messages
from sscd_fusion.centre.decision import BUSY, FREE, UNKNOWN
from sscd_fusion.rule.detection import Detection
from sscd_fusion.service import roster
from sscd_node.link import Link
from support.commands import free_endpoint, wait_for
from support.live import CARRIER, PLAN, Peer, live_config, metrics_address, reporting, serving
from support.soak import Network, judge

DROPPED = "sscd_dropped_messages_total"


def test_a_node_waits_for_a_centre_and_joins_the_next_one_too(caplog):
    caplog.set_level("INFO")
    config = live_config()
    with reporting("roof", config.listen) as link:
        wait_for(lambda: "waiting for a centre" in caplog.text)
        sessions = []
        for _ in range(2):
            with serving(config) as live:
                assert live.fuses("roof").state[CARRIER] == BUSY
                sessions.append(link.session)
    assert sessions[0] != sessions[1]
    assert caplog.text.count("waiting for a centre") == 1
    assert "replayed" not in caplog.text


def test_a_node_that_stops_is_down_and_all_is_unknown():
    with serving() as live:
        with reporting("roof", live.config.listen):
            live.fuses("roof")
        decision = live.next(lambda d: not d.nodes and d.health[0].state == "down")
    assert decision.health[0].faults == ("stopped",)
    assert (decision.state == UNKNOWN).all()


def test_a_closed_connection_is_not_waited_for_and_frees_its_name():
    with serving(deadline_s=60) as live, reporting("lab", live.config.listen):
        with Peer(live.config.listen) as peer:
            peer.join("roof")
        live.next(lambda d: any(n.faults == ("disconnected",) for n in d.health) and d.nodes)
        with reporting("roof", live.config.listen):
            live.fuses("lab", "roof")


def test_a_silent_node_loses_its_name_without_a_refusal(caplog):
    with serving() as live, Peer(live.config.listen) as peer:
        peer.join("roof")
        with reporting("roof", live.config.listen):
            live.fuses("roof")
        peer.send(messages.Ping(sent_ns=0))
        peer.expect(messages.Rejoin)
    assert "refuse" not in caplog.text


def test_two_nodes_with_one_name_are_told_at_both_ends(caplog):
    with serving() as live, reporting("roof", live.config.listen):
        live.fuses("roof")
        with reporting("roof", live.config.listen, means=np.full(8, 100.0)) as twin:
            wait_for(lambda: "another node named 'roof'" in twin.problem)
            decisions = live.slots_pass(15)
    assert not any((decision.state == BUSY).all() for decision in decisions)
    told = [r.name.partition(".")[0] for r in caplog.records if "another node" in r.getMessage()]
    assert sorted(told) == ["sscd_fusion", "sscd_node"]


def test_the_centre_refuses_another_version(caplog):
    with serving() as live, Peer(live.config.listen) as peer:
        peer.send(msgspec.msgpack.encode({"type": "hello", "version": 2, "name": "new"}))
        assert "version 2 and the centre version 1" in peer.expect(messages.Refusal).reason
    assert "refused node new: the node speaks protocol version 2" in caplog.text


def test_a_node_shows_the_refusal_of_another_version():
    endpoint = free_endpoint()
    with zmq.Context() as context, context.socket(zmq.ROUTER) as centre:
        centre.linger, centre.rcvtimeo = 0, 30_000
        centre.bind(endpoint)
        with Link("roof", endpoint) as link:
            refusal = {"type": "refusal", "version": 2, "reason": "too old"}
            centre.send_multipart([centre.recv_multipart()[0], msgspec.msgpack.encode(refusal)])
            wait_for(lambda: link.problem.endswith("refuses this node: too old"))


@pytest.mark.parametrize("endpoint", ["roof:5750", "tcp://roof", "tcp://*:5750", "tcp://a:99999"])
def test_a_bad_address_is_explained(endpoint):
    with pytest.raises(SscdError, match="tcp://HOST:PORT"):
        Link("roof", endpoint)


def test_a_band_is_shared_out_again_when_a_radio_goes_down():
    def served(link):
        link.poll(0.01)
        return {k for hop in link.hops or () for k in hop.subbands}

    with (
        serving(sweep="share") as live,
        Link("a", live.config.listen) as a,
        Link("b", live.config.listen) as b,
    ):
        for link in (a, b):
            link.offer(Reach(200e3, 24e6, 1e9))
        wait_for(lambda: len(served(a)) == len(served(b)) == 4 and not served(a) & served(b))
        b.status("unplugged", {})
        wait_for(lambda: len(served(a)) == 8)
        live.next(lambda decision: any(n.faults == ("unplugged",) for n in decision.health))
        assert len(served(b)) == 4


def test_reports_out_of_time_are_dropped_and_counted():
    with serving(metrics=metrics_address()) as live, Peer(live.config.listen) as peer:
        peer.join("roof")
        wait_for(lambda: peer.ended_slot() > 20)
        slot = peer.ended_slot()
        for packed in (0, slot, slot, slot + 10_000):
            peer.send(peer.packed(packed))
        peer.send(replace(peer.packed(slot + 1), session=1))
        peer.ended_slot()
        for reason in ("duplicate", "future", "replayed"):
            assert live.metric(DROPPED, node="roof", reason=reason) == 1
        assert live.metric(DROPPED, node="roof", reason="late") >= 1
    assert all(decision.slot == slot for decision in live.decisions if decision.nodes)


def malformed(peer, rng):
    good = peer.packed(peer.ended_slot())
    frame = messages.encode(good)
    for _ in range(200):
        value = rng.choice([np.nan, -1, np.inf, 1e35, 0])
        yield messages.encode(replace(good, energies=np.full(8, value, "<f4").tobytes()))
        yield messages.encode(replace(good, first=rng.randrange(1, 20_000)))
        yield frame[: rng.randrange(len(frame))]
        yield rng.randbytes(rng.randrange(300))
        yield msgspec.msgpack.encode({"type": rng.choice(["ping", "pong", "?"]), "version": 1})


def test_a_thousand_malformed_messages_disturb_nobody(caplog):
    settings = {"metrics": metrics_address(), "detection": Detection(false_alarm=1e-9)}
    with (
        serving(**settings) as live,
        reporting("lab", live.config.listen),
        Peer(live.config.listen) as peer,
    ):
        first = live.fuses("lab").slot
        peer.join("faulty")
        for frame in malformed(peer, random.Random(1)):
            peer.send(frame)
        peer.socket.send_multipart([messages.encode(messages.Goodbye()), b"more"])
        peer.ended_slot()
        assert live.metric(DROPPED, node="faulty", reason="malformed") == 1001
        peer.send(bytes(messages.MAX_MESSAGE_BYTES + 1))
        live.next(lambda d: any(node.state == "down" for node in d.health))
        last = live.fuses("lab").slot
    for decision in live.decisions[first : last + 1]:
        assert decision.nodes == ("lab",)
        assert decision.state.tolist() == [BUSY if k == CARRIER else FREE for k in range(8)]
    assert caplog.text.count("dropped") == 1


def test_limits_on_rate_and_nodes(monkeypatch):
    monkeypatch.setattr(roster, "MAX_NODES", 1)
    monkeypatch.setattr(roster, "MAX_MESSAGES_PER_S", 20)
    with (
        serving(metrics=metrics_address()) as live,
        reporting("lab", live.config.listen),
        Peer(live.config.listen) as peer,
    ):
        live.fuses("lab")
        peer.send(messages.Hello(name="extra", instance=1))
        assert "limit of 1 nodes" in peer.expect(messages.Refusal).reason
        for _ in range(2000):
            peer.send(b"")
        wait_for(lambda: live.metric(DROPPED, reason="rate") > 1000)
        live.fuses("lab")


def test_the_metrics_pass_promtool():
    if not shutil.which("promtool"):
        pytest.skip("needs promtool, from Debian's prometheus package")
    name = 'ro"of\\é'
    with serving(metrics=metrics_address()) as live, reporting(name, live.config.listen):
        live.fuses(name)
        wait_for(lambda: live.metric("sscd_node_clock_error_seconds", node=name))
        assert live.metric("sscd_node_state", node=name, state="alive") == 1
        assert live.metric("sscd_node_report_age_seconds", node=name) < 30
        assert live.metric("sscd_decision_latency_seconds_count") > 0
        low_hz = f"{PLAN.low_hz[CARRIER]:.0f}"
        assert live.metric("sscd_subband_slots_total", low_hz=low_hz, state="busy") > 0
        text = live.scrape()
    check = subprocess.run(
        ["promtool", "check", "metrics"], input=text.encode(), capture_output=True
    )
    assert check.returncode == 0, check.stderr


def test_the_node_in_the_manual_is_fused():
    page = (Path(__file__).parents[2] / "docs" / "messages.md").read_text()
    code = page.rpartition("```python\n")[2].partition("```")[0]
    with (
        serving() as live,
        subprocess.Popen([sys.executable, "-c", code, live.config.listen]) as node,
    ):
        try:
            live.next(lambda d: d.nodes == ("example",) and (d.state == FREE).all())
        finally:
            node.kill()


def test_a_short_soak(tmp_path):
    """The long form, with faults at random and their times, is benchmarks/soak.py."""
    with Network(tmp_path) as network:
        network.settle()
        network.suffer([("centre", "pause"), ("east", "kill")], 3.2)
        network.suffer([("north", "pause"), ("south", "hold"), ("east", "lose")], 2)
        network.suffer([("centre", "kill")], 0.1)
    cells = judge(tmp_path)
    assert cells["free"] == 0 < cells["busy"]
    assert "Traceback" not in (tmp_path / "log.txt").read_text()
