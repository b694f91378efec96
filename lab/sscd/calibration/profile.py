"""Works out a receiver's profile from a survey, and whether what it heard was noise."""

from dataclasses import dataclass

import numpy as np

from sscd.calibration.survey import ZONES, Survey
from sscd_common.arrays import Bools, Floats
from sscd_common.errors import SscdError
from sscd_common.plan import USABLE_FRACTION
from sscd_common.quiet import quiet_density
from sscd_fusion.outputs.wording import percent
from sscd_node.meter.calibration import Profile, Spread

_MIN_STEPS = 8
_MIN_SLOTS = 24
_BURST_Z_SCORE = 7.0
_BURST_RISE = 10**0.475  # the whole band 4.75 dB up is a signal, not a change of gain
_SPUR = 2.0
_CARRIER = 100.0
_STEADY_SIGNAL = 4.0
_MAX_SPREAD = 6.0
_MAX_CLIPPED = 1e-3
_LOWEST_POWER = 1e-39
_ZONE_OFFSETS = (np.arange(ZONES) + 0.5) / ZONES - 0.5
USABLE_ZONES = np.abs(_ZONE_OFFSETS) < USABLE_FRACTION / 2


@dataclass(frozen=True)
class Findings:
    """A profile, and what a person wants to know of it.

    `levels` is the band's level over its mean in each step of the survey, and `spreads` each
    zone's variance as a multiple of ideal noise's. `spurs` are (offset in Hz, height in dB).
    """

    profile: Profile
    levels: Floats
    spreads: Floats
    spurs: list[tuple[float, float]]
    warnings: list[str]
    """Reasons to think that the input was not noise alone."""


def find_profile(survey: Survey) -> Findings:
    tuning, step_s = survey.tuning, survey.step / survey.tuning.rate_hz
    if len(survey.zones) < _MIN_STEPS:
        if survey.silent_groups:
            raise SscdError("it holds digital silence or NaN, not noise; record it again")
        raise SscdError(
            f"it is too short; give at least {2 * _MIN_STEPS * survey.step} samples of noise, "
            "and better some seconds"
        )
    groups = len(survey.spectra)
    bursts = _bursts(survey.zones, survey.zone_samples)
    clean = np.asarray(~bursts.reshape(groups, -1).any(axis=1))
    left_out = clean.sum() * 4 >= groups and clean.sum() * len(bursts) >= _MIN_STEPS * groups
    if not left_out:
        clean[:] = True
    zones = survey.zones.reshape(groups, -1, ZONES)[clean].reshape(-1, ZONES)
    floor = np.fft.fftshift(survey.spectra[clean].mean(axis=0))

    spreads, merged = [], 1
    while merged == 1 or len(zones) // merged >= _MIN_SLOTS:
        slots = zones[: len(zones) // merged * merged].reshape(-1, merged, ZONES).mean(axis=1)
        wander, excess = _spread(slots, survey.zone_samples * merged)
        spreads.append(Spread(step_s * merged, _rounded(wander), [*map(_rounded, excess)]))
        merged *= 2
    profile = Profile(
        rate_hz=tuning.rate_hz,
        center_hz=tuning.center_hz or None,
        gain=tuning.gain,
        duration_s=len(zones) * step_s,
        dc_db=float(_decibels(survey.dc[clean].mean())),
        spreads=spreads,
        floor_db=_decibels(floor).tolist(),
    )
    widening = 1 + np.array(spreads[0].excess) * survey.zone_samples
    spurs = _spurs(floor, tuning.rate_hz, len(zones) * survey.step / len(floor))
    warnings = _warnings(survey, zones, widening, spurs)
    if bursts.any():
        fate = "they are left out" if left_out else "too many to leave out"
        warnings.insert(
            0, f"it has bursts for {percent(float(bursts.mean()))} of the time ({fate})"
        )
    return Findings(profile, _levels(survey.zones / zones.mean(axis=0)), widening, spurs, warnings)


def _decibels(power: Floats) -> Floats:
    return np.asarray(np.round(10 * np.log10(np.maximum(power, _LOWEST_POWER)), 2))


def _rounded(value: float) -> float:
    return float(f"{min(value, 1e3):.3g}")


def _levels(ratios: Floats) -> Floats:
    """The common gain in each row: the mean of the zones, without the highest eighth."""
    ordered = np.sort(ratios[:, USABLE_ZONES], axis=1)
    levels = ordered[:, : ordered.shape[1] * 7 // 8].mean(axis=1)
    return np.asarray(levels / np.median(levels))


def _bursts(zones: Floats, samples: float) -> Bools:
    """Which steps hold a signal: one zone's cube root is an outlier, or the whole band rises."""
    ratios = zones / np.quantile(zones, 0.4, axis=0)
    levels = _levels(ratios)
    roots = np.cbrt(ratios / levels[:, None])
    roots -= np.median(roots, axis=0)
    spread = np.maximum(-np.quantile(roots, 0.16, axis=0), 1 / (3 * np.sqrt(samples)))
    narrow = (roots > _BURST_Z_SCORE * np.maximum(spread, np.median(spread))).any(axis=1)
    return np.asarray(narrow | (levels > _BURST_RISE))


def _spread(slots: Floats, samples: float) -> tuple[float, Floats]:
    """The variance of the common log gain, and each zone's excess variance without that gain.

    `slots` is (slots, ZONES). The gain's variance is the covariance of the band's two halves, whose
    noise is independent. An estimate that ideal noise could give by chance counts as 0.
    """
    count = len(slots)
    logs = np.log(slots / slots.mean(axis=0))[:, USABLE_ZONES]
    halves = np.array([half.mean(axis=1) for half in np.array_split(logs, 2, axis=1)])
    error = float(np.var(halves[0] - halves[1])) / 4
    wander = _beyond_chance(float(np.cov(halves)[0, 1]), 2 * error / np.sqrt(count))

    ratios = slots / slots.mean(axis=0)
    ratios /= _levels(ratios)[:, None] ** (wander / (wander + error))
    excess = samples * ratios.var(axis=0, ddof=1) / ratios.mean(axis=0) ** 2 - 1
    usable = excess[USABLE_ZONES]
    chance = np.sqrt(2 / count) * (1 + max(float(np.median(usable)), 0))
    pooled = float(np.minimum(usable, np.median(usable) + 3 * chance).mean())
    pooled_error = chance / np.sqrt(len(usable))
    # A receiver whose gain wanders is known not to be ideal, so round its excess up, not down.
    pooled = max(pooled + pooled_error, 0) if wander else _beyond_chance(pooled, pooled_error)
    return wander, np.where(excess > pooled + 3 * chance, excess, pooled) / samples


def _beyond_chance(estimate: float, error: float) -> float:
    return estimate if estimate > 2.5 * error else 0.0


def _spurs(floor: Floats, rate_hz: float, samples_per_bin: float) -> list[tuple[float, float]]:
    """Narrow peaks, the highest first."""
    reach = max(len(floor) // 64, 4)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(floor, reach, "edge"), 2 * reach + 1)
    heights = floor / np.maximum(np.median(around, axis=1), _LOWEST_POWER)
    peaks = floor >= around[:, reach - 3 : reach + 4].max(axis=1)
    found = np.flatnonzero(peaks & (heights > max(_SPUR, 1 + 7 / np.sqrt(samples_per_bin))))
    return [
        ((index - len(floor) // 2) * rate_hz / len(floor), float(10 * np.log10(heights[index])))
        for index in sorted(found.tolist(), key=lambda index: -heights[index])
    ]


def _warnings(
    survey: Survey, zones: Floats, widening: Floats, spurs: list[tuple[float, float]]
) -> list[str]:
    floor = zones.mean(axis=0)
    quiet = quiet_density(floor[USABLE_ZONES], _ZONE_OFFSETS[USABLE_ZONES])
    # Many receivers have a hump of their own at the centre.
    raised = (floor > _STEADY_SIGNAL * quiet) & (np.abs(_ZONE_OFFSETS) > 2 / ZONES)
    off_centre = [db for offset_hz, db in spurs if abs(offset_hz) > survey.tuning.rate_hz / 256]
    strongest_db = max(off_centre, default=0)
    checks = {
        f"{percent(float(raised.mean()))} of the band stands 6 dB or more above the rest": (
            raised.sum() > 1 or floor.max() > _CARRIER * quiet
        ),
        f"a carrier stands {strongest_db:.0f} dB above its surroundings": (
            strongest_db > 10 * np.log10(_CARRIER)
        ),
        f"its energies spread {np.median(widening):.0f} times as widely as noise's": (
            np.median(widening) > _MAX_SPREAD
        ),
        "it is clipped, so lower the gain": survey.clipped_fraction > _MAX_CLIPPED,
        "it has stretches of digital silence or NaN (they are left out)": survey.silent_groups > 0,
    }
    return [text for text, holds in checks.items() if holds]
