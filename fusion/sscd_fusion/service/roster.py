"""The centre's side of the protocol: which connection is which node, and what becomes of each
message. It has no socket or clock of its own.

A name belongs to one running node. Another that claims it gets it as soon as the holder's
connection has closed or fallen silent, and is refused if the holder goes on talking.
"""

from __future__ import annotations

import logging
import secrets
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from sscd_common.hops import Reach
from sscd_common.plan import NS_PER_S
from sscd_common.wire import messages
from sscd_common.wire.keys import Key
from sscd_common.wire.messages import (
    Goodbye,
    Hello,
    Malformed,
    OtherVersion,
    PackedReport,
    PackedSpectrum,
    Ping,
    encode,
)
from sscd_common.wire.packing import unpack_report
from sscd_fusion.centre.alignment import Centre
from sscd_fusion.centre.schedule import schedule_hops
from sscd_fusion.service.journal import Complaints
from sscd_fusion.settings import Config

MAX_NODES = 256
MAX_MESSAGES_PER_S = 2000
"""From one connection, on top of two for each slot."""

DROPS = ("late", "duplicate", "future", "replayed", "malformed", "rate", "unjoined", "refused")

_SILENT_NS = 3 * NS_PER_S // 2
_RIVALRY_NS = NS_PER_S // 2
_FORGET_NS = 3600 * NS_PER_S
_PROBE, _REJOIN = encode(messages.Probe()), encode(messages.Rejoin())
_WHY = {
    "duplicate": "a report for a slot that it has passed",
    "future": "a report for a slot that has not ended; a node must follow the centre's clock",
    "replayed": "a report meant for an earlier run of the centre",
    "malformed": "a report of subbands outside the plan",
}

logger = logging.getLogger(__name__)


@dataclass
class Member:
    name: str
    instance: int
    key: Key | None
    heard_ns: int
    peer: bytes | None = None
    absent: str | None = None
    """Why the centre is out of touch with it."""
    ping: Ping = field(default_factory=lambda: Ping(sent_ns=0))
    """Its own last word on its state."""
    schedule: messages.Schedule | None = None
    reported_ns: int | None = None
    reports: int = 0
    rivalry_ns: tuple[int, int] | None = None
    """When another node first and last claimed its name."""

    @property
    def down(self) -> str | None:
        return self.absent or self.ping.down


class Roster:
    """`drops` counts by node and reason, under the name "" for connections that have not joined."""

    def __init__(
        self,
        centre: Centre,
        config: Config,
        send: Callable[[bytes, bytes], bool],
        relay: Callable[[str, PackedSpectrum, int], None],
    ) -> None:
        self.session = secrets.randbits(63)
        self.members: dict[str, Member] = {}
        self.drops: Counter[tuple[str, str]] = Counter()
        self._centre, self._config, self._send = centre, config, send
        self._relay = relay
        self._welcome = encode(
            messages.Welcome(
                session=self.session,
                plan=centre.plan,
                meter=config.meter,
                look_around=True,
                spectrum=config.spectrum,
            )
        )
        self._by_peer: dict[bytes, Member] = {}
        self._allowance = MAX_MESSAGES_PER_S + round(2 / centre.plan.slot_s)
        self._second, self._received = 0, Counter[bytes]()
        self._scheduled: dict[str, tuple[Reach, bool]] = {}
        self._schedules = 0
        self._complaints = Complaints()

    def receive(self, peer: bytes, frame: bytes, key: Key | None, now_ns: int) -> None:
        """Deal with one message. `key` is the connection's, if that still counts."""
        member = self._by_peer.get(peer)
        if member and member.key != key:
            member = None  # a peer chooses its own routing id, which therefore proves nothing
        if now_ns // NS_PER_S != self._second:
            self._second, self._received = now_ns // NS_PER_S, Counter()
        self._received[peer] += 1
        if self._received[peer] > self._allowance:
            self._drop(member, "rate", f"messages beyond the limit of {self._allowance} a second")
        elif self._config.keys and not (key and key.role == "node"):
            self.drops["", "refused"] += 1
            self._send(peer, encode(messages.Refusal(reason="its key has been removed")))
        else:
            try:
                self._dispatch(peer, member, messages.decode_from_node(frame), key, now_ns)
            except OtherVersion as other:
                reason = (
                    f"the node speaks protocol version {other.version} and the centre version "
                    f"{messages.VERSION}; install the same sscd on both"
                )
                self._refuse(peer, member.name if member else other.name, reason)
            except Malformed as error:
                self._drop(member, "malformed", f"a malformed message ({error})")

    def tend(self, now_ns: int, probe: bool) -> None:
        """Find the nodes that have gone and, with `probe`, the connections that have closed."""
        for member in list(self.members.values()):
            if probe and member.peer and not self._send(member.peer, _PROBE):
                self._disconnect(member, member.absent or "disconnected", now_ns)
            elif now_ns - member.heard_ns > _FORGET_NS:
                self._remove(member)
            elif now_ns - member.heard_ns > _SILENT_NS and not member.absent:
                self._set_absent(member, "no contact", now_ns)
        self._reschedule()

    def withdraw(self, key: Key) -> None:
        """Stop counting the node whose key this is, reports in hand included."""
        if (member := self.members.get(key.name)) and member.key == key:
            self._remove(member)

    def log_drops(self) -> None:
        totals = Counter[str]()
        for (_, reason), count in self.drops.items():
            totals[reason] += count
        del totals["unjoined"]  # the usual way for a node to learn that the centre has restarted
        if totals:
            logger.info("messages dropped: %s", ", ".join(f"{n} {r}" for r, n in totals.items()))

    def _dispatch(
        self,
        peer: bytes,
        member: Member | None,
        message: messages.FromNode,
        key: Key | None,
        now_ns: int,
    ) -> None:
        if isinstance(message, Hello):
            self._greet(peer, message, key, now_ns)
            return
        if member is None:
            if not isinstance(message, Goodbye):
                self.drops["", "unjoined"] += 1
                self._send(peer, _REJOIN)
            return
        member.heard_ns = now_ns
        if member.absent:
            self._set_absent(member, None, now_ns)
        match message:
            case PackedReport():
                self._take_report(member, message, now_ns)
            case PackedSpectrum():
                self._relay(member.name, message, now_ns)
            case Ping():
                pong = messages.Pong(
                    session=self.session,
                    sent_ns=message.sent_ns,
                    centre_ns=now_ns,
                    start_utc_ns=self._centre.start_ns,
                )
                self._send(peer, encode(pong))
                member.ping = message
                self._centre.set_down(member.name, member.down, now_ns)
                if member.schedule and member.schedule.number != message.schedule:
                    self._send(peer, encode(member.schedule))
            case Goodbye():
                self._disconnect(member, "stopped", now_ns)

    def _take_report(self, member: Member, packed: PackedReport, now_ns: int) -> None:
        reason: str | None = "replayed"
        if packed.session == self.session:
            report = unpack_report(packed, self._centre.plan.slot_s)
            reason = self._centre.add(member.name, report, now_ns)
        if reason:
            self._drop(member, reason, _WHY.get(reason))
        else:
            member.reported_ns = self._centre.end_ns(packed.slot)
            member.reports += 1

    def _greet(self, peer: bytes, hello: Hello, key: Key | None, now_ns: int) -> None:
        name, member = hello.name, self.members.get(hello.name)
        if key and key.name != name:
            self._refuse(peer, name, f"its key is that of {key.name!r}, and a key fixes the name")
            return
        if hello.visit:
            self._send(peer, self._welcome)
            return
        if (other := self._by_peer.get(peer)) and other is not member:
            self._refuse(peer, name, "one connection serves one node")
            return
        restarted = member is not None and (member.instance, member.key) != (hello.instance, key)
        if member and restarted and member.peer != peer and not member.absent:
            self._contest(peer, member, now_ns)
            return
        if member is None and not self._make_room():
            self._refuse(peer, name, f"the centre has its limit of {MAX_NODES} nodes; add a centre")
            return
        if member and member.peer:
            del self._by_peer[member.peer]
        if member is None or restarted:
            member = self.members[name] = Member(name, hello.instance, key, now_ns)
            self._centre.join(name, now_ns)
            self._scheduled.pop(name, None)
            logger.info("node %s joined%s", name, " again, after a restart" if restarted else "")
        member.peer, member.heard_ns = peer, now_ns
        self._by_peer[peer] = member
        self._set_absent(member, None, now_ns)
        self._send(peer, self._welcome)

    def _contest(self, peer: bytes, holder: Member, now_ns: int) -> None:
        """The newcomer repeats its hello, so it can be left unanswered until the case is clear."""
        first_ns, last_ns = holder.rivalry_ns or (now_ns, now_ns)
        if now_ns - last_ns > _SILENT_NS:
            first_ns = now_ns
        holder.rivalry_ns = first_ns, now_ns
        if holder.heard_ns - first_ns > _RIVALRY_NS:
            remedy = "its own key" if holder.key else "its own --name"
            reason = f"another node named {holder.name!r} is running; give each node {remedy}"
            self._refuse(peer, holder.name, reason)

    def _make_room(self) -> bool:
        gone = (member for member in self.members.values() if member.absent)
        if len(self.members) >= MAX_NODES and (
            oldest := min(gone, key=lambda member: member.heard_ns, default=None)
        ):
            self._remove(oldest)
        return len(self.members) < MAX_NODES

    def _reschedule(self) -> None:
        state = {
            name: (member.ping.reach, member.down is None)
            for name, member in self.members.items()
            if member.ping.reach
        }
        if state == self._scheduled:
            return
        self._scheduled = state
        plan, mode = self._centre.plan, self._config.sweep
        cycles = schedule_hops(plan, {name: r for name, (r, up) in state.items() if up}, mode)
        for name, (reach, _) in state.items():
            member = self.members[name]
            old = (
                member.schedule.hops if member.schedule and member.schedule.reach == reach else None
            )
            # A node that is down takes no share, but needs hops to open its radio with.
            hops = cycles.get(name, old)
            if hops is None:
                hops = schedule_hops(plan, {name: reach}, mode)[name]
            if hops != old:
                self._schedules += 1
                member.schedule = messages.Schedule(number=self._schedules, reach=reach, hops=hops)
                self._centre.set_hops(name, hops)
                if member.peer:
                    self._send(member.peer, encode(member.schedule))

    def _set_absent(self, member: Member, reason: str | None, now_ns: int) -> None:
        member.absent = reason
        self._centre.set_down(member.name, member.down, now_ns)

    def _disconnect(self, member: Member, reason: str, now_ns: int) -> None:
        self._by_peer.pop(member.peer or b"", None)
        member.peer = None
        self._set_absent(member, reason, now_ns)

    def _remove(self, member: Member) -> None:
        self._by_peer.pop(member.peer or b"", None)
        del self.members[member.name]
        self._centre.expel(member.name)
        for reason in DROPS:
            self.drops.pop((member.name, reason), None)

    def _refuse(self, peer: bytes, name: str, reason: str) -> None:
        self.drops["", "refused"] += 1
        self._complaints.warn((name, reason), f"refused node {name or 'with no name'}: {reason}")
        self._send(peer, encode(messages.Refusal(reason=reason)))

    def _drop(self, member: Member | None, reason: str, what: str | None) -> None:
        subject = member.name if member else "", reason
        self.drops[subject] += 1
        if what:
            sender = f"node {member.name}" if member else "a peer that has not joined"
            self._complaints.warn(subject, f"{sender}: dropped {what}; more are only counted")
