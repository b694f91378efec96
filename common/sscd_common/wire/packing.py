"""Reports to and from their message. Whatever is unpacked is fit for the detector."""

import math
import zlib
from typing import Any

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_common.plan import MAX_SUBBANDS
from sscd_common.report import (
    MAX_LINES,
    OFDM_SHAPE,
    ZONES,
    Baseline,
    Bursts,
    Evidence,
    Report,
    Tuning,
)
from sscd_common.wire.messages import (
    Malformed,
    PackedBaseline,
    PackedBursts,
    PackedEvidence,
    PackedLook,
    PackedReport,
)

MIN_ENERGY, MAX_ENERGY = 1e-30, 1e20
"""Full scale is 1, but some tools save floats on the scale of 32-bit integers."""
MAX_VARIANCE = 1e6

_FLOAT32 = np.dtype("<f4")
_AS_THEY_ARE = (
    "bin_hz",
    "clipped",
    "lost",
    "quiet_density",
    "start_s",
    "length_s",
    "stuck",
    "passband_hz",
)


@np.errstate(over="ignore")  # the centre drops and counts what overflows
def pack_report(report: Report, session: int) -> PackedReport:
    """The picture is left out: it goes in a message of its own, and only now and then."""
    measured = _measured(report)
    baseline = None
    if known := report.baseline:
        arrays = known.energies, known.excess, known.floor_variance
        energies, excess, doubt = (_pack(array, measured) for array in arrays)
        baseline = PackedBaseline(energies, excess, doubt, known.gain_variance)
    return PackedReport(
        session=session,
        slot=report.slot,
        first=report.first,
        energies=_pack(report.energies, measured),
        samples=_pack(report.samples, measured),
        baseline=baseline,
        references=tuple(PackedLook(**_pack_look(look)) for look in report.references),
        tunings=report.tunings,
        **_pack_look(report),
    )


def unpack_report(packed: PackedReport, slot_s: float) -> Report:
    """Raises Malformed for arrays of the wrong length, and for numbers that no radio gives."""
    count = _count("samples", packed.samples, MAX_SUBBANDS)
    # A slot can be stretched a little while a node's clock settles.
    longest_s = 2 * slot_s + 0.1
    samples = _unpack("samples", packed.samples, count, packed.rate_hz * longest_s)

    def unpack_energies(name: str, data: bytes) -> Floats:
        values = _unpack(name, data, count, MAX_ENERGY)
        if count and values.min() < MIN_ENERGY and samples[values < MIN_ENERGY].any():
            raise Malformed(f"{name} has a measured value under {MIN_ENERGY:g}")
        return values

    baseline = None
    if known := packed.baseline:
        baseline = Baseline(
            unpack_energies("baseline.energies", known.energies),
            _unpack("baseline.excess", known.excess, count, MAX_VARIANCE),
            _unpack("baseline.doubt", known.doubt, count, MAX_VARIANCE),
            _checked("baseline.wander", known.wander, MAX_VARIANCE),
        )
    references = tuple(
        Report(
            slot=packed.slot,
            first=0,
            energies=np.empty(0),
            samples=np.empty(0),
            **_unpack_look(look, 0, longest_s),
        )
        for look in packed.references
    )
    return Report(
        slot=packed.slot,
        first=packed.first,
        energies=unpack_energies("energies", packed.energies),
        samples=samples,
        baseline=baseline,
        references=references,
        tunings=packed.tunings,
        **_unpack_look(packed, count, longest_s),
    )


def _pack_look(look: Report) -> dict[str, Any]:
    evidence = look.evidence and _pack_evidence(look.evidence, _measured(look))
    plain = {name: getattr(look, name) for name in _AS_THEY_ARE}
    return plain | vars(look.tuning) | {"evidence": evidence}


def _unpack_look(look: PackedLook, subbands: int, longest_s: float) -> dict[str, Any]:
    _checked("quiet_density", look.quiet_density, MAX_ENERGY)
    _checked("start_s", look.start_s, longest_s)
    _checked("length_s", look.length_s, longest_s)
    return {name: getattr(look, name) for name in _AS_THEY_ARE} | {
        "tuning": Tuning(look.rate_hz, look.center_hz, look.gain),
        "evidence": look.evidence
        and _unpack_evidence(look.evidence, subbands, look.rate_hz, longest_s),
    }


def _pack_evidence(evidence: Evidence, measured: Bools | None) -> PackedEvidence:
    packed = PackedEvidence(
        _pack(evidence.zones),
        evidence.zone_samples,
        _pack(evidence.line_offsets_hz),
        _pack(evidence.line_powers),
        (float(evidence.dc.real), float(evidence.dc.imag)),
    )
    if bursts := evidence.bursts:
        # These take few distinct values, and so deflate to a fraction of their size.
        timing = _pack(np.array([bursts.samples, bursts.start_s, bursts.stop_s]), measured)
        peaks = _pack(bursts.peaks, measured)
        deflater = zlib.compressobj(1, wbits=12, memLevel=5)  # larger tables take long to clear
        timing = deflater.compress(timing) + deflater.flush()
        packed.bursts = PackedBursts(peaks, bursts.windows, timing)
    if evidence.ofdm is not None:
        packed.ofdm = _pack(np.stack([evidence.ofdm.real, evidence.ofdm.imag], axis=-1))
    return packed


def _unpack_evidence(
    packed: PackedEvidence, subbands: int, rate_hz: float, longest_s: float
) -> Evidence:
    lines = _count("line_powers", packed.line_powers, MAX_LINES)
    dc = complex(*packed.dc)
    _checked("dc", math.hypot(*packed.dc), MAX_ENERGY**0.5)
    ofdm = None
    if packed.ofdm is not None:
        parts = _unpack("ofdm", packed.ofdm, 2 * math.prod(OFDM_SHAPE), MAX_ENERGY, signed=True)
        ofdm = parts.view(complex).reshape(OFDM_SHAPE)
    return Evidence(
        _unpack("zones", packed.zones, ZONES, MAX_ENERGY),
        _checked("zone_samples", packed.zone_samples, rate_hz * longest_s),
        _unpack("line_offsets_hz", packed.line_offsets_hz, lines, rate_hz, signed=True),
        _unpack("line_powers", packed.line_powers, lines, MAX_ENERGY),
        dc,
        _unpack_bursts(packed.bursts, subbands, rate_hz, longest_s) if packed.bursts else None,
        ofdm,
    )


def _unpack_bursts(packed: PackedBursts, count: int, rate_hz: float, longest_s: float) -> Bursts:
    size = count * _FLOAT32.itemsize
    timing = inflate("bursts.timing", packed.timing, 3 * size)
    return Bursts(
        _unpack("bursts.peaks", packed.peaks, count, MAX_ENERGY),
        _unpack("bursts.samples", timing[:size], count, rate_hz * longest_s),
        packed.windows,
        _unpack("bursts.start_s", timing[size : 2 * size], count, longest_s),
        _unpack("bursts.stop_s", timing[2 * size :], count, longest_s),
    )


def inflate(name: str, data: bytes, size: int) -> bytes:
    """Exactly `size` bytes from a zlib stream, which is given no room to grow beyond them."""
    inflater = zlib.decompressobj()
    try:
        plain = inflater.decompress(data, size + 1)
    except zlib.error as error:
        raise Malformed(f"{name} cannot be inflated: {error}") from None
    if len(plain) != size or not inflater.eof:
        raise Malformed(f"{name} does not inflate to {size} bytes")
    return plain


def _measured(look: Report) -> Bools | None:
    """Which subbands were measured, or None if all were."""
    measured = look.samples > 0
    return None if np.count_nonzero(measured) == len(measured) else measured


def _pack(values: Floats, measured: Bools | None = None) -> bytes:
    if measured is not None:
        values = np.where(measured, values, 0)
    return np.asarray(values, _FLOAT32).tobytes()


def _count(name: str, data: bytes, most: int) -> int:
    count, rest = divmod(len(data), _FLOAT32.itemsize)
    if rest or count > most:
        raise Malformed(f"{name} has {len(data)} bytes")
    return count


def _unpack(name: str, data: bytes, count: int, most: float, *, signed: bool = False) -> Floats:
    if len(data) != count * _FLOAT32.itemsize:
        raise Malformed(f"{name} has {len(data)} bytes, for {count} values")
    values = np.frombuffer(data, _FLOAT32)
    least = -most if signed else 0
    # NaN fails both comparisons.
    if count and not (values.min() >= least and values.max() <= most):
        raise Malformed(f"{name} has a value that is NaN, or outside {least:g} to {most:g}")
    return values.astype(float)


def _checked(name: str, value: float, most: float) -> float:
    if not 0 <= value <= most:
        raise Malformed(f"{name} is {value:g}")
    return value
