"""A node process whose clocks are wrong, on a simulated radio that hears the true time.

The runtime, the meter and the link are the real ones. All such nodes hear a steady carrier, and a
second one that moves every second. Given the centre's start, they also hear a burst that fills
every fifth slot exactly.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from sscd_common.hops import Reach
from sscd_common.report import Tuning
from sscd_node.link import Link
from sscd_node.runtime.loop import run_node
from sscd_node.sources import Block

TUNING = Tuning(100e3, 100e6)
BAND = "{start: 99.96M, stop: 100.04M, subbands: 16}"
STEADY, BURST, BURST_EVERY = 2, 5, 5
SLOT_NS = 100_000_000

_BLOCK = 2000
_NOISE = 0.01

true_ns, true_utc_ns = time.monotonic_ns, time.time_ns


def moving(utc_ns):
    """The subband of the moving carrier."""
    return 9 + utc_ns // 1_000_000_000 % 7


def start(name, endpoint, *options, **streams):
    arguments = [sys.executable, "-P", __file__, name, endpoint, *map(str, options)]
    return subprocess.Popen(arguments, **streams)


class _Radio:
    def __init__(self, skewed, ppm, origin_ns, seed):
        self._skewed, self._origin_ns, self._seed = skewed, origin_ns, seed
        self._sample_ns = 1e9 / TUNING.rate_hz / (1 + ppm * 1e-6)

    def reach(self, plan, meter):
        return Reach(TUNING.rate_hz * meter.usable_fraction, TUNING.center_hz, TUNING.center_hz)

    def blocks(self, control):
        rng = np.random.default_rng(self._seed)
        times_ns = np.round(np.arange(_BLOCK + 1) * self._sample_ns).astype(np.int64)
        start_ns, lost = true_ns(), False
        while not control.stopping.wait(max(0, start_ns + times_ns[-1] - true_ns()) / 1e9):
            if true_ns() - start_ns > 1e9:  # a radio's buffers would have overflowed
                start_ns, lost = true_ns(), True
                continue
            samples = self._hear(start_ns + times_ns[:-1], rng)
            yield Block(samples, self._skewed(start_ns), TUNING, lost)
            start_ns, lost = start_ns + int(times_ns[-1]), False

    def _hear(self, times_ns, rng):
        def carrier(subband):
            return np.exp(2j * np.pi * (subband - 7.5) * 5e3 * (times_ns % 10**9 / 1e9))

        signal = carrier(STEADY) + carrier(moving(times_ns + (true_utc_ns() - true_ns())))
        if self._origin_ns:
            signal += (
                3 * carrier(BURST) * ((times_ns - self._origin_ns) // SLOT_NS % BURST_EVERY == 0)
            )
        pairs = signal.view(float).reshape(-1, 2) + rng.normal(size=(len(times_ns), 2))
        return (_NOISE * pairs).astype(np.float32)


def _main():
    parser = argparse.ArgumentParser()
    parser.add_argument("name")
    parser.add_argument("endpoint")
    parser.add_argument("--key", type=Path)
    parser.add_argument("--offset", type=float, default=0, help="of both clocks, in seconds")
    parser.add_argument("--ppm", type=float, default=0, help="of both clocks and the radio")
    parser.add_argument("--origin", type=int, help="the centre's start by the true clock, in ns")
    options = parser.parse_args()
    born_ns = true_ns()

    def skewed(ns):
        return ns + round(options.offset * 1e9 + (ns - born_ns) * options.ppm * 1e-6)

    time.monotonic_ns = lambda: skewed(true_ns())
    time.monotonic = lambda: time.monotonic_ns() / 1e9
    time.time_ns = lambda: true_utc_ns() - true_ns() + time.monotonic_ns()
    with Link(options.name, options.endpoint, options.key) as link:
        run_node(_Radio(skewed, options.ppm, options.origin, list(options.name.encode())), link)


if __name__ == "__main__":
    _main()
