"""Opens a recording: finds it, gathers what is said of it, and says what was concluded."""

from contextlib import ExitStack, closing
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

from sscd_common.errors import SscdError
from sscd_common.units import format_hz
from sscd_node.recordings import containers, damage, metadata, sniffing
from sscd_node.recordings.facts import (
    MAX_CENTER_HZ,
    MAX_RATE_HZ,
    MIN_RATE_HZ,
    Contents,
    Facts,
    Segment,
    lay_out,
)
from sscd_node.recordings.metadata import FLAGS, Claim, format_rate
from sscd_node.recordings.names import Name, read_name
from sscd_node.recordings.reader import Reader
from sscd_node.recordings.recording import Recording
from sscd_node.recordings.sample_types import SampleType, named_type
from sscd_node.recordings.storage import Pipe, errors_naming

_CONTAINERS = ("wav", "sigmf", "sdriq")
_TYPES = "cu8, cs8, cs16 or cf32"
_MAX_NAME_BYTES = 64
_MAX_AUDIO_RATE_HZ = 192_000
_AUDIO = (
    "it is demodulated audio, not IQ; record the baseband instead, or give --format if it is IQ"
)


def open_recording(
    path: str | Path,
    *,
    format: str | None = None,
    rate_hz: float | None = None,
    center_hz: float | None = None,
    bandwidth_hz: float | None = None,
    swap_iq: bool = False,
    lo_offset_hz: float = 0.0,
) -> Recording:
    """Open IQ in a file, or in a pipe such as `-`. The arguments win over what the file says.

    `swap_iq` mirrors an inverted spectrum back. The frequency on the air is the recording's centre
    plus `lo_offset_hz`, which is negative for an upconverter.

    Raises SscdError if the sample type or the rate stays unknown. The centre may stay unknown.
    """
    flags, container = _read_flags(format, rate_hz, center_hz, bandwidth_hz)
    path = Path(path)
    with errors_naming("standard input" if str(path) == "-" else path), ExitStack() as on_failure:
        pipe = None
        if str(path) == "-" or path.is_fifo() or path.is_char_device():
            pipe = on_failure.enter_context(closing(Pipe(path)))
            contents = containers.read_pipe(path, pipe)
        else:
            path, contents = containers.read_file(containers.locate(path))
        if container not in ("", contents.container):
            raise SscdError(f"it has no {container} header; give --format as {_TYPES}")
        reader = on_failure.enter_context(closing(Reader(contents.storage, contents.runs, pipe)))
        recording = _describe(path, flags, contents, reader)
        if swap_iq:
            recording = replace(
                recording, swap_iq=True, notes=(*recording.notes, "I and Q are swapped")
            )
        if lo_offset_hz:
            recording = _on_the_air(recording, lo_offset_hz)
        on_failure.pop_all()
        return _split_by_rate(recording, reader)


def _split_by_rate(recording: Recording, reader: Reader) -> Recording:
    """All that reads a recording takes it to have one rate, so each rate becomes one."""
    by_ratio: dict[float, list[Segment]] = {}
    for segment in recording.segments:
        by_ratio.setdefault(segment.rate_ratio, []).append(segment)
    if len(by_ratio) == 1:
        return recording
    first, *others = (
        replace(
            recording,
            rate_hz=round(recording.rate_hz * ratio, 6),
            true_rate_hz=recording.true_rate_hz * ratio,
            segments=tuple(segments),
            _reader=copy(reader),
        )
        for ratio, segments in by_ratio.items()
    )
    warning = (
        f"some captures have a rate of their own, such as {format_rate(others[0].rate_hz)}; "
        "replay takes each rate as a node, and other commands use only the first"
    )
    return replace(first, at_other_rates=tuple(others), warnings=(*first.warnings, warning))


def _on_the_air(recording: Recording, lo_offset_hz: float) -> Recording:
    """The recording at the frequencies that its converter took in."""
    if recording.center_hz is None:
        raise SscdError("--lo-offset is added to its centre, which is not known; give --center")
    center_hz = recording.center_hz + lo_offset_hz
    if not 0 <= center_hz <= MAX_CENTER_HZ:
        raise SscdError(
            f"--lo-offset moves its centre from {format_hz(recording.center_hz)} to "
            f"{format_hz(center_hz)}; give the frequency on the air less the one tuned to, such "
            "as -125M for an upconverter, or leave it out if the recorder allowed for it"
        )
    segments = tuple(
        replace(each, center_hz=(each.center_hz or 0) + lo_offset_hz) for each in recording.segments
    )
    notes = (*recording.notes, f"centre {format_hz(center_hz)} on the air, by --lo-offset")
    return replace(recording, center_hz=center_hz, segments=segments, notes=notes)


def _read_flags(
    format: str | None, rate_hz: float | None, center_hz: float | None, bandwidth_hz: float | None
) -> tuple[Facts, str]:
    """The flags, and the container if `--format` names one and so leaves the type to it."""
    word = (format or "").strip().lower().removeprefix(".")
    stated = named_type(word)
    if word and not stated and word not in _CONTAINERS:
        raise SscdError(
            f"--format is '{format}'; give {_TYPES} (or cu16, cs24, cs32, cu32 or cf64; "
            "add _be for big-endian)"
        )
    if rate_hz is not None and not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise SscdError(f"--rate is {rate_hz:g}; give the samples per second, such as 2.4M")
    if center_hz is not None and not abs(center_hz) <= MAX_CENTER_HZ:
        raise SscdError(f"--center is {center_hz:g}; give a frequency, such as 433.92M")
    if bandwidth_hz is not None and not MIN_RATE_HZ <= bandwidth_hz <= MAX_RATE_HZ:
        raise SscdError(f"--bandwidth is {bandwidth_hz:g}; give the filter's width, such as 1.5M")
    return Facts(
        FLAGS, stated, rate_hz, center_hz, bandwidth_hz=bandwidth_hz
    ), "" if stated else word


def _describe(path: Path, flags: Facts, contents: Contents, reader: Reader) -> Recording:
    name = read_name(path.name if contents.container == "sigmf" else contents.storage.name)
    warnings = contents.warnings
    if name.is_audio and not flags.sample_type:
        raise SscdError(f"by its name {_AUDIO}")
    if not reader.size:
        raise SscdError("\n".join(["it has a header but no samples; record it again", *warnings]))
    damage.refuse_text_mode(reader)
    facts = [flags, *contents.facts, *name.facts]
    if contents.storage.member:  # what the name inside a zip leaves open, the zip's own may say
        facts += read_name(path.name).facts
    blocks = sniffing.take_blocks(reader)
    typed = metadata.settle_type(facts, blocks, warnings)
    rate = metadata.settle_rate(facts, warnings)
    if not typed or not rate:
        request = _request(bool(typed), bool(rate), name, sniffing.suggested_type(blocks))
        raise SscdError("\n".join([*request, *warnings]))
    if contents.container == "wav" and not flags.sample_type:
        # A carrier at the very centre also moves I and Q together.
        from_radio = contents.from_kiwi or any(fact.center_hz for fact in facts[1:])
        is_suspect = rate.value <= _MAX_AUDIO_RATE_HZ and not from_radio
        _check_for_audio(sniffing.channel_likeness(blocks, typed.value), is_suspect, warnings)
    warnings += damage.mirror_warnings(blocks, typed.value)
    center = metadata.settle_center(facts, name, rate.value, warnings)
    start = metadata.settle_start(facts)
    bandwidth = metadata.settle_bandwidth(facts)
    passband_hz = float(min(bandwidth.value, rate.value)) if bandwidth else 0.0
    tuning = {"--rate": rate, "--center": center}
    if guessed := {flag: claim for flag, claim in tuning.items() if claim and claim.assumed}:
        warnings.append(
            f"nothing states its tuning, so it is {next(iter(guessed.values())).origin}; "
            f"give {' and '.join(guessed)} if it was recorded otherwise"
        )

    samples = None if reader.is_pipe else _count(reader, typed.value, warnings)
    center_hz = float(center.value) if center else None
    true_rate_hz = float(flags.rate_hz or contents.true_rate_hz or rate.value)
    segments = lay_out(contents.captures, samples, true_rate_hz, center_hz, warnings)
    notes = _notes(
        (typed, str(typed.value)),
        (rate, format_rate(rate.value)),
        (center, f"centre {format_hz(center_hz or 0)}"),
        (bandwidth, f"bandwidth {format_hz(passband_hz)}"),
        (start, f"start {start and start.value}"),
    )
    if len(segments) > 1:
        notes.append(f"{len(segments)} captures, parted by retunes or gaps")
    return Recording(
        path=path,
        name="stdin" if str(path) == "-" else _node_name(name.stem),
        sample_type=typed.value,
        rate_hz=float(rate.value),
        true_rate_hz=true_rate_hz,
        center_hz=center_hz,
        samples=samples,
        start_ns=start.value.time_ns if start else None,
        start_precision_s=start.value.precision_s if start else 0.0,
        start_is_utc=bool(start and start.value.is_utc),
        gain=contents.gain,
        has_dc_spike=not (contents.from_kiwi or name.from_kiwi),
        segments=segments,
        notes=tuple(notes),
        warnings=tuple(warnings),
        metadata=contents.metadata,
        _reader=reader,
        passband_hz=passband_hz,
    )


def _count(reader: Reader, sample_type: SampleType, warnings: list[str]) -> int:
    reader.close()  # a replay of many files should not hold them all open before it reads them
    samples, spare = divmod(reader.size, sample_type.size)
    if not samples:
        raise SscdError(f"it is shorter than one {sample_type} sample; record it again")
    if spare:
        warnings.append("its last sample is cut short, and is dropped")
    return samples


def _request(has_type: bool, has_rate: bool, name: Name, suggested: SampleType | None) -> list[str]:
    """Ask for all that is needed at once."""
    unknown = [what for what, known in (("type", has_type), ("rate", has_rate)) if not known]
    lines = [f"the sample {' and '.join(unknown)} cannot be told from its header or its name"]
    if not has_type and suggested:
        lines.append(f"give --format {suggested}, which is what the samples look like")
    elif not has_type:
        lines.append(f"give --format as {_TYPES}; the samples do not show which")
    if not has_rate:
        words = " and ".join([*name.unsure, *name.frequencies.values()])
        hint = f" (the name has {words}, which does not settle it)" if words else ""
        lines.append(f"give --rate as it was recorded, such as --rate 2.048M{hint}")
        if not name.frequencies and not any(fact.center_hz for fact in name.facts):
            lines.append("give --center too, if you know it, for true frequencies")
    return lines


def _check_for_audio(likeness: float, is_suspect: bool, warnings: list[str]) -> None:
    if likeness > (0.999 if is_suspect else 1 - 1e-9):
        raise SscdError(f"its two channels carry one signal, so {_AUDIO}")
    if likeness > 0.7 and is_suspect:
        warnings.append("its two channels are much alike: it may be demodulated audio, not IQ")


def _notes(*said: tuple[Claim[Any] | None, str]) -> list[str]:
    """One note for each source, such as "cu8, 250 kS/s from the name"."""
    by_origin: dict[str, list[str]] = {}
    for claim, text in said:
        if claim:
            by_origin.setdefault(claim.origin, []).append(text)
    return [f"{', '.join(texts)} {origin}" for origin, texts in by_origin.items()]


def _node_name(stem: str) -> str:
    text = "".join(c if c.isprintable() else "_" for c in stem)
    return text.encode()[:_MAX_NAME_BYTES].decode(errors="ignore").strip() or "recording"
