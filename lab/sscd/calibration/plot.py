"""Draws what a calibration found."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from sscd.calibration.profile import Findings
from sscd.calibration.survey import ZONES
from sscd_common.errors import SscdError
from sscd_fusion.outputs.wording import frequency_unit

_MARKED_SPURS = 8


def plot_findings(found: Sequence[Findings], path: Path) -> None:
    figure = Figure(figsize=(9, 8), layout="constrained")
    floor, spread, level = figure.subplots(3, 1, height_ratios=[2, 1, 1])
    spread.sharex(floor)
    last = found[-1].profile
    unit_hz, unit = frequency_unit(last.center_hz or last.rate_hz / 2)
    start_s = 0.0
    for findings in found:
        profile = findings.profile
        center_hz, bins = profile.center_hz or 0, len(profile.floor_db)
        offsets_hz = (np.arange(bins) - bins // 2) * profile.rate_hz / bins
        density_db = np.array(profile.floor_db) - 10 * np.log10(profile.rate_hz / bins)
        floor.plot((center_hz + offsets_hz) / unit_hz, density_db, color="C0", linewidth=0.8)
        if spurs_hz := np.array([hz for hz, _ in findings.spurs[:_MARKED_SPURS]]).tolist():
            heights_db = np.interp(spurs_hz, offsets_hz, density_db)
            floor.plot(np.add(center_hz, spurs_hz) / unit_hz, heights_db + 0.5, "v", color="C1")
        edges_hz = center_hz + np.linspace(-0.5, 0.5, ZONES + 1) * profile.rate_hz
        spread.stairs(findings.spreads, edges_hz / unit_hz, baseline=None, color="C0")
        times_s = start_s + np.arange(len(findings.levels)) * profile.spreads[0].slot_s
        level.plot(times_s, 10 * np.log10(findings.levels), color="C0", linewidth=0.6)
        start_s = float(times_s[-1])

    frequency = f"Frequency ({unit})" if last.center_hz else f"Offset from the centre ({unit})"
    floor.set(title="Noise floor, with spurs marked", xlabel=frequency, ylabel="dBFS per Hz")
    spread.axhline(1, color="grey", linestyle=":")
    spread.set(title="Variance of the energies", xlabel=frequency, ylabel="Times ideal noise's")
    spread.set_ylim(bottom=0)
    level.set(title="Level of the whole band", xlabel="Time (s)", ylabel="dB")
    for axes in (floor, spread, level):
        axes.grid(alpha=0.3)
        axes.ticklabel_format(useOffset=False)
    try:
        figure.savefig(path, dpi=120)
    except OSError as error:
        raise SscdError(f"--plot {path}: {error.strerror}; name another file") from None
