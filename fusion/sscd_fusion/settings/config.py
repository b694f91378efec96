"""lab.yaml: the settings of a centre, which replay can use too."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from sscd_common.plan import MAX_SLOT_S, MIN_SLOT_S, MeterOptions, Plan
from sscd_common.units import format_seconds, parse_bytes, parse_seconds
from sscd_common.wire.messages import DEFAULT_LISTEN, DEFAULT_PUBLISH
from sscd_fusion.rule.detection import DEFAULT_FALSE_ALARM, Detection
from sscd_fusion.settings import detection_section
from sscd_fusion.settings.band import read_band
from sscd_fusion.settings.entry import Entry, read_file

DEFAULT_SLOT_S = 0.1

_MIN_HISTORY_BYTES = 1_000_000
_HOST_PORT = re.compile(r"(\*|[\w.-]{1,253}|\[[\w:.%]{2,60}\]):(\d{1,5})", re.ASCII)
_KEYS = (
    *("version", "listen", "publish", "band", "slot", "fft", "overlap", "detection", "history"),
    *("sweep", "deadline", "keys", "insecure", "metrics", "spectrum"),
)
_ELSEWHERE = (
    {key: f"{key}, under detection" for key in detection_section.KEYS}
    | {word: f"{key}, under detection" for word, key in detection_section.SPELLINGS.items()}
    | {key: f"{key}, under band" for key in ("start", "stop", "subbands")}
    | {key: f"{key}, under history" for key in ("max_age", "max_size")}
    | {key: f"the flag --{key} of sscd-node" for key in ("device", "gain", "ppm", "center")}
    | {"channels": "band", "bind": "listen"}
)


@dataclass(frozen=True)
class HistorySettings:
    """Where decisions are kept, and the limits past which the oldest are dropped."""

    path: Path
    max_age_s: float | None = None
    max_bytes: int | None = None


@dataclass(frozen=True)
class Config:
    """`plan` is None with no band. `slot_s` is None when not given, and the plan then has 0.1."""

    listen: str = DEFAULT_LISTEN
    publish: str = DEFAULT_PUBLISH
    plan: Plan | None = None
    slot_s: float | None = None
    meter: MeterOptions = field(default_factory=MeterOptions)
    detection: Detection = field(default_factory=lambda: Detection(DEFAULT_FALSE_ALARM))
    history: HistorySettings | None = None
    sweep: Literal["together", "share"] = "together"
    keys: Path | None = None
    insecure: bool = False
    metrics: str | None = None
    deadline_s: float | None = None
    spectrum: bool = True
    _lists: tuple[Entry, ...] = field(default=(), repr=False, compare=False)

    def check_plan(self, plan: Plan, ignore: str = "") -> None:
        """Refuse a plan, such as one from flags, that the lists under `detection` do not fit.

        `ignore` is a key that a flag has replaced.
        """
        for entry in self._lists:
            if (count := len(entry.items())) != len(plan) and entry.key != ignore:
                raise entry.error(
                    f"is a list of {count}, but there are {len(plan)} subbands; "
                    "give a value for each, or one number for all"
                )


def load_config(path: str | Path) -> Config:
    """Read a lab.yaml. A key that is absent or left empty keeps its default."""
    keys = read_file(path).section(_KEYS, _ELSEWHERE)
    readers: dict[str, tuple[str, Callable[[Entry], object]]] = {
        "listen": ("listen", _endpoint),
        "publish": ("publish", _endpoint),
        "slot": ("slot_s", _seconds),
        "deadline": ("deadline_s", _seconds),
        "history": ("history", _history),
        "sweep": ("sweep", lambda entry: entry.choice(("together", "share"))),
        "keys": ("keys", _path),
        "insecure": ("insecure", Entry.flag),
        "metrics": ("metrics", _metrics),
        "spectrum": ("spectrum", Entry.flag),
    }
    values: dict[str, Any] = {
        name: read(keys[key]) for key, (name, read) in readers.items() if key in keys
    }
    lists: list[Entry] = []
    if "detection" in keys and keys["detection"].node.value:
        values["detection"], lists = detection_section.read_detection(keys["detection"])
    if "band" in keys:
        slot_s = values.get("slot_s", DEFAULT_SLOT_S)
        values["plan"] = read_band(keys["band"], slot_s, keep_order=bool(lists))
    config = Config(**values, meter=_meter(keys), _lists=tuple(lists))
    if config.plan:
        config.check_plan(config.plan)
    if config.listen == config.publish:
        entry = keys.get("publish") or keys["listen"]
        raise entry.error(f"is {config.listen}; listen and publish each need a port of their own")
    return config


def _seconds(entry: Entry, low_s: float = MIN_SLOT_S, high_s: float = MAX_SLOT_S) -> float:
    seconds = entry.parsed(parse_seconds)
    if not low_s <= seconds <= high_s:
        raise entry.error(
            f"is {format_seconds(seconds)}; give a time from {format_seconds(low_s)} to "
            f"{format_seconds(high_s)}, with its unit"
        )
    return seconds


def _meter(keys: dict[str, Entry]) -> MeterOptions:
    options: dict[str, Any] = {}
    for key in ("fft", "overlap"):
        if entry := keys.get(key):
            options[key] = entry.whole(8, 1 << 20) if key == "fft" else entry.number("%")
            with entry.located():
                MeterOptions(**options)
    return MeterOptions(**options)


def _host_and_port(text: str) -> bool:
    match = _HOST_PORT.fullmatch(text)
    return match is not None and 0 < int(match[2]) < 65_536


def _endpoint(entry: Entry) -> str:
    text = entry.text()
    scheme, _, address = text.partition("://")
    if scheme.lower() == "tcp" and _host_and_port(address):
        return f"tcp://{address}"
    if scheme.lower() == "ipc" and address and address.isprintable():
        return f"ipc://{entry.file.absolute().parent / address}"
    example = f"tcp://{text}" if _host_and_port(text) else DEFAULT_LISTEN
    raise entry.error(f"is '{text[:60]}'; write tcp://HOST:PORT, such as {example}")


def _metrics(entry: Entry) -> str | None:
    if _is_off(entry):
        return None
    text = re.sub(r"^:?(?=\d+$)", "127.0.0.1:", entry.text())
    if not _host_and_port(text):
        raise entry.error(
            f"is '{entry.text()[:60]}'; write PORT or HOST:PORT, such as 127.0.0.1:9750"
        )
    return text


def _is_off(entry: Entry) -> bool:
    return entry.text().lower() in ("false", "no", "off", "none")


def _path(entry: Entry) -> Path | None:
    """`history: off` is no file of that name."""
    if entry.text().lower() in ("true", "yes", "on", "-"):
        raise entry.error(f"is '{entry.text()}'; give a path")
    return None if _is_off(entry) else entry.path()


def _history(entry: Entry) -> HistorySettings | None:
    spellings = {"file": "path", "keep": "max_age", "max_bytes": "max_size"}
    if entry.is_text:
        keys = {"path": entry}
    else:
        keys = entry.section(("path", "max_age", "max_size"), spellings)
    if "path" not in keys:
        raise entry.error("has no path; write it as {path: history.db, max_age: 30d}")
    max_age_s = _seconds(keys["max_age"], 1, 864e6) if "max_age" in keys else None
    max_bytes = keys["max_size"].parsed(parse_bytes) if "max_size" in keys else None
    if max_bytes is not None and max_bytes < _MIN_HISTORY_BYTES:
        raise keys["max_size"].error(f"is {max_bytes} bytes; give 1MB or more, with its unit")
    path = _path(keys["path"])
    return HistorySettings(path, max_age_s, max_bytes) if path else None
