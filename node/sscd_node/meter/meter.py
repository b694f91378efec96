"""Turns one slot's IQ into a report."""

import numpy as np

from sscd_common.arrays import Floats, Samples
from sscd_common.errors import SscdError
from sscd_common.plan import USABLE_FRACTION, MeterOptions, Plan
from sscd_common.quiet import quiet_density
from sscd_common.report import Report, Tuning
from sscd_node.meter.calibration import Calibration
from sscd_node.meter.layout import BinLayout, choose_fft, effective_samples
from sscd_node.meter.spectrum import Spectrum

_CLIPPED_FRACTION = 1e-3
_ZONE_EDGES = np.linspace(-USABLE_FRACTION / 2, USABLE_FRACTION / 2, 25)
_ZONE_OFFSETS = (_ZONE_EDGES[:-1] + _ZONE_EDGES[1:]) / 2
_ZONE_MIN_SAMPLES = 16
_DEFAULTS = MeterOptions()


class Meter:
    """Measures the subbands of a plan that one tuning covers. The caller cuts the slots.

    Frames are Hann-windowed and lie wholly inside a slot, so each slot's result depends on its
    own samples alone. `compiled` spends memory on a compiler, for speed; the energies differ only
    by rounding. Meters that take turns, slot by slot, may share their `spectra`.
    """

    def __init__(
        self,
        plan: Plan,
        tuning: Tuning,
        options: MeterOptions = _DEFAULTS,
        *,
        subbands: range | None = None,
        calibration: Calibration | None = None,
        compiled: bool = False,
        spectra: dict[tuple[float, int], Spectrum] | None = None,
    ) -> None:
        rate_hz = tuning.rate_hz
        if subbands is None:
            subbands = plan.within(tuning.center_hz, rate_hz * options.usable_fraction)
        served = slice(subbands.start, subbands.stop)
        narrowest_hz = float(plan.width_hz[served].min(initial=rate_hz))
        self.subbands = subbands
        self.fft = options.fft or choose_fft(rate_hz, narrowest_hz, plan.slot_s)
        if self.fft > rate_hz * plan.slot_s + 0.5:
            raise SscdError(
                f"a slot holds {rate_hz * plan.slot_s:.0f} samples, too few for an FFT of "
                f"{self.fft}; give a longer slot or a smaller fft"
            )
        self._tuning = tuning
        spectra = {} if spectra is None else spectra
        self._spectrum = spectra[rate_hz, self.fft] = spectra.get((rate_hz, self.fft)) or Spectrum(
            self.fft, options.overlap, options.remove_dc, rate_hz * plan.slot_s, compiled=compiled
        )
        self._layout = BinLayout(
            self.fft,
            (plan.low_hz[served] - tuning.center_hz) / rate_hz,
            (plan.high_hz[served] - tuning.center_hz) / rate_hz,
        )
        self._covariances = self._layout.covariances(self._spectrum.hop)
        self._zones = BinLayout(self.fft, _ZONE_EDGES[:-1], _ZONE_EDGES[1:])
        self._baseline = None
        if calibration is not None and subbands:
            self._baseline = calibration.baseline(
                plan, served, tuning, self._layout, options.remove_dc
            )
        self._runs: list[int] = []
        self._samples: Floats = np.zeros(0)
        self._lost = False

    def add(self, samples: Samples) -> None:
        self._spectrum.add(samples)

    def gap(self) -> None:
        """Say that samples were lost here."""
        self._spectrum.gap()
        self._lost = True

    def discard(self) -> None:
        """Drop what has been added to this slot."""
        self._spectrum.discard()
        self._lost = False

    def finish(self, slot: int) -> Report:
        totals = self._spectrum.take()
        lost, self._lost = self._lost, False
        frames = sum(totals.runs)
        bin_hz = self._tuning.rate_hz / self.fft
        energies: Floats = np.zeros(len(self.subbands))
        samples = energies
        quiet = 0.0
        if frames and not totals.silent and np.isfinite(totals.power).all():
            energies = self._layout.sum(totals.power)
            if totals.runs != self._runs:  # as a rule, each slot has the frames of the last
                self._runs = totals.runs
                self._samples = effective_samples(
                    self._layout.widths, self._covariances, totals.runs
                )
            samples = self._samples
            if frames * self._spectrum.hop >= _ZONE_MIN_SAMPLES * len(_ZONE_EDGES):
                densities = self._zones.sum(totals.power) / (self._zones.widths * bin_hz)
                quiet = quiet_density(densities, _ZONE_OFFSETS)
        return Report(
            slot=slot,
            tuning=self._tuning,
            bin_hz=bin_hz,
            first=self.subbands.start,
            energies=energies.astype(np.float32),
            samples=np.where(energies > 0, samples, 0).astype(np.float32),
            clipped=totals.clipped_values > max(_CLIPPED_FRACTION * totals.values, 2),
            lost=lost,
            baseline=self._baseline,
            quiet_density=quiet,
        )
