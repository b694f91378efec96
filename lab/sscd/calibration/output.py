"""Saves a calibration, and says what is in it."""

import math
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sscd.calibration.profile import USABLE_ZONES, Findings
from sscd_common.errors import SscdError
from sscd_common.plan import USABLE_FRACTION
from sscd_common.units import format_hz, format_seconds
from sscd_node.meter.calibration import FORMAT, Calibration

_LISTED_SPURS = 4
_PLOT_TYPES = (".png", ".svg", ".pdf")


def check_outputs(output: str, plot: Path | None) -> None:
    """Refuse, before any listening, what could not be saved or would destroy something else."""
    if plot and (plot.suffix.lower() not in _PLOT_TYPES or plot == Path(output)):
        raise SscdError(f"--plot {plot}: name a file of its own, ending in .png, .svg or .pdf")
    for path in [Path(path) for path in (output, plot) if path not in (None, "-") and path]:
        if path.is_dir() or not path.parent.is_dir():
            raise SscdError(f"{path} cannot be written; name a file in a folder that exists")
    path = Path(output)
    if output != "-" and path.is_file() and os.access(path, os.R_OK):
        with path.open("rb") as file:
            start = file.read(256)
        if start and FORMAT.encode() not in start:
            raise SscdError(f"-o {path} exists and is not a calibration; name another file")


def save(calibration: Calibration, output: str) -> None:
    """An earlier calibration is replaced only by a whole new one."""
    if output == "-":
        sys.stdout.buffer.write(calibration.encode())
        return
    path = Path(output).resolve()
    partial = path if path.exists() and not path.is_file() else path.with_name(f".{path.name}.new")
    try:
        partial.write_bytes(calibration.encode())
        partial.replace(path)
    except OSError as error:
        if partial != path:
            partial.unlink(missing_ok=True)
        raise SscdError(f"-o {output}: {error.strerror}; name another file") from None


def describe(findings: Findings) -> Sequence[str]:
    profile = findings.profile
    floor = 10 ** (np.array(profile.floor_db) / 10)
    edge = round(len(floor) * (1 - USABLE_FRACTION) / 2)
    zones = [part.mean() for part in np.array_split(floor[edge:-edge], USABLE_ZONES.sum())]
    spread = profile.spreads[0]
    spurs = [
        f"{format_hz(round((profile.center_hz or 0) + offset_hz))} (+{height_db:.0f} dB)"
        for offset_hz, height_db in findings.spurs[:_LISTED_SPURS]
    ]
    if (more := len(findings.spurs) - _LISTED_SPURS) > 0:
        spurs.append(f"{more} more")
    where = f" at {format_hz(profile.center_hz)}" if profile.center_hz else ""
    gain = f", gain {profile.gain}" if profile.gain else ""
    return [
        f"{format_seconds(profile.duration_s)} of noise{where}, "
        f"{profile.rate_hz / 1e6:.7g} MS/s{gain}",
        f"  floor   {10 * math.log10(floor.sum()):.1f} dBFS, "
        f"varying by {10 * math.log10(max(zones) / min(zones)):.1f} dB across the band",
        f"  spurs   {', '.join(spurs) or 'none'}",
        f"  wander  {10 * math.sqrt(spread.wander) / math.log(10):.2f} dB "
        f"from one {format_seconds(spread.slot_s)} to the next",
        f"  spread  {np.median(findings.spreads[USABLE_ZONES]):.2f} times ideal noise's variance",
    ]
