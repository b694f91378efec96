"""A client's fine spectra, which come over a connection of their own.

The centre has a queue for each connection, so spectra never take the place of a decision there.
They would still share a slow network, and so the connection is closed while decisions come late.
"""

import threading
from collections import deque
from contextlib import suppress

import zmq

from sscd_common.wire.connection import Connection
from sscd_common.wire.keys import Key
from sscd_common.wire.messages import Malformed, PackedSpectrum
from sscd_common.wire.spectra import Spectrum, decode_spectrum, unpack_spectrum
from sscd_fusion.outputs.feed import SPECTRUM_TOPIC

MAX_QUEUED = 1024

_AT_ONCE = 64


class SpectrumSubscription:
    """`follow` and `close` belong to the client's thread. `missed` counts what overflowed."""

    def __init__(self, endpoint: str, key: Key | None) -> None:
        self.missed = 0
        self._endpoint, self._key = endpoint, key
        self._connection: Connection | None = None
        self._arrival = threading.Condition()
        self._queue: deque[PackedSpectrum] = deque(maxlen=MAX_QUEUED)
        self._closed = False

    def receive(self, timeout_s: float | None) -> Spectrum | None:
        with self._arrival:
            self._arrival.wait_for(lambda: self._queue or self._closed, timeout_s)
            while self._queue:
                with suppress(Malformed):
                    return unpack_spectrum(self._queue.popleft())
        return None

    def follow(self, wanted: bool) -> None:
        """Call often. Takes what has come, or else drops the connection with all that it holds."""
        if not wanted:
            if self._connection:
                self._connection.close()
            self._connection = None
            return
        if self._connection is None:
            self._connection = Connection(zmq.SUB, self._endpoint, self._key, SPECTRUM_TOPIC)
        socket = self._connection.socket
        with self._arrival, suppress(zmq.Again, Malformed):
            for _ in range(_AT_ONCE):
                packed = decode_spectrum(socket.recv(zmq.NOBLOCK).removeprefix(SPECTRUM_TOPIC))
                self.missed += len(self._queue) == MAX_QUEUED
                self._queue.append(packed)
                self._arrival.notify_all()

    def close(self) -> None:
        self.follow(wanted=False)
        with self._arrival:
            self._closed = True
            self._arrival.notify_all()
