"""The flags of `sscd-node`, and how they become a running node."""

import logging
import os
import signal
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from sscd_common.cli.process import STOP_SIGNALS
from sscd_common.errors import SscdError
from sscd_common.wire.keys import load_key
from sscd_common.wire.messages import DEFAULT_LISTEN, check_name
from sscd_node.link import Link
from sscd_node.link.naming import default_name
from sscd_node.meter.calibration import load_calibration
from sscd_node.radios.flags import RadioFlags, takes_radio_flags
from sscd_node.recordings import Recording, open_recording
from sscd_node.runtime.loop import run_node
from sscd_node.runtime.recorder import Recorder
from sscd_node.sources import Source
from sscd_node.sources.file import FileSource
from sscd_node.sources.pipe import PipeSource
from sscd_node.sources.radio import RadioSource

_log = logging.getLogger(__name__)

_INSIST_S = 1.0


class _Stop:
    """A signal ends the process at once, until there is something to close. Then it takes two."""

    def __init__(self) -> None:
        self.gently = False
        self.asked_s: float | None = None
        for number in STOP_SIGNALS:
            signal.signal(number, self._handle)

    def _handle(self, *_: object) -> None:
        self.asked_s = self.asked_s or time.monotonic()
        # Signals that come together are one request: `timeout` sends two.
        if not self.gently or time.monotonic() - self.asked_s > _INSIST_S:
            os._exit(0)


def _path(flag: str, metavar: str, help: str) -> object:
    return typer.Option(flag, metavar=metavar, help=help, readable=False)


@takes_radio_flags
def node(
    flags: RadioFlags,
    file: Annotated[
        Path | None, _path("--file", "PATH", "A recording to play in real time, or - for a pipe.")
    ] = None,
    connect: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Where the centre listens.")
    ] = DEFAULT_LISTEN,
    name: Annotated[
        str | None,
        typer.Option(
            "--name", metavar="NAME", help="By default the key's, or the host's and the source's."
        ),
    ] = None,
    key: Annotated[
        Path | None, _path("--key", "FILE", "This node's key, from sscd keygen.")
    ] = None,
    format: Annotated[
        str | None,
        typer.Option(metavar="F", help="The file's sample type, such as cu8, cs8, cs16 or cf32."),
    ] = None,
    loop: Annotated[bool, typer.Option("--loop", help="Play the file again and again.")] = False,
    calibration: Annotated[
        Path | None, _path("--calibration", "CAL", "This receiver's, from sscd calibrate.")
    ] = None,
    keep_dc: Annotated[
        bool,
        typer.Option("--keep-dc", help="Leave the DC spike in, to hear a carrier at the centre."),
    ] = False,
    record: Annotated[
        Path | None, _path("--record", "PATH", "Also save the IQ as SigMF, for sscd replay.")
    ] = None,
) -> None:
    """Measure the spectrum with a radio or a recording, and report to a fusion centre.

    With no --rate and no --center, a radio is tuned to cover the centre's band, and sweeps if it
    must.
    """
    stop = _Stop()
    if (flags.device is None) == (file is None):
        raise SscdError("give either a radio, as in --device rtlsdr, or a recording with --file")
    if file is not None:
        flags.check_fit_a_recording()
    elif format is not None or loop:
        raise SscdError(f"{'--loop' if loop else '--format'} goes with --file; leave it out")
    if name is not None:
        check_name(name)
    elif key:
        name = load_key(key).name
    calibrated = load_calibration(calibration) if calibration else None

    with ExitStack() as held:
        source: Source
        if file is None:
            options = flags.options()
            stop.gently = True
            fits = (lambda tuning: not calibrated.mismatch(tuning)) if calibrated else None
            source = radio = held.enter_context(RadioSource(options, fits))
            label, references = radio.name, options.center_hz is None
        else:
            recording = open_file(file, format, flags)
            source, label = _play(recording, loop, held), recording.name
            references = any(segment.is_reference for segment in recording.segments)
            keep_dc = keep_dc or not recording.has_dc_spike
            stop.gently = True
        name = name or default_name(label, connect, held)
        recorder = None
        if record:
            recorder = held.enter_context(
                Recorder(record, name, references=references, looped=loop)
            )
        run_node(
            source,
            held.enter_context(Link(name, connect, key)),
            calibration=calibrated,
            remove_dc=not keep_dc,
            looped=loop,
            recorder=recorder,
            stopped=lambda: stop.asked_s is not None,
        )


def open_file(path: Path, format: str | None, flags: RadioFlags) -> Recording:
    """Open a recording as the radio flags describe it, and say what was learnt of it."""
    recording = open_recording(
        path,
        format=format,
        rate_hz=flags.rate_hz,
        center_hz=flags.center_hz,
        bandwidth_hz=flags.bandwidth_hz,
        swap_iq=flags.swap_iq,
        lo_offset_hz=flags.lo_offset_hz,
    )
    for note in recording.notes:
        _log.info("%s: %s", path, note)
    for warning in recording.warnings:
        _log.warning("%s: %s", path, warning)
    return recording


def _play(recording: Recording, loop: bool, held: ExitStack) -> Source:
    if recording.samples is not None:
        return FileSource(held.enter_context(recording), loop=loop)
    if loop:
        raise SscdError("--loop cannot play a pipe again; leave it out, or save the samples first")
    return PipeSource(recording)
