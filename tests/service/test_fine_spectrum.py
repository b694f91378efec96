"""The fine spectrum from a real link, through the centre, to those who ask for it."""

import time
from dataclasses import replace

import msgspec
import pytest
import zmq

from sscd import Client, SscdError
from sscd_common.plan import NS_PER_S
from sscd_common.wire import messages
from sscd_common.wire.connection import Connection
from sscd_common.wire.keys import make_keys
from sscd_common.wire.spectra import pack_spectrum
from sscd_fusion.centre.alignment import Centre
from sscd_fusion.history import History, HistoryWriter
from sscd_fusion.service.relay import MAX_SPECTRA_PER_S, Relay
from sscd_fusion.settings import Config, HistorySettings, load_config
from support import live as live_module
from support.commands import free_endpoint, wait_for
from support.live import PLAN, Peer, metrics_address, report, reporting, serving
from support.proxy import Proxy
from support.spectra import BURST_BIN, picture, spectrum

DROPPED = "sscd_dropped_spectra_total"


@pytest.fixture(autouse=True)
def bursts(monkeypatch):
    """Reports have pictures of two hops by turns. Each item put here becomes one look's burst."""
    waiting = []

    def pictured(slot, means):
        seen = picture(slot, first_hz=slot % 2, bins=256, burst=waiting and waiting.pop())
        return replace(report(slot, means), picture=seen)

    monkeypatch.setattr(live_module, "report", pictured)
    return waiting


def until_the_burst(client):
    deadline_s = time.monotonic() + 60
    while (got := client.receive_spectrum(30)).peak_db[BURST_BIN] < -61:
        assert time.monotonic() < deadline_s
    return got


def falls_silent(client):
    return wait_for(lambda: client.receive_spectrum(1) is None)


def test_a_burst_in_one_look_reaches_a_client_and_the_history(bursts, tmp_path):
    make_keys(tmp_path, ["roof"], "node")
    make_keys(tmp_path, ["wall"], "subscriber")
    sinks = {"history": HistoryWriter(HistorySettings(tmp_path / "h.db"))}
    with (
        serving(sinks=sinks, keys=tmp_path) as live,
        reporting("roof", live.config.listen, tmp_path / "roof.key"),
        Client(live.config.publish, tmp_path / "wall.key", spectra=True) as client,
    ):
        assert {client.receive_spectrum(30).first_hz for _ in range(4)} == {0, 1}
        bursts.append(True)
        got = until_the_burst(client)
        assert got.node == "roof" and abs(got.stop_ns - time.time_ns()) < 10 * NS_PER_S
    with History(tmp_path / "h.db") as history:
        kept = list(history.spectra(history.runs()[0], got.start_ns, got.stop_ns))
    assert max(s.peak_db[BURST_BIN] for s in kept) == pytest.approx(-60, abs=0.06)


def test_a_subscriber_to_everything_gets_only_what_the_first_release_knew():
    with (
        serving() as live,
        reporting("roof", live.config.listen),
        Client(live.config.publish, spectra=True) as client,
    ):
        old, types = Connection(zmq.SUB, live.config.publish, None), set()
        old.socket.rcvtimeo = 30_000
        assert client.receive_spectrum(30)
        for _ in range(30):
            types.add(msgspec.msgpack.decode(old.socket.recv())["type"])
        old.close()
        assert client.receive_spectrum(30)
    assert types == {"beat", "decision"}


def test_a_centre_that_does_not_ask_is_sent_none(tmp_path):
    (tmp_path / "lab.yaml").write_text("spectrum: off")
    asks = load_config(tmp_path / "lab.yaml").spectrum
    with (
        serving(spectrum=asks, metrics=metrics_address()) as live,
        reporting("roof", live.config.listen),
        Client(live.config.publish, spectra=True) as client,
        Peer(live.config.listen) as peer,
    ):
        live.fuses("roof")
        peer.join("lab")
        peer.send(pack_spectrum(spectrum(0, 1e-3)))
        peer.ended_slot()
        assert client.receive_spectrum(1) is None
        assert live.metric(DROPPED, reason="off") == 1


def test_a_client_must_ask():
    with Client(free_endpoint()) as client, pytest.raises(SscdError, match="spectra=True"):
        client.receive_spectrum(0)


def test_a_node_on_a_slow_network_sends_only_reports_and_keeps_its_peaks(bursts):
    with (
        serving(deadline_s=5) as live,
        Proxy(live.config.listen) as proxy,
        reporting("roof", proxy.endpoint),
        Client(live.config.publish, spectra=True) as client,
    ):
        assert client.receive_spectrum(30)
        proxy.delay_s = 0.3
        falls_silent(client)
        bursts.append(True)
        live.fuses("roof")
        proxy.delay_s = 0
        until_the_burst(client)


def test_a_client_whose_decisions_come_late_stops_asking():
    with (
        serving() as live,
        reporting("roof", live.config.listen),
        Proxy(live.config.publish) as proxy,
        Client(proxy.endpoint, spectra=True) as client,
    ):
        assert client.receive_spectrum(30)
        proxy.delay_s = 0.4
        falls_silent(client)
        assert client.alive
        proxy.delay_s = 0
        assert client.receive_spectrum(30)


def test_a_centre_drops_spectra_that_come_too_fast_or_while_it_is_behind():
    centre, published = Centre(PLAN, Config().detection, start_ns=0), []
    relay, packed = Relay(centre, published.append, on=True), pack_spectrum(spectrum())
    for _ in range(MAX_SPECTRA_PER_S + 2):
        relay.take("roof", packed, NS_PER_S // 2)
    relay.take("roof", packed, 2 * NS_PER_S)
    centre.flush(50)
    relay.take("roof", packed, 5 * NS_PER_S // 2)
    assert len(published) == MAX_SPECTRA_PER_S
    assert relay.dropped == {"off": 0, "rate": 2, "overload": 2}
    centre.flush(70)
    relay.take("roof", packed, 7 * NS_PER_S // 2)
    assert len(published) == MAX_SPECTRA_PER_S + 1
    with pytest.raises(messages.Malformed, match="clock"):
        relay.take("roof", pack_spectrum(spectrum(2**62)), 7 * NS_PER_S // 2)
