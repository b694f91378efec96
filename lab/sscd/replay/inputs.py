"""Opens the recordings that the user named, and says what was made of each."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from sscd_common.errors import SscdError
from sscd_fusion.outputs.wording import counted
from sscd_node.meter.calibration import Calibration, load_calibration
from sscd_node.recordings import Recording, open_recording
from sscd_node.recordings.parts import group_parts, join_parts

_log = logging.getLogger(__name__)
_T = TypeVar("_T")


def open_recordings(
    paths: Sequence[str | Path],
    formats: Sequence[str] = (),
    rates_hz: Sequence[float] = (),
    centers_hz: Sequence[float] = (),
    bandwidths_hz: Sequence[float] = (),
    lo_offsets_hz: Sequence[float] = (),
    *,
    swap_iq: bool = False,
) -> list[Recording]:
    """Each sequence after `paths` holds nothing, one value for all files, or one for each."""
    if not paths:
        raise SscdError("no recording was named; give at least one file")
    if [str(path) for path in paths].count("-") > 1:
        raise SscdError("standard input can be read only once; give - once, or use named pipes")
    recordings: list[Recording] = []
    for path, format, rate_hz, center_hz, bandwidth_hz, lo_offset_hz in zip(
        paths,
        _per_file(formats, "--format", len(paths)),
        _per_file(rates_hz, "--rate", len(paths)),
        _per_file(centers_hz, "--center", len(paths)),
        _per_file(bandwidths_hz, "--bandwidth", len(paths)),
        _per_file(lo_offsets_hz, "--lo-offset", len(paths)),
        strict=True,
    ):
        recording = open_recording(
            path,
            format=format,
            rate_hz=rate_hz,
            center_hz=center_hz,
            bandwidth_hz=bandwidth_hz,
            swap_iq=swap_iq,
            lo_offset_hz=lo_offset_hz or 0.0,
        )
        if _is_other_half(path, recording, paths):
            continue
        recordings.append(recording)
        for note in recording.notes:
            _log.info("%s: %s", path, note)
        for warning in recording.warnings:
            _log.warning("%s: %s", path, warning)
        if recording.center_hz is None:
            _log.info("%s: frequencies are offsets from its centre, unless you give --center", path)
    _warn_of_repeats(recordings)
    return recordings


def load_calibrations(paths: Sequence[str | Path], recordings: int) -> list[Calibration | None]:
    """A calibration belongs to one receiver, so none is ever used for more files than one."""
    if paths and len(paths) != recordings:
        raise SscdError(
            f"--calibration is given {counted(len(paths), 'time')} for "
            f"{counted(recordings, 'recording')}; give it once for each, in order, "
            "with the word none for a recording that has none"
        )
    return [None if path == "none" else load_calibration(path) for path in paths]


def as_nodes(
    recordings: Sequence[Recording], calibrations: Sequence[Calibration | None], *, join: bool
) -> tuple[list[Recording], list[Calibration | None]]:
    """One recording and calibration for each node: parts are joined, and rates taken apart."""
    calibration_of = dict(zip(recordings, calibrations, strict=False))
    nodes, calibrated = [], []
    for parts in group_parts(recordings) if join else [[each] for each in recordings]:
        if len(parts) > 1:
            _log.info(
                "%s to %s: %d parts of one recording, by their stamps",
                parts[0].path,
                parts[-1].path.name,
                len(parts),
            )
        nodes += [join_parts(parts), *parts[0].at_other_rates]
        calibrated += [calibration_of.get(parts[0])] + [None] * len(parts[0].at_other_rates)
    return nodes, calibrated


def _per_file(values: Sequence[_T], flag: str, files: int) -> list[_T | None]:
    if len(values) not in (0, 1, files):
        raise SscdError(
            f"{flag} is given {len(values)} times for {counted(files, 'file')}; "
            "give it once for all, or once for each, in order"
        )
    return [values[index % len(values)] if values else None for index in range(files)]


def _is_other_half(path: str | Path, recording: Recording, paths: Sequence[str | Path]) -> bool:
    """A shell pattern names both a header or sidecar and its samples, which are one recording."""
    return Path(path) != recording.path and recording.path in map(Path, paths)


def _warn_of_repeats(recordings: Sequence[Recording]) -> None:
    seen = set()
    for recording in recordings:
        if (path := recording.path.resolve()) in seen:
            _log.warning(
                "%s is given twice; the stated rates hold only for nodes with noise of their own",
                recording.path,
            )
        seen.add(path)
