"""`sscd doctor`."""

from pathlib import Path
from typing import Annotated

import typer

from sscd_common.cli.command import printable
from sscd_node.radios.flags import RadioFlags, takes_radio_flags


@takes_radio_flags
def doctor(
    flags: RadioFlags,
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
) -> None:
    """Check the drivers, the radios and the link to the centre.

    Give it the flags that the node will have. The exit status is 1 if there is a fault.
    """
    from sscd.doctor.checks import examine
    from sscd_fusion.settings import load_config

    options = flags.options()
    faults = 0
    for finding in examine(options, load_config(config).plan if config else None, connect, key):
        faults += finding.level == "fault"
        level = "FAULT" if finding.level == "fault" else finding.level
        print(f"{level:<6}{finding.topic:<13}{printable(finding.text)}", flush=True)
        for line in finding.remedy.splitlines():
            print(f"{'':<21}{printable(line)}")
    print({0: "No fault.", 1: "1 fault."}.get(faults, f"{faults} faults."))
    raise typer.Exit(1 if faults else 0)
