"""The band plan: which subbands are sensed, and in slots of what length."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sscd_common.arrays import Floats
from sscd_common.errors import SscdError

NS_PER_S = 1_000_000_000
MIN_SLOT_S = 0.001
MAX_SLOT_S = 60.0
MAX_SUBBANDS = 16_384
USABLE_FRACTION = 0.9
"""The share of its sample rate that a receiver serves; its filters roll off outside."""


def served_hz(rate_hz: float, passband_hz: float, fraction: float = USABLE_FRACTION) -> float:
    """The width that a receiver serves. `passband_hz` is its filter's, or 0 if not known."""
    return min(rate_hz * fraction, passband_hz or math.inf)


@dataclass(frozen=True)
class Plan:
    """Subbands in hertz, lowest first, with gaps allowed but no overlap, and the slot length.

    `names` is empty or has one channel name for each subband.
    """

    subbands_hz: tuple[tuple[float, float], ...]
    slot_s: float
    names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not MIN_SLOT_S <= self.slot_s <= MAX_SLOT_S:
            raise SscdError(f"slot is {self.slot_s:g} s; give a length from 1ms to 60s")
        _check_count(len(self.subbands_hz))
        if self.names and len(self.names) != len(self.subbands_hz):
            raise SscdError("band: give a name to every subband, or to none")
        previous_hz = -math.inf
        for low_hz, high_hz in self.subbands_hz:
            where = f"band: the subband from {low_hz:.12g} to {high_hz:.12g} Hz"
            if not -math.inf < low_hz < high_hz < math.inf:
                raise SscdError(f"{where} has no width; its stop must lie above its start")
            if low_hz < previous_hz:
                raise SscdError(f"{where} overlaps the one before; subbands must not overlap")
            previous_hz = high_hz

    @classmethod
    def uniform(cls, start_hz: float, stop_hz: float, subbands: int, slot_s: float) -> Plan:
        """Split a band into equal subbands."""
        _check_count(subbands)
        if not start_hz < stop_hz:
            raise SscdError(
                f"band: stop ({stop_hz:.12g} Hz) must lie above start ({start_hz:.12g} Hz)"
            )
        edges = [round(f, 3) for f in np.linspace(start_hz, stop_hz, subbands + 1).tolist()]
        return cls(tuple(zip(edges[:-1], edges[1:], strict=True)), slot_s)  # noqa: RUF007

    def __len__(self) -> int:
        return len(self.subbands_hz)

    @property
    def slot_ns(self) -> int:
        return round(self.slot_s * NS_PER_S)

    def slot_start(self, rate_hz: float, slot: int) -> int:
        """How many samples come before a slot. Each edge is rounded alone, so no error adds up."""
        return round(slot * self.slot_ns * rate_hz / NS_PER_S)

    def slot_length(self, rate_hz: float, slot: int) -> int:
        return self.slot_start(rate_hz, slot + 1) - self.slot_start(rate_hz, slot)

    @cached_property
    def low_hz(self) -> Floats:
        return np.array([low for low, _ in self.subbands_hz], dtype=float)

    @cached_property
    def high_hz(self) -> Floats:
        return np.array([high for _, high in self.subbands_hz], dtype=float)

    @cached_property
    def width_hz(self) -> Floats:
        return self.high_hz - self.low_hz

    def within(self, center_hz: float, span_hz: float) -> range:
        """The subbands that lie wholly inside a span of frequencies."""
        reach_hz = span_hz / 2 * (1 + 1e-6)  # an edge that is rounded to the hertz still counts
        first = int(np.searchsorted(self.low_hz, center_hz - reach_hz, side="left"))
        stop = int(np.searchsorted(self.high_hz, center_hz + reach_hz, side="right"))
        return range(first, max(first, stop))


def _check_count(subbands: int) -> None:
    if not 1 <= subbands <= MAX_SUBBANDS:
        raise SscdError(f"subbands is {subbands}; give a number from 1 to {MAX_SUBBANDS}")


@dataclass(frozen=True)
class MeterOptions:
    """How a node turns IQ into energies. With no `fft`, the meter picks a size for the plan."""

    fft: int | None = None
    overlap: float = 0.5
    remove_dc: bool = True
    usable_fraction: float = USABLE_FRACTION

    def __post_init__(self) -> None:
        if self.fft is not None and not 8 <= self.fft <= 1 << 20:
            raise SscdError(f"fft is {self.fft}; give a size from 8 to {1 << 20}, such as 1024")
        if not 0 <= self.overlap <= 0.9:
            raise SscdError(f"overlap is {self.overlap:g}; give a fraction from 0 to 0.9")
        if not 0 < self.usable_fraction <= 1:
            raise SscdError(
                f"the usable fraction is {self.usable_fraction:g}; give one above 0 and up to 1"
            )
