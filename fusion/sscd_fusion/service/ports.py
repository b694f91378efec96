"""The centre's two sockets, and the check of keys at their door (ZeroMQ's ZAP, RFC 27)."""

from __future__ import annotations

import errno
import time
from collections.abc import Iterator

import zmq
from zmq.utils import z85

from sscd_common.errors import SscdError
from sscd_common.wire.connection import HANDSHAKE_FAILED, Context, Socket, events
from sscd_common.wire.keys import Key
from sscd_common.wire.messages import MAX_MESSAGE_BYTES
from sscd_fusion.service.access import Keyring, check_socket_path
from sscd_fusion.service.journal import Complaints
from sscd_fusion.settings import Config

_LISTEN, _PUBLISH = "listen", "publish"
_MAX_HANDSHAKES = 100
_FLUSH_MS = 500
_PAUSE_S = 1.0
_MAP_PREFIXES = [bytes([first]) for first in (*range(0x80, 0x90), 0xDE)]
"""What a MessagePack map begins with: so every beat and decision, and no spectrum."""

# Combining or converting ZeroMQ's flags on each call costs more than the call.
_NOW = int(zmq.NOBLOCK)
_NOW_WITH_MORE = int(zmq.NOBLOCK | zmq.SNDMORE)


class Ports:
    """`refused` counts failed handshakes; `closures` rises whenever a node's connection closes."""

    def __init__(self, config: Config, slot_s: float) -> None:
        self.keyring = Keyring(config.keys) if config.keys else None
        self.refused = self.closures = 0
        self._endpoints = {_LISTEN: config.listen, _PUBLISH: config.publish}
        self._polled_s, self._to_blame_until_s = time.monotonic(), 0.0
        self._complaints = Complaints()
        self._subscribers: set[str] = set()
        self._context: Context = zmq.Context()
        try:
            self._open(slot_s)
        except BaseException:
            self._context.destroy(linger=0)
            raise

    def _open(self, slot_s: float) -> None:
        # Bound first: with nobody to ask, a CURVE server lets every key in.
        self._door = self._context.socket(zmq.REP)
        if self.keyring:
            self._door.bind("inproc://zeromq.zap.01")

        self._router = self._socket(zmq.ROUTER, _LISTEN)
        self._router.maxmsgsize = MAX_MESSAGE_BYTES
        self._router.rcvhwm = self._router.sndhwm = 32
        self._router.router_mandatory = True
        self._monitor = self._router.get_monitor_socket(HANDSHAKE_FAILED | zmq.EVENT_DISCONNECTED)
        self._bind(self._router, _LISTEN)

        self._publisher = self._socket(zmq.XPUB, _PUBLISH)
        self._publisher.xpub_manual = True
        self._publisher.maxmsgsize = 1024  # a subscription, or the largest step of a handshake
        self._publisher.sndhwm = max(32, round(2 / slot_s))
        self._published_at: str | None = self._bind(self._publisher, _PUBLISH)

        self._poller = zmq.Poller()
        for socket in (self._router, self._door, self._monitor, self._publisher):
            self._poller.register(socket, zmq.POLLIN)

    def _socket(self, kind: int, setting: str) -> Socket:
        socket = self._context.socket(kind)
        socket.ipv6 = "[" in self._endpoints[setting]
        socket.handshake_ivl = 10_000
        # The kernel finds the peers that lost power, whose connections would stay for ever.
        socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 30, 10
        if self.keyring:
            socket.curve_server = True
            socket.curve_secretkey = self.keyring.centre.secret.encode()
            socket.zap_domain = setting.encode()
        return socket

    def _bind(self, socket: Socket, setting: str) -> str:
        endpoint = self._endpoints[setting]
        check_socket_path(setting, endpoint)
        try:
            socket.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
        except zmq.ZMQError as error:
            remedy = {
                errno.EADDRINUSE: "stop the centre or other program that has this port, "
                f"or set `{setting}:` to another",
                errno.EACCES: "choose a port above 1023",
            }.get(error.errno or 0, "give tcp://ADDRESS:PORT with an address of this machine")
            cause = zmq.strerror(error.errno or 0)
            raise SscdError(f"{setting}: cannot open {endpoint}: {cause}; {remedy}") from None
        return socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def close(self) -> None:
        self._router.disable_monitor()
        self._publisher.close(_FLUSH_MS)
        self._context.destroy(linger=0)

    def wait(self, timeout_ms: int) -> None:
        """Sleep until a node's message is there, seeing to connections meanwhile."""
        ready = dict(self._poller.poll(timeout_ms))
        before_s, self._polled_s = self._polled_s, time.monotonic()
        if self._polled_s - before_s > _PAUSE_S:
            # The handshakes that fail now are those of nodes that got tired of waiting.
            self._to_blame_until_s = self._polled_s + _PAUSE_S
        if self._door in ready:
            self._answer_door()
        if self._publisher in ready:
            self._take_subscriptions()
        if self._monitor in ready:
            for event in events(self._monitor):
                if event == zmq.EVENT_DISCONNECTED:
                    self.closures += 1
                elif self._polled_s > self._to_blame_until_s:
                    self._note_failed_handshake()

    def messages(self) -> Iterator[tuple[bytes, bytes, Key | None]]:
        """Connection, frame and key of each message that waits. Several frames count as empty."""
        router = self._router
        while True:
            try:
                peer = router.recv(_NOW)
            except zmq.Again:
                return
            frame = router.recv(copy=False)
            data = b"" if frame.more else frame.bytes
            key = None
            if self.keyring:
                # Asked each time, because a connection outlives the removal of its key.
                key = self.keyring.by_public.get(str(frame.get("User-Id")))
            while frame.more:
                frame = router.recv(copy=False)
            yield peer, data, key

    def send(self, peer: bytes, frame: bytes) -> bool:
        """Returns whether the connection still exists. A full queue loses the frame."""
        try:
            self._router.send(peer, _NOW_WITH_MORE)
            self._router.send(frame, _NOW)
        except zmq.ZMQError as error:
            return error.errno != zmq.EHOSTUNREACH
        return True

    def publish(self, frame: bytes) -> None:
        self._publisher.send(frame, _NOW, copy=False)

    def refresh_keys(self) -> list[Key]:
        """Follow the keys folder. Returns the keys that were removed."""
        removed = self.keyring.take_removed() if self.keyring else {}
        if self._published_at and self._subscribers & removed.keys():
            # PUB cannot drop one subscriber. All are dropped, and the rest connect again.
            self._publisher.unbind(self._published_at)
            self._published_at = None
            self._subscribers.clear()
        return list(removed.values())

    def reopen(self) -> None:
        """Publish again after `refresh_keys` has closed the port, which takes a moment."""
        if not self._published_at:
            try:
                self._published_at = self._bind(self._publisher, _PUBLISH)
            except SscdError as error:
                self._complaints.warn("bind", str(error))

    def _take_subscriptions(self) -> None:
        """Released clients subscribe to everything, and warn of any message that they do not know.

        So the empty prefix stands for beats and decisions, and spectra go only to those who ask.
        """
        publisher = self._publisher
        for _ in range(_MAX_HANDSHAKES):
            try:
                frame = publisher.recv(_NOW)
            except zmq.Again:
                return
            if frame[:1] in (b"\0", b"\1"):
                change = publisher.subscribe if frame[0] else publisher.unsubscribe
                for prefix in [frame[1:]] if frame[1:] else _MAP_PREFIXES:
                    change(prefix)

    def _answer_door(self) -> None:
        assert self.keyring
        self.keyring.refresh()  # for a key that was made a moment ago
        for _ in range(_MAX_HANDSHAKES):
            if not self._door.poll(0):
                return
            version, request, domain, address, _, _, raw_key = self._door.recv_multipart()
            setting, public = domain.decode(), z85.encode(raw_key).decode()
            key = self.keyring.by_public.get(public)
            admitted = key is not None and (setting == _PUBLISH or key.role == "node")
            if not admitted:
                self.refused += 1
                who = "node" if setting == _LISTEN else "subscriber"
                why = f"is a {key.role}'s" if key else f"is not in {self.keyring.folder}"
                self._complaints.warn(
                    (setting, address, why), f"refused a {who} at {address.decode()}: its key {why}"
                )
            elif setting == _PUBLISH:
                self._subscribers.add(public)
            status = b"200" if admitted else b"400"
            self._door.send_multipart([version, request, status, b"", public.encode(), b""])

    def _note_failed_handshake(self) -> None:
        self.refused += 1
        likely = (
            "a node with no --key, or with a key made for another centre"
            if self.keyring
            else "a node with a --key, while this centre has no `keys:`, or a subscriber"
        )
        self._complaints.warn(
            "handshake", f"a handshake failed on {self._endpoints[_LISTEN]}; it may be {likely}"
        )
