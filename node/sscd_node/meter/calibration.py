"""A receiver's calibration: the stored file, and what it predicts for the subbands of any plan."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Final

import msgspec
import numpy as np

from sscd_common.arrays import Floats
from sscd_common.errors import SscdError
from sscd_common.plan import Plan
from sscd_common.report import Baseline, Tuning
from sscd_common.units import format_hz
from sscd_node.radios.gain_steps import same_gain

if TYPE_CHECKING:
    from sscd_node.meter.layout import BinLayout

FORMAT: Final = "sscd-calibration"
VERSION: Final = 1
_MAX_BYTES = 64 << 20
_REMEDY = "make one with sscd calibrate"

_Decibels = Annotated[float, msgspec.Meta(ge=-400, le=400)]
_Positive = Annotated[float, msgspec.Meta(gt=0, le=1e15)]
_Variance = Annotated[float, msgspec.Meta(ge=0, le=1e6)]


class Spread(msgspec.Struct, frozen=True):
    """How noise varied over slots of one length, as variances relative to its mean squared.

    `excess` has one entry for each of some equal zones that span the sample rate.
    """

    slot_s: _Positive
    wander: _Variance
    excess: Annotated[list[_Variance], msgspec.Meta(min_length=1)]


class Profile(msgspec.Struct, frozen=True):
    """The noise at one tuning.

    `floor_db` is the power in each bin of a Hann-windowed FFT, lowest frequency first and without
    the DC spike, whose power is `dc_db`. Both are relative to full scale.
    """

    rate_hz: _Positive
    center_hz: float | None
    gain: str
    duration_s: _Positive
    dc_db: _Decibels
    spreads: Annotated[list[Spread], msgspec.Meta(min_length=1)]
    floor_db: Annotated[list[_Decibels], msgspec.Meta(min_length=16)]

    def mismatch(self, tuning: Tuning) -> str | None:
        """A centre or gain that either side does not know cannot be checked, and passes."""
        if not math.isclose(self.rate_hz, tuning.rate_hz, rel_tol=1e-4):
            made, used = format_hz(self.rate_hz), format_hz(tuning.rate_hz)
            return f"it was made at a sample rate of {made}, not {used}"
        if self.center_hz and tuning.center_hz and self.distance_hz(tuning) > 1e-4 * self.rate_hz:
            made, used = format_hz(self.center_hz), format_hz(tuning.center_hz)
            return f"it was made at a centre frequency of {made}, not {used}"
        if self.gain and tuning.gain and not same_gain(self.gain, tuning.gain):
            return f"it was made at a gain of {self.gain}, not {tuning.gain}"
        return None

    def distance_hz(self, tuning: Tuning) -> float:
        return abs((self.center_hz or 0.0) - tuning.center_hz)

    def spectrum(self, size: int, remove_dc: bool) -> Floats:
        """The floor as an FFT of `size` would see it, in FFT order."""
        fine = np.fft.ifftshift(10 ** (np.array(self.floor_db) / 10))
        count = len(fine)
        if size < count:
            # A spur spreads over the coarser bins: swap one window's lag weights for the other's.
            lags = np.arange(1 - size, size)
            swap = _hann_correlation(lags / size) / _hann_correlation(lags / count)
            folded = np.zeros(size, complex)
            np.add.at(folded, lags % size, np.fft.ifft(fine)[lags] * swap)
            power = np.maximum(np.fft.fft(folded).real, fine.min())
        else:
            power = np.interp(np.fft.fftfreq(size), np.fft.fftfreq(count), fine, period=1)
        power = power * count / size
        if not remove_dc:
            power[[0, 1, -1]] += 10 ** (self.dc_db / 10) * np.array([4, 1, 1]) / 6
        return np.asarray(power)

    def spread(self, slot_s: float, offsets: Floats, widths: Floats) -> tuple[float, Floats]:
        """Wander and excess for subbands at `offsets`, of `widths`, both as shares of the rate."""
        nearest = min(self.spreads, key=lambda spread: abs(math.log(spread.slot_s / slot_s)))
        zones = len(nearest.excess)
        centers = (np.arange(zones) + 0.5) / zones - 0.5
        # Impulses average out over time as noise does, but over frequency only in part.
        scale = nearest.slot_s / slot_s / np.sqrt(zones * widths)
        return nearest.wander, np.interp(offsets, centers, nearest.excess) * scale


def _hann_correlation(lags: Floats) -> Floats:
    """A Hann window's overlap with itself, at lags given as shares of its length."""
    x = np.abs(lags)
    return np.asarray((1 - x) * (2 + np.cos(2 * np.pi * x)) / 3 + np.sin(2 * np.pi * x) / 2 / np.pi)


class Calibration(msgspec.Struct, frozen=True, kw_only=True):
    """One profile for each tuning; a sweeping node has several."""

    format: str = FORMAT
    version: int = VERSION
    profiles: Annotated[list[Profile], msgspec.Meta(min_length=1)]

    def _nearest(self, tuning: Tuning) -> Profile:
        return min(self.profiles, key=lambda profile: profile.distance_hz(tuning))

    def mismatch(self, tuning: Tuning) -> str | None:
        """Why this calibration does not serve a tuning, or None if it does."""
        return self._nearest(tuning).mismatch(tuning)

    def baseline(
        self, plan: Plan, served: slice, tuning: Tuning, layout: BinLayout, remove_dc: bool
    ) -> Baseline:
        if reason := self.mismatch(tuning):
            raise SscdError(f"the calibration does not fit: {reason}; {_REMEDY} at these settings")
        profile = self._nearest(tuning)
        width_hz = plan.width_hz[served]
        offsets = (plan.low_hz[served] + width_hz / 2 - tuning.center_hz) / tuning.rate_hz
        wander, excess = profile.spread(plan.slot_s, offsets, width_hz / tuning.rate_hz)
        slots = max(profile.duration_s / plan.slot_s, 1)
        return Baseline(
            energies=layout.sum(profile.spectrum(layout.size, remove_dc)).astype(np.float32),
            excess=excess.astype(np.float32),
            floor_variance=(1 / (width_hz * profile.duration_s) + excess / slots).astype(
                np.float32
            ),
            gain_variance=wander,
        )

    def encode(self) -> bytes:
        return msgspec.json.encode(self) + b"\n"


class _Header(msgspec.Struct):
    format: str
    version: int


def load_calibration(path: str | Path) -> Calibration:
    try:
        with Path(path).open("rb") as file:
            data = file.read(_MAX_BYTES).removeprefix(b"\xef\xbb\xbf")
    except OSError as error:
        raise SscdError(f"{path}: {error.strerror}; check the path, or {_REMEDY}") from None
    try:
        header = msgspec.json.decode(data, type=_Header)
    except (ValueError, RecursionError):
        header = None
    if header is None or header.format != FORMAT:
        raise SscdError(f"{path} is not a calibration, or is cut short; {_REMEDY}")
    if header.version > VERSION:
        raise SscdError(
            f"{path} is a calibration of version {header.version}, and this sscd reads up to "
            f"version {VERSION}; upgrade sscd, or {_REMEDY}"
        )
    try:
        return msgspec.json.decode(data, type=Calibration)
    except ValueError as error:
        raise SscdError(f"{path} is a damaged calibration ({error}); {_REMEDY}") from None
