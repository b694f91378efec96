"""The `sscd` command. Each subcommand is the function of its name in the module of its name."""

import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from sscd_common.command import new_app, run

_COMMANDS = (
    "demo",
    "init",
    "doctor",
    "replay",
    "calibrate",
    "export",
    "report",
    "optimize",
    "simulate",
    "keygen",
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"sscd {version('sscd')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Cooperative spectrum sensing. See also sscd-node, sscd-fusion and sscd-dashboard."""


def main() -> None:
    app = new_app()
    app.callback(no_args_is_help=True)(_root)
    # Loading only the command that was asked for keeps its start quick.
    for name in [name for name in _COMMANDS if name in sys.argv[1:2]] or _COMMANDS:
        app.command(name)(getattr(import_module(f"sscd.cli.{name}"), name))
    run(app, "sscd")
