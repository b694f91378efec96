"""The part of a history that an export or a report is about, from times as people type them.

With no zone, a time is UTC.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, time, timedelta
from time import time_ns

from sscd_common.errors import SscdError
from sscd_common.plan import NS_PER_S
from sscd_common.units import datetime_of, ns_of, parse_seconds
from sscd_fusion.history.block import Block
from sscd_fusion.history.reader import History, StoredRun
from sscd_fusion.outputs.wording import times_text

_DAY_NS = 86_400 * NS_PER_S
_DAYS_BACK = {"today": 0, "yesterday": 1}
_LEAST_UNIX_S = 100_000_000  # 1973: a smaller bare number is a length of time, or a slip
_CLOCK = r"(?P<hour>\d{1,2})(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?)? ?(?P<half>[ap]m)?"
_ZONE = r" ?(?P<zone>z|utc|gmt|local|[+-]\d\d(?::?\d\d)?)?"
_DAY = r"(?P<day>today|yesterday|\d{4}[-/.]\d{1,2}[-/.]\d{1,2})"
_MOMENT = re.compile(rf"{_DAY}?(?:[ t_]?{_CLOCK})?{_ZONE}", re.ASCII)


@dataclass
class Selection:
    """Runs cut down to the slots that begin in a range of time. Reading them reports progress."""

    history: History
    runs: list[StoredRun]
    on_progress: Callable[[float], None] = lambda share: None
    _read_ns: int = 0

    def blocks(self, run: StoredRun) -> Iterator[tuple[Block, slice]]:
        total_ns = sum(run.stop_ns - run.start_ns for run in self.runs)
        for block, part in self.history.blocks(run, run.start_ns, run.last_ns + 1):
            yield block, part
            read_ns = self._read_ns + int(block.times_ns[part][-1]) - run.start_ns
            self.on_progress(read_ns / total_ns)
        self._read_ns += run.stop_ns - run.start_ns


def select(
    history: History, start: str | None = None, stop: str | None = None, last: str | None = None
) -> Selection:
    """From the flags `--from`, `--to` and `--last`. A range with nothing in it is an error."""
    runs = history.runs()
    if not runs:
        raise SscdError(f"{history.path} holds no decisions yet; let the centre run for a while")
    first_ns, end_ns = min(run.start_ns for run in runs), max(run.stop_ns for run in runs)
    start_ns, stop_ns = time_range(start, stop, last, (first_ns, end_ns), time_ns())
    start_ns, stop_ns = (min(max(ns, first_ns), end_ns) for ns in (start_ns, stop_ns))
    chosen = [part for run in runs if (part := _within(history, run, start_ns, stop_ns))]
    if not chosen:
        raise SscdError(
            f"{history.path} has no slot in the time asked for; it runs from "
            f"{times_text(first_ns, end_ns)} UTC. "
            "Times are UTC unless they end in an offset, such as +01:00, or in 'local'"
        )
    return Selection(history, chosen)


def _within(history: History, run: StoredRun, start_ns: int, stop_ns: int) -> StoredRun | None:
    if start_ns <= run.start_ns and run.last_ns < stop_ns:
        return run
    first = next(history.blocks(run, start_ns, stop_ns), None)
    last = history.block_before(run, min(stop_ns, run.last_ns + 1)) if first else None
    if first is None or last is None:
        return None
    block, part = first
    last_ns = last.times_ns[last.times_ns < stop_ns][-1]
    return replace(run, start_ns=int(block.times_ns[part][0]), last_ns=int(last_ns))


def time_range(
    start: str | None, stop: str | None, last: str | None, kept_ns: tuple[int, int], now_ns: int
) -> tuple[int, int]:
    """What `--from`, `--to` and `--last` mean for a history that covers `kept_ns`."""
    if last is not None and start is not None:
        raise SscdError("--last and --from both say where to begin; give one of them")
    start_ns, stop_ns = kept_ns
    if start is not None:
        start_ns, kind = _parse(start, "--from", kept_ns, now_ns)
        if kind == "clock":  # the last time that the clock said so
            start_ns = stop_ns - 1 - (stop_ns - 1 - start_ns) % _DAY_NS
            if start_ns + _DAY_NS // 2 < kept_ns[0]:  # plainly after the end, not before the start
                start_ns += _DAY_NS
    if stop is not None:
        stop_ns, kind = _parse(stop, "--to", kept_ns, now_ns)
        if kind == "day":
            stop_ns += _DAY_NS
        elif kind == "clock":
            stop_ns = _stop_by_clock(stop_ns, None if start is None else start_ns, kept_ns)
    if last is not None:
        start_ns = stop_ns - _length_ns(last, "--last")
    if start is not None and stop is not None and start_ns >= stop_ns:
        raise SscdError(f"--from {start} is not before --to {stop}; swap them, or give dates")
    return start_ns, stop_ns


def _stop_by_clock(clock_ns: int, start_ns: int | None, kept_ns: tuple[int, int]) -> int:
    if start_ns is None:
        stop_ns = kept_ns[1] - (kept_ns[1] - clock_ns) % _DAY_NS
        return stop_ns + _DAY_NS if stop_ns + _DAY_NS // 2 < kept_ns[0] else stop_ns
    wait_ns = (clock_ns - start_ns) % _DAY_NS or _DAY_NS
    if _DAY_NS // 2 < wait_ns < _DAY_NS and start_ns + wait_ns > kept_ns[1] + _DAY_NS // 2:
        wait_ns -= _DAY_NS  # the two are the wrong way round
    return start_ns + wait_ns


def _parse(typed: str, key: str, kept_ns: tuple[int, int], now_ns: int) -> tuple[int, str]:
    """The time, and whether it is an "instant", a whole "day", or a "clock" time with no date."""
    text = " ".join(typed.lower().split())
    if text == "now":
        return now_ns, "instant"
    if text.endswith("ago"):
        return now_ns - _length_ns(text.removesuffix("ago"), key), "instant"
    if text.startswith("+"):
        return kept_ns[0] + _length_ns(text[1:], key), "instant"
    if text.startswith("-"):
        return kept_ns[1] - _length_ns(text[1:], key), "instant"
    if re.fullmatch(r"\d{9,10}(\.\d+)?", text, re.ASCII) and float(text) >= _LEAST_UNIX_S:
        return round(float(text) * 1e6) * 1000, "instant"
    try:
        return _moment(text, now_ns)
    except (ValueError, OverflowError, OSError):
        raise SscdError(
            f"{key} is '{typed[:64]}'; give a time such as 10:30, '2026-01-05 10:30:15', "
            "2026-01-05, yesterday or '2h ago', or +30s from the start or -5m from the end"
        ) from None


def _moment(text: str, now_ns: int) -> tuple[int, str]:
    match = _MOMENT.fullmatch(text)
    if not match or not (match["day"] or match["rest"] or match["half"]):
        compact = datetime.fromisoformat(text.upper())  # 20260105T103000Z
        kind = "day" if text.isdigit() else "instant"
        return ns_of(compact.replace(tzinfo=compact.tzinfo or UTC)), kind
    hour = int(match["hour"] or 0)
    if match["half"]:
        hour = datetime.strptime(f"{hour}{match['half']}", "%I%p").hour
    offset = match["zone"] if match["zone"] and match["zone"][0] in "+-" else "Z"
    clock = time.fromisoformat(f"{0 if hour == 24 else hour:02}{match['rest'] or ':00'}{offset}")
    zone = None if match["zone"] == "local" else clock.tzinfo
    day = datetime_of(now_ns).astimezone(zone).date()
    if match["day"] in _DAYS_BACK:
        day -= timedelta(days=_DAYS_BACK[match["day"]])
    elif match["day"]:
        day = day.replace(*map(int, re.split("[-/.]", match["day"])))
    at_ns = ns_of(datetime.combine(day, clock, zone).astimezone(UTC)) + (hour == 24) * _DAY_NS
    return at_ns, "clock" if not match["day"] else "instant" if match["hour"] else "day"


def _length_ns(text: str, key: str) -> int:
    """`90s`, `2 h` or `1h30m`."""
    parts = re.split(r"(?<=[a-df-z]) ?(?=\d)", text.strip().lower())
    return round(sum(parse_seconds(part, key) for part in parts) * NS_PER_S)
