"""Weighs flags, header, sidecar and name, in that order, and then the samples themselves."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from sscd_common.errors import SscdError
from sscd_common.plan import NS_PER_S
from sscd_common.units import format_hz
from sscd_node.recordings import containers, sniffing
from sscd_node.recordings.facts import MAX_CENTER_HZ, MAX_RATE_HZ, MIN_RATE_HZ, Contents, Facts
from sscd_node.recordings.names import Name, read_name
from sscd_node.recordings.recording import Reader, Recording
from sscd_node.recordings.sample_types import SampleType, named_type
from sscd_node.recordings.segments import lay_out
from sscd_node.recordings.storage import Pipe, errors_naming

_CONTAINERS = ("wav", "sigmf", "sdriq")
_TYPES = "cu8, cs8, cs16 or cf32"
_FLAGS = "the flags"
_MAX_NAME_BYTES = 64
_AUDIO = (
    "it is demodulated audio, not IQ; record the baseband instead, or give --format if it is IQ"
)
_ZONE_STEP_NS = 900 * NS_PER_S
_MAX_ZONE_NS = 14 * 3600 * NS_PER_S


def open_recording(
    path: str | Path,
    *,
    format: str | None = None,
    rate_hz: float | None = None,
    center_hz: float | None = None,
) -> Recording:
    """Open IQ in a file, or in a pipe such as `-`. The arguments win over what the file says.

    Raises SscdError if the sample type or the rate stays unknown. The centre may stay unknown.
    """
    flags, container = _read_flags(format, rate_hz, center_hz)
    path = Path(path)
    with errors_naming("standard input" if str(path) == "-" else path):
        pipe = None
        if str(path) == "-" or path.is_fifo() or path.is_char_device():
            pipe = Pipe(path)
            contents = containers.read_pipe(path, pipe)
        else:
            path, contents = containers.read_file(containers.locate(path))
        if container not in ("", contents.container):
            raise SscdError(f"it has no {container} header; give --format as {_TYPES}")
        reader = Reader(contents.storage, contents.runs, pipe)
        try:
            return _weigh(path, flags, contents, reader)
        except BaseException:
            reader.close()
            raise


def _read_flags(
    format: str | None, rate_hz: float | None, center_hz: float | None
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
    return Facts(_FLAGS, stated, rate_hz, center_hz), "" if stated else word


def _weigh(path: Path, flags: Facts, contents: Contents, reader: Reader) -> Recording:
    name = read_name(path.name)
    if name.is_audio and not flags.sample_type:
        raise SscdError(f"by its name {_AUDIO}")
    if not reader.size:
        raise SscdError("it has a header but no samples; record it again")
    warnings = contents.warnings
    facts = sorted([flags, *contents.facts, *name.facts], key=lambda fact: fact.assumed)
    blocks = sniffing.take_blocks(reader)

    typed = next((fact for fact in facts if fact.sample_type), None)
    if typed and typed.sample_type and sniffing.contradicts(blocks, typed.sample_type):
        if typed.assumed:
            typed = None
        else:
            warnings.append(_contradiction(typed, sniffing.suggested_type(blocks)))
    rated = next((fact for fact in facts if fact.rate_hz), None)
    if not (typed and typed.sample_type and rated and rated.rate_hz):
        raise SscdError(_missing(typed, rated, name, sniffing.suggested_type(blocks), path))
    sample_type, rate_hz = typed.sample_type, rated.rate_hz
    if contents.container == "wav" and typed is not flags and not contents.from_kiwi:
        _check_for_audio(sniffing.channel_likeness(blocks, sample_type), rate_hz, warnings)

    centered = _choose_center(facts, name, rate_hz, warnings)
    center_hz = centered.center_hz if centered else None
    started = _choose_start(facts)
    start = started.start if started else None
    warnings += _doubts(facts, typed, rated, centered)

    samples = None
    if not reader.is_pipe:
        samples, spare = divmod(reader.size, sample_type.size)
        if not samples:
            raise SscdError(f"it is shorter than one {sample_type} sample; record it again")
        if spare:
            warnings.append("its last sample is cut short, and is dropped")
        reader.close()
    true_rate_hz = (rated is not flags and contents.true_rate_hz) or rate_hz
    segments, late_warnings = lay_out(contents.captures, samples, true_rate_hz, center_hz)
    notes = _notes(typed, rated, centered, started)
    if len(segments) > 1:
        notes.append(f"{len(segments)} captures, parted by retunes or gaps")
    return Recording(
        path=path,
        name="stdin" if str(path) == "-" else _node_name(name.stem),
        sample_type=sample_type,
        rate_hz=float(rate_hz),
        true_rate_hz=float(true_rate_hz),
        center_hz=None if center_hz is None else float(center_hz),
        samples=samples,
        start_ns=start.time_ns if start else None,
        start_precision_s=start.precision_s if start else 0.0,
        start_is_utc=bool(start and start.is_utc),
        gain=contents.gain,
        has_dc_spike=not (contents.from_kiwi or name.from_kiwi),
        segments=segments,
        notes=tuple(notes),
        warnings=(*warnings, *late_warnings),
        metadata=contents.metadata,
        _reader=reader,
    )


def _contradiction(typed: Facts, suggested: SampleType | None) -> str:
    look = f"look like {suggested}" if suggested else "do not look like that"
    return (
        f"it is read as {typed.sample_type}, from {typed.source}, but the samples {look}; "
        f"try --format {suggested or 'with another type'}"
    )


def _missing(
    typed: Facts | None, rated: Facts | None, name: Name, suggested: SampleType | None, path: Path
) -> str:
    """Ask for all that is needed at once."""
    lines = []
    if not typed and suggested:
        lines.append(f"give --format {suggested}, which is what the samples look like")
    elif not typed:
        lines.append(f"give --format as {_TYPES}; the samples do not show which")
    if not rated:
        words = " and ".join([*name.unsure, *name.frequencies.values()])
        hint = f" (the name has {words}, which does not settle it)" if words else ""
        lines.append(f"give --rate as it was recorded, such as --rate 2.048M{hint}")
        if not any(fact.center_hz for fact in name.facts):
            lines.append("give --center too, if you know it, for true frequencies")
    if path.suffix.lower() == ".sigmf-data":
        lines.append(f"or state these in {name.stem}.sigmf-meta, in the same folder")
    unknown = [what for what, known in (("type", typed), ("rate", rated)) if not known]
    return "\n".join([f"nothing settles its sample {' or '.join(unknown)}", *lines])


def _check_for_audio(likeness: float, rate_hz: float, warnings: list[str]) -> None:
    if likeness > 0.999:
        raise SscdError(f"its two channels carry one signal, so {_AUDIO}")
    if likeness > 0.7 and rate_hz <= 192_000:
        warnings.append("its two channels are much alike: it may be demodulated audio, not IQ")


def _choose_center(
    facts: Sequence[Facts], name: Name, rate_hz: float, warnings: list[str]
) -> Facts | None:
    # A number that is no higher than the rate is the rate itself, or a bandwidth.
    loose = [Facts("the name", center_hz=hz) for hz in name.frequencies if hz > rate_hz]
    if len(loose) == 1 and not name.unsure:
        facts = sorted([*facts, *loose], key=lambda fact: fact.assumed)
    stated = [(fact, fact.center_hz) for fact in facts if fact.center_hz is not None]
    if not stated:
        if words := [*name.unsure, *(w for hz, w in name.frequencies.items() if hz != rate_hz)]:
            warnings.append(
                f"the name has {' and '.join(words)}, which does not settle the centre; "
                "give --center"
            )
        return None
    best, best_hz = stated[0]
    for other, other_hz in stated[1:]:
        if best.source == _FLAGS or other.assumed:
            break
        if abs(other_hz % 2**32 - best_hz) <= 1000 < other_hz - best_hz:
            return other  # an auxi chunk has only 32 bits for it
        if abs(other_hz - best_hz) > max(1000, rate_hz / 100):
            warnings.append(
                f"its centre is {format_hz(best_hz)} by {best.source} but {format_hz(other_hz)} "
                f"by {other.source}; the first is used, unless you give --center"
            )
    return best


def _choose_start(facts: Sequence[Facts]) -> Facts | None:
    """The first stamp, put into UTC if it has no zone and another stamp shows which."""
    stamps = [(fact, fact.start) for fact in facts if fact.start]
    if not stamps:
        return None
    best, start = stamps[0]
    for _, other in stamps[1:]:
        ahead_ns = start.time_ns - other.time_ns
        zone_ns = round(ahead_ns / _ZONE_STEP_NS) * _ZONE_STEP_NS
        is_zone = abs(ahead_ns - zone_ns) < 60 * NS_PER_S and abs(zone_ns) <= _MAX_ZONE_NS
        if other.is_utc and not start.is_utc and is_zone:
            return replace(best, start=replace(start, time_ns=start.time_ns - zone_ns, is_utc=True))
    return best


def _doubts(facts: Sequence[Facts], typed: Facts, rated: Facts, center: Facts | None) -> list[str]:
    """Warnings about what was assumed, and about statements that were overruled."""
    warnings = []
    guessed = {"--rate": rated, "--center": center}
    if flags := [flag for flag, fact in guessed.items() if fact and fact.assumed]:
        warnings.append(
            "the file does not hold its tuning, so rtl_433's defaults are assumed; "
            f"give {' and '.join(flags)} if it was recorded otherwise"
        )
    stated = [fact for fact in facts if not fact.assumed]
    other = next((fact for fact in stated if fact.sample_type and fact is not typed), None)
    if other and str(other.sample_type) != str(typed.sample_type):
        warnings.append(
            f"it is read as {typed.sample_type}, from {typed.source}, "
            f"though it is {other.sample_type} by {other.source}"
        )
    for fact in stated if rated.source != _FLAGS else ():
        if fact.rate_hz and rated.rate_hz and abs(fact.rate_hz / rated.rate_hz - 1) > 0.01:
            warnings.append(
                f"its rate is {_rate(rated.rate_hz)} by {rated.source} but {_rate(fact.rate_hz)} "
                f"by {fact.source}; the first is used, unless you give --rate"
            )
    return warnings


def _notes(typed: Facts, rated: Facts, centered: Facts | None, started: Facts | None) -> list[str]:
    """One note for each source, such as "cu8, 250 kS/s, from the name"."""
    said = [(typed, str(typed.sample_type)), (rated, _rate(rated.rate_hz or 0))]
    if centered:
        said.append((centered, f"centre {format_hz(centered.center_hz or 0)}"))
    if started:
        said.append((started, f"start {started.start}"))
    by_source: dict[str, list[str]] = {}
    for fact, text in said:
        origin = f"{'assumed from' if fact.assumed else 'from'} {fact.source}"
        by_source.setdefault(origin, []).append(text)
    return [f"{', '.join(texts)} {origin}" for origin, texts in by_source.items()]


def _rate(rate_hz: float) -> str:
    return format_hz(rate_hz).replace("Hz", "S/s")


def _node_name(stem: str) -> str:
    text = "".join(c if c.isprintable() else "_" for c in stem)
    return text.encode()[:_MAX_NAME_BYTES].decode(errors="ignore").strip() or "recording"
