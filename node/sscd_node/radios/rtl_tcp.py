"""A dongle behind an rtl_tcp server.

The server acknowledges nothing and marks no loss, so every value is checked before it is sent,
and samples count only well after a retune.
"""

import socket
import struct
import time
from contextlib import suppress
from urllib.parse import urlsplit

import numpy as np

from sscd_common.arrays import Samples
from sscd_common.report import Tuning
from sscd_node.radios import READ_TIMEOUT_S, Abilities, RadioError, RadioOptions
from sscd_node.radios.drivers import (
    DRIVERS,
    RTL_DIRECT_RANGE_HZ,
    RTL_GAIN_DB,
    RTL_RATE_RANGES_HZ,
    check_rate,
)
from sscd_node.radios.gain_steps import R820T, RTL_TUNERS, RtlTuner

_SCHEME = "rtl_tcp:"
_DEFAULT_PORT = 1234
_CONNECT_TIMEOUT_S = 2.0
_GREETING_TIMEOUT_S = 8.0  # the server may take 5 s to get over its last client
_HEADER = struct.Struct(">4sII")
_FREQUENCY, _RATE, _MANUAL_GAIN, _GAIN, _PPM, _AGC, _DIRECT, _BIAS_TEE = 1, 2, 3, 4, 5, 8, 9, 14
_BURST = 131_072
_SETTLE_S = 0.15


def is_rtl_tcp(device: str) -> bool:
    return device.lower().startswith(_SCHEME)


class RtlTcpRadio:
    kind = "rtl_tcp"
    remote = True

    def __init__(self, options: RadioOptions) -> None:
        self._options = options
        self._address = _parse_address(options.device)
        self._where = "rtl_tcp at {}:{}".format(*self._address)
        self._gain_db = _check_options(options)
        self._gain = ""
        self._socket: socket.socket | None = None
        self._rate_hz = 0
        self.began_s = 0.0
        self.passband_hz = options.bandwidth_hz or 0.0  # the protocol can neither set nor read it
        self._odd_byte = b""

    def open(self) -> Abilities:
        options, driver = self._options, DRIVERS["rtlsdr"]
        tuner = RTL_TUNERS.get(self._connect(), R820T)
        direct = int(options.settings.get("direct_samp", 0))
        # The server keeps whatever its last client set, so everything is sent.
        self._send(_DIRECT, direct)
        self._send(_MANUAL_GAIN, 1)
        self._send(_AGC, 0)
        self._gain = self._set_gain(tuner)
        self._send(_PPM, round(options.ppm))
        self._send(_BIAS_TEE, options.bias_tee)
        low_hz, high_hz = RTL_DIRECT_RANGE_HZ if direct else tuner.range_hz
        rate_hz = options.rate_hz and float(round(options.rate_hz))
        rates_hz = (rate_hz,) if rate_hz else driver.rates_hz
        return Abilities(
            serial="{}-{}".format(*self._address),
            rates_hz=rates_hz,
            sweep_rate_hz=rate_hz or driver.sweep_rate_hz or driver.rates_hz[-1],
            low_hz=low_hz,
            high_hz=high_hz,
            burst=_BURST,
            settle_s=_SETTLE_S,
            seams_hz=driver.seams_hz,
            passbands_hz=dict.fromkeys(rates_hz, self.passband_hz),
        )

    def _set_gain(self, tuner: RtlTuner) -> str:
        """Gives a label of the real gain."""
        if not tuner.steps_db:
            return ""
        least_db, most_db = tuner.steps_db[0], tuner.steps_db[-1]
        if self._options.gain is not None and not least_db <= self._gain_db <= most_db:
            raise RadioError(
                f"--gain is {self._gain_db:g}; give a value from {least_db:g} to {most_db:g}"
            )
        asked_db, real_db = tuner.settle(min(self._gain_db, most_db), whole=False)
        self._send(_GAIN, round(asked_db * 10))
        return f"{real_db:g}"

    def _connect(self) -> int:
        """Gives the tuner's type."""
        try:
            self._socket = socket.create_connection(self._address, _CONNECT_TIMEOUT_S)
        except (OSError, UnicodeError) as error:
            raise RadioError(
                f"cannot connect to {self._where} ({error}). Start it there, with -a and -p "
                "for this address and port"
            ) from None
        header = b""
        with suppress(OSError):
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._socket.settimeout(_GREETING_TIMEOUT_S)
            while part := self._socket.recv(_HEADER.size - len(header)):
                header += part
                if len(header) == _HEADER.size:
                    break
        if len(header) < _HEADER.size:
            raise RadioError(f"{self._where} does not answer; it serves one client at a time")
        magic, tuner, _ = _HEADER.unpack(header)
        if magic != b"RTL0":
            raise RadioError(f"{self._where} is another kind of server; check the port")
        self._socket.settimeout(READ_TIMEOUT_S)
        self._odd_byte = b""
        return int(tuner)

    def _send(self, command: int, value: int) -> None:
        assert self._socket
        try:
            self._socket.sendall(struct.pack(">BI", command, value & 0xFFFFFFFF))
        except OSError as error:
            raise RadioError(f"the connection to {self._where} failed ({error})") from None

    def start(self, rate_hz: float, center_hz: float, buffer_s: float) -> tuple[Tuning, int]:
        self._rate_hz, self.began_s = round(rate_hz), time.monotonic()
        self._send(_RATE, self._rate_hz)
        # A power of two, so that a block ends where a burst does and never waits for the next.
        return self.tune(center_hz), 1 << int(np.log2(buffer_s * rate_hz))

    def tune(self, center_hz: float) -> Tuning:
        self._send(_FREQUENCY, round(center_hz))
        return Tuning(float(self._rate_hz), float(round(center_hz)), self._gain)

    def read(self, count: int) -> Samples:
        assert self._socket
        data = self._odd_byte
        try:
            part = self._socket.recv(2 * count - len(data))
            if not part:
                raise RadioError(f"{self._where} closed the connection")
            data += part
        except TimeoutError:
            pass
        except OSError as error:
            raise RadioError(f"the connection to {self._where} failed ({error})") from None
        whole = len(data) // 2 * 2
        self._odd_byte = data[whole:]
        return np.frombuffer(data, np.uint8, whole).reshape(-1, 2)

    def close(self) -> None:
        if self._socket:
            if self._options.bias_tee:
                with suppress(RadioError):
                    self._send(_BIAS_TEE, 0)
            self._socket.close()
            self._socket = None


def _parse_address(device: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(device[len(_SCHEME) :])
        if parts.hostname and parts.path in ("", "/"):
            return parts.hostname, parts.port or _DEFAULT_PORT
    raise RadioError(f"--device {device} is no address; write it as rtl_tcp://HOST:PORT")


def _check_options(options: RadioOptions) -> float:
    """Gives the gain."""
    if options.antenna is not None or options.channel:
        raise RadioError("rtl_tcp has one input; leave out --antenna and --channel")
    if any(k != "direct_samp" or v not in ("0", "1", "2") for k, v in options.settings.items()):
        raise RadioError("the only --setting for rtl_tcp is direct_samp, which is 0, 1 or 2")
    if isinstance(options.gain, dict):
        raise RadioError("rtl_tcp has one gain; give it as a number, such as --gain 30")
    if options.rate_hz:
        check_rate(options.rate_hz, RTL_RATE_RANGES_HZ, "RTL-SDR dongle")
    return RTL_GAIN_DB if options.gain is None else options.gain
