"""Thins the nodes' fine spectra to what a history can afford: about 9 MB a day for each node."""

from collections import deque

from sscd_common.wire.messages import PackedSpectrum
from sscd_common.wire.spectra import Spectrum, SpectrumHold

INTERVAL_S = 10.0
BYTES_PER_S = 100.0
MAX_QUEUED = 512


class SpectrumQueue:
    """One thread may `put` while another takes. When it is full, new spectra are dropped."""

    def __init__(self) -> None:
        self._queue: deque[Spectrum] = deque()
        self._holds: dict[str, SpectrumHold] = {}
        self._refused = 0  # counted by the thread that puts
        self._unheld = 0  # counted by the other

    @property
    def dropped(self) -> int:
        return self._refused + self._unheld

    def put(self, spectrum: Spectrum) -> None:
        if len(self._queue) < MAX_QUEUED:
            self._queue.append(spectrum)
        else:
            self._refused += 1

    def merge(self) -> None:
        for _ in range(len(self._queue)):
            spectrum = self._queue.popleft()
            if spectrum.node not in self._holds:
                self._holds[spectrum.node] = SpectrumHold(INTERVAL_S, BYTES_PER_S)
            self._unheld += not self._holds[spectrum.node].add(spectrum)

    def take_due(self, now_ns: int) -> list[PackedSpectrum]:
        due = {name: hold for name, hold in self._holds.items() if hold.is_due(now_ns)}
        for name in [name for name, hold in due.items() if not hold]:
            del self._holds[name], due[name]
        return [hold.take(now_ns) for hold in due.values()]

    def take_all(self) -> list[PackedSpectrum]:
        return [hold.take(0) for hold in self._holds.values() for _ in range(len(hold))]
