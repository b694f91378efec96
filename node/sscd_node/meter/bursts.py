"""Each subband's strongest energy over a short window, which a slot's mean would dilute.

A window is two blocks of frames, and slides by one.
"""

from functools import lru_cache

import numpy as np

from sscd_common.arrays import Floats
from sscd_common.report import Bursts
from sscd_node.meter.layout import hann

_STEP_S = 0.5e-3
_LEAST_WINDOWS = 6
_LEAST_STEPS = 8  # in a slot: a short one gets shorter windows, since only they cover its ends
_MOST_CELLS = 1 << 22  # blocks times subbands, which bounds the memory of a very long slot
_TAIL_Z = 4.75  # a chance of 1e-6 in one window, which is about where a centre's threshold lies
_MARGIN = 0.98  # for subbands of a few bins, whose tail is up to a fifth heavier than is worked out


def block_frames(hop_s: float, slot_s: float, subbands: int) -> int:
    """How many frames make half a window."""
    step_s = min(_STEP_S, slot_s / _LEAST_STEPS)
    step_s = max(step_s, slot_s * max(subbands, 32) / _MOST_CELLS)
    return max(round(step_s / hop_s), 1)


def tail_samples(samples: Floats, size: int, hop: int, frames: int) -> Floats:
    """The shape of the gamma law that has the far tail of a window's energy on white noise.

    `samples` gives its variance. But its samples are weighted unequally, which skews it more than
    a gamma law of that variance. The two quantiles are matched by Cornish and Fisher's expansion.
    """
    weights = np.zeros((frames - 1) * hop + size)
    squares = hann(size) ** 2
    for start in range(0, frames * hop, hop):
        weights[start : start + size] += squares
    skew = np.sum(weights**3) * np.sum(weights) / np.sum(weights**2) ** 2
    second = (_TAIL_Z**2 - 1) / 3
    excess = _TAIL_Z / np.sqrt(samples) + skew * second / samples
    spread = (np.sqrt(_TAIL_Z**2 + 4 * second * excess) - _TAIL_Z) / (2 * second)
    return np.asarray(_MARGIN / spread**2, np.float32)


def find_bursts(
    blocks: Floats,
    counts: tuple[float, ...],
    full: int,
    hop_s: float,
    length_s: float,
    energies: Floats,
    samples: Floats,
) -> Bursts | None:
    """`blocks` is (block, subband): the energies summed over each block's `counts` frames.

    A window with fewer than `full` frames is made up with the look's mean `energies`, so that a
    burst counts alike in every window, and noise no more.
    """
    if len(blocks) <= _LEAST_WINDOWS:
        return None
    scales, missing, between_s = _positions(counts, full, hop_s, length_s)
    windows = blocks[:-1] + blocks[1:]
    windows *= scales
    windows += missing * energies
    peaks = np.maximum.reduce(windows)
    # A burst lifts the mean, so the level without it is taken from no more than the mean.
    quiet = np.add.reduce(np.minimum(windows, energies)) / len(windows)
    active = windows >= np.minimum((peaks + quiet) / 2, peaks)
    first, stop = active.argmax(axis=0), len(windows) - active[::-1].argmax(axis=0)
    return Bursts(peaks, samples, len(windows), between_s.take(first), between_s.take(stop))


@lru_cache(4)
def _positions(
    counts: tuple[float, ...], full: int, hop_s: float, length_s: float
) -> tuple[Floats, Floats, Floats]:
    """Each window's scale from sum to mean, the share that it lacks, and the times between them.

    A window stands for the time round its middle, and those at the ends for the ends too.
    """
    each = np.array(counts, np.float32)
    frames = (each[:-1] + each[1:])[:, None]
    between_s = (np.cumsum(each) - each / 2) * hop_s
    between_s[0], between_s[-1] = 0, length_s
    return 1 / np.maximum(frames, full), np.maximum(1 - frames / full, 0), between_s
