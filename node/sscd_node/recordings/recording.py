"""An opened recording: what is known of it, and its samples in bounded memory."""

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from sscd_common.arrays import Samples
from sscd_common.plan import USABLE_FRACTION, served_hz
from sscd_node.recordings.damage import TextModeCheck
from sscd_node.recordings.facts import Segment
from sscd_node.recordings.reader import Reader
from sscd_node.recordings.sample_types import SampleType
from sscd_node.recordings.storage import errors_naming

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Recording:
    """IQ in a file or a pipe. All but a pipe can be pickled, and read in another process.

    `path` is the file that holds the samples, by whichever name it was opened. `samples` is None
    for a pipe. `rate_hz` is the nominal rate, and `true_rate_hz` the same unless GPS stamps have
    measured it. `start_ns` is the first sample's time since 1970, good to `start_precision_s`;
    without `start_is_utc` it was written with no zone, and may be local time. `notes` say what
    was inferred and from where; like `warnings`, they do not name the file. `passband_hz` is
    the width of the receiver's filter, or 0 where nothing says. With `swap_iq`, `read` exchanges
    I and Q. `at_other_rates` holds the same file once more for each further rate that its
    captures have, with those captures as its segments.
    """

    path: Path
    name: str
    sample_type: SampleType
    rate_hz: float
    true_rate_hz: float
    center_hz: float | None
    samples: int | None
    start_ns: int | None
    start_precision_s: float
    start_is_utc: bool
    gain: str
    has_dc_spike: bool
    segments: tuple[Segment, ...] = field(repr=False)
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    metadata: dict[str, Any] = field(repr=False)
    _reader: Reader = field(repr=False)
    passband_hz: float = 0.0
    swap_iq: bool = False
    at_other_rates: tuple["Recording", ...] = field(default=(), repr=False)
    _text_mode: TextModeCheck = field(default_factory=TextModeCheck, repr=False)

    def served_hz(self, fraction: float = USABLE_FRACTION) -> float:
        """That share of the rate, or what the filter passes if that is less."""
        return served_hz(self.rate_hz, self.passband_hz, fraction)

    @property
    def is_seekable(self) -> bool:
        """False for a pipe, and for a compressed file, which a seek unpacks from its start."""
        return self._reader.is_plain

    @property
    def sensing(self) -> tuple[Segment, ...]:
        """The segments that are not noise references, or all if there is no other."""
        return tuple(each for each in self.segments if not each.is_reference) or self.segments

    def read(self, start: int, count: int, *, mapped: bool = False) -> Samples:
        """`count` samples from `start`, or fewer at the end. The next call may overwrite them.

        `mapped` saves the copy on long reads of long files, and the samples are then read-only.
        A file that is cut short while such samples are in use ends the process with SIGBUS.
        """
        size = self.sample_type.size
        if self.samples is not None:
            count = min(count, self.samples - start)
        with errors_naming(self.path):
            span = start * size, count * size
            raw = (
                self._reader.map(*span, size // 2) if mapped and self.sample_type.is_ready else None
            )
            raw = self._reader.read(*span) if raw is None else raw
            if self.samples is None:  # a file was checked when it was opened
                self._text_mode.add(raw.data)
        if spare := len(raw) % size:
            _log.warning("%s: its last sample is cut short, and is dropped", self.name)
        samples = self.sample_type.decode(raw[: len(raw) - spare])
        return np.stack((samples[:, 1], samples[:, 0]), axis=1) if self.swap_iq else samples

    def close(self) -> None:
        self._reader.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
