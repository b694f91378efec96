"""What every command shares: one message for bad input, logging, and a clean end on signals."""

import logging
import os
import signal
import sys
from collections.abc import Sequence
from types import FrameType

import typer

from sscd_common.errors import SscdError

_BAD_INPUT = 2


def printable(text: str) -> str:
    """Escape control characters, so that a user's text can forge no log line or terminal code."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


class _Handler(logging.Handler):
    """Writes to whatever `sys.stderr` is now, which a live view replaces while it runs."""

    def emit(self, record: logging.LogRecord) -> None:
        level = "" if record.levelno <= logging.INFO else f"{record.levelname.lower()}: "
        print(level + printable(record.getMessage()), file=sys.stderr, flush=True)


def new_app() -> typer.Typer:
    return typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def run(app: typer.Typer, name: str, arguments: Sequence[str] | None = None) -> None:
    """Run a command. SIGTERM raises KeyboardInterrupt, as Ctrl-C does.

    A command that is meant to run until it is stopped catches that and ends with status 0;
    for any other, the work is unfinished and the status is 130.
    """
    for package in ("sscd", "sscd_common", "sscd_fusion", "sscd_node"):
        logger = logging.getLogger(package)
        logger.handlers = [_Handler()]
        logger.setLevel(logging.INFO)
    signal.signal(signal.SIGINT, _interrupt)
    signal.signal(signal.SIGTERM, _interrupt)
    try:
        app(args=arguments, prog_name=name)
    except SscdError as error:
        lines = (printable(line) for line in str(error).split("\n"))
        print(f"{name}: " + "\n  ".join(lines), file=sys.stderr)
        sys.exit(_BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would fail again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt
