"""Starts the demo's centre and nodes, and ends them all."""

import logging
import os
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from sscd.demo import scene
from sscd.demo.score import Score
from sscd_common.errors import SscdError
from sscd_fusion.service import Service
from sscd_fusion.service.sinks import open_sinks
from sscd_fusion.settings import Config, HistorySettings

_log = logging.getLogger(__name__)

_WATCH_S = 0.2


def run_demo(duration_s: float, headless: bool, jsonl: str | None, history: Path | None) -> None:
    listen, publish = _free_endpoints()
    config = Config(
        listen=listen,
        publish=publish,
        plan=scene.PLAN,
        detection=scene.DETECTION,
        history=HistorySettings(history) if history else None,
    )
    _log.info(
        "Three simulated receivers hear %d primaries, some of them %g dB under the noise and one "
        "hidden from all but 'garden'. Nobody tells the centre who hears what.",
        len(scene.PRIMARIES),
        -scene.PROTECT_SNR_DB,
    )
    score = Score(duration_s)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        service = stack.enter_context(Service(config))
        nodes = [stack.enter_context(_node(n, listen)) for n in range(len(scene.RECEIVERS))]
        threading.Thread(target=_watch, args=(nodes, score.done), daemon=True).start()
        sinks = open_sinks(config, jsonl, headless, stack, footer=score.table)
        service.run({**sinks, "score": score}, stop=score.done)
        for receiver, node in zip(scene.RECEIVERS, nodes, strict=True):
            if node.poll() is not None:
                raise SscdError(f"the node '{receiver.name}' ended early; its message is above")
    if score.slots:
        print(f"\n{score.table()}", file=sys.stderr if jsonl == "-" else sys.stdout)


def _free_endpoints() -> list[str]:
    """Not the usual ports, where a real centre may be at work."""
    with socket.socket() as first, socket.socket() as second:
        for probe in (first, second):
            probe.bind(("127.0.0.1", 0))
        return [f"tcp://127.0.0.1:{probe.getsockname()[1]}" for probe in (first, second)]


@contextmanager
def _node(index: int, endpoint: str) -> Iterator[subprocess.Popen[bytes]]:
    """In a session of its own, so that Ctrl-C reaches the demo alone."""
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "sscd.demo.node", str(index), endpoint],
        stdin=subprocess.PIPE,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def _watch(nodes: list[subprocess.Popen[bytes]], done: threading.Event) -> None:
    while not done.wait(_WATCH_S):
        if any(node.poll() is not None for node in nodes):
            done.set()
