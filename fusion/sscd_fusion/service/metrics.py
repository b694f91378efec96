"""Prometheus metrics. They are worked out when asked for, on the HTTP server's thread."""

from __future__ import annotations

import errno
from collections.abc import Callable, Iterator, Sequence

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sscd_common.errors import SscdError
from sscd_common.plan import NS_PER_S
from sscd_fusion.centre.alignment import Centre
from sscd_fusion.centre.decision import UNKNOWN, Decision
from sscd_fusion.outputs.occupancy import Occupancy
from sscd_fusion.outputs.wording import STATES
from sscd_fusion.service.outlet import Outlet
from sscd_fusion.service.ports import Ports
from sscd_fusion.service.relay import Relay
from sscd_fusion.service.roster import DROPS, Roster

MAX_LISTED_SUBBANDS = 1024
"""A plan with more has only totals: each subband is two series."""

_LATENCIES_S = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5)


class Metrics(Collector):
    def __init__(
        self, address: str, centre: Centre, roster: Roster, ports: Ports, clock: Callable[[], int]
    ) -> None:
        self.relay: Relay | None = None
        self.outlets: Sequence[Outlet] = ()
        self._centre, self._roster, self._ports, self._clock = centre, roster, ports, clock
        self._occupancy = Occupancy(centre.plan)
        self._decision: Decision | None = None
        self._abandoned = 0
        registry = CollectorRegistry(auto_describe=False)
        registry.register(self)
        ProcessCollector(registry=registry)
        self._latency = Histogram(
            "sscd_decision_latency_seconds",
            "From the end of a slot with reports to its published decision.",
            buckets=_LATENCIES_S,
            registry=registry,
        )
        host, _, port = address.rpartition(":")
        host = "0.0.0.0" if host == "*" else host.strip("[]")
        try:
            self._server, _ = start_http_server(int(port), host, registry)
        except OSError as error:
            remedy = "another port" if error.errno == errno.EADDRINUSE else "such as 127.0.0.1:9750"
            raise SscdError(
                f"metrics: cannot open {address}: {error.strerror}; give an address, {remedy}"
            ) from None
        # A scraper that hangs up is no reason for a traceback.
        self._server.handle_error = lambda *_: None  # type: ignore[method-assign]

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def count(self, decision: Decision) -> None:
        self._decision = decision
        self._occupancy.add(decision)
        if decision.nodes:
            waited_ns = self._clock() - self._centre.end_ns(decision.slot)
            self._latency.observe(max(0, waited_ns) / NS_PER_S)

    def count_abandoned(self, slots: int) -> None:
        self._abandoned += slots
        self._occupancy.slots += slots

    def collect(self) -> Iterator[Metric]:
        yield from self._of_nodes()
        yield from self._of_losses()
        yield from self._of_occupancy()

    def _of_nodes(self) -> Iterator[Metric]:
        def gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
            return GaugeMetricFamily(f"sscd_node_{name}", text, labels=["node", *labels])

        state = gauge("state", "1 for the state that the node is in.", "state")
        fault = gauge("fault", "1 for each fault of a node that is not down.", "fault")
        calibrated = gauge("calibrated", "1 if the node has a calibration.")
        for node in self._decision.health if self._decision else ():
            for name in ("alive", "late", "down"):
                state.add_metric([node.name, name], node.state == name)
            for name in node.faults if node.state != "down" else ():
                fault.add_metric([node.name, name], 1)
            calibrated.add_metric([node.name], node.calibrated)

        age = gauge("report_age_seconds", "Since the end of the last slot that it reported.")
        offset = gauge("clock_offset_seconds", "Its wall clock minus the centre's.")
        error = gauge("clock_error_seconds", "The most that its slots can be off the centre's.")
        reports = CounterMetricFamily("sscd_node_reports", "Reports used.", labels=["node"])
        events = CounterMetricFamily(
            "sscd_node_events", "Faults that the node counts itself.", labels=["node", "event"]
        )
        for member in list(self._roster.members.values()):
            label, ping = [member.name], member.ping
            if member.reported_ns is not None:
                age.add_metric(label, (self._clock() - member.reported_ns) / NS_PER_S)
            if ping.start_utc_ns is not None:
                offset.add_metric(label, (ping.start_utc_ns - self._centre.start_ns) / NS_PER_S)
            if ping.clock_error_ns is not None:
                error.add_metric(label, ping.clock_error_ns / NS_PER_S)
            reports.add_metric(label, member.reports)
            for name, count in ping.counters.items():
                events.add_metric([member.name, name], count)
        yield from (state, fault, calibrated, age, offset, error, reports, events)

    def _of_losses(self) -> Iterator[Metric]:
        drops = CounterMetricFamily(
            "sscd_dropped_messages", "Messages not used.", labels=["node", "reason"]
        )
        for name in ["", *self._roster.members]:
            for reason in DROPS:
                drops.add_metric([name, reason], self._roster.drops[name, reason])
        lost = CounterMetricFamily(
            "sscd_unwritten_decisions", "Decisions that an output lost.", labels=["output"]
        )
        for outlet in self.outlets:
            lost.add_metric([outlet.name], outlet.lost)
        spectra = CounterMetricFamily(
            "sscd_dropped_spectra", "Fine spectra not passed on.", labels=["reason"]
        )
        if self.relay:
            unwritten = sum(sink.dropped_spectra for sink in self.relay.sinks)
            for reason, count in [*self.relay.dropped.items(), ("unwritten", unwritten)]:
                spectra.add_metric([reason], count)
        yield from (drops, lost, spectra)
        yield CounterMetricFamily(
            "sscd_failed_handshakes", "Connections turned away.", self._ports.refused
        )
        yield CounterMetricFamily(
            "sscd_abandoned_slots", "Slots given up in a stall or overload.", self._abandoned
        )

    def _of_occupancy(self) -> Iterator[Metric]:
        tally, plan = self._occupancy, self._centre.plan
        yield CounterMetricFamily("sscd_slots", "Slots decided.", tally.slots)
        now = GaugeMetricFamily("sscd_subbands", "Subbands in the last slot.", labels=["state"])
        cells = CounterMetricFamily("sscd_cells", "Subbands over all slots.", labels=["state"])
        each = CounterMetricFamily(
            "sscd_subband_slots", "Slots of one subband.", labels=["low_hz", "state"]
        )
        for code, name in STATES.items():
            counts = getattr(tally, name).tolist()
            if self._decision:
                now.add_metric([name], int((self._decision.state == code).sum()))
            cells.add_metric([name], sum(counts))
            if len(plan) <= MAX_LISTED_SUBBANDS and code != UNKNOWN:
                for (low_hz, _), count in zip(plan.subbands_hz, counts, strict=True):
                    each.add_metric([f"{low_hz:.15g}", name], count)
        yield from (now, cells, each)
