"""A day at 256 subbands and ten slots a second: its size, how fast it opens, and its report.

The real detector decides a few minutes of gamma noise with primaries that come and go, learning
as it does. Those decisions are then written again and again to make up the day. Each block is
packed alone, so the repeats do not make the file smaller. Each node also sends the largest fine
spectrum, of noise and those primaries.

    python benchmarks/history.py [--hours 24] [--nodes 8] [--subbands 256] [--joint] [--keep PATH]

With `--wear SECONDS` it writes in real time, as a centre does, and gives the bytes that a day sends
to the disk, which is what wears an SD card. That needs Linux, and TMPDIR on a real disk.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from sscd_common.plan import NS_PER_S, Plan
from sscd_common.report import Report, Tuning
from sscd_common.wire.messages import MAX_SPECTRUM_BINS
from sscd_common.wire.spectra import Spectrum
from sscd_fusion.centre.detector import Detector
from sscd_fusion.history import HistoryWriter
from sscd_fusion.rule.detection import Detection
from sscd_fusion.settings import Config, HistorySettings

RATE_HZ = 2.4e6
BAND_SAMPLES = 192_000.0  # what 100 ms of the whole band is worth
DECIDED_SLOTS = 2001
START_NS = 1_767_571_200_000_000_000

OPEN_WINDOW = """
import sys
from pathlib import Path
import pyqtgraph as pg
from sscd_fusion.dashboard.feed import HistoryFeed
from sscd_fusion.dashboard.window import Window
from sscd_fusion.history import History

application = pg.mkQApp()
window = Window(HistoryFeed(History(Path(sys.argv[1]))))
window.resize(1920, 1080)
window.show()
while window.view is None or window.view.loaded < 1:
    application.processEvents()
window.grab()
print(f"{window.view.span_ns / 60e9:g} min", flush=True)
"""


def decide(plan, nodes, joint):
    rng = np.random.default_rng(0)
    shape = nodes, len(plan)
    design = Detection(interference_budget=0.05 * len(plan)) if joint else Config().detection
    detector = Detector(plan, design)
    gains = 10 ** rng.uniform(-1, 2, len(plan)) * rng.exponential(size=shape)
    duty = rng.choice([0, 0, 0, 0.1, 0.4, 0.9], len(plan))
    on = rng.random(len(plan)) < duty
    samples = np.full(len(plan), BAND_SAMPLES / len(plan))
    for slot in range(DECIDED_SLOTS):
        on = np.where(rng.random(len(plan)) < 0.05, rng.random(len(plan)) < duty, on)
        energies = 1e-6 * (1 + gains * on) * rng.gamma(samples, 1 / samples, shape)
        reports = {
            f"node{node}": Report(slot, Tuning(RATE_HZ, 434e6), 1200.0, 0, row, samples)
            for node, row in enumerate(energies)
        }
        yield detector.decide(slot, 0, reports)


def spectra_of(decision, rng):
    """One second of each node, from the levels in a slot."""
    frames = RATE_HZ / MAX_SPECTRUM_BINS
    for node, levels in zip(decision.nodes, np.fmax(decision.node_levels, 1), strict=True):
        density = 1e-10 * np.repeat(levels, MAX_SPECTRUM_BINS // len(levels))
        mean = density * rng.gamma(frames, 1 / frames, len(density))
        peak = density * rng.gumbel(np.log(frames), 1, len(density))
        times_ns = decision.time_ns - NS_PER_S, decision.time_ns
        yield Spectrum(node, *times_ns, 1.0, "30", 432.8e6, RATE_HZ / len(mean), mean, peak)


def write(path, plan, nodes, joint, hours):
    decisions, rng = list(decide(plan, nodes, joint)), np.random.default_rng(1)
    slots = round(hours * 3600 / plan.slot_s)
    cpu_s = time.process_time()
    with HistoryWriter(HistorySettings(path), live=False) as writer:
        for slot in range(slots):
            decision = decisions[slot % len(decisions)]
            decision = replace(decision, slot=slot, time_ns=START_NS + slot * plan.slot_ns)
            writer.write(decision)
            # Fewer than nodes send, which leaves more noise in the mean and so packs worse.
            for spectrum in spectra_of(decision, rng) if slot % 50 == 49 else ():
                writer.write_spectrum(spectrum)
    cpu_s, size = time.process_time() - cpu_s, path.stat().st_size
    print(f"{hours:g} h of {len(plan)} subbands and {nodes} nodes, written in {cpu_s:.0f} s of CPU")
    print(f"a day takes  {size * 24 / hours / 1e6:.0f} MB (target: under 1000)", flush=True)


def wear(path, plan, nodes, joint, seconds):
    def written():
        counts = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
        return np.array([int(counts["wchar"]), int(counts["write_bytes"])])

    decisions, rng = list(decide(plan, nodes, joint)), np.random.default_rng(1)
    with HistoryWriter(HistorySettings(path)) as writer:
        before, began_s = written(), time.monotonic()
        for slot in range(round(seconds / plan.slot_s)):
            decision = decisions[slot % len(decisions)]
            decision = replace(decision, slot=slot, time_ns=START_NS + slot * plan.slot_ns)
            writer.write(decision)
            for spectrum in spectra_of(decision, rng) if slot % 10 == 9 else ():
                writer.write_spectrum(spectrum)
            time.sleep(max(0, began_s + (slot + 1) * plan.slot_s - time.monotonic()))
        asked, paged = (written() - before) * 86_400 / seconds / 1e9
    print(f"a day of {len(plan)} subbands and {nodes} nodes writes {asked:.2f} GB")
    print(f"in the kernel's whole pages, that is {paged:.2f} GB")


def open_window(path):
    """From the start of Python to the last minutes drawn."""
    began_s = time.monotonic()
    environment = os.environ | {"QT_QPA_PLATFORM": "offscreen"}
    command = sys.executable, "-c", OPEN_WINDOW, path
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        span = process.stdout.readline().strip()
        print(f"opening      {time.monotonic() - began_s:.2f} s to show {span} (target: under 2)")


def report(path, page):
    command = Path(sys.executable).parent / "sscd", "report", path, "-o", page
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    cpu_s, peak_mb = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6
    print(f"the report   {peak_mb:.0f} MB at most (target: under 500), {cpu_s:.0f} s of CPU")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--nodes", type=int, default=8)
    parser.add_argument("--subbands", type=int, default=256)
    parser.add_argument("--wear", type=float, metavar="SECONDS")
    parser.add_argument("--joint", action="store_true", help="the joint design, not the default")
    parser.add_argument("--keep", type=Path, help="write the history here, or measure this one")
    options = parser.parse_args()
    case = Plan.uniform(433e6, 435e6, options.subbands, 0.1), options.nodes, options.joint
    with tempfile.TemporaryDirectory() as folder:
        if options.wear:
            wear(Path(folder, "history.db"), *case, options.wear)
            return
        path = options.keep or Path(folder, "history.db")
        if not path.exists():
            # Apart, since a child's peak memory starts from that of its parent.
            with ProcessPoolExecutor(1) as pool:
                pool.submit(write, path, *case, options.hours).result()
        open_window(path)
        report(path, Path(folder, "report.html"))


if __name__ == "__main__":
    main()
