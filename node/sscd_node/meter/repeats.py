"""Finds a stream that is stuck, and hands over the same samples again and again."""

import random
from collections import deque

import numpy as np

from sscd_common.arrays import Samples

_LONGEST_PERIOD = 131_072  # samples, which fill the largest USB buffer of the usual radios
_SPARE = 16_384  # samples of room, so that a short look seldom moves the rest
_STRIDE = 256  # samples
_WORDS = 64  # of 8 bytes, in each stretch that is compared: from 64 to 256 samples
_FIRST_WORDS = 4
_LEAST_CHANGES = 32  # among a stretch's values; noise of under a bit may be the same by chance
_HASH = np.frombuffer(random.Random(0).randbytes(8 * _WORDS), np.uint64) | 1

REMEMBERED = _LONGEST_PERIOD + 4 * _WORDS
"""All that a look's verdict takes from before it is this many samples."""


class Repeats:
    """Searches one receiver's recent samples for those that end each look. Noise never repeats.

    Stretches that end at each of the last `_STRIDE` samples are compared, by their hashes, with
    those that end a whole number of strides earlier. That tries every period.

    It keeps the arrays that it is given for a while, so they must not be written to.
    """

    def __init__(self) -> None:
        self._history: Samples = np.empty((0, 2), bool)  # until the type of the samples is known
        self._held = 0
        self._chunks: deque[Samples] = deque()
        self._count = 0
        self._ended_stuck = False

    def add(self, samples: Samples) -> None:
        self._chunks.append(samples)
        self._count += len(samples)
        while self._count - len(self._chunks[0]) >= REMEMBERED:
            self._count -= len(self._chunks.popleft())

    def end_look(self) -> bool:
        """Whether the stream was stuck as the look began or as it ended."""
        began_stuck = self._ended_stuck
        if self._count:
            self._ended_stuck = self._search()
        return began_stuck or self._ended_stuck

    def _search(self) -> bool:
        if len(self._chunks[-1]) >= REMEMBERED:  # it is all the history that is needed, as it lies
            self._held = 0
            return _repeats(self._chunks[-1])
        if self._history.dtype != self._chunks[0].dtype:
            self._history = np.empty((REMEMBERED + _SPARE, 2), self._chunks[0].dtype)
            self._held = 0
        history = self._history
        if self._held + self._count > len(history):
            kept = min(max(REMEMBERED - self._count, 0), self._held)
            history[:kept], self._held = history[self._held - kept : self._held], kept
        while self._chunks:
            chunk = self._chunks.popleft()
            wanted = chunk[max(self._count - REMEMBERED, 0) :]
            history[self._held : self._held + len(wanted)] = wanted
            self._held += len(wanted)
            self._count -= len(chunk)
        return _repeats(history[: self._held])


def _repeats(history: Samples) -> bool:
    pair, last = 2 * history.itemsize, history.nbytes - 8 * _WORDS
    strides = min(last // pair, _LONGEST_PERIOD) // _STRIDE
    if strides < 1:
        return False
    step = _STRIDE * pair
    recent = np.ndarray((_STRIDE, _WORDS), np.uint64, history, last, (-pair, 8))
    earlier = np.ndarray((strides, _WORDS), np.uint64, history, last - step, (-step, 8))
    # The first few words of each stretch clear nearly every stream, for a fraction of the work.
    for words in (_FIRST_WORDS, _WORDS):
        known, hashes = (each[:, :words] @ _HASH[:words] for each in (earlier, recent))
        known.sort()
        found = known.take(known.searchsorted(hashes), mode="clip") == hashes
        if not found.any():
            return False
    values = recent[found].view(history.dtype)
    return bool((values[:, 2:] != values[:, :-2]).sum(axis=1).max() >= _LEAST_CHANGES)
