"""`sscd keygen`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from sscd_common.cli.command import printable
from sscd_common.errors import SscdError


def keygen(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME...", help="The nodes to make keys for.", show_default=False),
    ] = None,
    subscriber: Annotated[
        bool,
        typer.Option("--subscriber", help="Make keys that read decisions and cannot report."),
    ] = False,
    keys: Annotated[
        Path, typer.Option(metavar="FOLDER", help="The folder that `keys:` names in lab.yaml.")
    ] = Path("keys"),
) -> None:
    """Make keys for nodes or subscribers, and the centre's own the first time.

    Run it on the centre's machine. A key counts for as long as its file is in the folder.
    """
    from sscd_common.wire.keys import CENTRE_FILE, make_keys

    made = make_keys(keys, names or [], "subscriber" if subscriber else "node")
    if not made:
        raise SscdError(f"{keys} has the centre's key already; name a node: sscd keygen roof")
    lines = []
    for path in made:
        if path.name == CENTRE_FILE:
            lines += [
                f"Made {path}, which stays on this machine. Add to the centre's lab.yaml:",
                f"    keys: {keys.resolve()}",
                "    listen: tcp://0.0.0.0:5750     # for nodes on other machines",
                "    publish: tcp://0.0.0.0:5751    # for subscribers on other machines",
            ]
            continue
        start = "sscd-dashboard" if subscriber else "sscd-node --device rtlsdr"
        lines += [
            f"Made {path}. Leave it there, put a copy on the other machine, and run there:",
            f"    {start} --key {shlex.quote(path.name)} "
            f"--connect tcp://CENTRE:{5751 if subscriber else 5750}",
        ]
    if not names:
        lines.append("Now make a key for each node: sscd keygen NAME")
    print("\n".join(map(printable, lines)))
