"""The dashboard's own process, as `launch` starts it. See there for what the two agree on."""

import os
import signal
import sys
import threading
from contextlib import ExitStack

from sscd_common.cli.command import run
from sscd_common.wire.messages import DEFAULT_PUBLISH
from sscd_fusion.dashboard.command import Connect, HistoryPath, Key
from sscd_fusion.dashboard.feed import HistoryFeed, LiveFeed
from sscd_fusion.dashboard.launch import READY
from sscd_fusion.history import History
from sscd_fusion.outputs.client import Client

_SIZE = 1920, 1080


def show(history: HistoryPath = None, connect: Connect = None, key: Key = None) -> None:
    # Ctrl-C reaches the whole group, and is the parent's to act on.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    with ExitStack() as stack:
        feed: LiveFeed | HistoryFeed
        if history is None:
            endpoint = connect or DEFAULT_PUBLISH
            feed = LiveFeed(stack.enter_context(Client(endpoint, key)), endpoint)
        else:
            feed = HistoryFeed(stack.enter_context(History(history)))
        import pyqtgraph as pg

        from sscd_fusion.dashboard.window import Window

        application = pg.mkQApp("sscd")
        application.setStyle("Fusion")
        window = Window(feed)
        room = application.primaryScreen().availableSize()
        window.resize(min(_SIZE[0], room.width()), min(_SIZE[1], room.height()))
        window.show()
        os.write(sys.stdout.fileno(), READY)
        os.dup2(_stderr, sys.stderr.fileno())
        os.dup2(_stderr, sys.stdout.fileno())
        application.exec()


def _end_with_parent() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    # Until the window is up, whatever Qt has to say goes to the parent.
    _stderr = os.dup(sys.stderr.fileno())
    os.dup2(sys.stdout.fileno(), sys.stderr.fileno())
    run("sscd-dashboard", show)
