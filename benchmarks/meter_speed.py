"""The share of a core that a node's meter takes, at 50% overlap, with evidence and picture.

Samples come in blocks of 65,536, as from a radio, in slots of 100 ms with 256 subbands. The last
line is the cost of a look that is as short as a brief capture's, which is nearly all Python.
"""

import statistics
import sys
import time

from iq_files import CENTER_HZ, machine, noise_and_bursts
from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import Tuning
from sscd_node.meter import Meter
from sscd_node.runtime.metering import COMPILED_RATE_HZ

BLOCK = 1 << 16
SLOT_S = 0.1
SLOTS = 30
CASES = [  # rate, type, the share of a core that is allowed
    (2.4e6, "cu8", 0.05),
    (20e6, "cu8", 1.0),
    (20e6, "cf32", 1.0),
    (61.44e6, "cs16", 0.5),
    (61.44e6, "cf32", 0.5),
]


def share_of_core(rate_hz, kind, fft):
    plan = Plan.uniform(CENTER_HZ - 0.45 * rate_hz, CENTER_HZ + 0.45 * rate_hz, 256, SLOT_S)
    compiled = rate_hz >= COMPILED_RATE_HZ
    tuning, options = Tuning(rate_hz, CENTER_HZ), MeterOptions(fft=fft)
    meter = Meter(plan, tuning, options, compiled=compiled, picture=True)
    blocks = noise_and_bursts(kind, 8 * BLOCK).reshape(8, BLOCK, 2)
    count = round(rate_hz * SLOT_S)
    shares = []
    for slot in range(SLOTS):
        began_s = time.process_time()
        for index, start in enumerate(range(0, count, BLOCK)):
            meter.add(blocks[index % len(blocks), : count - start])
        report = meter.finish(slot)
        shares.append((time.process_time() - began_s) / SLOT_S)
        assert report.samples.all()
    return meter.fft, statistics.median(shares)


def short_look_s():
    plan = Plan.uniform(CENTER_HZ - 112.5e3, CENTER_HZ + 112.5e3, 32, 0.002)
    meter = Meter(plan, Tuning(250e3, CENTER_HZ), compiled=True)
    times_s = []
    for slot, samples in enumerate(noise_and_bursts("cu8", 1_000_000).reshape(-1, 500, 2)):
        began_s = time.process_time()
        meter.add(samples)
        meter.finish(slot)
        times_s.append(time.process_time() - began_s)
    return statistics.median(times_s)


def main():
    print(f"{machine()}; median of {SLOTS} slots\n")
    print("MS/s   type  FFT    of a core  allowed")
    met = True
    for rate_hz, kind, allowed in CASES:
        for asked in (1024, None):
            fft, share = share_of_core(rate_hz, kind, asked)
            met &= share <= allowed
            verdict = "" if share <= allowed else "  MISSED"
            print(f"{rate_hz / 1e6:<6g} {kind:<5} {fft:<6} {share:9.1%} {allowed:8.0%}{verdict}")
    print(f"\nA look of 2 ms at 250 kS/s, with 32 subbands: {short_look_s() * 1e3:.2f} ms")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
