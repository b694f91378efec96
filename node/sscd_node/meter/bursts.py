"""Each subband's strongest energy over a short window, which a slot's mean would dilute.

A window is two blocks of frames, and slides by one.
"""

import numpy as np

from sscd_common.arrays import Floats
from sscd_common.report import Bursts
from sscd_node.meter.layout import hann

_STEP_S = 0.5e-3
_LEAST_WINDOWS = 6
_MOST_CELLS = 1 << 22  # blocks times subbands, which bounds the memory of a very long slot
_TAIL_Z = 4.75  # a chance of 1e-6 in one window, which is about where a centre's threshold lies
_MARGIN = 0.98  # for subbands of a few bins, whose tail is up to a fifth heavier than is worked out


def block_frames(hop_s: float, slot_s: float, subbands: int) -> int:
    """How many frames make half a window."""
    step_s = max(_STEP_S, slot_s * max(subbands, 32) / _MOST_CELLS)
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
    blocks: Floats, counts: Floats, edges_s: Floats, energies: Floats, samples: Floats, full: int
) -> Bursts | None:
    """`blocks` is (block, subband): the energies summed over each block's `counts` frames.

    `edges_s` are the times between blocks, the look's start and end included. A window with fewer
    than `full` frames is made up with the look's mean `energies`, so that a burst counts alike
    in every window and noise no more.
    """
    if len(blocks) <= _LEAST_WINDOWS:
        return None
    frames = counts[:-1] + counts[1:]
    windows = blocks[:-1] + blocks[1:]
    odd = (frames != full).nonzero()[0]
    held = frames[odd, None]
    windows[odd] = (windows[odd] + np.maximum(full - held, 0) * energies) * (
        full / np.maximum(held, full)
    )
    peaks = np.maximum.reduce(windows)
    # A burst lifts the mean, so the level without it is taken from the windows below the mean.
    low = windows <= energies * np.float32(full)
    quiet = np.add.reduce(windows * low) / np.maximum(np.count_nonzero(low, axis=0), 1)
    active = windows >= np.minimum((peaks + quiet) / 2, peaks).astype(np.float32)
    first, last = active.argmax(axis=0), len(windows) - 1 - active[::-1].argmax(axis=0)
    # A window stands for the time round its middle, and those at the ends for the ends too.
    between_s = ((edges_s[:-1] + edges_s[1:]) / 2).astype(np.float32)
    between_s[0], between_s[-1] = edges_s[0], edges_s[-1]
    peaks /= np.float32(full)
    return Bursts(peaks, samples, len(windows), between_s[first], between_s[last + 1])
