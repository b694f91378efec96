"""The first release's frames, played over sockets to today's centre, node and client.

A frame goes byte for byte, but for the values that tie it to its own run: sessions and times.
"""

import itertools
import time

import numpy as np
import pytest
import zmq
from msgspec import msgpack

import sscd
from release.stage import (
    CARRIER_SUBBANDS,
    FILES,
    TODAY,
    Site,
    check_noise_is_free,
    has_seen_enough,
    states,
    trimmed,
    zmq_socket,
)
from support.commands import wait_for

FRAMES = msgpack.decode((FILES / "messages.msgpack").read_bytes())
SLOT_NS = 100_000_000


def frames(kind):
    return [f for f in itertools.chain(*FRAMES.values()) if msgpack.decode(f)["type"] == kind]


def messages(kind):
    return list(map(msgpack.decode, frames(kind)))


def changed(message, **values):
    assert values.keys() <= message.keys()
    return msgpack.encode(message | values)


def check_keys(new):
    """Today's message has all the keys that the release's had, with the same types."""
    old = messages(new["type"])[-1]
    assert old.keys() <= new.keys() and new["version"] == 1
    for key, value in old.items():
        assert None in (value, new[key]) or type(new[key]) is type(value), key


def floats(data):
    return np.frombuffer(data, "<f4")


def test_every_type_of_message_is_kept_and_encodes_again_to_the_same_bytes():
    kinds = {way: {msgpack.decode(f)["type"] for f in sent} for way, sent in FRAMES.items()}
    assert kinds == {
        "from_node": {"hello", "ping", "report", "goodbye"},
        "to_node": {"welcome", "pong", "schedule", "refusal", "rejoin", "probe"},
        "to_subscriber": {"beat", "decision"},
    }
    assert all(changed(msgpack.decode(f)) == f for f in itertools.chain(*FRAMES.values()))


def test_the_centre_takes_a_released_nodes_messages(tmp_path):
    with Site(tmp_path, "sweep.yaml") as site, zmq_socket(zmq.DEALER) as socket:
        heard = {}

        def ask(frame, answer):
            socket.send(frame)
            heard.pop(answer, None)
            while answer not in heard:
                message = msgpack.decode(socket.recv())
                heard[message["type"]] = message
            return heard[answer]

        site.centre(TODAY)
        socket.connect(site.listen)
        ask(frames("ping")[0], "rejoin")
        welcome, old_welcome = ask(frames("hello")[0], "welcome"), messages("welcome")[0]
        assert trimmed(welcome, old_welcome) == old_welcome | {"session": welcome["session"]}

        offer = next(f for f in frames("ping") if msgpack.decode(f)["reach"])
        wait_for(lambda: ask(offer, "pong") and "schedule" in heard)
        schedule, old_schedule = heard["schedule"], messages("schedule")[-1]
        assert trimmed(schedule, old_schedule)["reach"] == msgpack.decode(offer)["reach"]
        # The node's calibration is for these tunings, and it would exit at any other.
        old_hops = old_schedule["hops"]
        hops = [trimmed(hop, old_hops[0]) for hop in schedule["hops"]]
        assert all(hop in old_hops for hop in hops)

        reports = {
            first: itertools.cycle([r for r in messages("report") if r["first"] == first])
            for first in (hop["first"] for hop in old_hops)
        }
        ping = changed(messages("ping")[-1], schedule=schedule["number"])
        slot = heard["pong"]["centre_ns"] // SLOT_NS + 1

        def report_what_is_due():
            nonlocal slot
            while slot < ask(ping, "pong")["centre_ns"] // SLOT_NS:
                report = next(reports[hops[slot % len(hops)]["first"]])
                socket.send(changed(report, session=welcome["session"], slot=slot))
                slot += 1
            return has_seen_enough(site.decisions(), CARRIER_SUBBANDS)

        wait_for(report_what_is_due, 60)
        assert not site.warnings()
        check_noise_is_free(states(site.decisions()), CARRIER_SUBBANDS)
        rates = {rate for decision in site.decisions() for rate in decision["p_false_alarm"]}
        assert max(rates - {None}) == pytest.approx(0.002, rel=0.05)
        for kind in ("rejoin", "welcome", "pong", "schedule"):
            check_keys(heard[kind])

        socket.send(frames("goodbye")[0])
        ask(ping, "rejoin")
        assert "malformed" not in site.log("centre")


def test_the_node_takes_a_released_centres_messages(tmp_path):
    with Site(tmp_path, "sweep.yaml") as site, zmq_socket(zmq.ROUTER) as socket:
        socket.bind(site.listen)
        site.sweeping_node(TODAY)
        start_ns, schedule, pong = (
            time.monotonic_ns(),
            messages("schedule")[-1],
            messages("pong")[0],
        )
        heard = {}

        def serve(until, greeting="welcome"):
            """Answer as the release did, up to a message of the type `until`."""
            deadline_s = time.monotonic() + 60
            while time.monotonic() < deadline_s:
                peer, frame = socket.recv_multipart()
                message = msgpack.decode(frame)
                heard[message["type"]] = message
                answers = frames(greeting)[:1] if message["type"] == "hello" else []
                if message["type"] == "ping":
                    now_ns = time.monotonic_ns() - start_ns
                    answers = [changed(pong, sent_ns=message["sent_ns"], centre_ns=now_ns)]
                    if reach := trimmed(message["reach"], schedule["reach"]):
                        answers += [changed(schedule, reach=reach), frames("probe")[0]]
                for answer in answers:
                    socket.send_multipart([peer, answer])
                if message["type"] == until:
                    return peer, message
            pytest.fail(f"no {until} came")

        reason = messages("refusal")[0]["reason"]
        wait_for(lambda: serve("hello", greeting="refusal") and reason in site.log("node"))

        whole = {}
        while len(whole) < 2:
            peer, report = serve("report")
            if report["energies"] and not report["lost"]:
                whole[report["first"]] = report
        for old in {report["first"]: report for report in messages("report")}.values():
            new = whole[old["first"]]
            check_keys(new)
            assert new["baseline"].keys() >= old["baseline"].keys()
            for key in ("session", "rate_hz", "center_hz"):
                assert new[key] == old[key]
            # The release gave the gain that was asked for, where the tuner takes its next step.
            assert (old["gain"], new["gain"]) == ("29", "29.7")
            # The same air and the same calibration, so the same powers on the same scale.
            for now, then in ((new, old), (new["baseline"], old["baseline"])):
                assert floats(now["energies"]) == pytest.approx(floats(then["energies"]), rel=0.2)

        socket.send_multipart([peer, frames("rejoin")[0]])
        assert serve("hello")[0] == peer  # a node that only gave up would have a new socket
        serve("report")
        assert [line for line in site.warnings() if reason not in line] == []
        site.processes["node"].terminate()
        serve("goodbye")
        for kind in ("hello", "ping", "goodbye"):
            check_keys(heard[kind])


def test_the_client_reads_a_released_centres_decisions_exactly(caplog):
    with zmq_socket(zmq.XPUB) as socket:
        port = socket.bind_to_random_port("tcp://127.0.0.1")
        with sscd.Client(f"tcp://127.0.0.1:{port}") as client:
            socket.recv()  # its subscription
            for frame in FRAMES["to_subscriber"]:
                socket.send(frame)
            pairs = [(client.receive(30), sent) for sent in messages("decision")]

    assert not caplog.records
    assert sum(bool(decision.nodes) for decision, _ in pairs) > 30
    for decision, sent in pairs:
        assert decision.plan == sscd.Plan.uniform(432e6, 436e6, 16, 0.1)
        totals = ("throughput", "max_throughput", "interference", "interference_budget")
        for key in ("slot", "time_ns", *totals):
            assert getattr(decision, key) == sent[key]
        assert (list(decision.nodes), list(decision.notices)) == (sent["nodes"], sent["notices"])
        assert decision.health == tuple(
            sscd.NodeHealth(node["name"], node["state"], node["calibrated"], tuple(node["faults"]))
            for node in sent["health"]
        )
        assert decision.state.tobytes() == sent["state"]
        for key in ("level", "threshold", "p_false_alarm", "p_miss"):
            np.testing.assert_array_equal(getattr(decision, key), np.frombuffer(sent[key], "<f8"))
        for key in ("node_levels", "weights", "guards"):
            np.testing.assert_array_equal(getattr(decision, key), floats(sent[key]).reshape(-1, 16))
