"""Levels, rates and weights as 16-bit codes, and arrays of codes as few bytes.

This is the stored format: docs/formats.md describes it, and a change needs a new version.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Final, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sscd_common.arrays import Floats
from sscd_fusion.decision import LOWEST_SNR_DB

Codes: TypeAlias = NDArray[np.int16]

MISSING: Final = -32768
_LARGEST = 32767
_UNDER_FLOOR_STEP_DB = 0.1
_LEAST_RATE = 1e-300
_ZERO_RATE = -27001  # one below the code of the least rate


@dataclass(frozen=True)
class Scale:
    """Maps values to whole numbers and back, keeping their order. NaN is MISSING."""

    forward: Callable[[Floats], Floats]
    backward: Callable[[Floats], Floats]

    def encode(self, values: Floats) -> Codes:
        with np.errstate(all="ignore"):
            numbers = np.clip(np.rint(self.forward(values)), -_LARGEST, _LARGEST)
        numbers[np.isnan(values)] = MISSING
        return numbers.astype(np.int16)

    def decode(self, codes: Codes) -> Floats:
        return self._table.take(codes.view(np.uint16))

    @cached_property
    def _table(self) -> Floats:
        codes = np.arange(1 << 16, dtype=np.uint16).view(np.int16)
        with np.errstate(all="ignore"):
            return np.where(codes == MISSING, np.nan, self.backward(codes.astype(float)))


def _from_level(level: Floats, step_db: float) -> Floats:
    """Over the floor, steps of SNR, as the JSON Lines give it. Under it, steps of the level."""
    over = level >= 1
    excess = np.maximum(level - 1, 10 ** (LOWEST_SNR_DB / 10))
    db = 10 * np.log10(np.clip(np.where(over, excess, level), 1e-30, 1e30))
    return np.asarray(np.where(over, (db - LOWEST_SNR_DB) / step_db, db / _UNDER_FLOOR_STEP_DB))


def _to_level(code: Floats, step_db: float) -> Floats:
    over = 1 + 10 ** ((code * step_db + LOWEST_SNR_DB) / 10)
    return np.where(code >= 0, over, 10 ** (code * _UNDER_FLOOR_STEP_DB / 10))


def _from_rate(rate: Floats) -> Floats:
    """Two significant digits: ninety codes to a decade, with 0 for a rate of 1."""
    positive = np.maximum(rate.astype(float), _LEAST_RATE)
    decade = np.floor(np.log10(positive))
    return np.where(rate > 0, 90 * decade + positive * 10 ** (1 - decade) - 10, _ZERO_RATE)


def _to_rate(code: Floats) -> Floats:
    decade, digits = np.divmod(code, 90)
    return np.where(code > _ZERO_RATE, (digits + 10) / 10 ** (1 - decade), 0.0)


FINE_LEVEL = Scale(partial(_from_level, step_db=0.1), partial(_to_level, step_db=0.1))
COARSE_LEVEL = Scale(partial(_from_level, step_db=0.5), partial(_to_level, step_db=0.5))
RATE = Scale(_from_rate, _to_rate)
WEIGHT = Scale(lambda weight: weight * 100, lambda code: code / 100)


def pack(codes: Codes) -> bytes:
    """Compress an array whose rows follow one another in time.

    Each subband is taken down its column as differences, which are small or zero, and skipping
    what is missing, so that a sweep costs no more than the cells that it measured.
    """
    column_wise = codes.T.ravel()
    present = column_wise != MISSING
    steps = np.diff(column_wise[present], prepend=np.int16(0))  # may wrap, as the sum will
    folded = ((steps << 1) ^ (steps >> 15)).view(np.uint16)
    # Noise has no repeats to search for: run lengths and Huffman codes are smaller and faster.
    deflater = zlib.compressobj(strategy=zlib.Z_RLE)
    planes = np.packbits(present), folded.astype(np.uint8), (folded >> 8).astype(np.uint8)
    return b"".join(deflater.compress(plane.data) for plane in planes) + deflater.flush()


def unpack(packed: bytes, rows: int, columns: int) -> Codes:
    """The inverse of `pack`. Raises ValueError or zlib.error on damaged bytes."""
    cells = rows * columns
    mask_bytes = -(-cells // 8)
    data = np.frombuffer(zlib.decompress(packed), np.uint8)
    low, high = data[mask_bytes:].reshape(2, -1)
    folded = high.astype(np.uint16) << 8 | low
    values = np.cumsum((folded >> 1).view(np.int16) ^ -(low & 1).astype(np.int16), dtype=np.int16)
    if len(values) != cells:
        spread = np.full(cells, MISSING, np.int16)
        spread[np.unpackbits(data[:mask_bytes], count=cells).view(bool)] = values
        values = spread
    return np.ascontiguousarray(values.reshape(columns, rows).T)
