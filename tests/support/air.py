"""The air for the pretend dongle: what it hears depends on where it is tuned.

    with air(lambda hz, seconds: 100.0 * (abs(hz - 482e6) < 3.8e6)) as socket:
        environment = dongle_environment(air=socket)

The scene gives the signals' power at each frequency, over the receiver's noise, at a time since
it was opened. Signals are Gaussian, and buffers do not join smoothly, so this serves for wide
signals and not for leakage. The receiver has what real sweeps show: a floor that moves by 0.3 dB
with the tuning, a passband that droops by 2 dB at its edges, and a DC spike. It ignores the gain.
"""

import socketserver
import struct
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from scipy import fft

NOISE_STEPS = 2.5  # the noise's amplitude, in steps of the converter
_ASK = struct.Struct("3I")


def samples_at(scene, rng, center_hz, rate_hz, count, seconds=0.0):
    """What the receiver hears of a scene, as cu8 bytes."""
    offsets = fft.fftfreq(fft.next_fast_len(count))
    receiver = 10 ** (0.03 * np.sin(center_hz / 7e6) - 0.2 * np.square(np.square(2 * offsets)))
    power = receiver * (1 + scene(center_hz + offsets * rate_hz, seconds))
    white = rng.standard_normal(2 * len(offsets), dtype="f4").view("c8")
    heard = fft.ifft(white * np.sqrt(power).astype("f4"), norm="ortho")[:count]
    return np.clip(np.rint(heard.view("f4") * NOISE_STEPS + 127.9), 0, 255).astype("u1").tobytes()


@contextmanager
def air(scene, seed=0):
    """Gives the path of the socket, which any number of dongles may share."""
    rng, start_s = np.random.default_rng(seed), time.monotonic()

    class Dongle(socketserver.StreamRequestHandler):
        def handle(self):
            with suppress(ConnectionError):
                while len(ask := self.rfile.read(_ASK.size)) == _ASK.size:
                    seconds = time.monotonic() - start_s
                    self.wfile.write(samples_at(scene, rng, *_ASK.unpack(ask), seconds))

    # A socket's path must be short, which a test's own folder may not be.
    with tempfile.TemporaryDirectory(prefix="sscd-air-") as folder:
        path = Path(folder, "air")
        with socketserver.ThreadingUnixStreamServer(str(path), Dongle) as server:
            server.daemon_threads = True
            threading.Thread(target=server.serve_forever, daemon=True).start()
            try:
                yield path
            finally:
                server.shutdown()
