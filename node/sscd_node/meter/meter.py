"""Turns one look's IQ into a report."""

import math
from collections.abc import Callable

import numpy as np

from sscd_common.arrays import Samples
from sscd_common.errors import SscdError
from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import ZONES, Report, Tuning
from sscd_node.meter import ofdm
from sscd_node.meter.analysis import Analysis
from sscd_node.meter.bursts import block_frames
from sscd_node.meter.calibration import Calibration
from sscd_node.meter.clipping import CLIPPED_FRACTION, Probe
from sscd_node.meter.layout import BinLayout, choose_fft, frame_hop
from sscd_node.meter.spectrum import Spectrum

_REFERENCE_FFT = 1024
_REFERENCE_FRAME_S = 1e-3  # so that the shortest of noise references has several frames
_DEFAULTS = MeterOptions()


class Meter:
    """Measures the subbands of a plan that one tuning covers. The caller cuts the looks.

    Frames are Hann-windowed and lie wholly inside a look, so each result depends on its own
    samples alone, and on `number`, which counts the looks and says when to test for OFDM.
    An empty range of `subbands` makes a meter of noise references, which have only evidence.
    `compiled` spends memory on a compiler, for speed; the results differ only by rounding.
    Meters that take turns, look by look, may share their `spectra`.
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
        picture: bool = False,
        spectra: dict[tuple[object, ...], Spectrum] | None = None,
    ) -> None:
        rate_hz = tuning.rate_hz
        self.is_reference = subbands is not None and not subbands
        if subbands is None:
            subbands = plan.within(tuning.center_hz, rate_hz * options.usable_fraction)
        served = slice(subbands.start, subbands.stop)
        self.subbands, self.number = subbands, 0
        self._tuning, self._slot_s = tuning, plan.slot_s
        if self.is_reference:
            fitting = 1 << int(math.log2(max(rate_hz * _REFERENCE_FRAME_S, ZONES)))
            self.fft, overlap = min(_REFERENCE_FFT, fitting), _DEFAULTS.overlap
        else:
            self.fft, overlap = _sensing_fft(plan, served, rate_hz, options), options.overlap
        hop = frame_hop(self.fft, overlap)
        block = block_frames(hop / rate_hz, plan.slot_s, len(subbands))
        picture &= bool(subbands)
        spectra = {} if spectra is None else spectra
        key = (rate_hz, self.fft, hop, block, picture)
        self._spectrum = spectra[key] = spectra.get(key) or Spectrum(
            self.fft,
            overlap,
            options.remove_dc,
            rate_hz * plan.slot_s,
            block=block,
            compiled=compiled,
            peak=picture,
        )
        self._layout = BinLayout(
            self.fft,
            (plan.low_hz[served] - tuning.center_hz) / rate_hz,
            (plan.high_hz[served] - tuning.center_hz) / rate_hz,
        )
        self._analysis = Analysis(tuning, self._layout, self._spectrum)
        self._baseline = None
        if calibration is not None and subbands:
            self._baseline = calibration.baseline(
                plan, served, tuning, self._layout, options.remove_dc
            )
        self._begin()

    def add(self, samples: Samples) -> None:
        if not self._count:
            self._spectrum.keep_blocks(self._layout if self.subbands else None)
            due = self.is_reference or ofdm.is_due(self.number, self._slot_s)
            self._ofdm_room = ofdm.most_samples(self._tuning.rate_hz) if due else 0
        if self._ofdm_room:
            self._ofdm_samples.append(samples[: self._ofdm_room].copy())
            self._ofdm_room -= len(self._ofdm_samples[-1])
        self._count += len(samples)
        self._spectrum.add(samples)
        self._probe.add(samples)

    def gap(self) -> None:
        """Say that samples were lost here."""
        self._spectrum.gap()
        self._lost, self._ofdm_room = True, 0

    def discard(self) -> None:
        """Drop what has been added to this look."""
        self._spectrum.discard()
        self._begin()

    def finish(self, slot: int, *, repeats: bool = False) -> Report:
        """`repeats` says that the stream repeated itself during this look."""
        return self.end(slot, repeats=repeats)()

    def end(self, slot: int, *, repeats: bool = False) -> Callable[[], Report]:
        """`finish` in two steps: the meter is ready for the next look before the report is made."""
        totals, rate_hz = self._spectrum.take(), self._tuning.rate_hz
        probe, lost, length_s = self._probe, self._lost, self._count / rate_hz
        first_samples = self._ofdm_samples
        self.number += 1
        self._begin()

        def report() -> Report:
            correlation = None
            if first_samples:
                with np.errstate(all="ignore"):
                    correlation = ofdm.autocorrelate(np.concatenate(first_samples), rate_hz)
            clipped = probe.clipped_fraction() > CLIPPED_FRACTION
            stuck = repeats and not clipped  # a square wave repeats too
            return Report(
                slot=slot,
                tuning=self._tuning,
                bin_hz=rate_hz / self.fft,
                first=self.subbands.start,
                clipped=clipped,
                lost=lost or stuck,  # a released centre knows no `stuck`
                stuck=stuck,
                baseline=self._baseline,
                length_s=length_s,
                **vars(self._analysis.measure(totals, length_s, correlation)),
            )

        return report

    def _begin(self) -> None:
        self._lost = False
        self._count: int = 0
        self._ofdm_room = 0
        self._probe: Probe = Probe(self._tuning.rate_hz * self._slot_s)
        self._ofdm_samples: list[Samples] = []


def _sensing_fft(plan: Plan, served: slice, rate_hz: float, options: MeterOptions) -> int:
    narrowest_hz = float(plan.width_hz[served].min(initial=rate_hz))
    fft = options.fft or choose_fft(rate_hz, narrowest_hz, plan.slot_s)
    if fft > rate_hz * plan.slot_s + 0.5:
        raise SscdError(
            f"a slot holds {rate_hz * plan.slot_s:.0f} samples, too few for an FFT of "
            f"{fft}; give a longer slot or a smaller fft"
        )
    return fft
