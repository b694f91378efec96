"""What `sscd` has besides its subcommands: their list, the help and the version."""

import sys
from importlib import import_module
from typing import Annotated

import typer

from sscd import __version__
from sscd_common.cli.command import run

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
        print(f"sscd {__version__}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Cooperative spectrum sensing. See also sscd-node, sscd-fusion and sscd-dashboard."""


def run_subcommand() -> None:
    # Loading only the command that was asked for keeps its start quick.
    names = [name for name in _COMMANDS if name in sys.argv[1:2]] or _COMMANDS
    run("sscd", *(getattr(import_module(f"sscd.cli.{name}"), name) for name in names), root=_root)
