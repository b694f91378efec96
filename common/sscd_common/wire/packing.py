"""Reports to and from their message. Whatever is unpacked is fit for the detector."""

import numpy as np

from sscd_common.arrays import Floats
from sscd_common.plan import MAX_SUBBANDS
from sscd_common.report import Baseline, Report, Tuning
from sscd_common.wire.messages import Malformed, PackedBaseline, PackedReport

MIN_ENERGY, MAX_ENERGY = 1e-30, 1e20
"""Full scale is 1, but some tools save floats on the scale of 32-bit integers."""
MAX_VARIANCE = 1e6

_FLOAT32 = np.dtype("<f4")


def pack_report(report: Report, session: int) -> PackedReport:
    measured = report.samples > 0

    def pack(values: Floats) -> bytes:
        with np.errstate(over="ignore"):  # the centre drops and counts what overflows
            return np.where(measured, values, 0).astype(_FLOAT32).tobytes()

    baseline = None
    if known := report.baseline:
        arrays = pack(known.energies), pack(known.excess), pack(known.floor_variance)
        baseline = PackedBaseline(*arrays, known.gain_variance)
    return PackedReport(
        session=session,
        slot=report.slot,
        rate_hz=report.tuning.rate_hz,
        center_hz=report.tuning.center_hz,
        gain=report.tuning.gain,
        bin_hz=report.bin_hz,
        first=report.first,
        energies=pack(report.energies),
        samples=pack(report.samples),
        clipped=report.clipped,
        lost=report.lost,
        baseline=baseline,
        quiet_density=report.quiet_density,
    )


def unpack_report(packed: PackedReport, slot_s: float) -> Report:
    """Raises Malformed for arrays that differ in length, and for numbers that no radio gives."""
    size = len(packed.samples)
    if size % _FLOAT32.itemsize or size > MAX_SUBBANDS * _FLOAT32.itemsize:
        raise Malformed(f"samples has {size} bytes")

    def unpack(name: str, data: bytes, most: float) -> Floats:
        if len(data) != size:
            raise Malformed(f"{name} and samples differ in length")
        values = np.frombuffer(data, _FLOAT32)
        # NaN fails both comparisons.
        if size and not (values.min() >= 0 and values.max() <= most):
            raise Malformed(f"{name} has a value that is NaN, negative or above {most:g}")
        return values.astype(float)

    def unpack_energies(name: str, data: bytes) -> Floats:
        values = unpack(name, data, MAX_ENERGY)
        if size and values.min() < MIN_ENERGY and samples[values < MIN_ENERGY].any():
            raise Malformed(f"{name} has a measured value under {MIN_ENERGY:g}")
        return values

    if not 0 <= packed.quiet_density <= MAX_ENERGY:
        raise Malformed(f"quiet_density is {packed.quiet_density:g}")
    # A slot can be stretched a little while a node's clock settles.
    samples = unpack("samples", packed.samples, packed.rate_hz * (2 * slot_s + 0.1))
    baseline = None
    if known := packed.baseline:
        if not 0 <= known.wander <= MAX_VARIANCE:
            raise Malformed(f"baseline.wander is {known.wander:g}")
        baseline = Baseline(
            unpack_energies("baseline.energies", known.energies),
            unpack("baseline.excess", known.excess, MAX_VARIANCE),
            unpack("baseline.doubt", known.doubt, MAX_VARIANCE),
            known.wander,
        )
    return Report(
        slot=packed.slot,
        tuning=Tuning(packed.rate_hz, packed.center_hz, packed.gain),
        bin_hz=packed.bin_hz,
        first=packed.first,
        energies=unpack_energies("energies", packed.energies),
        samples=samples,
        clipped=packed.clipped,
        lost=packed.lost,
        baseline=baseline,
        quiet_density=packed.quiet_density,
    )
