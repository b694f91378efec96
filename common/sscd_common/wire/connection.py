"""The connecting end of a link to the centre, as nodes and subscribers use it."""

from __future__ import annotations

import re
import sys
import time
from collections.abc import Iterator
from typing import TypeAlias

import zmq

from sscd_common.errors import SscdError
from sscd_common.wire.keys import Key
from sscd_common.wire.lookup import Lookup

Socket: TypeAlias = "zmq.Socket[bytes]"
Context: TypeAlias = "zmq.Context[zmq.Socket[bytes]]"

SILENCE_S = 3.0
"""A connection that brings nothing for this long is replaced."""

HANDSHAKE_FAILED = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL

_MAX_FRAME_BYTES = 1 << 27
_ENDPOINT = re.compile(
    r"tcp://(?P<host>\[[0-9a-fA-F:.]+(%\w+)?\]|\w[\w.-]*):(?P<port>\d{1,5})|ipc://.+"
)


def events(monitor: Socket) -> Iterator[int]:
    """The events that wait on a monitor socket. pyzmq's own reader would load asyncio."""
    while monitor.poll(0):
        yield int.from_bytes(monitor.recv_multipart()[0][:2], sys.byteorder)


class Connection:
    """A socket that is replaced whenever the centre falls silent, and knows the likely cause.

    ZeroMQ reconnects after a clean close, but not after a refused key, and it cannot see a peer
    that lost power. A new socket mends both, and discards whatever was queued on the old one.
    ZeroMQ's heartbeats stay off: libzmq 4.3.5 aborts if they are on while a receive queue fills.

    If the host has several addresses, each new socket tries the next, until one answers.
    """

    def __init__(self, kind: int, endpoint: str, key: Key | None, topic: bytes = b"") -> None:
        match = _ENDPOINT.fullmatch(endpoint)
        if not match or not 0 < int(match["port"] or 1) < 1 << 16:
            raise SscdError(
                f"cannot connect to {endpoint!r}; give the centre's address as tcp://HOST:PORT"
            )
        self.endpoint = endpoint
        self._lookup = Lookup(match["host"]) if match["host"] else None
        self._port = match["port"]
        self._target: str | None = None  # what the socket is connected to
        self._turn = 0  # how many addresses have been given up
        self._answered = False
        self._handshake_fault: str | None = None
        self._kind, self._key, self._topic = kind, key, topic
        self._failures = 0
        self._context: Context = zmq.Context()
        try:
            self._open()
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise SscdError(
                f"cannot connect to {endpoint!r}: {error}; give the address as tcp://HOST:PORT"
            ) from None

    @property
    def fault(self) -> str | None:
        """Why the host's name gives no address, or the last handshake failed."""
        return (self._lookup and self._lookup.fault) or self._handshake_fault

    @property
    def searching(self) -> bool:
        """Whether more is about to be learned: of the name, another address or the handshake."""
        if self._failures and not self._handshake_fault:
            return True
        lookup = self._lookup
        return bool(lookup and (lookup.pending or self._turn + 1 < len(lookup.addresses)))

    def _open(self) -> None:
        self.socket = socket = self._context.socket(self._kind)
        socket.linger = 0
        socket.maxmsgsize = _MAX_FRAME_BYTES
        socket.rcvhwm = 64
        socket.reconnect_ivl_max = 500
        if self._kind == zmq.SUB:
            socket.subscribe(self._topic)
        else:
            socket.immediate = True  # queue nothing while there is no centre
        if self._key:
            socket.curve_secretkey = self._key.secret.encode()
            socket.curve_publickey = self._key.public.encode()
            socket.curve_serverkey = self._key.centre.encode()
        self._monitor = socket.get_monitor_socket(
            HANDSHAKE_FAILED | zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_SUCCEEDED,
            f"inproc://monitor-{time.monotonic_ns()}",
        )
        self._target, self._answered = None, False
        self._renew_s = time.monotonic() + SILENCE_S
        if self._lookup:
            self._lookup.refresh()
        self._connect()

    def _connect(self) -> None:
        if self._lookup is None:
            self._target = self.endpoint
        elif addresses := self._lookup.addresses:
            self._target = f"tcp://{addresses[self._turn % len(addresses)]}:{self._port}"
        else:
            return
        self.socket.ipv6 = "[" in self._target
        self.socket.connect(self._target)
        self._renew_s = time.monotonic() + SILENCE_S

    def heard(self) -> None:
        """The centre has just shown that it is alive."""
        self._renew_s = time.monotonic() + SILENCE_S
        self._handshake_fault, self._failures, self._answered = None, 0, True

    def tend(self) -> bool:
        """Call often. Returns whether the socket was replaced."""
        if self._target is None:
            self._connect()
        for event in events(self._monitor):
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.heard()
            elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                self._handshake_fault = (
                    "the centre does not accept this key; its file must be in the centre's "
                    "keys folder, where `sscd keygen` puts it"
                )
            else:
                # One failure may be no more than a centre that stopped at that moment.
                self._failures += 1
                if self._failures >= 3:
                    self._handshake_fault = "the handshake fails; check the port, and " + (
                        "that the centre has `keys:` set to the folder that this key came from"
                        if self._key
                        else "give --key FILE if the centre uses keys"
                    )
        if time.monotonic() < self._renew_s:
            return False
        if self._target and not self._answered:
            self._turn += 1
        self._close_socket(0)
        self._open()
        return True

    def _close_socket(self, linger_ms: int) -> None:
        self.socket.disable_monitor()
        self._monitor.close(0)
        self.socket.close(linger_ms)

    def close(self, linger_ms: int = 0) -> None:
        self._close_socket(linger_ms)
        self._context.term()
