"""A whole replay beside GNU Radio and beside FFTW alone: same file, window, size and overlap.

The figures are millions of FFT input samples per CPU second, over all threads and with start-up
aside, from a file in the page cache. The contenders take turns, so a busy machine slows all alike.
GNU Radio runs with whichever buffer size suits it best, both free and held to one core, where its
threads share a cache. FFTW alone has a measured plan, and data that never leaves the cache.
"""

import argparse
import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

# As every command does. Idle BLAS threads spin, which would count as replay's CPU time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pyfftw

from iq_files import CENTER_HZ, machine, write_recording
from sscd.cli.replay import replay
from sscd.replay.inputs import open_recordings
from sscd.replay.layout import lay_out
from sscd.replay.planning import Choices
from sscd_fusion.settings import Config

FFT = 1024
RATE_HZ = 20_480_000
SLOT_S = 0.1
SLOT_FRAMES = 2000
FRAMES_PER_SUM = 100
BUFFERS_BYTES = (1 << 18, 1 << 19, 1 << 20, 1 << 21, 1 << 22)
TARGET = 1.8


def time_sscd(path, overlap):
    """The command itself: opening, meter, centre, JSON Lines and summary."""
    began_s = time.process_time()
    with Path(os.devnull).open("w") as nowhere, contextlib.redirect_stdout(nowhere):
        replay([str(path)], jsonl=os.devnull, slot=str(SLOT_S), fft=FFT, overlap=overlap)
    return time.process_time() - began_s


def time_gnuradio(python, path, overlap, pinned, buffer_bytes):
    command = [python, Path(__file__).with_name("gnuradio_peer.py"), path, path.with_suffix(".npz")]
    command += ["--format", path.suffix[1:], "--fft", FFT, "--frames", FRAMES_PER_SUM]
    command += ["--buffer-bytes", buffer_bytes, *["--overlap"] * bool(overlap), *["--pin"] * pinned]
    return float(subprocess.check_output(list(map(str, command))).split()[-1])


def fftw_timer(frames):
    source, target = (pyfftw.zeros_aligned((8, FFT), np.complex64) for _ in range(2))
    execute = pyfftw.FFTW(source, target, flags=["FFTW_PATIENT"]).execute
    pyfftw.forget_wisdom()  # or sscd's plans would profit from it
    source[:] = np.random.default_rng(0).normal(size=source.shape)

    def time_fftw():
        began_s = time.process_time()
        for _ in range(frames // len(source)):
            execute()
        return time.process_time() - began_s

    return time_fftw


def worst_difference(path, overlap):
    """Between sscd's energies and those from the spectra that GNU Radio last saved."""
    choices = Choices(slot_s=SLOT_S, fft=FFT, overlap=overlap, keep_dc=True)
    layout = lay_out(open_recordings([path]), choices, Config())
    ours = np.array([report.energies for report in layout.tracks[0].reports()])

    with np.load(path.with_suffix(".npz")) as saved:
        branches = [saved[name].astype(float) for name in saved]
    sums = SLOT_FRAMES // FRAMES_PER_SUM
    slots = min(map(len, branches)) // sums
    spectra = sum(each[: slots * sums].reshape(slots, sums, FFT).sum(axis=1) for each in branches)
    frames = SLOT_FRAMES
    if overlap:
        # The second branch has a frame across each slot's end, which sscd leaves out.
        frames = 2 * SLOT_FRAMES - 1
        with layout.tracks[0].metered.recording as recording:
            for slot in range(slots):
                iq = recording.read((slot + 1) * SLOT_FRAMES * FFT - FFT // 2, FFT) @ [1, 1j]
                spectra[slot] -= np.abs(np.fft.fft(iq * np.hanning(FFT + 1)[:-1])) ** 2
    full_scale = 128 if path.suffix == ".cu8" else 1
    spectra /= frames * 0.375 * (FFT * full_scale) ** 2
    bins = np.fft.fftfreq(FFT) * FFT
    low, high = (
        (edges_hz[:, None] - CENTER_HZ) / RATE_HZ * FFT
        for edges_hz in (layout.plan.low_hz, layout.plan.high_hz)
    )
    shares = np.clip(np.minimum(high, bins + 0.5) - np.maximum(low, bins - 0.5), 0, 1)
    # The flowgraph leaves cu8's offset in the bins round DC.
    compared = (shares[:, [-1, 0, 1]].sum(axis=1) == 0) | (full_scale == 1)
    return np.abs((spectra @ shares.T) / ours[:slots] - 1)[:, compared].max()


def contest(path, overlap, options):
    """Each contender's median rate, and the median over the rounds of sscd's rate over it."""
    frames = options.slots * SLOT_FRAMES * (2 if overlap else 1)
    timers = {"sscd": partial(time_sscd, path, overlap), "fftw": fftw_timer(frames)}
    timers["sscd"]()  # start-up: imports, and compiling the kernel
    for name, pinned in (("free", False), ("pinned", True)):
        peer = partial(time_gnuradio, options.python, path, overlap, pinned)
        trials = [(peer(size), size) for size in BUFFERS_BYTES * 2]
        timers[name] = partial(peer, min(trials)[1])
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(options.rounds)]
    rates = {
        name: frames * FFT / 1e6 / statistics.median(each[name] for each in rounds)
        for name in timers
    }
    ratios = {
        name: statistics.median(each[name] / each["sscd"] for each in rounds) for name in timers
    }
    return rates, ratios


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--python", default="/usr/bin/python3", help="one that has GNU Radio")
    parser.add_argument("--slots", type=int, default=100, help="of 2,048,000 samples")
    parser.add_argument("--rounds", type=int, default=9)
    options = parser.parse_args()
    if subprocess.run([options.python, "-c", "import gnuradio"], capture_output=True).returncode:
        sys.exit(f"{options.python} has no GNU Radio; apt install --no-install-recommends gnuradio")

    print(f"{machine()}; median of {options.rounds} rounds, FFT of {FFT}\n")
    print("type  overlap   sscd   GNU Radio   on one core   FFTW alone   energies differ by")
    met = True
    for kind in ("cf32", "cu8"):
        with tempfile.TemporaryDirectory() as folder:
            path = write_recording(folder, kind, RATE_HZ, options.slots * SLOT_FRAMES * FFT)
            for overlap in (0.0, 0.5):
                rates, ratios = contest(path, overlap, options)
                ours, difference = rates["sscd"], worst_difference(path, overlap)
                peers = [f"{rates[k]:4.0f} {ratios[k]:4.2f}x" for k in ("free", "pinned")]
                print(
                    f"{kind:<5} {overlap:<7g} {ours:6.0f}  {peers[0]}    {peers[1]}    "
                    f"{rates['fftw']:4.0f} {ratios['fftw']:4.0%}   {difference:.0e}",
                    flush=True,
                )
                met &= difference < 1e-5
                if (kind, overlap) == ("cf32", 0):
                    met &= ratios["free"] >= TARGET
    print(f"\nSame energies, and {TARGET} times GNU Radio on cf32: {'met' if met else 'MISSED'}")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
