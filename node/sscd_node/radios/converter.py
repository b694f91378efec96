"""A radio behind a frequency converter, or one whose spectrum is inverted."""

from dataclasses import replace

import numpy as np

from sscd_common.arrays import Samples
from sscd_common.report import Tuning
from sscd_common.units import format_hz
from sscd_node.radios import Abilities, Radio, RadioError


class ConvertedRadio:
    """Speaks in frequencies on the air, which are the radio's own plus `lo_offset_hz`.

    So plans, calibrations and recordings need know nothing of the converter.
    """

    def __init__(self, radio: Radio, lo_offset_hz: float, *, swap_iq: bool) -> None:
        self._radio = radio
        self._offset_hz = lo_offset_hz
        self._swap_iq = swap_iq
        self.kind, self.remote = radio.kind, radio.remote
        self.passband_hz = self.began_s = 0.0

    def open(self) -> Abilities:
        own = self._radio.open()
        if own.high_hz + self._offset_hz <= 0:
            raise RadioError(
                f"--lo-offset is {format_hz(self._offset_hz)}, but this radio tunes only up to "
                f"{format_hz(own.high_hz)}; the frequency on the air is its tuning plus the offset"
            )
        return replace(
            own,
            low_hz=max(own.low_hz + self._offset_hz, 0),
            high_hz=own.high_hz + self._offset_hz,
            seams_hz=tuple(hz + self._offset_hz for hz in own.seams_hz),
        )

    def start(self, rate_hz: float, center_hz: float, buffer_s: float) -> tuple[Tuning, int]:
        tuning, buffer = self._radio.start(rate_hz, center_hz - self._offset_hz, buffer_s)
        self.passband_hz, self.began_s = self._radio.passband_hz, self._radio.began_s
        return self._on_the_air(tuning), buffer

    def tune(self, center_hz: float) -> Tuning:
        return self._on_the_air(self._radio.tune(center_hz - self._offset_hz))

    def _on_the_air(self, tuning: Tuning) -> Tuning:
        return replace(tuning, center_hz=tuning.center_hz + self._offset_hz)

    def read(self, count: int) -> Samples:
        samples = self._radio.read(count)
        if not self._swap_iq:
            return samples
        swapped = np.empty_like(samples)
        swapped[:, 0], swapped[:, 1] = samples[:, 1], samples[:, 0]
        return swapped

    def close(self) -> None:
        self._radio.close()
