"""A real service on a thread of the test's own process, and nodes that do as the test says."""

import threading
import time
import urllib.request
from contextlib import contextmanager, nullcontext

import numpy as np
import zmq
from prometheus_client.parser import text_string_to_metric_families

from sscd_common.wire import messages
from sscd_common.wire.connection import Connection
from sscd_common.wire.packing import pack_report
from sscd_fusion.service import Service
from sscd_fusion.settings import Config
from sscd_node.link import Link
from support.commands import free_endpoint, wait_for
from support.energies import draw, ideal_baseline, plan_of, report_of

PLAN = plan_of(8, slot_s=0.05)
SAMPLES = 4000
CARRIER = 3
MEANS = np.where(np.arange(len(PLAN)) == CARRIER, 10.0, 1.0)


def report(slot, means=MEANS):
    """Calibrated, so that it is decided from the first slot."""
    energies = draw(np.random.default_rng([slot, int(1e3 * means.sum())]), means, SAMPLES)
    return report_of(slot, energies, SAMPLES, baseline=ideal_baseline(np.ones(len(means))))


def live_config(**settings):
    endpoints = {"listen": free_endpoint(), "publish": free_endpoint()}
    return Config(**{"plan": PLAN} | endpoints | settings)


def metrics_address():
    return free_endpoint().removeprefix("tcp://")


class Live(nullcontext):
    """The sink that keeps every decision, and the test's handle on the service."""

    def __init__(self, config, service):
        super().__init__()
        self.config, self.service, self.decisions = config, service, []

    def write(self, decision):
        self.decisions.append(decision)

    def next(self, condition=lambda decision: True):
        """The first decision from now on that meets the condition."""
        seen = len(self.decisions)
        return wait_for(lambda: next(filter(condition, self.decisions[seen:]), None))

    def fuses(self, *names):
        return self.next(lambda decision: sorted(decision.nodes) == sorted(names))

    def slots_pass(self, count):
        """The next `count` decisions."""
        seen = len(self.decisions)
        wait_for(lambda: len(self.decisions) >= seen + count)
        return self.decisions[seen : seen + count]

    def scrape(self):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{self.config.metrics}/metrics", timeout=30) as response:
            return response.read().decode()

    def metric(self, name, **labels):
        """The sum over the series with these labels."""
        return sum(
            sample.value
            for family in text_string_to_metric_families(self.scrape())
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )


@contextmanager
def _on_thread(work):
    """Runs `work(stop)` for the length of the block, and raises what it raised."""
    stop, errors = threading.Event(), []

    def run():
        try:
            work(stop)
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(30)
        if errors:
            raise errors[0]


@contextmanager
def serving(config=None, sinks=None, **settings):
    config = config or live_config(**settings)
    with Service(config) as service:
        live = Live(config, service)
        with _on_thread(lambda stop: service.run({"test": live} | (sinks or {}), stop=stop)):
            yield live


@contextmanager
def reporting(name, endpoint, key=None, means=MEANS):
    """A real link that reports every slot as it ends."""

    def work(stop):
        last = None
        while not stop.is_set():
            link.poll(0.005)
            if link.plan:
                now = link.session, link.centre_ns(time.monotonic_ns()) // link.plan.slot_ns
                if last and last[0] == now[0]:
                    for slot in range(last[1], now[1]):
                        link.send(report(slot, means))
                last = max(now, last or now)

    with Link(name, endpoint, key) as link, _on_thread(work):
        yield link


class Peer:
    """Speaks the protocol by hand, as a node in another language would."""

    def __init__(self, endpoint, key=None):
        self._connection = Connection(zmq.DEALER, endpoint, key)
        self.socket = self._connection.socket
        self.socket.sndtimeo = self.socket.rcvtimeo = 30_000
        self.session = 0

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._connection.close()

    def send(self, message):
        self.socket.send(message if isinstance(message, bytes) else messages.encode(message))

    def expect(self, kind):
        while not isinstance(reply := messages.decode_from_centre(self.socket.recv()), kind):
            pass
        return reply

    def join(self, name):
        self.send(messages.Hello(name=name, instance=1))
        self.session = self.expect(messages.Welcome).session

    def ended_slot(self):
        """The last slot that has ended. The answer also shows that all before it was read."""
        self.send(messages.Ping(sent_ns=0))
        return self.expect(messages.Pong).centre_ns // PLAN.slot_ns - 1

    def packed(self, slot):
        return pack_report(report(slot), self.session)
