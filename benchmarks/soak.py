"""Kills, pauses and cuts off the centre and three nodes at random, and checks what was decided.

The nodes' clocks are 5 s apart and 100 ppm off, behind proxies that add 30 ms and jitter each way.
One node is never killed, nor the centre after the first third, so that a leak has time to show.
"""

import argparse
import random
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.soak import CLOCKS, KINDS, Network, judge

SURVIVOR = "north"
BACK_S = 5.0
GROWTH_MB = 5.0


def draw_faults(rng: random.Random, may_kill_centre: bool) -> list[tuple[str, str]]:
    faults = []
    for target in rng.sample(["centre", *CLOCKS], rng.choice([1, 1, 2])):
        spared = target == SURVIVOR or (target == "centre" and not may_kill_centre)
        faults.append((target, rng.choice(KINDS[1:] if spared else KINDS)))
    return faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rng = random.Random(options.seed)
    returns_s, footprints = defaultdict(list), defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        with Network(Path(folder)) as network:
            network.settle()
            start_s = time.monotonic()
            while (done := (time.monotonic() - start_s) / options.seconds) < 1:
                faults, duration_s = draw_faults(rng, done < 1 / 3), rng.uniform(0.2, 8)
                back_s = network.suffer(faults, duration_s)
                what = " and ".join(f"{kind} {target}" for target, kind in faults)
                print(f"{done:4.0%} {what} for {duration_s:.1f} s: back in {back_s:.2f} s")
                for target, kind in faults:
                    returns_s[kind, "centre" if target == "centre" else "node"].append(back_s)
                time.sleep(rng.uniform(0.5, 2))
                for name in ("centre", SURVIVOR) if done > 0.4 else ():
                    footprints[name].append(network.footprint(name))
        cells = judge(Path(folder))
        tracebacks = (Path(folder) / "log.txt").read_text().count("Traceback")

    print(f"\ncells with a carrier: {cells}; tracebacks: {tracebacks}")
    for (kind, target), times_s in sorted(returns_s.items()):
        print(f"{kind} {target}: {len(times_s)} times, back in {max(times_s):.2f} s at worst")
    for name, ((first_mb, first_files), *_, (last_mb, last_files)) in footprints.items():
        print(f"{name}: {first_mb:.1f} to {last_mb:.1f} MB, {first_files} to {last_files} files")
    slowest_s = max(map(max, returns_s.values()))
    growth_mb = max(sizes[-1][0] - sizes[0][0] for sizes in footprints.values())
    if cells["free"] or tracebacks or slowest_s > BACK_S or growth_mb > GROWTH_MB:
        sys.exit("FAILED")
    print("passed")


if __name__ == "__main__":
    main()
