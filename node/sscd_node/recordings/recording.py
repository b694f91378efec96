"""An opened recording: what is known of it, and its samples in bounded memory."""

import logging
import mmap
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sscd_common.arrays import Samples
from sscd_common.errors import SscdError
from sscd_common.plan import USABLE_FRACTION, served_hz
from sscd_node.recordings.facts import Segment
from sscd_node.recordings.sample_types import SampleType
from sscd_node.recordings.storage import ByteRange, Pipe, Storage, errors_naming

_log = logging.getLogger(__name__)

# Below these, a map costs more than the copy that it saves.
_LEAST_MAPPED_FILE_BYTES = 64 << 20
_LEAST_MAPPED_BYTES = 256 << 10


class Reader:
    """Reads the runs of a file as one string of bytes. It opens the file when it needs to."""

    def __init__(
        self, storage: Storage, runs: Sequence[ByteRange], pipe: Pipe | None = None
    ) -> None:
        self._storage = storage
        self._runs = runs
        self._starts = [0, *accumulate(run.length * run.blocks for run in runs)]
        self._file: Any = pipe
        self._buffer = np.empty(0, np.uint8)
        self.is_pipe = pipe is not None
        self.is_plain = not (pipe or storage.codec or storage.member)
        self.size = self._starts[-1]

    def __reduce__(self) -> tuple[type[Self], tuple[Storage, Sequence[ByteRange]]]:
        if self.is_pipe:
            raise SscdError("a pipe cannot be shared between processes; save it to a file first")
        return type(self), (self._storage, self._runs)

    def read(self, start: int, count: int) -> NDArray[np.uint8]:
        """Up to `count` bytes, in a buffer that the next call will overwrite."""
        count = max(min(count, self.size - start), 0)
        if count > len(self._buffer):
            self._buffer = np.empty(count, np.uint8)
        file = self._opened()
        done = 0
        while done < count:
            offset, unbroken = self._locate(start + done)
            file.seek(offset)
            got = file.readinto(self._buffer.data[done : min(count, done + unbroken)])
            if not got and self.is_pipe:
                break
            if not got:
                raise SscdError("it has become shorter since it was opened; run the command again")
            done += got
        return self._buffer[:done]

    def map(self, start: int, count: int, alignment: int) -> NDArray[np.uint8] | None:
        """The bytes with no copy, read-only, where that can be done and is worth it.

        The map goes with the array, so memory does not grow with the file.
        """
        if not self.is_plain or self.size < _LEAST_MAPPED_FILE_BYTES or count < _LEAST_MAPPED_BYTES:
            return None
        offset, unbroken = self._locate(start)
        if (
            count > unbroken or offset % alignment
        ):  # values must be aligned, which a header can spoil
            return None
        skip = offset % mmap.ALLOCATIONGRANULARITY
        number = self._opened().fileno()
        try:
            flags = mmap.MAP_SHARED | getattr(mmap, "MAP_POPULATE", 0)
            pages = mmap.mmap(number, skip + count, flags, mmap.PROT_READ, offset=offset - skip)
        except (AttributeError, OSError, ValueError):  # no such maps here, or the file has shrunk
            return None
        return np.frombuffer(pages, np.uint8, offset=skip)

    def _opened(self) -> Any:
        if self._file is None:
            self._file = self._storage.open()
        return self._file

    def _locate(self, position: int) -> tuple[int, int]:
        """Where a byte lies in the file, and how many follow it there without a break."""
        index = bisect_right(self._starts, position) - 1
        run = self._runs[index]
        block, inside = divmod(position - self._starts[index], run.length)
        return run.offset + block * run.stride + inside, run.length - inside

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        if not self.is_pipe:
            self._file = None


@dataclass(frozen=True, eq=False)
class Recording:
    """IQ in a file or a pipe. All but a pipe can be pickled, and read in another process.

    `path` is the file that holds the samples, by whichever name it was opened. `samples` is None
    for a pipe. `rate_hz` is the nominal rate, and `true_rate_hz` the same unless GPS stamps have
    measured it. `start_ns` is the first sample's time since 1970, good to `start_precision_s`;
    without `start_is_utc` it was written with no zone, and may be local time. `notes` say what
    was inferred and from where; like `warnings`, they do not name the file. `passband_hz` is
    the width of the receiver's filter, or 0 where nothing says. With `swap_iq`, `read` exchanges
    I and Q.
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
