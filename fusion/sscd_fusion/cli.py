"""The entry point of `sscd-fusion`: how its process begins and ends."""

import os
import signal
import sys
import threading

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def main() -> None:
    # There is nothing to put away yet, and an exception during an import ends in a traceback.
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda *_: os._exit(0))
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from sscd_common.command import new_app, run
    from sscd_fusion.command import fusion

    signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)  # until the command can catch them
    app = new_app()
    app.command()(fusion)
    try:
        run(app, "sscd-fusion")
    except SystemExit as end:
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        if any(thread.name.startswith("output: ") for thread in threading.enumerate()):
            # One is stuck in a write, and Python would wait for it to flush the same stream.
            os._exit(end.code if isinstance(end.code, int) else 0)
        try:
            sys.stdout.flush()
        except OSError:  # it was reported when it happened, and Python would do so again
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise
