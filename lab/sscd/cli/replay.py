"""`sscd replay`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from sscd.cli import tuning
from sscd_common.errors import SscdError
from sscd_common.units import parse_number

_MOST_JOBS = 256


def replay(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="IQ recordings, or - for a pipe.")
    ],
    config: Annotated[
        Path | None, typer.Option(metavar="PATH", help="A lab.yaml. Flags win over it.")
    ] = None,
    pfa: Annotated[
        str | None, typer.Option(metavar="P", help="A fixed false-alarm rate. Default: 0.001.")
    ] = None,
    calibration: Annotated[
        list[str] | None,
        typer.Option(metavar="CAL", help="Once for each file, in order; none skips a file."),
    ] = None,
    jsonl: Annotated[
        str | None, typer.Option(metavar="PATH", help="Write JSON Lines; - is standard output.")
    ] = None,
    history: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Add the decisions to a history.")
    ] = None,
    show: Annotated[bool, typer.Option("--show", help="Open the result in the dashboard.")] = False,
    start_together: Annotated[
        bool, typer.Option("--start-together", help="Start all files at once, whatever the stamps.")
    ] = False,
    formats: tuning.Formats = None,
    rates: tuning.Rates = None,
    centers: tuning.Centers = None,
    bandwidths: tuning.Bandwidths = None,
    lo_offsets: tuning.LoOffsets = None,
    swap_iq: tuning.SwapIq = False,
    band: tuning.Band = None,
    subbands: tuning.Subbands = None,
    slot: tuning.Slot = None,
    fft: tuning.Fft = None,
    overlap: tuning.Overlap = None,
    keep_dc: tuning.KeepDc = False,
    jobs: Annotated[int, typer.Option(metavar="N", help="Meter in N processes.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Meter on a Dask cluster.")
    ] = None,
) -> None:
    """Sense recordings, each as one node, and say which frequencies were busy."""
    from sscd.replay.api import choose_detection, decide
    from sscd.replay.inputs import load_calibrations, open_recordings
    from sscd.replay.layout import lay_out
    from sscd.replay.outputs import Outputs
    from sscd_fusion.settings import Config, load_config
    from sscd_node.recordings.containers import files_of

    if not 1 <= jobs <= _MOST_JOBS:
        raise SscdError(f"--jobs is {jobs}; give a number from 1 to {_MOST_JOBS}")
    choices = tuning.parse_choices(band, subbands, slot, fft, overlap, keep_dc)
    false_alarm = None if pfa is None else parse_number(pfa, "--pfa", "%")
    settings = load_config(config) if config else Config()
    recordings = open_recordings(
        files,
        formats or (),
        tuning.parse_rates(rates),
        tuning.parse_centers(centers),
        tuning.parse_bandwidths(bandwidths),
        tuning.parse_lo_offsets(lo_offsets),
        swap_iq=swap_iq,
    )
    layout = lay_out(
        recordings,
        replace(choices, start_together=start_together),
        settings,
        load_calibrations(calibration or (), len(recordings)),
    )
    detection = choose_detection(settings, false_alarm, layout.plan)
    outputs = Outputs(jsonl, history, show)
    inputs = [file for recording in recordings for file in files_of(recording.path)]
    outputs.check([*files, *inputs, *(calibration or ()), *([config] if config else [])])
    outputs.write(layout, decide(layout, detection, jobs=jobs, scheduler=scheduler))
