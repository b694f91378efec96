"""Radios, through SoapySDR or an rtl_tcp server, behind one protocol."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Protocol

from sscd_common.arrays import Samples
from sscd_common.errors import SscdError
from sscd_common.report import Tuning

READ_TIMEOUT_S = 0.1


class RadioError(SscdError):
    """The radio cannot be opened or used. Once a node runs, this is cause to open it again."""


class Overflow(Exception):
    """Samples were lost, and the stream goes on."""


@dataclass(frozen=True)
class RadioOptions:
    """What the user asked for. `gain` is in dB, overall or by stage.

    `center_hz` is on the air, which is the radio's own tuning plus `lo_offset_hz`.
    """

    device: str
    rate_hz: float | None = None
    center_hz: float | None = None
    gain: float | dict[str, float] | None = None
    ppm: float = 0.0
    antenna: str | None = None
    channel: int = 0
    bias_tee: bool = False
    settings: dict[str, str] = field(default_factory=dict)
    bandwidth_hz: float | None = None
    swap_iq: bool = False
    lo_offset_hz: float = 0.0


@dataclass(frozen=True)
class Abilities:
    """What an open radio can do.

    `rates_hz` are the rates to choose from, slowest first, and `sweep_rate_hz` is the one for a
    plan that none of them covers. The radio hands over `burst` samples at once, where that is not
    ours to choose. Samples may be of the old tuning until `settle_s` after a retune. At each of
    `seams_hz` the radio changes to another input stage, whose noise says nothing of this one's.
    `passbands_hz` is the width that its filter passes at each rate, or 0 where that is not known.
    The driver is known to keep samples for `queue_s`, while nobody reads them. One that `flushes`
    drops those at a retune, and does not say how many.
    """

    serial: str
    rates_hz: tuple[float, ...]
    sweep_rate_hz: float
    low_hz: float
    high_hz: float
    burst: int
    settle_s: float
    seams_hz: tuple[float, ...] = ()
    passbands_hz: dict[float, float] = field(default_factory=dict)
    queue_s: float = 0.0
    flushes: bool = False


class Radio(Protocol):
    """One thread at a time may use it. Every method but `close` may raise RadioError."""

    kind: str
    """The driver's name."""

    remote: bool
    """Its samples cross a network, where they may queue for many seconds."""

    passband_hz: float
    """What its filter passes since it was started, or 0 where that is not known."""

    began_s: float
    """When it was started, on `time.monotonic`. No sample of the stream is older."""

    def open(self) -> Abilities:
        """Find the radio, the same one as before if it was open before, and apply the options."""

    def start(self, rate_hz: float, center_hz: float, buffer_s: float) -> tuple[Tuning, int]:
        """Stream, in buffers as near `buffer_s` as can be. Gives the tuning and a buffer's size."""

    def tune(self, center_hz: float) -> Tuning: ...

    def read(self, count: int) -> Samples:
        """Up to `count` new samples, waiting about READ_TIMEOUT_S at most. May raise Overflow."""

    def close(self) -> None: ...
