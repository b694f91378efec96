"""The headers of GNU Radio's File Meta Sink, among the samples or in a .hdr file beside them.

The sink writes a header every million samples or so, and at every stream tag. Each is a serialised
dictionary of 149 bytes, then one of extras. An entry is its key, a byte that gives the value's
type, and the value, big-endian.
"""

import math
import struct
from dataclasses import replace
from typing import Any, BinaryIO

from sscd_common.errors import SscdError
from sscd_common.plan import NS_PER_S
from sscd_node.recordings.facts import (
    MAX_CENTER_HZ,
    MAX_RATE_HZ,
    Capture,
    Contents,
    Facts,
    Stamp,
    check_retunes,
)
from sscd_node.recordings.sample_types import CF32, CF64, CS8, CS16, SampleType
from sscd_node.recordings.storage import ByteRange, Storage, read_at

_HEADER_BYTES = 149
_MAX_HEADER_BYTES = 1 << 16
_MAX_HEADERS = 500_000
_INT, _DOUBLE, _LONG = (b"\x03", ">i"), (b"\x04", ">d"), (b"\x0b", ">Q")
_TIME = b"\x0c\0\0\0\x02\x0b", ">Qxd"  # whole seconds, and a fraction
_TRUE = b"\x00", ""
_TYPES = {0: CS8, 1: CS16, 2: SampleType("s", 32), 5: CF32, 6: CF64}
# A radio's clock counts from when it was switched on, unless it was set.
_DATED_S = range(1_000_000_000, 7_000_000_000)


def is_header(head: bytes) -> bool:
    head = head[:_HEADER_BYTES]
    # Old versions mark a dictionary as a pair.
    return head.startswith((b"\x09\x07\x02", b"\x07\x07\x02")) and bool(
        _entry(head, "strt", _LONG) and _entry(head, "bytes", _LONG)
    )


def read_headers(file: BinaryIO, size: int, storage: Storage, *, is_inline: bool) -> Contents:
    """`file` holds the headers, and `size` is that of the file with the samples."""
    contents = Contents(storage, [], "gnuradio")
    header = _read_header(file, 0)
    stated, first_rate_hz = _sample_type(header), _hertz(header, "rx_rate", MAX_RATE_HZ)
    at = held = 0
    while header:
        if len(contents.runs) == _MAX_HEADERS:
            raise SscdError(f"it has over {_MAX_HEADERS:,} GNU Radio headers; write fewer tags")
        rate_hz = _hertz(header, "rx_rate", MAX_RATE_HZ)
        capture = Capture(
            held // stated.size,
            _hertz(header, "rx_freq", MAX_CENTER_HZ),
            _stamp(header),
            rate_ratio=rate_hz / first_rate_hz if rate_hz and first_rate_hz else 1.0,
        )
        at += len(header)
        offset = at if is_inline else held
        (length,) = _entry(header, "bytes", _LONG) or (0,)
        at += min(length, size) if is_inline else 0
        header = _read_header(file, at)
        left = max(size - offset, 0)
        if length > left:
            contents.warnings.append("it is cut short of what its GNU Radio header counts")
            length, header = left, b""
        elif not header and not length:  # a sink that is killed leaves its last count at zero
            length = left
        elif not header and length < left:
            contents.warnings.append(
                f"from byte {offset + length:,} on it has no GNU Radio header, and is not read"
            )
        if length:
            contents.captures.append(capture)
        contents.runs.append(ByteRange(offset, length))
        held += length
    contents.runs = [run for run in contents.runs if run.length]
    check_retunes([(capture.center_hz, capture.rate_ratio) for capture in contents.captures])
    facts = Facts("the GNU Radio header", stated, first_rate_hz)
    if contents.captures:
        first = contents.captures[0]
        is_dated = first.stamp and first.stamp.time_ns // NS_PER_S in _DATED_S
        facts = replace(facts, center_hz=first.center_hz, start=first.stamp if is_dated else None)
    contents.facts.append(facts)
    return contents


def _read_header(file: BinaryIO, offset: int) -> bytes:
    """With its extras. It is empty where there is none."""
    head = read_at(file, offset, _HEADER_BYTES)
    (length,) = _entry(head, "strt", _LONG) or (0,)
    if not is_header(head) or not _HEADER_BYTES <= length <= _MAX_HEADER_BYTES:
        return b""
    return head + file.read(length - _HEADER_BYTES)


def _entry(header: bytes, key: str, kind: tuple[bytes, str]) -> tuple[Any, ...] | None:
    tag, layout = kind
    _, found, rest = header.partition(struct.pack(">BH", 2, len(key)) + key.encode() + tag)
    fits = found and len(rest) >= struct.calcsize(layout)
    return struct.unpack_from(layout, rest) if fits else None


def _sample_type(header: bytes) -> SampleType:
    (code,), (item_bytes,) = (_entry(header, key, _INT) or (-1,) for key in ("type", "size"))
    if not (stated := _TYPES.get(code)):
        raise SscdError("its GNU Radio header is damaged, or names no type of IQ; record it again")
    # GNU Radio has no complex integers, and passes them as vectors of two.
    if _entry(header, "cplx", _TRUE) is None and item_bytes != stated.size:
        raise SscdError(
            "by its GNU Radio header its samples are real, and not IQ; record complex samples"
        )
    return stated


def _hertz(header: bytes, key: str, most_hz: float) -> float | None:
    """A rate that was never set is 1."""
    (hz,) = _entry(header, key, _DOUBLE) or (0.0,)
    return float(hz) if 1 < hz <= most_hz else None


def _stamp(header: bytes) -> Stamp | None:
    second, fraction = _entry(header, "rx_time", _TIME) or (0, math.nan)
    if second >= _DATED_S.stop or not 0 <= fraction <= 1:
        return None
    return Stamp(second * NS_PER_S + round(fraction * NS_PER_S), 1e-6, is_utc=True)
