"""Picks the plan for a set of recordings: from the flags, the configuration, or the files."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from sscd_common.errors import SscdError
from sscd_common.plan import MAX_SLOT_S, MIN_SLOT_S, Plan
from sscd_common.units import format_seconds
from sscd_node.recordings import Recording

_log = logging.getLogger(__name__)

_SUBBANDS = 32
_SUBBANDS_IN_NARROWEST = 8
_MOST_SUBBANDS = 1024

# Samples in one subband and slot: what is aimed for, and the least that is settled for.
_GOOD_SAMPLES = 64
_LEAST_SAMPLES = 32

# Slots in the shortest recording, likewise. The centre spends the first five on the floor.
_GOOD_SLOTS = 200
_LEAST_SLOTS = 20

_ROUND_SLOTS_S = tuple(m * 10.0**e / 1000 for e in range(5) for m in (1, 2, 5))
_LONG_SLOT_S = 0.1
_PIPE_SLOT_S = 0.01

Band = tuple[float, float]


@dataclass(frozen=True)
class Choices:
    """The tuning flags, parsed. None leaves the choice to the configuration or the recordings."""

    band_hz: tuple[float, float] | None = None
    subbands: int | None = None
    slot_s: float | None = None
    fft: int | None = None
    overlap: float | None = None
    keep_dc: bool = False
    start_together: bool = False


def choose_plan(
    recordings: Sequence[Recording], choices: Choices, given: Plan | None, slot_s: float | None
) -> Plan:
    """`given` holds where `choices` has no band. With no `slot_s`, a length is picked."""
    if slot_s is not None:
        Plan(((0, 1),), slot_s)  # refuses a length out of range before anything is divided by it

    if given and choices.band_hz is None and choices.subbands is None:
        slot_s = slot_s or _pick_slot_s(recordings, float(given.width_hz.min()), fixed_width=True)
        return Plan(given.subbands_hz, slot_s, given.names)

    count = choices.subbands
    if choices.band_hz:
        bands = [choices.band_hz]
        if count is None and given:
            count = len(given)
    elif given:
        bands = [(given.subbands_hz[0][0], given.subbands_hz[-1][1])]
    else:
        bands = _heard_bands(recordings)
    span_hz = sum(high - low for low, high in bands)

    if count is not None:
        Plan.uniform(0, span_hz, count, MIN_SLOT_S)  # likewise for the count
        slot_s = slot_s or _pick_slot_s(recordings, span_hz / count, fixed_width=True)
    else:
        count = _wanted_count(recordings, span_hz)
        slot_s = slot_s or _pick_slot_s(recordings, span_hz / count, fixed_width=False)
        count = max(len(bands), min(count, int(span_hz * slot_s / _LEAST_SAMPLES)))
    return _split(bands, count, slot_s)


def meant_slot_s(slot_s: float, rates_hz: Sequence[float]) -> float:
    """The slot of a whole number of samples that was rounded to give `slot_s`, if one was.

    1.067 ms at 1.92 MS/s means 2048 samples, but 125 ms means 125 ms at any rate. So three digits
    may stand for a power of two, five for any whole number, and fewer only for themselves.
    """
    typed = Decimal(repr(slot_s)).normalize()
    digits = len(typed.as_tuple().digits)
    last_digit_s = 10.0 ** (typed.adjusted() - digits + 1)
    for rate_hz in rates_hz:
        samples = slot_s * rate_hz
        if samples < 1 or math.isclose(samples, round(samples), rel_tol=1e-13):
            continue
        for least_digits, whole in ((3, 2 ** round(math.log2(samples))), (5, round(samples))):
            meant_s: float = whole / rate_hz
            if (
                digits >= least_digits
                and -0.501 < (meant_s - slot_s) / last_digit_s < 1  # rounded, or cut short
                and MIN_SLOT_S <= meant_s <= MAX_SLOT_S
            ):
                _log.info("a slot of %s is taken as %d samples", format_seconds(slot_s), whole)
                return meant_s
    return slot_s


def tunings_hz(recording: Recording) -> list[float]:
    """The centres that a recording senses at, lowest first; 0 where that is not known."""
    return sorted({segment.center_hz or 0.0 for segment in recording.sensing})


def _heard_bands(recordings: Sequence[Recording]) -> list[Band]:
    """What the recordings hear well, as ranges that do not touch."""
    bands: list[Band] = []
    for low_hz, high_hz in sorted(
        (center_hz - reach_hz, center_hz + reach_hz)
        for recording in recordings
        for reach_hz in [recording.served_hz() / 2]
        for center_hz in tunings_hz(recording)
    ):
        if bands and low_hz <= bands[-1][1]:
            bands[-1] = (bands[-1][0], max(high_hz, bands[-1][1]))
        else:
            bands.append((low_hz, high_hz))
    return bands


def _wanted_count(recordings: Sequence[Recording], span_hz: float) -> int:
    heard_hz = [min(span_hz, recording.served_hz()) for recording in recordings]
    width_hz = min(max(heard_hz) / _SUBBANDS, min(heard_hz) / _SUBBANDS_IN_NARROWEST)
    return min(round(span_hz / width_hz), _MOST_SUBBANDS)


def _pick_slot_s(recordings: Sequence[Recording], width_hz: float, *, fixed_width: bool) -> float:
    """A round length that gives both many slots and enough samples in each.

    A capture too short for both keeps its slots. Its subbands then widen, if they may.
    """
    lengths_s = [_steady_s(recording) for recording in recordings if recording.samples]
    shortest_s = min(lengths_s, default=math.inf)
    for_slots_s = min(_LONG_SLOT_S if lengths_s else _PIPE_SLOT_S, shortest_s / _GOOD_SLOTS)
    slot_s = max(_round_down(for_slots_s), _round_up(_GOOD_SAMPLES / width_hz))
    slot_s = min(slot_s, _round_down(shortest_s / _LEAST_SLOTS))
    widest_hz = min(recording.served_hz() for recording in recordings)
    return max(slot_s, _round_up(_LEAST_SAMPLES / (width_hz if fixed_width else widest_hz)))


def _steady_s(recording: Recording) -> float:
    """How long the recording typically stays at one tuning."""
    tunings = len(tunings_hz(recording))
    stays = 1 if tunings == 1 else len(recording.sensing)
    samples = sum(segment.samples or 0 for segment in recording.segments)
    return samples / stays / recording.rate_hz


def _round_down(slot_s: float) -> float:
    return max((s for s in _ROUND_SLOTS_S if s <= slot_s), default=_ROUND_SLOTS_S[0])


def _round_up(slot_s: float) -> float:
    return min((s for s in _ROUND_SLOTS_S if s >= slot_s), default=_ROUND_SLOTS_S[-1])


def _split(bands: Sequence[Band], count: int, slot_s: float) -> Plan:
    """Give each band one subband, and each further one to the band whose subbands are widest."""
    if count < len(bands):
        raise SscdError(
            f"--subbands is {count}, but the recordings cover {len(bands)} separate bands; "
            f"give at least {len(bands)}, or choose one with --band"
        )
    shares = dict.fromkeys(bands, 1)
    for _ in range(count - len(bands)):
        shares[max(bands, key=lambda band: (band[1] - band[0]) / shares[band])] += 1
    parts = (Plan.uniform(*band, share, slot_s) for band, share in shares.items())
    return Plan(tuple(subband for part in parts for subband in part.subbands_hz), slot_s)
