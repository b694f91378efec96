"""CPU time and peak memory of `sscd replay` on a recording, and on one ten times as long.

To leave start-up out, each time is taken less that of a recording a tenth as long.
"""

import argparse
import os
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

BLOCK = 512
NOISE = np.random.default_rng(1).normal(0, 8, (1999, BLOCK, 2)).round()


def write_cu8(file, blocks):
    noise = (NOISE + 128).astype(np.uint8)
    for block in range(blocks):
        file.write(noise[block % len(noise)])


def write_kiwi(file, blocks):
    """The most broken-up form there is: a stamp and a chunk header every 512 samples."""
    noise = (NOISE * 256).astype("<i2")
    file.write(b"RIFF\0\0\0\0WAVEfmt " + struct.pack("<IHHIIHH", 16, 1, 2, 12_000, 48_000, 4, 16))
    for block in range(blocks):
        second, nanosecond = divmod(122_418 * 10**9 + block * BLOCK * 10**9 // 12_000, 10**9)
        file.write(struct.pack("<4sIBBII4sI", b"kiwi", 10, 0, 0, second, nanosecond, b"data", 2048))
        file.write(noise[block % len(noise)])


CASES = {
    "cu8": ("g001_433.92M_2400k.cu8", write_cu8, 100_000, "100ms"),
    "KiwiSDR": ("20260105T100000Z_77500_iq.wav", write_kiwi, 20_000, "1s"),
}


def replay(path, slot):
    """CPU seconds and peak megabytes."""
    command = [Path(sys.executable).parent / "sscd", "replay", path, "--slot", slot]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="the quickest counts")
    repeats = parser.parse_args().repeats
    print(f"{'form':10}{'million samples':>16}{'CPU s':>8}{'peak MB':>9}")
    for form, (name, write, blocks, slot) in CASES.items():
        results = []
        for count in (blocks // 10, blocks, 10 * blocks):
            with tempfile.TemporaryDirectory() as folder:
                with (path := Path(folder, name)).open("wb") as file:
                    write(file, count)
                results.append((count, *min(replay(path, slot) for _ in range(repeats))))
        for count, cpu_s, peak_mb in results:
            print(f"{form:10}{count * BLOCK / 1e6:16.1f}{cpu_s:8.2f}{peak_mb:9.0f}")
        short_s, long_s = np.diff([cpu_s for _, cpu_s, _ in results])
        print(f"{form:10}ten times the samples take {long_s / short_s:.1f} times the CPU time")


if __name__ == "__main__":
    main()
