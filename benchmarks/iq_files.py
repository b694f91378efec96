"""Long recordings for the meter and replay benchmarks, and the name of the machine."""

import os
import platform
from pathlib import Path

import numpy as np

CENTER_HZ = 433_920_000
_BLOCK = 1 << 22


def noise_and_bursts(kind, count=_BLOCK):
    """Noise 20 dB under full scale, with a tone in its second half, as (count, 2) values."""
    pairs = np.random.default_rng(1).normal(0, 0.07, (count, 2))
    time = np.arange(count // 2, count)
    pairs[time] += (0.05 * np.exp(0.77j * time)).view(float).reshape(-1, 2)
    if kind == "cf32":
        return pairs.astype(np.float32)
    if kind == "cs16":
        return np.rint(pairs * 32768).astype(np.int16)
    return np.rint(pairs * 128 + 127.5).astype(np.uint8)


def write_recording(folder, kind, rate_hz, samples):
    """One block over and over, which no cache can profit from since each copy has its own pages."""
    path = Path(folder, f"bench{samples}_{CENTER_HZ / 1e6:g}M_{rate_hz / 1e3:g}k.{kind}")
    block = noise_and_bursts(kind)
    with path.open("wb") as file:
        for start in range(0, samples, _BLOCK):
            file.write(block[: samples - start])
        # Otherwise the kernel writes it out while the benchmark runs.
        file.flush()
        os.fsync(file.fileno())
    return path


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    name = names[0] if names else platform.machine()
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}"
