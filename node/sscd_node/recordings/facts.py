"""What headers, sidecars and names say of a recording, before it is weighed."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from sscd_common.plan import NS_PER_S
from sscd_common.utc import datetime_of
from sscd_node.recordings.sample_types import SampleType
from sscd_node.recordings.storage import Run, Storage

MIN_RATE_HZ = 1.0
MAX_RATE_HZ = 1e11
MAX_CENTER_HZ = 1e12

_YEARS = range(1970, 2200)  # nanoseconds fit 64 bits until 2262


@dataclass(frozen=True)
class Stamp:
    """A time, and how finely it was written. A time with no zone is taken as UTC."""

    time_ns: int
    precision_s: float
    is_utc: bool

    def __str__(self) -> str:
        time = datetime_of(self.time_ns)
        text = time.isoformat(" ", "seconds" if self.precision_s >= 1 else "milliseconds")
        return text.removesuffix("+00:00") + (" UTC" if self.is_utc else " (no zone: taken as UTC)")


def calendar_stamp(
    fields: tuple[int, ...], fraction: str = "", *, is_utc: bool, zone_s: int = 0
) -> Stamp | None:
    """From (year, month, day, hour, minute, second) and decimals; None for no real time."""
    year, month, day, hour, minute, second = fields
    if year not in _YEARS or second > 60:
        return None
    try:
        whole_s = int(datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp()) + second
    except ValueError:
        return None
    fraction = fraction[:9]
    time_ns = (whole_s - zone_s) * NS_PER_S + int(fraction.ljust(9, "0"))
    return Stamp(time_ns, 10.0 ** -len(fraction), is_utc)


@dataclass(frozen=True)
class Facts:
    """What one source says. `source` completes "from ..."; what it leaves open is None.

    `assumed` marks a tool's habit, which the file itself does not state.
    """

    source: str
    sample_type: SampleType | None = None
    rate_hz: float | None = None
    center_hz: float | None = None
    start: Stamp | None = None
    assumed: bool = False


@dataclass(frozen=True)
class Capture:
    """A sample at which the tuning or the clock is stated anew.

    `index` counts the receiver's samples, lost ones included. `marked` keeps the capture apart
    from the one before, even where nothing has changed.
    """

    start: int
    center_hz: float | None = None
    stamp: Stamp | None = None
    index: int | None = None
    marked: bool = False


@dataclass
class Contents:
    """Where a file keeps its samples, and what it says of them, most trusted first."""

    storage: Storage
    runs: list[Run]
    container: str = ""
    facts: list[Facts] = field(default_factory=list)
    captures: list[Capture] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    metadata: dict[str, Any] = field(default_factory=dict)
    gain: str = ""
    true_rate_hz: float | None = None
    from_kiwi: bool = False
