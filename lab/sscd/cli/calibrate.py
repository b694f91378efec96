"""`sscd calibrate`."""

import logging
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from sscd.cli import tuning
from sscd_common.cli.command import printable
from sscd_common.errors import SscdError
from sscd_common.plan import Plan
from sscd_common.units import parse_seconds
from sscd_node.radios.flags import RadioFlags, takes_radio_flags

_log = logging.getLogger(__name__)

_DEFAULT_CONFIG = Path("lab.yaml")


@takes_radio_flags
def calibrate(
    flags: RadioFlags,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="CAL", help="The calibration to write.")
    ],
    file: Annotated[
        str | None, typer.Argument(metavar="[FILE]", help="A recording of noise.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Tune a radio as its node would for this lab.yaml."),
    ] = None,
    duration: Annotated[
        str | None,
        typer.Option(metavar="T", help="How long to listen at each tuning. A radio: 5s, or 1s."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Draw what was found: .png, .svg or .pdf.")
    ] = None,
    format: Annotated[
        str | None, typer.Option(metavar="TYPE", help="Such as cu8, cs8, cs16 or cf32.")
    ] = None,
    band: tuning.Band = None,
    subbands: tuning.Subbands = None,
    slot: tuning.Slot = None,
    fft: tuning.Fft = None,
    overlap: tuning.Overlap = None,
) -> None:
    """Learn a receiver's noise, from a recording or from a radio with its antenna off.

    The result serves any plan at the same rate, centre and gain. A plan, from --config or --band,
    only picks a radio's tunings and how finely the floor is kept.
    """
    from sscd.calibration.output import check_outputs, describe, save
    from sscd.calibration.profile import find_profile
    from sscd.calibration.survey import survey_radio, survey_recording
    from sscd.replay.planning import choose_plan
    from sscd_fusion.settings import Config, load_config
    from sscd_node.meter.calibration import Calibration
    from sscd_node.runtime.command import open_file
    from sscd_node.sources.radio import RadioSource

    device = flags.device
    if (file is None) == (device is None):
        raise SscdError("give either a recording of noise, or a radio as in --device rtlsdr")
    duration_s = None if duration is None else parse_seconds(duration, "--duration")
    if duration_s is not None and duration_s < 0.001:
        raise SscdError(f"--duration is {duration}; give a time such as 5s")
    choices = tuning.parse_choices(band, subbands, slot, fft, overlap, keep_dc=False)
    is_placed = config or band or (flags.center and flags.rate)
    if device and not is_placed and _DEFAULT_CONFIG.is_file():
        config = _DEFAULT_CONFIG
        _log.info("tuning for the band in %s", config)
    settings = load_config(config) if config else Config()
    meter = replace(settings.meter, fft=settings.meter.fft if fft is None else fft)
    replace(meter, overlap=overlap or 0)  # checked, though no part of a calibration depends on it
    check_outputs(output, plot)
    if plot:  # before listening, since a light install has no Matplotlib
        from sscd.calibration.plot import plot_findings

    with ExitStack() as held:
        plan = settings.plan
        if file is not None:
            flags.check_fit_a_recording()
            recording = open_file(Path(file), format, flags)
            plan = choose_plan([held.enter_context(recording)], choices, plan, settings.slot_s)
            surveys = survey_recording(recording, plan, meter, duration_s)
        else:
            options = flags.options()
            if choices.band_hz:
                count = 32 if subbands is None else subbands
                plan = Plan.uniform(*choices.band_hz, count, choices.slot_s or 0.1)
            if plan is None and options.center_hz is None:
                raise SscdError("say where to tune: give --config lab.yaml, or --center and --rate")
            radio = held.enter_context(RadioSource(options))
            surveys = survey_radio(radio, options.center_hz, plan, meter, duration_s)

        found = []
        for survey in surveys:
            try:
                found.append(findings := find_profile(survey))
            except SscdError as error:
                raise SscdError(f"{file or device}: {error}") from None
            stream = sys.stderr if output == "-" else sys.stdout
            print(*map(printable, describe(findings)), sep="\n", file=stream, flush=True)
            if findings.warnings:
                _log.warning(
                    "this does not look like noise alone: %s. A signal that is calibrated in will "
                    "be called free, so take the antenna off and calibrate again",
                    "; ".join(findings.warnings),
                )
    save(Calibration(profiles=[findings.profile for findings in found]), output)
    if plot:
        plot_findings(found, plot)
    if output != "-":
        _log.info("saved; use it with --calibration %s", output)
