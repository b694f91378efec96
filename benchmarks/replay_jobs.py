"""How much faster `sscd replay --jobs 2` is than one job, by the clock and start-up included.

The recording is cu8 at 20 MS/s, in the page cache, and every setting is the default.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from iq_files import machine, write_recording

RATE_HZ = 20_000_000
TARGET = 1.6


def run(path, jobs):
    """The seconds that the command took, and its JSON Lines."""
    command = [Path(sys.executable).with_name("sscd"), "replay", path, "--jobs", str(jobs)]
    began_s = time.monotonic()
    result = subprocess.run([*command, "--jsonl", "-"], capture_output=True, check=True)
    return time.monotonic() - began_s, result.stdout


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=240, help="of recording, 40 MB each")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()

    print(f"{machine()}; {options.seconds} s of recording, median of {options.rounds} rounds\n")
    with tempfile.TemporaryDirectory() as folder:
        path = write_recording(folder, "cu8", RATE_HZ, options.seconds * RATE_HZ)
        runs = [run(path, jobs) for _ in range(options.rounds) for jobs in (1, 2)]
    seconds, outputs = zip(*runs, strict=True)
    one_s, two_s = statistics.median(seconds[0::2]), statistics.median(seconds[1::2])
    same = len(set(outputs)) == 1
    met = same and one_s >= TARGET * two_s
    print(f"One job {one_s:.1f} s, two jobs {two_s:.1f} s: {one_s / two_s:.2f} times as fast")
    print(f"The output is {'the same' if same else 'DIFFERENT'}")
    print(f"{TARGET} times, with the same output: {'met' if met else 'MISSED'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
