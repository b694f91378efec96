"""Decisions from a running centre, for programs.

A thread takes each message as it comes, so that one which has waited is never mistaken for new.
Waiting in the network is caught too: each message bears the centre's clock, and the quickest one
so far shows how much later than that any other has come. The two machines' clocks need not agree.
"""

from __future__ import annotations

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import msgspec
import zmq

from sscd_common.errors import SscdError
from sscd_common.plan import NS_PER_S, Plan
from sscd_common.units import parse_hz
from sscd_common.wire.connection import Connection
from sscd_common.wire.keys import load_key
from sscd_common.wire.messages import DEFAULT_PUBLISH, MAX_DRIFT, VERSION, Malformed, OtherVersion
from sscd_common.wire.spectra import Spectrum
from sscd_fusion.centre.decision import Decision
from sscd_fusion.outputs import feed
from sscd_fusion.outputs.occupancy import free_ranges
from sscd_fusion.outputs.spectra import SpectrumSubscription

_ALIVE_NS = round(4 * feed.BEAT_INTERVAL_S * NS_PER_S)
_BACKLOG_NS = NS_PER_S // 2
_SLOW_NS = _BACKLOG_NS // 2
_RECOVERY_NS = 5 * NS_PER_S
_MAX_QUEUED_BYTES = 32 << 20
_OBJECT_BYTES = 3000  # what a decision takes beside its arrays
_POLL_MS = 50

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Lease:
    """Runs out by either clock: the monotonic one stops in a suspend, and the other can step."""

    monotonic_ns: int = 0
    utc_ns: int = 0

    @classmethod
    def until(cls, monotonic_ns: int) -> _Lease:
        return cls(monotonic_ns, time.time_ns() + monotonic_ns - time.monotonic_ns())

    @property
    def holds(self) -> bool:
        return time.monotonic_ns() < self.monotonic_ns and time.time_ns() < self.utc_ns


class Client:
    """Subscribes to the centre that publishes at `endpoint`, and reconnects by itself.

    `key` is a file from `sscd keygen`, needed if the centre uses keys. Iterating yields decisions
    in order until `close`. Up to 32 MB of them wait to be read; then the oldest go, and are
    counted in `missed`. `plan` is None until the centre has been heard.

    With `spectra`, it also asks for the nodes' fine spectra; see `receive_spectrum`.
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_PUBLISH,
        key: str | Path | None = None,
        *,
        spectra: bool = False,
    ) -> None:
        self.plan: Plan | None = None
        self.missed = 0
        own_key = load_key(key) if key else None
        self._connection = Connection(zmq.SUB, endpoint, own_key)
        self._spectra = SpectrumSubscription(endpoint, own_key) if spectra else None
        self._recovered_ns = 0
        self._arrival = threading.Condition()
        self._queue: deque[tuple[Decision, int]] = deque()
        self._queued_bytes = 0
        self._newest: tuple[Decision | None, _Lease] = None, _Lease()
        self._life = _Lease()
        self._fault: str | None = None
        self._encoded_plan = b""
        self._quickest: tuple[int, int, int] | None = None
        self._closed = False
        self._thread = threading.Thread(target=self._run, name="client", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Decision]:
        return iter(self.receive, None)

    def close(self) -> None:
        with self._arrival:
            self._closed = True
            self._arrival.notify_all()
        self._thread.join(2)

    def receive(self, timeout_s: float | None = None) -> Decision | None:
        """The oldest decision not yet read, or None if there is none within `timeout_s`."""
        with self._arrival:
            self._arrival.wait_for(lambda: self._queue or self._closed, timeout_s)
            return self._take() if self._queue else None

    def receive_spectrum(self, timeout_s: float | None = None) -> Spectrum | None:
        """The oldest fine spectrum not yet read, or None if there is none within `timeout_s`.

        Up to 1024 wait to be read; then the oldest go, and are counted in `missed_spectra`. None
        come while decisions come late, or from a centre that has them switched off.
        """
        if self._spectra is None:
            raise SscdError("this client did not ask for spectra; make it with spectra=True")
        return self._spectra.receive(timeout_s)

    @property
    def missed_spectra(self) -> int:
        return self._spectra.missed if self._spectra else 0

    @property
    def alive(self) -> bool:
        """Whether the centre has been heard in the last two seconds."""
        return not self._closed and self._life.holds

    @property
    def problem(self) -> str | None:
        """Why the centre is not heard, or None if it is."""
        if self.alive:
            return None
        return self._fault or f"no centre is heard at {self._connection.endpoint}"

    @property
    def latest(self) -> Decision | None:
        """The newest decision, or None once the next is overdue or the centre is gone."""
        decision, lease = self._newest
        return decision if lease.holds and self.alive else None

    def free_range(self, width_hz: float | str) -> tuple[float, float] | None:
        """The widest range that is free in `latest`, as (low, high) in hertz.

        None if that is narrower than `width_hz`, such as 200e3 or "200k", or the data is stale.
        """
        width = parse_hz(width_hz, "width_hz") if isinstance(width_hz, str) else width_hz
        if not 0 < width < math.inf:
            raise SscdError(f"width_hz is {width_hz}; give a width above 0, such as 200e3")
        decision = self.latest
        ranges = free_ranges(decision) if decision else []
        # Edges are rounded to the millihertz.
        return next((edges for edges in ranges if edges[1] - edges[0] >= width - 2e-3), None)

    def _take(self) -> Decision:
        decision, size = self._queue.popleft()
        self._queued_bytes -= size
        return decision

    def _run(self) -> None:
        connection, fault = self._connection, None
        try:
            while not self._closed:
                if connection.socket.poll(_POLL_MS):
                    self._hear(connection.socket.recv(), time.monotonic_ns())
                if connection.tend():
                    self._quickest = None  # a new connection has no backlog
                if connection.fault != fault:
                    fault, self._fault = connection.fault, None
                    if fault:
                        self._blame(fault)
                if self._spectra:
                    self._spectra.follow(self.alive and time.monotonic_ns() >= self._recovered_ns)
        finally:
            connection.close()
            if self._spectra:
                self._spectra.close()

    def _blame(self, cause: str) -> None:
        fault = f"cannot read the centre at {self._connection.endpoint}: {cause}"
        if fault != self._fault:
            logger.warning("%s", fault)
        self._fault = fault

    def _hear(self, frame: bytes, now_ns: int) -> None:
        try:
            message = feed.decode_published(frame)
            plan = self._plan_of(message)
            news = None
            if isinstance(message, feed.PackedDecision):
                news = feed.unpack_decision(message, plan), message.expires_ns
        except OtherVersion as other:
            self._blame(
                f"it speaks protocol version {other.version} and this program version {VERSION}; "
                "install the same sscd on both"
            )
            return
        except (Malformed, msgspec.DecodeError, UnicodeDecodeError):
            self._blame("what it sends is not decisions; check the port")
            return
        self._fault = None
        lag_ns = self._least_lag_ns(message, now_ns)
        waited_ns = now_ns - message.sent_ns - lag_ns
        if waited_ns > _SLOW_NS:
            self._recovered_ns = now_ns + _RECOVERY_NS
        if waited_ns < _BACKLOG_NS:
            self._connection.heard()  # otherwise a new connection will shed the backlog
        self._life = _Lease.until(message.sent_ns + lag_ns + _ALIVE_NS)
        if news:
            decision, expires_ns = news
            self._newest = decision, _Lease.until(expires_ns + lag_ns)
            self._enqueue(decision, len(frame) + _OBJECT_BYTES)

    def _plan_of(self, message: feed.Beat) -> Plan:
        if self.plan is None or bytes(message.plan) != self._encoded_plan:
            self.plan = feed.decode_plan(message.plan)
            self._encoded_plan = bytes(message.plan)
        return self.plan

    def _least_lag_ns(self, message: feed.Beat, now_ns: int) -> int:
        """This clock minus the centre's, on the arrival of a message that did not wait."""
        lag_ns = now_ns - message.sent_ns
        if self._quickest:
            session, least_ns, then_ns = self._quickest
            if session == message.session:
                lag_ns = min(lag_ns, least_ns + round((now_ns - then_ns) * MAX_DRIFT))
            else:
                self._newest = None, _Lease()
        self._quickest = message.session, lag_ns, now_ns
        return lag_ns

    def _enqueue(self, decision: Decision, size: int) -> None:
        with self._arrival:
            while self._queue and self._queued_bytes + size > _MAX_QUEUED_BYTES:
                self._take()
                self.missed += 1
            self._queue.append((decision, size))
            self._queued_bytes += size
            self._arrival.notify_all()
