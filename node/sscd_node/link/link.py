"""Carries a node's dialogue with the centre, on a thread of its own.

The thread stamps each pong as it arrives, which the meter's thread could not do between blocks,
and keeps the node in touch while its radio is slow to open. The two threads share only a queue
and frozen values that are replaced whole.
"""

from __future__ import annotations

import contextlib
import logging
import socket
import threading
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Self

import zmq

from sscd_common.errors import SscdError
from sscd_common.hops import Hop, Reach
from sscd_common.plan import NS_PER_S, MeterOptions, Plan
from sscd_common.report import Picture, Report
from sscd_common.wire import messages
from sscd_common.wire.connection import Connection
from sscd_common.wire.keys import Key, load_key
from sscd_common.wire.messages import Goodbye, Malformed, OtherVersion, Refusal, encode
from sscd_common.wire.packing import pack_report
from sscd_common.wire.spectra import Spectrum, SpectrumHold
from sscd_node.link.dialogue import Dialogue, Status, Terms

SPECTRUM_BYTES_PER_S = 10_000
GOODBYE_MS = 200

_MAX_QUEUED = 1000
_CONGESTED_NS = round(2 * messages.PING_INTERVAL_S * NS_PER_S)
"""Pings queue behind all else, so if none as recent as this is answered, the network is full."""
_RETRY_NS = NS_PER_S // 50
_PATIENCE_NS = NS_PER_S

logger = logging.getLogger(__name__)


class Link:
    """Use from one thread, in a `with` block. The terms change only in `poll`.

    `problem` says why the node is not joined, and is None while it is.
    """

    def __init__(self, name: str, endpoint: str, key: Path | None = None) -> None:
        self.name = name
        self._dialogue = Dialogue(name)
        own_key = load_node_key(key, name) if key else None
        self._connection = Connection(zmq.DEALER, endpoint, own_key)
        self._waiting = f"waiting for a centre at {endpoint}; start sscd-fusion, or see --connect"
        self.problem: str | None = self._waiting
        self._said: str | None = ""
        self._terms: Terms | None = None
        self._status = Status()
        self._outbox: deque[tuple[int, bytes]] = deque(maxlen=_MAX_QUEUED)
        self._offered = self._sent = 0
        self._hold = _new_hold()
        self._spectra: deque[tuple[int, bytes]] = deque(maxlen=1)
        self._spectra_offered = self._spectra_sent = 0
        self._news = threading.Event()
        self._closing = False
        self._bell, self._ear = socket.socketpair()
        self._bell.setblocking(False)
        self._thread = threading.Thread(target=self._run, name="link", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._ring()
        self._thread.join(2)
        self._bell.close()

    def poll(self, timeout_s: float = 0) -> None:
        """Take up what the centre has said, waiting up to `timeout_s` for new terms."""
        if self._news.wait(timeout_s):
            self._news.clear()
        if not self._thread.is_alive():
            raise RuntimeError("the link is not running")
        epoch, self._terms = self.session, self._dialogue.terms
        if self.session != epoch:
            self._hold = _new_hold()

    @property
    def plan(self) -> Plan | None:
        return self._terms.welcome.plan if self._terms else None

    @property
    def meter(self) -> MeterOptions:
        return self._terms.welcome.meter if self._terms else MeterOptions()

    @property
    def look_around(self) -> bool:
        """Whether the centre can use noise references."""
        return bool(self._terms and self._terms.welcome.look_around)

    @property
    def session(self) -> int | None:
        """Changes when the centre restarts or its clock jumps: slots must be counted afresh."""
        return self._terms.epoch if self._terms else None

    @property
    def hops(self) -> tuple[Hop, ...] | None:
        """None until the centre has answered the last offer."""
        schedule = self._terms.schedule if self._terms else None
        return schedule.hops if schedule and schedule.reach == self._status.reach else None

    @property
    def start_ns(self) -> int | None:
        """The UTC time of slot 0, as the centre labels it."""
        return self._terms.start_utc_ns if self._terms else None

    def centre_ns(self, monotonic_ns: int) -> int:
        """The centre's clock at an instant of this machine's. Needs a plan."""
        assert self._terms is not None
        return monotonic_ns + self._terms.offset.best_ns

    def offer(self, reach: Reach) -> None:
        self._tell(replace(self._status, reach=reach))

    def status(self, down: str | None, counters: Mapping[str, int]) -> None:
        """Say why the radio is down, or None, and give the counts of its faults so far."""
        if down is not None:
            down = down.encode(errors="replace").decode()[: messages.MAX_TEXT_LENGTH]
        kept = dict(islice(counters.items(), messages.MAX_COUNTERS - 2))
        self._tell(replace(self._status, down=down, counters=kept))

    def send(self, report: Report) -> None:
        """Never blocks: a report that cannot go now is dropped, and counted as `unsent`.

        Its picture is merged into the next fine spectrum, whose arrays it may become.
        """
        if self._terms:
            frame = encode(pack_report(report, self._terms.welcome.session))
            self._outbox.append((self._terms.epoch, frame))
            self._offered += 1
            if report.picture and self._terms.welcome.spectrum:
                self._offer_spectrum(report, report.picture, self._terms)
            self._ring()

    def _offer_spectrum(self, report: Report, picture: Picture, terms: Terms) -> None:
        """While the network is full, pictures are only merged, and reports have it all."""
        plan = terms.welcome.plan
        start_ns, stop_ns = report.slot * plan.slot_ns, (report.slot + 1) * plan.slot_ns
        heard_s = float(report.length_s or plan.slot_s)
        spectrum = Spectrum("", start_ns, stop_ns, heard_s, report.tuning.gain, **vars(picture))
        self._spectra_offered += not self._hold.add(spectrum)
        congested = time.monotonic_ns() - self._dialogue.answered_ns > _CONGESTED_NS
        if self._hold and self._hold.is_due(stop_ns) and not congested:
            self._spectra.append((terms.epoch, encode(self._hold.take(stop_ns))))
            self._spectra_offered += 1

    def _tell(self, status: Status) -> None:
        before, self._status = self._status, status
        if (status.reach, status.down) != (before.reach, before.down):
            self._ring()

    def _ring(self) -> None:
        with contextlib.suppress(OSError):  # full, so it rings already; or the thread has ended
            self._bell.send(b"\0")

    def _run(self) -> None:
        dialogue, connection = self._dialogue, self._connection
        patient_ns = time.monotonic_ns() + _PATIENCE_NS
        told = self._status
        try:
            while not self._closing:
                before = dialogue.terms
                if self._wait():
                    self._receive()
                if connection.tend():
                    dialogue.restart()
                self._send_reports()
                status = self._status
                changed = (status.reach, status.down) != (told.reach, told.down)
                if changed or time.monotonic_ns() >= dialogue.due_ns:
                    self._speak(told := status)
                self._explain(patient=time.monotonic_ns() < patient_ns)
                if _gist(dialogue.terms) != _gist(before):
                    self._news.set()
            self._send_reports()
            self._transmit(encode(Goodbye()))
        finally:
            self._ear.close()
            connection.close(GOODBYE_MS if dialogue.welcomed else 0)

    def _wait(self) -> bool:
        """Until the bell rings or something is due. Says whether the centre has spoken."""
        wait_ms = max(0, self._dialogue.due_ns - time.monotonic_ns()) // 1_000_000 + 1
        centre, ear = self._connection.socket, self._ear.fileno()
        ready: dict[object, int] = dict(
            zmq.zmq_poll([(centre, zmq.POLLIN), (ear, zmq.POLLIN)], wait_ms)
        )
        if ear in ready:
            self._ear.recv(4096)
        return centre in ready

    def _receive(self) -> None:
        for _ in range(_MAX_QUEUED):
            try:
                frame = self._connection.socket.recv(zmq.NOBLOCK)
            except zmq.Again:
                return
            now_ns = time.monotonic_ns()
            if (message := read_message(frame)) and self._dialogue.hear(message, now_ns):
                self._connection.heard()

    def _send_reports(self) -> None:
        terms = self._dialogue.terms if self._dialogue.welcomed else None

        def send_next(queue: deque[tuple[int, bytes]]) -> bool:
            epoch, frame = queue.popleft()
            return bool(terms and terms.epoch == epoch and self._transmit(frame))

        while self._outbox:
            self._sent += send_next(self._outbox)
        if self._spectra:
            self._spectra_sent += send_next(self._spectra)

    def _speak(self, status: Status) -> None:
        unsent = {
            "unsent": self._offered - len(self._outbox) - self._sent,
            "unsent_spectra": self._spectra_offered - len(self._spectra) - self._spectra_sent,
        }
        counters = {name: max(0, count) for name, count in unsent.items()}
        status = replace(status, counters={**status.counters, **counters})
        now_ns = time.monotonic_ns()
        if not self._transmit(encode(self._dialogue.speak(status, now_ns, time.time_ns()))):
            self._dialogue.due_ns = now_ns + _RETRY_NS

    def _transmit(self, frame: bytes) -> bool:
        try:
            self._connection.socket.send(frame, zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True

    def _explain(self, patient: bool) -> None:
        """Log each change in how the node stands, once."""
        endpoint = self._connection.endpoint
        if self._dialogue.welcomed:
            self.problem = None
        else:
            self.problem = trouble_text(self._connection, self._dialogue.refusal) or self._waiting
        if self.problem == self._said or (patient and self.problem == self._waiting):
            return
        if self.problem is None:
            logger.info("joined the centre at %s as %s", endpoint, self.name)
        elif self.problem != self._waiting:
            logger.error("%s", self.problem)
        elif self._said is None:
            logger.warning("lost the centre at %s; waiting for it to come back", endpoint)
        else:
            logger.info("%s", self.problem)
        self._said = self.problem


def read_message(frame: bytes) -> messages.FromCentre | None:
    """Another version's message is a refusal, and a malformed one is None."""
    try:
        return messages.decode_from_centre(frame)
    except OtherVersion as other:
        return Refusal(
            reason=other.reason
            or f"it speaks protocol version {other.version} and this node version "
            f"{messages.VERSION}; install the same sscd on both"
        )
    except Malformed:
        return None


def trouble_text(connection: Connection, refusal: str | None) -> str | None:
    """Why a node cannot join, if more is known than that no centre answers."""
    if refusal:
        return f"the centre at {connection.endpoint} refuses this node: {refusal}"
    if fault := connection.fault:
        return f"cannot join the centre at {connection.endpoint}: {fault}"
    return None


def _new_hold() -> SpectrumHold:
    return SpectrumHold(messages.SPECTRUM_INTERVAL_S, SPECTRUM_BYTES_PER_S)


def _gist(terms: Terms | None) -> object:
    return terms and (terms.epoch, terms.schedule and terms.schedule.number)


def load_node_key(path: Path, name: str) -> Key:
    key = load_key(path)
    if key.role != "node":
        raise SscdError(
            f"{path} is a {key.role}'s key; make one for a node with `sscd keygen NAME`"
        )
    if key.name != name:
        raise SscdError(
            f"{path} is the key of {key.name!r}, not of {name!r}; a key fixes its node's name, "
            "so leave out --name"
        )
    return key
