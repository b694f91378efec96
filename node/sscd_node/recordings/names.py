"""What a file's name says. A tool's own pattern is trusted; a loose number must be beyond doubt."""

import re
from dataclasses import dataclass
from decimal import Decimal

from sscd_node.recordings.facts import (
    MAX_CENTER_HZ,
    MAX_RATE_HZ,
    MIN_RATE_HZ,
    Facts,
    Stamp,
    calendar_stamp,
)
from sscd_node.recordings.sample_types import (
    CF32,
    CF64,
    CS8,
    CS16,
    CU8,
    CU16,
    SampleType,
    named_type,
)

_PACKED = re.compile(r"\.(gz|bz2|xz|zip)$", re.IGNORECASE)
_EXTENSION = re.compile(r"\.(sigmf-\w+|[a-z][a-z0-9]*(_[lb]e)?)$", re.IGNORECASE)
_EXTENSIONS = {
    "cfile": CF32,
    "complex": CF32,
    "coco": CF32,
    # URH counts the bits of a pair, and PortaPack those of I or Q alone.
    "complex16u": CU8,
    "complex16s": CS8,
    "complex32u": CU16,
    "complex32s": CS16,
    "c8": CS8,
    "c16": CS16,
    "c32": SampleType("s", 32),  # inspectrum
    "sc16q11": CS16,  # bladeRF
    "complex64": CF32,  # NumPy
    "complex128": CF64,
}
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}
_MAX_LOOSE_RATE_HZ = 250e6  # above this, a number such as 433920k is no sample rate


@dataclass(frozen=True)
class _Tool:
    """A pattern's groups `center`, `rate` and `bandwidth` are in its `units`, or have a prefix."""

    name: str
    pattern: str
    habit: SampleType | None = None
    writes_utc: bool | None = None  # None: a Z after the time decides
    units: str = ""


_N = r"\d+(?:\.\d+)?"
_URH = r"\d+(?:[_.,]\d+)?[kmg]?"
_POWER = rf"{_N}e[+-]?\d\d?"
_WAV = rf"_\d{{8}}_\d{{6}}z?_(?P<center>{_N}[km]?)hz"
_LTE = r"(?<![a-z0-9])f(?P<center>\d{2,4}(?:\.\d+)?)_s(?P<rate>\d\d?(?:\.\d+)?)(?![^_.])"
_RTL_433 = rf"(?P<center>{_N}m)_(?P<rate>{_N}k)(?![a-z0-9])"
_KIWI = _Tool("KiwiSDR", r"\d{8}t\d{6}z_(?P<center>\d+)(?:_.*)?_iq(?![a-z0-9])")
_TOOLS = (
    _Tool("gqrx", r"gqrx_.*_(?P<center>\d+)_(?P<rate>\d+)_fc(?![a-z])", CF32, True),
    _Tool("SDR#", "sdrsharp" + _WAV),
    _Tool("HDSDR", "hdsdr" + _WAV),
    _Tool("SDRuno", "sdruno" + _WAV),
    # These two write a Z after the local time.
    _Tool("hackrf_transfer", "hackrf" + _WAV, None, False),
    _Tool("airspy_rx", "airspy" + _WAV, None, False),
    _Tool("SDR++", r"baseband_(?P<center>\d+)hz"),
    _KIWI,
    _Tool("osmocom_fft", rf"-f(?P<center>{_POWER})-s(?P<rate>{_POWER})(?!\d)", CF32, False),
    _Tool(
        "URH",
        rf"(?:^|-)(?P<center>{_URH})hz-(?P<rate>{_URH})sps(?:-(?P<bandwidth>{_URH})hz)?",
        CF32,
    ),
    _Tool("rtl_433", rf"(?<![a-z0-9])g\d+_{_RTL_433}", CU8),
    # People keep this pair when they rename a file. But 433_92M may well mean 433.92M.
    _Tool("rtl_433", rf"(?<![a-z0-9])(?<!\d[.,])(?:(?<![1-9]\d\d_)|(?=\d+\.)){_RTL_433}"),
    _Tool("rtl-wmbus", rf"(?<![a-z0-9.])(?P<center>{_N}m)_(?P<rate>\dm\d+)(?![a-z0-9])", CU8),
    _Tool("LTE scanner", _LTE + ".*hackrf", CS8, units="m"),
    _Tool("LTE scanner", _LTE, CU8, units="m"),
)
_RADIOS = (("hackrf_transfer", "hackrf", CS8), ("rtl_sdr", r"rtl[-_ ]?sdr", CU8))

_STAMPS = (
    r"(?P<Y>\d{4})(?P<M>\d\d)(?P<D>\d\d)[_t-](?P<h>\d\d)(?P<m>\d\d)(?P<s>\d\d)",
    r"(?<=-t)(?P<Y>\d{4})(?P<M>\d\d)(?P<D>\d\d)(?P<h>\d\d)(?P<m>\d\d)(?P<s>\d\d)",
    r"(?P<Y>\d{4})-(?P<M>\d\d)-(?P<D>\d\d)[_t ](?P<h>\d\d)[_:-](?P<m>\d\d)[_:-](?P<s>\d\d)"
    r"(?:[_.](?P<f>\d{3})(?=z|$))?",
    r"(?P<h>\d\d)-(?P<m>\d\d)-(?P<s>\d\d)_(?P<D>\d\d)-(?P<M>\d\d)-(?P<Y>\d{4})",
)
_SDRANGEL_STAMP = r"\d{4}-\d\d-\d\dt\d\d_\d\d_\d\d_\d{3}$"  # UTC, though it has no Z
_LOOSE = re.compile(
    r"(?<![a-z0-9])(?<!\d[.,])(?P<whole>[1-9]\d{0,3}_(?=\d{1,3}[a-z]))?"
    r"(?P<number>\d+(?:[.,]\d+)?(?:[kmg]|(?=hz|sps)))(?P<unit>hz|sps|)(?![a-z0-9])",
    re.ASCII,
)
_AUDIO = re.compile(
    r"_af\.wav$|^audio_\d+hz.*\.wav$|gqrx_\d{8}_\d{6}_\d+\.wav$|\.[af]m\.(s16|f32)$|\.ook$"
    r"|^\d{8}t\d{6}z_\d+_(.*_)?(am[nw]?|sa[mslu]|qam|[lu]s[bn]|cwn?|n[bn]fm)\.wav$"
)


@dataclass(frozen=True)
class Name:
    """`facts` are sure. `frequencies` are loose numbers: a centre, a rate or a bandwidth.

    `unsure` holds the words that may be a rate or a centre, but settle neither.
    """

    stem: str
    facts: tuple[Facts, ...]
    frequencies: dict[float, str]
    unsure: tuple[str, ...]
    start: Stamp | None
    is_audio: bool
    from_kiwi: bool


def split_name(name: str) -> tuple[str, str]:
    """The stem, and the extension in lower case. The `.92M` of `433.92M` is no extension."""
    name = _PACKED.sub("", name)
    match = _EXTENSION.search(name)
    return (name[: match.start()], match[1].lower()) if match else (name, "")


def read_name(name: str) -> Name:
    stem, extension = split_name(name)
    text = stem.lower()
    facts = []
    if stated := _EXTENSIONS.get(extension) or named_type(extension):
        facts.append(Facts("the extension", stated))
    worded = {named_type(word) for word in re.findall(r"[a-z0-9]+(?:_[lb]e(?![a-z0-9]))?", text)}
    worded -= {None}
    if len(worded) == 1:
        facts.append(Facts("the name", worded.pop()))

    frequencies: dict[float, str] = {}
    unsure: list[str] = []
    for tool in _TOOLS:
        if match := re.search(tool.pattern, text, re.ASCII):
            facts += _tool_facts(tool, match, _stamp(text, tool.writes_utc))
            break
    else:
        rate_hz, frequencies, unsure = _loose_numbers(text)
        is_utc = True if re.search(_SDRANGEL_STAMP, text) else None
        facts.append(Facts("the name", rate_hz=rate_hz, start=_stamp(text, is_utc)))

    if extension == "data":
        facts.append(Facts("rtl_433's use of .data", CU8, assumed=True))
    if re.search(r"(?<![a-z])gfile\d+$", text):
        facts.append(Facts("rtl_433's defaults", CU8, 250e3, 433.92e6, assumed=True))
    facts += [
        Facts(f"the habit of {program}", habit, assumed=True)
        for program, word, habit in _RADIOS
        if re.search(word, text)
    ]
    return Name(
        stem,
        tuple(facts),
        frequencies,
        tuple(unsure),
        next((fact.start for fact in facts if fact.start), None),
        is_audio=bool(_AUDIO.search(f"{text}.{extension}")),
        from_kiwi=bool(match) and tool is _KIWI,
    )


def _tool_facts(tool: _Tool, match: re.Match[str], start: Stamp | None) -> list[Facts]:
    found = {key: _hertz(text + tool.units) for key, text in match.groupdict().items() if text}
    rate_hz, center_hz = found.get("rate", 0), found["center"]
    source = f"the {tool.name} name"
    return [
        Facts(
            source,
            rate_hz=rate_hz if MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ else None,
            center_hz=center_hz if 0 < center_hz <= MAX_CENTER_HZ else None,
            start=start,
            bandwidth_hz=found.get("bandwidth") or None,
        ),
        Facts(source, tool.habit, assumed=True),
    ]


def _hertz(text: str) -> float:
    """`433.92m`, `433_92m`, `1m6` or `4.3392e+08`."""
    if "e" in text:
        return float(text)
    prefix = "".join(filter(str.isalpha, text))
    return float(Decimal(re.sub(r"\D", ".", text).rstrip(".")) * _PREFIXES[prefix])


def _loose_numbers(text: str) -> tuple[float | None, dict[float, str], list[str]]:
    """As rtl_433 has it, `k` and `sps` mark a rate, and `M` and `Hz` a frequency."""
    rates: dict[str, dict[float, str]] = {"sps": {}, "": {}}
    frequencies = {}
    unsure = []
    for match in _LOOSE.finditer(text):
        hz, unit = _hertz(match["number"]), match["unit"]
        if match["whole"]:  # 433_92MHz could as well be take 433 at 92 MHz
            unsure.append(match[0])
        elif unit == "sps" or (not unit and match["number"].endswith("k")):
            if MIN_RATE_HZ <= hz <= _MAX_LOOSE_RATE_HZ:
                rates[unit][hz] = match[0]
            else:
                unsure.append(match[0])
        elif hz <= MAX_CENTER_HZ:
            frequencies[hz] = match[0]
    best = rates["sps"] or rates[""]
    if len(best) == 1:
        return next(iter(best)), frequencies, unsure
    return None, frequencies, [*best.values(), *unsure]


def _stamp(text: str, is_utc: bool | None) -> Stamp | None:
    for pattern in _STAMPS:
        if match := re.search(rf"(?<!\d){pattern}(?!\d)(?P<z>z|_?utc)?", text, re.ASCII):
            return calendar_stamp(
                tuple(int(match[part]) for part in "YMDhms"),
                match.groupdict().get("f") or "",
                is_utc=bool(match["z"]) if is_utc is None else is_utc,
            )
    return None
