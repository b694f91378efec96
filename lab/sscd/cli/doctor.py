from pathlib import Path
from typing import Annotated

import typer

from sscd_common.command import printable
from sscd_node.radios import flags


def doctor(
    device: flags.Device = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", readable=False, help="Listen in this lab.yaml's band."),
    ] = None,
    connect: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", help="Where the centre listens.")
    ] = None,
    key: Annotated[
        Path | None, typer.Option(metavar="FILE", readable=False, help="This node's key.")
    ] = None,
    rate: flags.Rate = None,
    center: flags.Center = None,
    gain: flags.Gain = None,
    ppm: flags.Ppm = None,
    antenna: flags.Antenna = None,
    channel: flags.Channel = None,
    bias_tee: flags.BiasTee = False,
    setting: flags.Setting = None,
) -> None:
    """Check the drivers, the radios and the link to the centre.

    Give it the flags that the node will have. The exit status is 1 if there is a fault.
    """
    from sscd.doctor.checks import examine
    from sscd_fusion.settings import load_config

    options = flags.radio_options(
        device or "",
        rate=rate,
        center=center,
        gain=gain,
        ppm=ppm,
        antenna=antenna,
        channel=channel,
        bias_tee=bias_tee,
        setting=setting,
    )
    faults = 0
    for finding in examine(options, load_config(config).plan if config else None, connect, key):
        faults += finding.level == "fault"
        level = "FAULT" if finding.level == "fault" else finding.level
        print(f"{level:<6}{finding.topic:<13}{printable(finding.text)}", flush=True)
        for line in finding.remedy.splitlines():
            print(f"{'':<21}{printable(line)}")
    print({0: "No fault.", 1: "1 fault."}.get(faults, f"{faults} faults."))
    raise typer.Exit(1 if faults else 0)
