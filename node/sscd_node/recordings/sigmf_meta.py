"""Reads SigMF metadata. The sigmf package is too heavy to load in a node for this alone."""

import json
import re
from dataclasses import replace
from typing import Any

from sscd_common.errors import SscdError
from sscd_common.plan import NS_PER_S
from sscd_node.recordings.facts import (
    MAX_CENTER_HZ,
    MAX_RATE_HZ,
    MIN_RATE_HZ,
    Capture,
    Contents,
    Facts,
    Stamp,
    calendar_stamp,
    check_retunes,
    first_sensing,
)
from sscd_node.recordings.sample_types import SampleType, named_type
from sscd_node.recordings.storage import ENDLESS, ByteRange, Storage

MAX_META_BYTES = 64 << 20

_MAX_WARNINGS = 3
_DATETIME = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)[T ](\d\d):(\d\d):(\d\d)(?:[.,](\d+))?"
    r"(?:([+-])(\d\d):?(\d\d)?)?(Z)?",
    re.ASCII | re.IGNORECASE,
)


def parse_metadata(text: bytes) -> dict[str, Any]:
    """The metadata, with a mapping under `global` and a list of mappings under `captures`."""
    if len(text) > MAX_META_BYTES:
        raise SscdError(f"its metadata is over {MAX_META_BYTES >> 20} MiB; remove annotations")
    try:
        try:
            meta = json.loads(text)
        except UnicodeDecodeError:
            meta = json.loads(text.decode("cp1252", "replace"))
    except (ValueError, RecursionError) as error:
        raise SscdError(f"its SigMF metadata is not valid JSON ({error}); mend that") from None
    if not isinstance(meta, dict) or not isinstance(meta.get("global"), dict):
        raise SscdError('its SigMF metadata has no "global" object; add one, with core:datatype')
    captures = meta.setdefault("captures", [])
    if not isinstance(captures, list) or not all(isinstance(c, dict) for c in captures):
        raise SscdError('"captures" in its SigMF metadata must be a list of objects; mend that')
    if meta["global"].get("core:metadata_only") is True:
        raise SscdError("this SigMF recording is metadata only; fetch one with its samples")
    return meta


def describe(meta: dict[str, Any], storage: Storage, data: ByteRange) -> Contents:
    """What the metadata says of the dataset, which lies at `data` in `storage`."""
    top = meta["global"]
    if (channels := _count(top, "core:num_channels")) not in (None, 1):
        raise SscdError(f"it interleaves {channels} channels; save each as a recording of its own")
    contents = Contents(storage, [], "sigmf", metadata=meta, gain=str(top.get("sscd:gain", "")))
    stated = _datatype(str(top.get("core:datatype", "")), contents.warnings)

    listed = sorted(meta["captures"], key=lambda c: _count(c, "core:sample_start") or 0)
    usual_hz = _rate(top)
    rates_hz = [_rate(entry) or usual_hz for entry in listed]
    rate_hz = next(filter(None, rates_hz), usual_hz)
    if "sscd:version" not in top:  # a node may sweep for as long as it likes
        check_retunes([(_frequency(entry), hz) for entry, hz in zip(listed, rates_hz, strict=True)])
    captures = [
        _capture(entry, hz / rate_hz if hz and rate_hz else 1.0, contents.warnings)
        for entry, hz in zip(listed, rates_hz, strict=True)
    ] or [Capture(0)]
    # An index that is left out equals the sample's number. Taking that for a later capture too
    # would count the samples lost before it twice.
    if captures[0].index is None:
        captures[0] = replace(captures[0], index=captures[0].start)
    # In a recording that continues another, indices count from the start of the first.
    if (offset := _count(top, "core:offset") or 0) <= captures[0].start:
        captures = [replace(capture, start=capture.start - offset) for capture in captures]
    # Of captures that start at one sample, only the last has any samples.
    contents.captures = list({capture.start: capture for capture in captures}.values())

    position = data.offset
    end = data.offset + data.length - (_count(top, "core:trailing_bytes") or 0)
    sample = 0
    for entry, capture in zip(listed, captures, strict=False):
        if header_bytes := _count(entry, "core:header_bytes"):
            length = (capture.start - sample) * (stated.size if stated else 0)
            contents.runs.append(ByteRange(position, max(min(length, end - position), 0)))
            position, sample = position + length + header_bytes, capture.start
    contents.runs.append(ByteRange(position, max(end - position, 0)))

    start = None
    if stamped := next((capture for capture in contents.captures if capture.stamp), None):
        start = stamped.stamp
        if start and stamped.start:
            lead_ns = round(stamped.start * NS_PER_S / rate_hz) if rate_hz else ENDLESS
            known = lead_ns <= start.time_ns
            start = replace(start, time_ns=start.time_ns - lead_ns) if known else None
    center_hz = first_sensing(contents.captures).center_hz
    facts = Facts("the SigMF metadata", stated, rate_hz, center_hz, start)
    passband_hz = _number(top, "sscd:passband_hz", 0, MAX_RATE_HZ)
    contents.facts.append(replace(facts, bandwidth_hz=passband_hz or None))
    return contents


def _datatype(name: str, warnings: list[str]) -> SampleType | None:
    if stated := named_type(name):
        return stated
    if named_type(re.sub("^[rR]", "c", name)):
        raise SscdError(
            f"its samples are real ({name}), as demodulated audio is, and not IQ; "
            "record complex samples instead"
        )
    warnings.append(f"core:datatype is {name[:40]!r}, not a type such as ci16_le, and is ignored")
    return None


def _rate(section: dict[str, Any]) -> float | None:
    """The standard has one rate for a recording, but some programs give each capture its own."""
    rate_hz = _number(section, "core:sample_rate", 0, MAX_RATE_HZ)
    rate_hz = rate_hz or _number(section, "sdrangel:sample_rate", 0, MAX_RATE_HZ)
    return rate_hz if rate_hz and rate_hz >= MIN_RATE_HZ else None


def _frequency(entry: dict[str, Any]) -> float | None:
    return _number(entry, "core:frequency", -MAX_CENTER_HZ, MAX_CENTER_HZ)


def _capture(entry: dict[str, Any], rate_ratio: float, warnings: list[str]) -> Capture:
    written = entry.get("core:datetime")
    stamp = _datetime(str(written)) if written else None
    if written and not stamp and len(warnings) < _MAX_WARNINGS:
        warnings.append(f"core:datetime {str(written)[:40]!r} is no ISO 8601 time, and is ignored")
    return Capture(
        _count(entry, "core:sample_start") or 0,
        _frequency(entry),
        stamp,
        _count(entry, "core:global_index"),
        marked=any(key.startswith("sscd:") for key in entry),
        is_reference=entry.get("sscd:subbands") == [0, 0],
        rate_ratio=rate_ratio,
    )


def _datetime(text: str) -> Stamp | None:
    if not (match := _DATETIME.fullmatch(text.strip())):
        return None
    *fields, fraction, sign, hours, minutes, _ = match.groups("")
    zone_s = int(f"{sign}1") * (int(hours or 0) * 3600 + int(minutes or 0) * 60)
    return calendar_stamp(tuple(map(int, fields)), fraction, is_utc=True, zone_s=zone_s)


def _number(section: dict[str, Any], key: str, low: float, high: float) -> float | None:
    if (value := section.get(key)) is None:
        return None
    try:
        if not isinstance(value, bool) and low <= float(value) <= high:
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise SscdError(
        f"{key} is {str(value)[:40]!r} in its metadata; make it a number from {low:g} to {high:g}"
    )


def _count(section: dict[str, Any], key: str) -> int | None:
    value = section.get(key)
    if type(value) is int and 0 <= value < ENDLESS:
        return value  # a float would round a long index
    number = _number(section, key, 0, ENDLESS)
    return None if number is None else int(number)
