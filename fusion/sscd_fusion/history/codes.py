"""Levels, rates and weights as 16-bit codes, and arrays of codes as few bytes.

This is the stored format: docs/formats.md describes it, and a change needs a new version.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Final, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sscd_common.arrays import Bools, Floats
from sscd_fusion.centre.decision import LOWEST_SNR_DB, snr_db

Codes: TypeAlias = NDArray[np.int16]

MISSING: Final = -32768
_LARGEST = 32767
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


def _from_level(level: Floats) -> Floats:
    """Tenths of a decibel: of SNR over the floor, as the JSON Lines give it, and of level under."""
    under_db = 10 * np.log10(np.maximum(level, 1e-30))
    return np.where(level >= 1, snr_db(np.minimum(level, 1e30)) - LOWEST_SNR_DB, under_db) * 10


def _to_level(code: Floats) -> Floats:
    return np.where(code >= 0, 1 + 10 ** ((code / 10 + LOWEST_SNR_DB) / 10), 10 ** (code / 100))


def _from_node_level(level: Floats) -> Floats:
    """Half decibels of SNR. Noise costs bits, and this takes a third fewer than `_from_level`."""
    return (snr_db(np.minimum(level, 1e30)) - LOWEST_SNR_DB) * 2


def _from_rate(rate: Floats) -> Floats:
    """Two significant digits: ninety codes to a decade, with 0 for a rate of 1."""
    positive = np.maximum(rate.astype(float), _LEAST_RATE)
    decade = np.floor(np.log10(positive))
    return np.where(rate > 0, 90 * decade + positive * 10 ** (1 - decade) - 10, _ZERO_RATE)


def _to_rate(code: Floats) -> Floats:
    decade, digits = np.divmod(code, 90)
    return np.where(code > _ZERO_RATE, (digits + 10) / 10 ** (1 - decade), 0.0)


def _to_limit(code: Floats) -> Floats:
    return np.where(code < _LARGEST, code / 2, np.inf)


FINE_LEVEL = Scale(_from_level, _to_level)
COARSE_LEVEL = Scale(_from_node_level, lambda code: _to_level(5 * code))
RATE = Scale(_from_rate, _to_rate)
WEIGHT = Scale(lambda weight: weight * 100, lambda code: code / 100)
LIMIT = Scale(lambda snr_db: np.ceil(2 * snr_db), _to_limit)
"""Half decibels, rounded up so that a history promises no more than the centre did."""


def coarsen_noise(levels: Codes, guards: Codes, noise_deviation: Floats) -> Codes:
    """Nodes' levels, less the digits that are only noise and would be half of a history.

    Within one standard deviation of the floor a level is put at the floor, and within three it
    keeps steps of 3 dB, unless that would carry it across its guard.
    """
    one, three = (COARSE_LEVEL.encode(1 + count * noise_deviation) for count in (1, 3))
    rough = np.where(levels < one, 0, (levels + 3) // 6 * 6)
    is_noise = (levels != MISSING) & (levels < three)
    return np.where(is_noise & ((rough > guards) == (levels > guards)), rough, levels)


def pack(codes: Codes, *, steady: bool | Bools) -> bytes:
    """Compress an array whose rows follow one another in time.

    Each subband is taken down its column, skipping what is missing, so that a sweep costs no more
    than the cells that it measured. `steady` values go as differences, which are small or zero,
    and the rest follow as they are: for noise, differences would only be wider.
    """
    column_wise = codes.T.ravel()
    present = column_wise != MISSING
    as_steps = np.broadcast_to(steady, codes.shape).T.ravel()
    steps = np.diff(column_wise[present & as_steps], prepend=np.int16(0))  # wraps, as the sum will
    steps = np.append(steps, column_wise[present & ~as_steps])
    folded = ((steps << 1) ^ (steps >> 15)).view(np.uint16)
    # Noise has no repeats to search for: run lengths and Huffman codes are smaller and faster.
    deflater = zlib.compressobj(strategy=zlib.Z_RLE)
    planes = np.packbits(present), folded.astype(np.uint8), (folded >> 8).astype(np.uint8)
    return b"".join(deflater.compress(plane.data) for plane in planes) + deflater.flush()


def unpack(packed: bytes, rows: int, columns: int, *, steady: bool | Bools) -> Codes:
    """The inverse of `pack`. Raises ValueError or zlib.error on damaged bytes."""
    cells = rows * columns
    mask_bytes = -(-cells // 8)
    data = np.frombuffer(zlib.decompress(packed), np.uint8)
    low, high = data[mask_bytes:].reshape(2, -1)
    folded = high.astype(np.uint16) << 8 | low
    values = (folded >> 1).view(np.int16) ^ -(low & 1).astype(np.int16)
    present = np.unpackbits(data[:mask_bytes], count=cells).view(bool)
    as_steps = present & np.broadcast_to(steady, (rows, columns)).T.ravel()
    steps = np.count_nonzero(as_steps)
    column_wise = np.full(cells, MISSING, np.int16)
    column_wise[as_steps] = np.cumsum(values[:steps], dtype=np.int16)
    column_wise[present & ~as_steps] = values[steps:]
    return np.ascontiguousarray(column_wise.reshape(columns, rows).T)
