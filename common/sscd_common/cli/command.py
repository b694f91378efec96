"""What every command shares: one message for bad input, logging, and a clean end on signals."""

import errno
import logging
import signal
import sys
from collections.abc import Callable
from functools import wraps
from traceback import walk_stack
from types import FrameType
from typing import NoReturn, TypeAlias

import typer

from sscd_common.cli.process import BAD_INPUT, INTERRUPTED, STOP_SIGNALS
from sscd_common.errors import SscdError

Command: TypeAlias = Callable[..., None]

_RETRY_S = 0.005


def printable(text: str) -> str:
    """Escape control characters, so that a user's text can forge no log line or terminal code."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


class _Handler(logging.Handler):
    """Writes to whatever `sys.stderr` is now, which a live view replaces while it runs."""

    def emit(self, record: logging.LogRecord) -> None:
        level = "" if record.levelno <= logging.INFO else f"{record.levelname.lower()}: "
        print(level + printable(record.getMessage()), file=sys.stderr, flush=True)


def run(name: str, *commands: Command, root: Command | None = None) -> NoReturn:
    """Run a command or, under `root`, the subcommand that was asked for."""
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    if root:
        app.callback(no_args_is_help=True)(root)
    for command in commands:
        app.command()(_interruptible(command))
    for package in ("sscd", "sscd_common", "sscd_fusion", "sscd_node"):
        logger = logging.getLogger(package)
        logger.handlers = [_Handler()]
        logger.setLevel(logging.INFO)
    try:
        app(prog_name=name)
    except SscdError as error:
        lines = (printable(line) for line in str(error).split("\n"))
        print(f"{name}: " + "\n  ".join(lines), file=sys.stderr)
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        print(f"{name}: cannot write its output: {error.strerror}; make room", file=sys.stderr)
        sys.exit(BAD_INPUT)
    sys.exit(0)


def _interruptible(command: Command) -> Command:
    """Once the command has begun, SIGTERM raises KeyboardInterrupt in it, as Ctrl-C does."""

    @wraps(command)
    def wrapped(**arguments: object) -> None:
        try:
            sys.unraisablehook = _unraisable
            for number in STOP_SIGNALS:
                signal.signal(number, _interrupt)
            command(**arguments)
        except KeyboardInterrupt:
            sys.exit(INTERRUPTED)
        except BrokenPipeError:
            pass  # the reader has gone, as `head` does
        finally:
            signal.signal(signal.SIGALRM, signal.SIG_IGN)

    return wrapped


def _interrupt(number: int, frame: FrameType | None) -> None:
    # A library that is interrupted while it loads may swallow that, or raise anything in its place.
    if any("importlib._bootstrap" in each.f_code.co_filename for each, _ in walk_stack(frame)):
        _interrupt_soon()
    else:
        raise KeyboardInterrupt


def _unraisable(lost: "sys.UnraisableHookArgs") -> None:
    """Python drops what is raised in a finaliser."""
    if lost.exc_type is KeyboardInterrupt:
        _interrupt_soon()
    else:
        sys.__unraisablehook__(lost)


def _interrupt_soon() -> None:
    signal.signal(signal.SIGALRM, _interrupt)
    signal.setitimer(signal.ITIMER_REAL, _RETRY_S)
