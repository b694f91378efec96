"""The small headers and sidecars: SDRangel's, the LTE scanners' and PortaPack's."""

import re
import struct
import zlib

from sscd_common.errors import SscdError
from sscd_common.plan import NS_PER_S
from sscd_node.recordings.facts import (
    MAX_CENTER_HZ,
    MAX_RATE_HZ,
    Contents,
    Facts,
    Stamp,
)
from sscd_node.recordings.sample_types import CS16, SampleType
from sscd_node.recordings.storage import ByteRange, Storage

MAX_SIDECAR_BYTES = 1 << 14

_SDRIQ = struct.Struct("<IQQIII")
_SDRIQ_TYPES = {16: CS16, 24: SampleType("s", 32, spare_bits=8)}
_LTE = struct.Struct("<" + "dQ" * 8)  # each value follows a magic number
_LTE_MAGIC = struct.pack("<d", 73492.215)
_LAST_SECOND = 7_000_000_000  # in 2191; as milliseconds, still 1970


def is_sdriq(head: bytes) -> bool:
    return len(head) >= _SDRIQ.size and zlib.crc32(head[:28]).to_bytes(4, "little") == head[28:32]


def read_sdriq(head: bytes, size: int, storage: Storage) -> Contents:
    contents = Contents(storage, [ByteRange(_SDRIQ.size, max(size - _SDRIQ.size, 0))], "sdriq")
    if not is_sdriq(head):
        contents.warnings.append("its SDRangel header fails its checksum, and is ignored")
        return contents
    rate_hz, center_hz, time, bits, _, _ = _SDRIQ.unpack_from(head)
    if bits not in _SDRIQ_TYPES:
        raise SscdError(f"its SDRangel header says {bits} bits, not 16 or 24; record it again")
    # Early versions counted seconds, and later ones milliseconds.
    per_s = 1 if time < _LAST_SECOND else 1000
    known = 0 < time < _LAST_SECOND * 1000
    start = Stamp(time * NS_PER_S // per_s, 1 / per_s, is_utc=True) if known else None
    tuning = _tuning(rate_hz, center_hz)
    contents.facts.append(Facts("the SDRangel header", _SDRIQ_TYPES[bits], *tuning, start))
    return contents


def is_lte(head: bytes) -> bool:
    return len(head) >= _LTE.size and head.startswith(_LTE_MAGIC)


def read_lte(head: bytes, size: int, storage: Storage) -> Contents:
    center_hz, _, rate_hz = _LTE.unpack_from(head)[1:6:2]
    facts = Facts("the 128-byte LTE scanner header", None, *_tuning(rate_hz, center_hz))
    return Contents(storage, [ByteRange(_LTE.size, size - _LTE.size)], facts=[facts])


def read_portapack_sidecar(name: str, text: bytes) -> Facts:
    text = text.replace(b"\0", b"").lower()  # an editor may have made it UTF-16
    values = dict(re.findall(rb"([a-z_]+)[ \t]*=[ \t]*(\d{1,15})[ \t]*(?![^\r\n])", text))
    rate_hz, center_hz = (int(values.get(key, 0)) for key in (b"sample_rate", b"center_frequency"))
    return Facts(f"the sidecar {name}", None, *_tuning(rate_hz, center_hz))


def _tuning(rate_hz: int, center_hz: int) -> tuple[float | None, float | None]:
    """Zero stands for unknown in all three, and so does nonsense."""
    return (
        float(rate_hz) if 0 < rate_hz <= MAX_RATE_HZ else None,
        float(center_hz) if 0 < center_hz <= MAX_CENTER_HZ else None,
    )
