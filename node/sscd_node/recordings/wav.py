"""Finds the samples in a WAV, RIFX or RF64 file, whose sizes may be missing or stale.

No size in the file is trusted: each is held against the file's own length, and whatever follows
the samples must be a chunk, or zeros, or else it is more samples.
"""

import re
import struct
from collections.abc import Iterator
from typing import BinaryIO, Literal

from sscd_common.errors import SscdError
from sscd_common.plan import NS_PER_S
from sscd_node.recordings.facts import Contents, Facts, Stamp, calendar_stamp
from sscd_node.recordings.kiwi import KiwiClock
from sscd_node.recordings.sample_types import sample_type
from sscd_node.recordings.storage import ENDLESS, ByteRange, Storage, read_at

_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w ]{3}")
_NO_SAMPLES = re.compile(rb"\AID3[\x02-\x04]\0|kiwi\n\0\0\0")  # a tag, or blocks out of step
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN_SIZE = 0xFFFF_FFFF
_STREAMED_SIZE = 0x7FFF_0000  # from here up, what programs write when they cannot seek back
_MAX_CHUNK_BYTES = 1 << 28  # in a long file, samples could pass for a longer chunk
_MAX_CHUNK_READ = 1 << 14
_MAX_OTHER_CHUNKS = 1000
_MAX_RUNS = 100_000
_MAX_JUNK_BYTES = 1024  # room for a tag; anything longer is samples that the size leaves out
_DAMAGED = "the WAV header is damaged; copy or save the file again"


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def read_wav(file: BinaryIO, size: int, storage: Storage, named: Stamp | None) -> Contents:
    """`size` is ENDLESS for a pipe, where the walk ends at the first sample."""
    contents = Contents(storage, [], "wav")
    big_endian = read_at(file, 0, 4) == b"RIFX"
    header = clock = None
    total = others = 0
    for name, offset, length in _chunks(file, size, big_endian, contents.warnings):
        if name == b"data":
            _add_block(contents.runs, offset, length)
            total += length
            others = 0 if length else others
        elif name == b"fmt ":
            header = _read_format(_body(file, offset, length), big_endian)
            contents.facts.insert(0, header)
        elif name == b"auxi":
            contents.facts.append(_read_auxi(_body(file, offset, length)))
        elif name == b"kiwi" and header and header.rate_hz:
            if size == ENDLESS:
                raise SscdError("a KiwiSDR file cannot be read from a pipe; give its path")
            clock = clock or KiwiClock(header.rate_hz)
            clock.add(_body(file, offset, length), total)
        others += 1
        if others > _MAX_OTHER_CHUNKS or len(contents.runs) > _MAX_RUNS:
            raise SscdError(f"it is in too many pieces: {_DAMAGED}")
    if header is None:
        raise SscdError(f"it has no fmt chunk: {_DAMAGED}")
    if clock:
        contents.from_kiwi = True
        clock.describe(contents, named)
    return contents


def _body(file: BinaryIO, offset: int, length: int) -> bytes:
    return read_at(file, offset, min(length, _MAX_CHUNK_READ))


def _chunks(
    file: BinaryIO, size: int, big_endian: bool, warnings: list[str]
) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk's name, and the offset and true length of its body."""
    order: Literal["big", "little"] = "big" if big_endian else "little"

    def chunk_at(offset: int) -> tuple[bytes, int, int] | None:
        header = read_at(file, offset, 8)
        name, length = header[:4], int.from_bytes(header[4:], order)
        if len(header) == 8 and _CHUNK_NAME.fullmatch(name):
            fits = name in (b"data", b"kiwi") or length <= min(size - offset - 8, _MAX_CHUNK_BYTES)
            return (name, offset + 8, length) if fits else None
        return None

    def chunk_after(offset: int, length: int) -> tuple[bytes, int, int] | None:
        # A body of odd length is padded, but not by every program.
        return (length % 2 and chunk_at(offset + length + 1)) or chunk_at(offset + length)

    long_length = None
    chunk = chunk_at(12)
    while chunk:
        name, offset, length = chunk
        if name == b"ds64":
            long_length = int.from_bytes(read_at(file, offset + 8, 8), "little")
        if name == b"data" and long_length is not None and length in (0, _UNKNOWN_SIZE):
            length = long_length
        if name == b"data" and size == ENDLESS:
            yield name, offset, length if 0 < length < _STREAMED_SIZE else ENDLESS
            return
        chunk = chunk_after(offset, length) if offset + length < size else None
        if name == b"data" and not chunk:
            length = _last_length(file, offset, length, size, warnings)
        elif not chunk and not _zeros(file, offset + length):
            warnings.append(_unread(offset + length))
        yield name, offset, length


def _last_length(file: BinaryIO, offset: int, stated: int, size: int, warnings: list[str]) -> int:
    """The length of a data chunk that no other chunk follows."""
    held = size - offset
    if stated in (0, _UNKNOWN_SIZE):
        warnings.append("its header has no length, as after a crash; it is read to its end")
    elif stated > held:
        warnings.append(f"it is cut short: {held:,} of the {stated:,} bytes stated are there")
    elif held - stated <= 1 or _zeros(file, offset + stated):
        return stated
    elif held - stated <= _MAX_JUNK_BYTES or _NO_SAMPLES.search(
        _body(file, offset + stated, held - stated)
    ):
        warnings.append(_unread(offset + stated))
        return stated
    else:
        warnings.append(
            f"its header counts {stated:,} bytes of samples but {held:,} follow; all are read"
        )
    return held


def _unread(offset: int) -> str:
    return f"from byte {offset:,} on it is not valid WAV, and is not read"


def _zeros(file: BinaryIO, offset: int) -> bool:
    """Whether the file has nothing but zeros from here on."""
    file.seek(offset)
    blocks = iter(lambda: file.read(1 << 16), b"")
    return all(block.count(0) == len(block) for block in blocks)


def _add_block(runs: list[ByteRange], offset: int, length: int) -> None:
    """Evenly spaced blocks share one run, so a longer KiwiSDR file needs no more memory."""
    if runs and runs[-1].length == length:
        last = runs[-1]
        stride = last.stride or offset - last.offset
        if offset == last.offset + last.blocks * stride:
            runs[-1] = ByteRange(last.offset, length, last.blocks + 1, stride)
            return
    if length:
        runs.append(ByteRange(offset, length))


def _read_format(body: bytes, big_endian: bool) -> Facts:
    if len(body) < 16:
        raise SscdError(f"its fmt chunk is too short: {_DAMAGED}")
    order = ">" if big_endian else "<"
    coding, channels, rate_hz, _, pair_bytes, bits = struct.unpack_from(order + "HHIIHH", body)
    if coding == _EXTENSIBLE and len(body) >= 28:
        (coding,) = struct.unpack_from(order + "I", body, 24)
    if channels == 1 or coding not in (_PCM, _FLOAT):
        what = "has one channel" if channels == 1 else "is compressed"
        raise SscdError(
            f"this WAV {what}, so it is demodulated audio, not IQ; record the baseband (IQ) instead"
        )
    if channels != 2:
        raise SscdError(f"this WAV has {channels} channels; save I and Q alone, as a stereo file")
    if bits < pair_bytes * 4 < bits + 16:  # such as 12 bits kept in the top of 16
        bits = pair_bytes * 4
    kind = "f" if coding == _FLOAT else "u" if bits == 8 else "s"
    if not (stated := sample_type(kind, bits, big_endian)):
        raise SscdError(f"this WAV has {bits}-bit samples; save it in 8, 16, 24 or 32 bits")
    return Facts("the WAV header", stated, float(rate_hz) or None)


def _read_auxi(body: bytes) -> Facts:
    """Two SYSTEMTIMEs and the centre or, from SDR Console, XML."""
    source = "the auxi chunk"
    text = body.replace(b"\0", b"")
    if b"<?xml" in text[:16]:
        match = re.search(rb'RadioCenterFreq="([1-9]\d{0,11})"', text)
        second = re.search(rb'UTCSeconds="([1-6]\d{9})"', text)
        start = Stamp(int(second[1]) * NS_PER_S, 1.0, is_utc=True) if second else None
        return Facts(source, center_hz=float(match[1]) if match else None, start=start)
    if len(body) < 36:
        return Facts(source)
    year, month, _, day, hour, minute, second, millisecond = struct.unpack_from("<8H", body)
    fraction = f"{millisecond:03}" if 0 < millisecond < 1000 else ""
    start = calendar_stamp((year, month, day, hour, minute, second), fraction, is_utc=False)
    if start is None and any(body[:16]):
        return Facts(source)  # some other program's layout
    return Facts(source, center_hz=int.from_bytes(body[32:36], "little") or None, start=start)
