"""What the samples themselves suggest of their type.

Receivers are set to leave headroom, so IQ read as its own type huddles round zero, and read as
another it sprawls. Each integer type is scored by the bits per byte that a normal law of the
measured spread would save. Floats give themselves away by their exponents.
"""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from sscd_common.arrays import Floats
from sscd_node.recordings.reader import Reader
from sscd_node.recordings.sample_types import CF32, CF64, CS8, CS16, CU8, CU16, SampleType

_BLOCKS = 8
_BLOCK_BYTES = 48 * 128  # whole pairs of every type
_MIN_BYTES = 256
_INTEGERS = (CU8, CS8, CS16, CU16)
_LEAST_SAVING = 0.4
# Read as pairs of twice its size, a type keeps half of its saving.
_NEARLY_AS_GOOD = 0.7


def take_blocks(reader: Reader) -> list[bytes]:
    """Digital silence is left out."""
    blocks = [block[: len(block) // 48 * 48] for block in reader.spread(_BLOCKS, _BLOCK_BYTES)]
    return [block for block in blocks if len(block) >= _MIN_BYTES and block[16:] != block[:-16]]


def suggested_type(blocks: Sequence[bytes]) -> SampleType | None:
    """The type that suits most of the blocks, if any stands out."""
    votes = Counter(fitting[0] for fitting in map(_fitting, blocks) if fitting)
    best, count = votes.most_common(1)[0] if votes else (None, 0)
    return best if 2 * count > max(votes.total(), len(blocks) / 2) else None


def contradicts(blocks: Sequence[bytes], stated: SampleType) -> bool:
    """Whether the samples cannot well be of this type. One block that suits it clears it."""
    if stated.kind == "f":
        values = [np.abs(_values(block, stated)) for block in blocks]
        if values and all(np.mean(v > 1e15) > 0.01 for v in values):
            return True
    if stated not in (*_INTEGERS, CF32, CF64) or suggested_type(blocks) is None:
        return False
    return not confirms(blocks, stated)


def confirms(blocks: Sequence[bytes], stated: SampleType) -> bool:
    return any(stated in _fitting(block) for block in blocks)


def channel_likeness(blocks: Sequence[bytes], stated: SampleType) -> float:
    """Near 0 for IQ, and near 1 for sound, whose two channels are alike or one of them empty.

    It is the eccentricity of the cloud of samples: 0 for a circle, and 1 for a line.
    """
    moments = np.zeros((2, 2))
    for block in blocks:
        with np.errstate(invalid="ignore"):
            pairs = stated.decode(np.frombuffer(block, np.uint8).copy()).astype(float)
        if np.isfinite(pairs).all():
            moments += np.cov(pairs.T)
    narrow, wide = np.linalg.eigvalsh(moments)
    return float((wide - narrow) / (wide + narrow)) if wide > 0 else 0.0


def _values(block: bytes, stated: SampleType) -> Floats:
    """With zero, which tells nothing, in place of NaN and infinity."""
    with np.errstate(invalid="ignore"):
        values = np.frombuffer(block, stated.stored).astype(float)
        return np.where(np.isfinite(values), values, 0.0)


def _fitting(block: bytes) -> list[SampleType]:
    """The types that suit a block, best first."""
    for candidate in (CF32, CF64):
        sizes = np.abs(_values(block, candidate))
        if not sizes[::2].any():  # the empty lower halves of longer floats
            continue
        sizes = sizes[sizes > 0]
        if len(sizes) >= 16 and np.mean((sizes > 1e-12) & (sizes < 1e7)) > 0.98:
            return [candidate]
    savings = {candidate: _saving(block, candidate) for candidate in _INTEGERS}
    best = max(savings.values())
    if best < _LEAST_SAVING:
        return []
    ranked = sorted(savings, key=savings.__getitem__, reverse=True)
    return [candidate for candidate in ranked if savings[candidate] >= _NEARLY_AS_GOOD * best]


def _saving(block: bytes, candidate: SampleType) -> float:
    zero = (2**candidate.bits - 1) / 2 if candidate.kind == "u" else 0
    pairs = _values(block, candidate).reshape(-1, 2) - zero
    low, high = sorted(np.mean(pairs**2, axis=0) + 1 / 12)
    if high > 4 * low and pairs.std(axis=0).max() > 2 * pairs.std(axis=0).min():
        return 0.0  # I and Q are twins; these are the two halves of a longer number
    bits = math.log2(math.pi * math.e * (low + high)) / 2
    return (candidate.bits - bits) / (candidate.bits / 8)
