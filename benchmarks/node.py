"""The whole `sscd-node` process on the real RTL module over the stand-in dongle, under a centre.

It measures CPU, memory and start-up at 2.4 MS/s, the return after a replug, and a sweep's revisit
time. The stand-in's own work, copying a file, is counted as the node's.
"""

import argparse
import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from sscd_fusion.centre.decision import UNKNOWN
from support.dongle import dongle_environment
from support.sensing import health_of, site_in, tone_in_noise, vouched_by

ISM = "{start: 433.05M, stop: 434.79M, subbands: 32}"
FM = "{start: 88M, stop: 108M, subbands: 100}"
DONGLE = ("--device", "rtlsdr", "--rate", "2.4M")
REPEATS = 5


def cpu_s(process):
    return sum(process.cpu_times()[:2])


def peak_mb(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def cost(site, process, seconds):
    """The share of a core, and the decisions that came meanwhile."""
    site.catch_up()
    first, start_s, before_s = len(site.decisions), time.monotonic(), cpu_s(process)
    time.sleep(seconds)
    share = (cpu_s(process) - before_s) / (time.monotonic() - start_s)
    site.catch_up()
    return share, site.decisions[first:]


def fixed(site, seconds, **settings):
    site.centre(ISM)
    site.until(lambda decision: True)
    unplugged = site.folder / "unplugged"
    environment = dongle_environment(unplug_file=unplugged, **settings)
    walls_s, cpus_s = [], []
    for index in range(REPEATS):
        name, start_s = f"node{index}", time.monotonic()
        node = site.node(name, *DONGLE, env=environment)
        process = psutil.Process(node.pid)
        site.until(lambda decision, name=name: name in decision.nodes)
        walls_s.append(time.monotonic() - start_s)
        cpus_s.append(cpu_s(process))
        if index < REPEATS - 1:
            node.terminate()
            node.wait()
    wall_s, used_s = statistics.median(walls_s), statistics.median(cpus_s)
    print(f"start to first report fused: {wall_s:.2f} s ({used_s:.2f} s of CPU); target 1 s")

    site.until(vouched_by(name))
    share, _ = cost(site, process, seconds)
    print(f"2.4 MS/s: {share:.1%} of a core (target 6%), {peak_mb(process):.0f} MB (target 100)")

    backs_s = []
    for index in range(REPEATS):
        unplugged.touch()
        site.until(lambda decision: health_of(decision, name).state == "down")
        time.sleep(0.1 * index)  # to meet the retries at every phase
        site.catch_up()
        unplugged.unlink()
        start_s = time.monotonic()
        site.until(vouched_by(name))
        backs_s.append(time.monotonic() - start_s)
    print(f"replug to a free subband: {min(backs_s):.2f} to {max(backs_s):.2f} s; target 3 s")


def sweep(site, seconds, nodes, mode, **settings):
    site.centre(FM, extra=f"sweep: {mode}\n")
    names = [f"node{index}" for index in range(nodes)]
    started = [site.node(name, *DONGLE, env=dongle_environment(**settings)) for name in names]
    site.until(vouched_by(*names), 20, timeout_s=60)
    time.sleep(3)  # until every hop has a floor
    share, decisions = cost(site, psutil.Process(started[0].pid), seconds)
    times_s = np.array([decision.time_ns for decision in decisions]) / 1e9
    known = np.array([decision.state != UNKNOWN for decision in decisions])
    revisits_s = np.concatenate([np.diff(times_s[column]) for column in known.T])
    print(
        f"88-108 MHz, {nodes} dongle(s), {mode}: revisit {np.median(revisits_s):.2f} s, "
        f"at worst {revisits_s.max():.2f} s; {share:.1%} of a core"
    )


def main():
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10, help="of each steady measurement")
    seconds = parser.parse_args().seconds
    for measure, arguments in [(fixed, ()), (sweep, (1, "together")), (sweep, (2, "share"))]:
        with tempfile.TemporaryDirectory() as folder, site_in(Path(folder)) as site:
            path = site.folder / "tone.cu8"
            path.write_bytes(tone_in_noise(1.03, 2.4e6, 300e3))
            measure(site, seconds, *arguments, file=path, tune_secs=0.02)


if __name__ == "__main__":
    main()
