"""A dongle behind an rtl_tcp server.

The server acknowledges nothing and marks no loss, so every value is checked before it is sent,
and samples count only well after a retune.
"""

import socket
import struct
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

_SCHEME = "rtl_tcp:"
_DEFAULT_PORT = 1234
_CONNECT_TIMEOUT_S = 2.0
_HEADER = struct.Struct(">4sII")
_FREQUENCY, _RATE, _MANUAL_GAIN, _GAIN, _PPM, _AGC, _DIRECT, _BIAS_TEE = 1, 2, 3, 4, 5, 8, 9, 14
_BURST = 131_072
_SETTLE_S = 0.15
# By the header's tuner type: the range of frequencies in MHz, and of gains in dB.
_R820T = (24, 1764, 0, 49.6)
_TUNERS = {
    1: (52, 2200, -1, 42),  # E4000
    2: (22, 948.6, -9.9, 19.2),  # FC0012
    3: (22, 1100, -9.9, 19.7),  # FC0013
    4: (146, 924, 0, 49.6),  # FC2580
}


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
        self._socket: socket.socket | None = None
        self._rate_hz = 0
        self.passband_hz = options.bandwidth_hz or 0.0  # the protocol can neither set nor read it
        self._odd_byte = b""

    def open(self) -> Abilities:
        options, driver = self._options, DRIVERS["rtlsdr"]
        low_mhz, high_mhz, least_db, most_db = _TUNERS.get(self._connect(), _R820T)
        if options.gain is None:
            self._gain_db = min(self._gain_db, most_db)
        if not least_db <= self._gain_db <= most_db:
            raise RadioError(
                f"--gain is {self._gain_db:g}; give a value from {least_db:g} to {most_db:g}"
            )
        direct = int(options.settings.get("direct_samp", 0))
        # The server keeps whatever its last client set, so everything is sent.
        self._send(_DIRECT, direct)
        self._send(_MANUAL_GAIN, 1)
        self._send(_AGC, 0)
        self._send(_GAIN, round(self._gain_db * 10))
        self._send(_PPM, round(options.ppm))
        if options.bias_tee:
            self._send(_BIAS_TEE, 1)
        low_hz, high_hz = RTL_DIRECT_RANGE_HZ if direct else (low_mhz * 1e6, high_mhz * 1e6)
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
        self._rate_hz = round(rate_hz)
        self._send(_RATE, self._rate_hz)
        # A power of two, so that a block ends where a burst does and never waits for the next.
        return self.tune(center_hz), 1 << int(np.log2(buffer_s * rate_hz))

    def tune(self, center_hz: float) -> Tuning:
        self._send(_FREQUENCY, round(center_hz))
        return Tuning(float(self._rate_hz), float(round(center_hz)), f"{self._gain_db:g}")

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
