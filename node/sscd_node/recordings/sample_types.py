"""The ways in which an I,Q pair is stored, and their conversion to what the meter takes."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sscd_common.arrays import Samples

_BITS = {"u": (8, 16, 32), "s": (8, 16, 24, 32), "f": (32, 64)}
# Ours and rtl_433's (cs16), SigMF's (ci16_le), UHD's (sc16, fc32) and dump1090's (uc8).
_NAME = re.compile(r"(?:c([usif])|([usf])c)(\d\d?)(?:_?(le|be))?", re.ASCII)


@dataclass(frozen=True)
class SampleType:
    """`kind` is u, s or f, and `bits` is the size of I or Q alone.

    `spare_bits` are the top bits of an integer that a full-scale signal leaves unused.
    """

    kind: str
    bits: int
    big_endian: bool = False
    spare_bits: int = 0

    def __str__(self) -> str:
        return f"c{self.kind}{self.bits}" + ("_be" if self.big_endian else "")

    @property
    def size(self) -> int:
        """Bytes in one I,Q pair."""
        return self.bits // 4

    @property
    def stored(self) -> np.dtype[np.generic]:
        """The type of I or Q in the file. NumPy has none for 24 bits."""
        order = ">" if self.big_endian else "<"
        return np.dtype(f"{order}{self.kind.replace('s', 'i')}{self.bits // 8}")

    @property
    def is_ready(self) -> bool:
        """Whether the stored bytes are `Samples` as they stand."""
        return self in (CU8, CS8, CS16, CF32) and self.stored.isnative

    def decode(self, raw: NDArray[np.uint8]) -> Samples:
        """Whole pairs as `Samples`: in place, and so spoiling `raw`, where the size allows."""
        if self.bits == 24:
            widened = np.zeros((len(raw) // 3, 4), np.uint8)
            widened[:, 1:] = raw.reshape(-1, 3)[:, :: -1 if self.big_endian else 1]
            return SampleType("s", 32).decode(widened.reshape(-1))
        values: Samples = raw.view(self.stored).reshape(-1, 2)
        if not values.dtype.isnative:
            values = values.byteswap(inplace=True).view(values.dtype.newbyteorder())
        if self.kind == "u" and self.bits > 8:
            values ^= 1 << (self.bits - 1)
            values = values.view(f"i{self.bits // 8}")
        if self.bits == 64:
            with np.errstate(over="ignore", invalid="ignore"):
                return values.astype(np.float32)
        if self.bits == 32 and self.kind != "f":
            return np.multiply(values, 2.0 ** (self.spare_bits - 31), dtype=np.float32)
        return values


CU8 = SampleType("u", 8)
CS8 = SampleType("s", 8)
CU16 = SampleType("u", 16)
CS16 = SampleType("s", 16)
CF32 = SampleType("f", 32)
CF64 = SampleType("f", 64)


def sample_type(kind: str, bits: int, big_endian: bool = False) -> SampleType | None:
    """The type of this kind and size, if there is one."""
    return SampleType(kind, bits, big_endian and bits > 8) if bits in _BITS[kind] else None


def named_type(name: str) -> SampleType | None:
    """The type that a name such as `cu8` or `ci16_be` stands for, in any letter case."""
    match = _NAME.fullmatch(name.strip().lower())
    if not match:
        return None
    return sample_type((match[1] or match[2]).replace("i", "s"), int(match[3]), match[4] == "be")
