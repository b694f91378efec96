"""Replay for Python programs."""

from collections.abc import Generator, Sequence
from dataclasses import replace
from pathlib import Path

from sscd.replay.choices import Choices
from sscd.replay.fusing import choose_detection, decide
from sscd.replay.inputs import load_calibrations, open_recordings
from sscd.replay.layout import lay_out
from sscd_common.plan import Plan
from sscd_fusion.decision import Decision
from sscd_fusion.settings import Config, load_config


def replay_recordings(
    *paths: str | Path,
    config: str | Path | None = None,
    plan: Plan | None = None,
    false_alarm: float | None = None,
    calibrations: Sequence[str | Path] = (),
    format: str | None = None,
    rate_hz: float | None = None,
    center_hz: float | None = None,
    start_together: bool = False,
) -> Generator[Decision]:
    """The decisions of `sscd replay`, one for each slot, with each recording as one node.

    `plan` and `false_alarm` win over the `config` file. `format`, `rate_hz` and `center_hz` win
    over what every recording says of itself. Bad input raises SscdError here, before the first
    decision is asked for.
    """
    settings = load_config(config) if config else Config()
    if plan:
        settings = replace(settings, plan=plan, slot_s=plan.slot_s)
    recordings = open_recordings(
        paths,
        [] if format is None else [format],
        [] if rate_hz is None else [rate_hz],
        [] if center_hz is None else [center_hz],
    )
    layout = lay_out(
        recordings,
        Choices(start_together=start_together),
        settings,
        load_calibrations(calibrations, len(recordings)),
    )
    return decide(layout, choose_detection(settings, false_alarm, layout.plan))
