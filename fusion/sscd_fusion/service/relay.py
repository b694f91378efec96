"""Passes the nodes' fine spectra on to subscribers and the history, while there is time to."""

from collections import Counter
from collections.abc import Callable
from typing import Protocol, runtime_checkable

from msgspec.structs import replace

from sscd_common.plan import NS_PER_S
from sscd_common.wire.messages import SPECTRUM_INTERVAL_S, Malformed, PackedSpectrum, encode
from sscd_common.wire.spectra import Spectrum, unpack_spectrum
from sscd_fusion.centre.alignment import Centre
from sscd_fusion.outputs.feed import SPECTRUM_TOPIC

MAX_SPECTRA_PER_S = round(2 / SPECTRUM_INTERVAL_S)
"""From one node. It is twice what a node sends, since a network may bunch them."""

_OVERDUE_NS = NS_PER_S // 20
_RECOVERY_NS = NS_PER_S


@runtime_checkable
class SpectrumSink(Protocol):
    @property
    def dropped_spectra(self) -> int: ...

    def write_spectrum(self, spectrum: Spectrum, /) -> None:
        """Called on the thread that decides, so it must not block."""


class Relay:
    """`dropped` counts by reason: "off", "rate" and "overload"."""

    def __init__(self, centre: Centre, publish: Callable[[bytes], None], on: bool) -> None:
        self.sinks: list[SpectrumSink] = []
        self.dropped = Counter(dict.fromkeys(("off", "rate", "overload"), 0))
        self._centre, self._publish, self._on = centre, publish, on
        self._second, self._received = 0, Counter[str]()
        self._recovered_ns = 0

    def take(self, node: str, packed: PackedSpectrum, now_ns: int) -> None:
        """Raises Malformed, and passes nothing on, unless it is a spectrum of the centre's past."""
        if reason := self._refusal(node, now_ns):
            self.dropped[reason] += 1
            return
        if not 0 <= packed.start_ns < packed.stop_ns <= now_ns + NS_PER_S:
            raise Malformed("a spectrum's times are not by the centre's clock")
        zero_ns = self._centre.start_ns
        packed = replace(
            packed, node=node, start_ns=zero_ns + packed.start_ns, stop_ns=zero_ns + packed.stop_ns
        )
        spectrum = unpack_spectrum(packed)
        self._publish(SPECTRUM_TOPIC + encode(packed))
        for sink in self.sinks:
            sink.write_spectrum(spectrum)

    def _refusal(self, node: str, now_ns: int) -> str | None:
        if not self._on:
            return "off"
        if now_ns // NS_PER_S != self._second:
            self._second, self._received = now_ns // NS_PER_S, Counter()
        self._received[node] += 1
        if self._received[node] > MAX_SPECTRA_PER_S:
            return "rate"
        centre = self._centre
        if now_ns > centre.end_ns(centre.next_slot) + centre.deadline_ns + _OVERDUE_NS:
            self._recovered_ns = now_ns + _RECOVERY_NS
        return "overload" if now_ns < self._recovered_ns else None
