"""The live centre's loop: read what has come, decide what is due, publish it, and then learn.

The centre's clock is monotonic, so nothing that the wall clock does can move a slot. The wall
clock only labels the slots, and the labels follow it when it steps.
"""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Self

import msgspec

from sscd_common.errors import SscdError
from sscd_common.plan import NS_PER_S
from sscd_common.wire.messages import encode
from sscd_fusion.centre.alignment import Centre
from sscd_fusion.centre.decision import Decision
from sscd_fusion.outputs import feed
from sscd_fusion.service.access import check_exposure
from sscd_fusion.service.journal import Complaints, Conditions, logging_aside
from sscd_fusion.service.outlet import RECORDS, Outlet, Sink
from sscd_fusion.service.ports import Ports
from sscd_fusion.service.relay import Relay, SpectrumSink
from sscd_fusion.service.roster import Roster
from sscd_fusion.settings import Config

_NS_PER_MS = 1_000_000
_TEND_NS = 50 * _NS_PER_MS
_TURN_NS = 25 * _NS_PER_MS
"""How long reading or deciding goes on while the other waits."""
_PROBING_NS = 300 * _NS_PER_MS
_BEAT_NS = round(feed.BEAT_INTERVAL_S * NS_PER_S)
_GRACE_NS = 250 * _NS_PER_MS
_STEP_NS = 20 * _NS_PER_MS


class Service:
    """Opens its ports when made, so that a start that fails has touched no output. Runs once."""

    def __init__(self, config: Config) -> None:
        if config.plan is None:
            raise SscdError(
                "a live centre needs `band` in its configuration, such as "
                "`band: {start: 433.05M, stop: 434.79M, subbands: 32}`; `sscd init` writes one"
            )
        check_exposure(config)
        self.plan = plan = config.plan
        self._centre = Centre(plan, config.detection, start_ns=0, deadline_s=config.deadline_s)
        self._origin_ns = time.monotonic_ns()
        self._encoded_plan = msgspec.Raw(msgspec.msgpack.encode(plan, enc_hook=float))
        self._conditions, self._complaints = Conditions(plan.slot_s), Complaints()
        self._outlets: list[Outlet] = []
        self._tend_ns = self._beat_ns = self._probing_ns = self._closures = 0
        with ExitStack() as stack:
            self._ports = Ports(config, plan.slot_s)
            stack.callback(self._ports.close)
            self._relay = Relay(self._centre, self._ports.publish, config.spectrum)
            self._roster = Roster(self._centre, config, self._ports.send, self._relay.take)
            self._metrics = None
            if config.metrics:
                from sscd_fusion.service.metrics import Metrics  # a sixth of the start-up time

                self._metrics = Metrics(
                    config.metrics, self._centre, self._roster, self._ports, self.now_ns
                )
                stack.callback(self._metrics.close)
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def now_ns(self) -> int:
        """The centre's clock: 0 at the start of slot 0, which is when `run` has its sinks open."""
        return time.monotonic_ns() - self._origin_ns

    @property
    def lost(self) -> dict[str, int]:
        """How many decisions each sink has not been given, or has failed to write."""
        return {outlet.name: outlet.lost for outlet in self._outlets}

    def run(
        self,
        sinks: Mapping[str, Sink],
        duration_s: float | None = None,
        stop: threading.Event | None = None,
    ) -> None:
        """Decide until `duration_s` is covered, `stop` is set or the results have no reader.

        The sinks are entered in order, and their keys name them in logs and metrics.
        """
        slots = math.inf
        if duration_s is not None:
            slots = -(-round(duration_s * NS_PER_S) // self.plan.slot_ns)
        with logging_aside(), ExitStack() as stack:
            for name, sink in sinks.items():
                self._outlets.append(stack.enter_context(Outlet(name, sink)))
            self._relay.sinks = [sink for sink in sinks.values() if isinstance(sink, SpectrumSink)]
            if self._metrics:
                self._metrics.outlets, self._metrics.relay = self._outlets, self._relay
            self._origin_ns = time.monotonic_ns()
            self._centre.start_ns = time.time_ns()
            stack.callback(self._roster.log_drops)
            spent_ns = 0
            while self._centre.next_slot < slots and not (stop and stop.is_set()):
                if self._is_deserted():
                    break
                # Reading keeps up even in an overload, which then costs whole slots. Otherwise
                # it would cost nodes at random, and a new design for each set of them.
                self._read(_TURN_NS + spent_ns)
                if self.now_ns() >= self._tend_ns:
                    self._tend()
                began_ns = self.now_ns()
                self._decide(slots)
                spent_ns = self.now_ns() - began_ns

    def _is_deserted(self) -> bool:
        """A closed pipe ends the centre, as `| head` expects, unless it has a record to keep."""
        left = [outlet.name for outlet in self._outlets if outlet.reader_left]
        if not left:
            return False
        kept = [o.name for o in self._outlets if o.name in RECORDS and not o.reader_left]
        for name in left if kept else ():
            self._complaints.warn(
                name, f"the reader of the {name} has gone; sensing goes on for the {kept[0]}"
            )
        return not kept

    def _read(self, most_ns: int) -> None:
        wait_ns = min(self._centre.due_ns(), self._tend_ns) - self.now_ns()
        self._ports.wait(max(0, math.ceil(wait_ns / _NS_PER_MS)))
        until_ns = self.now_ns() + most_ns
        for peer, frame, key in self._ports.messages():
            now_ns = self.now_ns()
            self._roster.receive(peer, frame, key, now_ns)
            if now_ns > until_ns:
                break

    def _tend(self) -> None:
        now_ns = self.now_ns()
        self._tend_ns = now_ns + _TEND_NS
        self._follow_wall_clock()
        if self._closures != self._ports.closures:
            # The socket learns of a closure a little after its monitor does.
            self._closures, self._probing_ns = self._ports.closures, now_ns + _PROBING_NS
        self._roster.tend(now_ns, probe=now_ns < self._probing_ns)
        self._ports.reopen()
        if now_ns >= self._beat_ns:
            self._beat_ns = now_ns + _BEAT_NS
            for key in self._ports.refresh_keys():
                self._roster.withdraw(key)
            self._ports.publish(encode(self._beat()))

    def _follow_wall_clock(self) -> None:
        before_ns, utc_ns, after_ns = self.now_ns(), time.time_ns(), self.now_ns()
        step_ns = utc_ns - after_ns - self._centre.start_ns
        # A pause between the readings would pass for a step.
        if abs(step_ns) > _STEP_NS and after_ns - before_ns < _NS_PER_MS:
            self._centre.start_ns += step_ns
            self._complaints.warn(
                "step", f"the wall clock stepped by {step_ns / NS_PER_S:+.3f} s; slot times follow"
            )

    def _decide(self, slots: float) -> None:
        centre, now_ns = self._centre, self.now_ns()
        if abandoned := centre.abandon(now_ns):
            self._abandon(*abandoned, slots)
        while centre.next_slot < slots and self.now_ns() < now_ns + _TURN_NS:
            decisions = centre.advance(now_ns, limit=1)
            if not decisions:
                return
            self._publish(decisions[0])
            centre.learn()

    def _abandon(self, blank: Decision, count: int, slots: float) -> None:
        """Files get these slots, but to subscribers they would only hold up the present."""
        count = int(min(count, slots - blank.slot))
        self._complaints.warn(
            "behind",
            "the centre fell behind, and the slots that it missed are unknown; unless it was "
            "paused, lengthen `slot` or split the band over several centres",
        )
        for outlet in self._outlets:
            outlet.put(blank, count)
        if self._metrics:
            self._metrics.count_abandoned(count)

    def _publish(self, decision: Decision) -> None:
        next_due_ns = self._centre.end_ns(decision.slot + 1) + self._centre.deadline_ns
        packed = feed.pack_decision(decision, self._beat(), next_due_ns + _GRACE_NS)
        self._ports.publish(encode(packed))
        if self._metrics:
            self._metrics.count(decision)
        for outlet in self._outlets:
            outlet.put(decision)
        self._conditions.follow(decision)

    def _beat(self) -> feed.Beat:
        session = self._roster.session
        return feed.Beat(session=session, sent_ns=self.now_ns(), plan=self._encoded_plan)
