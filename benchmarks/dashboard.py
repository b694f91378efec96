"""CPU and memory of the dashboard at 1024 subbands and 20 slots a second.

A real centre and real nodes feed the window, which runs in a process of its own on a virtual
screen (Debian's xvfb). All the CPU time of that process counts, its threads too. Before it is
measured the waterfall is left to fill, and the cursor rests on it throughout.

    python benchmarks/dashboard.py [--seconds 120] [--nodes 4] [--levels]
"""

import argparse
import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil

RATE_HZ = 2_400_000
WARM_UP_S = 30


def free_endpoint():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def start(stack, *command, **options):
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
    process = stack.enter_context(subprocess.Popen(list(map(str, command)), **options))
    stack.callback(process.terminate)
    return process


def write_recording(path, seed):
    """Two seconds of noise, with forty carriers that come and go."""
    rng = np.random.default_rng(seed)
    pieces = []
    for _ in range(8):
        spectrum = rng.normal(size=(RATE_HZ // 4, 2)) @ [1, 1j]
        for first in np.random.default_rng(0).integers(len(spectrum), size=40):
            spectrum[first : first + 3000] *= rng.choice([1, 4])
        pieces.append(np.fft.ifft(spectrum, norm="ortho"))
    (np.concatenate(pieces) * 0.03).astype(np.complex64).tofile(path)


def start_sensing(stack, folder, nodes):
    listen, publish, commands = free_endpoint(), free_endpoint(), Path(sys.executable).parent
    config = folder / "lab.yaml"
    band = "{start: 433M, stop: 435M, subbands: 1024}"
    config.write_text(f"listen: {listen}\npublish: {publish}\nband: {band}\nslot: 50ms\n")
    start(stack, commands / "sscd-fusion", "--config", config, "--headless")
    for node in range(nodes):
        path = folder / f"node{node}.cf32"
        write_recording(path, node + 1)
        flags = "--loop", "--rate", RATE_HZ, "--center", "434M", "--name", path.stem
        start(stack, commands / "sscd-node", "--file", path, "--connect", listen, *flags)
    return publish


def measure(endpoint, seconds, levels):
    import pyqtgraph as pg
    from pyqtgraph.Qt import QtCore

    from sscd_fusion.dashboard.feed import LiveFeed
    from sscd_fusion.dashboard.window import Window
    from sscd_fusion.outputs.client import Client

    class PaintCounter(QtCore.QObject):
        count = 0

        def eventFilter(self, watched, event):
            self.count += event.type() == QtCore.QEvent.Type.Paint
            return False

    def run_for(duration_s):
        QtCore.QTimer.singleShot(round(duration_s * 1000), application.quit)
        application.exec()

    application = pg.mkQApp()
    with Client(endpoint) as client:
        window = Window(LiveFeed(client, endpoint))
        window.resize(1920, 1080)
        window.show()
        run_for(WARM_UP_S)
        window.layer_box.setCurrentIndex(int(levels))
        window.layer_box.activated.emit(int(levels))
        window.plots.depth = 0.5
        paints = PaintCounter()
        window.plots.viewport().installEventFilter(paints)
        first_slot, began_s, cpu_s = window.feed.newest.slot, time.monotonic(), time.process_time()
        memory_mb = []
        for _ in range(6):
            run_for(seconds / 6)
            memory_mb.append(psutil.Process().memory_info().rss / 1e6)
        cpu_s, took_s = time.process_time() - cpu_s, time.monotonic() - began_s
        newest = window.feed.newest
        print(f"1920x1080, {len(newest.plan)} subbands, {len(newest.nodes)} nodes, {took_s:.0f} s")
        print(f"slots a second   {(newest.slot - first_slot) / took_s:.1f}, {client.missed} missed")
        print(f"frames a second  {paints.count / took_s:.1f}")
        print(f"share of a core  {cpu_s / took_s:.0%} (target: under 50%)")
        print("memory, MB       " + " ".join(f"{mb:.0f}" for mb in memory_mb), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--nodes", type=int, default=4)
    parser.add_argument("--levels", action="store_true", help="show levels, not decisions")
    parser.add_argument("--endpoint", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.endpoint:
        measure(options.endpoint, options.seconds, options.levels)
        return
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        screen = "Xvfb", "-displayfd", 1, "-screen", 0, "1920x1080x24", "-nolisten", "tcp"
        display = start(stack, *screen, stdout=subprocess.PIPE).stdout.readline().decode().strip()
        endpoint = start_sensing(stack, folder, options.nodes)
        # A process of its own, so that making the recordings does not count as its memory.
        subprocess.run(
            [sys.executable, __file__, *sys.argv[1:], "--endpoint", endpoint],
            env=os.environ | {"DISPLAY": f":{display}", "QT_QPA_PLATFORM": "xcb"},
            check=True,
        )


if __name__ == "__main__":
    main()
