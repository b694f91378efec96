"""The centre's host name. The resolver is a stand-in, and gives only loopback addresses."""

import socket
import threading

import pytest

from sscd_common.plan import Plan
from sscd_common.wire import connection, lookup
from sscd_fusion.outputs.client import Client
from sscd_node.link import Link
from sscd_node.link.visit import visit
from support.commands import free_endpoint, wait_for
from support.live import live_config, reporting, serving


class Resolver:
    def __init__(self):
        self.hosts, self.asked, self.awake = [], 0, threading.Event()
        self.awake.set()

    def __call__(self, name, port, **options):
        assert name == "centre.invalid"
        self.asked += 1
        self.awake.wait(60)
        if not self.hosts:
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return [(0, 0, 0, "", (h, 0, 0, 0) if ":" in h else (h, 0)) for h in self.hosts]


@pytest.fixture
def resolver(monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", resolver := Resolver())
    monkeypatch.setattr(connection, "SILENCE_S", 1.0)
    monkeypatch.setattr(lookup, "SLOW_S", 1.5)
    yield resolver
    resolver.awake.set()


def named(endpoint):
    return f"tcp://centre.invalid:{endpoint.rpartition(':')[2]}"


def on(host):
    ends = ("listen", "publish")
    return live_config(**{end: free_endpoint().replace("127.0.0.1", host) for end in ends})


def test_a_look_up_that_outlasts_a_connection_is_named_and_waited_for(resolver, caplog):
    resolver.hosts = ["127.0.0.1"]
    resolver.awake.clear()
    with serving() as live, reporting("roof", named(live.config.listen)) as link:
        wait_for(lambda: "centre.invalid is slow" in link.problem)
        assert resolver.asked == 1
        resolver.awake.set()
        live.fuses("roof")
    assert "handshake" not in caplog.text


def test_a_misspelt_name_is_said_once_and_tried_again(resolver, caplog):
    with serving() as live, reporting("roof", named(live.config.listen)):
        wait_for(lambda: resolver.asked >= 2)
        resolver.hosts = ["127.0.0.1"]
        live.fuses("roof")
    assert caplog.text.count("cannot be looked up (Name or service not known); check its") == 1


def test_a_client_names_a_misspelt_name_only_while_that_is_the_cause(resolver):
    with Client(named(free_endpoint())) as client:
        wait_for(lambda: "cannot be looked up" in client.problem)
        resolver.hosts = ["127.0.0.1"]
        wait_for(lambda: "no centre is heard" in client.problem)


@pytest.mark.parametrize("hosts", [["::1"], ["127.0.0.1", "::1"]])
def test_a_centre_on_ipv6_alone_is_found_by_its_name(resolver, hosts):
    resolver.hosts = hosts
    with (
        serving(on("[::1]")) as live,
        reporting("roof", named(live.config.listen)),
        Client(named(live.config.publish)) as client,
    ):
        assert visit(named(live.config.listen), None) == live.config.plan
        wait_for(lambda: (decision := client.latest) and decision.nodes == ("roof",))


def test_a_restarted_centre_is_found_while_the_resolver_is_down(resolver):
    resolver.hosts, config = ["127.0.0.1"], live_config()
    with reporting("roof", named(config.listen)):
        with serving(config) as live:
            live.fuses("roof")
        resolver.hosts, asked = [], resolver.asked
        wait_for(lambda: resolver.asked >= asked + 2)
        with serving(config) as live:
            live.fuses("roof")


def test_a_name_is_followed_to_its_new_address(resolver):
    resolver.hosts = ["127.0.0.1"]
    with serving(on("[::1]")) as live, reporting("roof", named(live.config.listen)):
        wait_for(lambda: resolver.asked >= 2)
        resolver.hosts = ["::1"]
        live.fuses("roof")


def test_a_look_up_that_hangs_does_not_keep_a_node_from_ending(resolver):
    resolver.awake.clear()
    with Link("roof", named(free_endpoint())):
        wait_for(lambda: resolver.asked)
    assert "link" not in [thread.name for thread in threading.enumerate()]


def test_a_visit_waits_for_a_slow_name_and_tells_of_a_wrong_one(resolver, monkeypatch):
    monkeypatch.setattr("sscd_node.link.visit.SILENCE_S", 1.0)
    with serving() as live:
        assert "check its spelling" in visit(named(live.config.listen), None)
        resolver.hosts = ["127.0.0.1"]
        resolver.awake.clear()
        threading.Timer(1.6, resolver.awake.set).start()
        assert isinstance(visit(named(live.config.listen), None), Plan)
