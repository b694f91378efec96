"""Fine spectra made by hand."""

import numpy as np

from sscd_common.plan import NS_PER_S
from sscd_common.report import Picture
from sscd_common.wire.spectra import Spectrum

DENSITY = 1e-10
BURST_BIN = 7


def picture(seed=0, *, first_hz=100e6, bins=4096, burst=False):
    """Noise as 50 frames show it, and perhaps a burst of 40 dB in one of them."""
    rng = np.random.default_rng(seed)
    mean = DENSITY * rng.gamma(50, 1 / 50, bins).astype(np.float32)
    peak = DENSITY * rng.gumbel(4, 1, bins).astype(np.float32)
    if burst:
        mean[BURST_BIN], peak[BURST_BIN] = 200 * DENSITY, 1e4 * DENSITY
    return Picture(first_hz, 500.0, mean, peak)


def spectrum(start_ns=0, length_s=0.1, node="roof", **options):
    stop_ns = start_ns + round(length_s * NS_PER_S)
    return Spectrum(node, start_ns, stop_ns, length_s, "30", **vars(picture(start_ns, **options)))
