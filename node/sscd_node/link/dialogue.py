"""A node's side of the protocol, without I/O: messages and the time in, messages out.

Until it is welcomed a node says hello. Then it pings, at first back to back to learn the
centre's clock. Whatever goes wrong, it returns to saying hello.
"""

from __future__ import annotations

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from sscd_common.hops import Reach
from sscd_common.plan import NS_PER_S
from sscd_common.wire import messages
from sscd_common.wire.connection import SILENCE_S
from sscd_common.wire.messages import Hello, Ping, Pong, Refusal, Rejoin, Schedule, Welcome
from sscd_node.link.clock import Offset

_INTERVAL_NS = round(messages.PING_INTERVAL_S * NS_PER_S)
_EXCHANGES_NEEDED = 5
_QUICK_EXCHANGES = 16
_JUMP_NS = NS_PER_S // 10


@dataclass(frozen=True)
class Status:
    """What the node has to tell."""

    reach: Reach | None = None
    down: str | None = None
    counters: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Terms:
    """What the node has been told. `epoch` changes when slots must be counted afresh."""

    welcome: Welcome
    offset: Offset
    epoch: int
    schedule: Schedule | None
    start_utc_ns: int


class Dialogue:
    def __init__(self, name: str) -> None:
        self.terms: Terms | None = None
        """None until the centre's clock is known. It outlasts a break in the link."""
        self.welcomed = False
        self.refusal: str | None = None
        self.due_ns = 0
        """When to call `speak`."""
        self.answered_ns = 0
        """When the last ping that has been answered was sent."""
        self._hello = Hello(name=name, instance=secrets.randbits(63))
        self._welcome: Welcome | None = None
        self._schedule: Schedule | None = None
        self._offset: Offset | None = None
        self._exchanges = 0
        self._epoch = 0

    def restart(self) -> None:
        self.welcomed, self.refusal, self.due_ns = False, None, 0

    def speak(self, status: Status, now_ns: int, utc_ns: int) -> Hello | Ping:
        self.due_ns = now_ns + _INTERVAL_NS
        if not self.welcomed:
            return self._hello
        offset = self.terms.offset if self.terms else None
        return Ping(
            sent_ns=now_ns,
            reach=status.reach,
            schedule=self._schedule.number if self._schedule else 0,
            down=status.down,
            counters=dict(status.counters),
            start_utc_ns=utc_ns - now_ns - offset.best_ns if offset else None,
            clock_error_ns=offset.error_ns if offset else None,
        )

    def hear(self, message: messages.FromCentre, now_ns: int) -> bool:
        """Take in a message. Returns whether it shows that the link works."""
        match message:
            case Welcome():
                if self._welcome is None or message.session != self._welcome.session:
                    self.terms = self._offset = self._schedule = None
                    self._welcome, self._exchanges = message, 0
                    self._epoch += 1
                self.welcomed, self.refusal, self.due_ns = True, None, 0
            case Pong():
                return self._set_clock(message, now_ns)
            case Schedule() if self.welcomed:
                self._schedule = message
                self.terms = self.terms and replace(self.terms, schedule=message)
            case Refusal():
                self.welcomed, self.refusal = False, message.reason[: messages.MAX_TEXT_LENGTH]
            case Rejoin() if self.welcomed:
                self.restart()
            case _:
                return False
        return True

    def _set_clock(self, pong: Pong, now_ns: int) -> bool:
        if self._welcome is None or pong.session != self._welcome.session:
            return False
        # A slower answer has sat in a queue, behind reports that are all too old to count.
        if not 0 <= now_ns - pong.sent_ns < SILENCE_S * NS_PER_S:
            return False
        self.answered_ns = pong.sent_ns
        offset = Offset.measure(pong.sent_ns, pong.centre_ns, now_ns)
        if self._offset:
            offset = self._offset.refine(offset)
            if self.terms and abs(offset.best_ns - self._offset.best_ns) > _JUMP_NS:
                # One of the machines was suspended, and its monotonic clock with it.
                self.terms, self._exchanges = None, 0
                self._epoch += 1
        self._offset = offset
        self._exchanges += 1
        if self._exchanges < _QUICK_EXCHANGES:
            self.due_ns = 0
        if self._exchanges >= _EXCHANGES_NEEDED:
            self.terms = Terms(
                self._welcome, offset, self._epoch, self._schedule, pong.start_utc_ns
            )
        return True
