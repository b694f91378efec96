"""How a command's process begins and ends. This is loaded first, so it imports next to nothing."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from sscd_common.errors import SscdError

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
BAD_INPUT = 2
INTERRUPTED = 128 + signal.SIGINT

OUTPUT_THREAD = "output: "
"""Begins the name of a thread that may be stuck in a write when the process ends."""


class NotInstalled(SscdError, ImportError):
    """A dependency is missing, as most are in a node's light install."""


@contextmanager
def explain_missing_packages() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        package = (error.name or "sscd").partition(".")[0]
        if package.startswith("sscd") or package in sys.stdlib_module_names:
            raise  # pip cannot mend these
        remedy = f"in sscd's source folder, run {sys.executable} -m pip install ."
        raise NotInstalled(f"this needs {package}, which is not installed; {remedy}") from None


@contextmanager
def whole_process(*, endless: bool) -> Iterator[None]:
    """Goes round a command and its imports.

    A signal is the usual end of an `endless` command, and gives status 0. For any other, the work
    is unfinished and the status is 130.
    """
    stopped = 0 if endless else INTERRUPTED
    # There is nothing to put away yet, and an exception during an import ends in a traceback.
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: os._exit(stopped))
    # Nothing here gains from BLAS's threads, which cost memory and start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        with explain_missing_packages():
            yield
    except NotInstalled as error:
        print(f"{sys.argv[0].rpartition('/')[2]}: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except SystemExit as end:
        # As it shuts down, Python would give a handled signal its default action back.
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        status = stopped if end.code == INTERRUPTED else end.code
        if any(thread.name.startswith(OUTPUT_THREAD) for thread in threading.enumerate()):
            # Python would wait for that thread, to flush the same stream.
            os._exit(status if isinstance(status, int) else 0)
        try:
            sys.stdout.flush()
        except OSError as error:
            # Python would flush again at exit, and fail with a traceback.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if not status and not isinstance(error, BrokenPipeError):
                print(f"cannot write the output: {error.strerror}", file=sys.stderr)
                status = BAD_INPUT
        sys.exit(status)
