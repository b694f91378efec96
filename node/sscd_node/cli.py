"""The entry point of `sscd-node`. It imports next to nothing before it has seen to signals."""

import os
import signal

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def main() -> None:
    # An interrupt in the middle of an import ends in a traceback. The command lets them in again.
    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    # The meter needs no BLAS, whose idle threads would cost memory and start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from sscd_common.command import new_app, run
    from sscd_node.command import node

    app = new_app()
    app.command()(node)
    try:
        run(app, "sscd-node")
    finally:
        # As it shuts down, Python would give a handled signal its default action back.
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
