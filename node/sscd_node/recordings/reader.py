"""The bytes of a recording's samples, wherever they lie in its file."""

import mmap
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sscd_common.errors import SscdError
from sscd_node.recordings.storage import ByteRange, Pipe, Storage

# How far a first look goes into a compressed file, and into the part of a pipe that is kept.
_UNPACKED_REACH_BYTES = 8 << 20
_PIPE_REACH_BYTES = 48 << 10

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

    def spread(self, count: int, length: int) -> Iterator[bytes]:
        """Up to `count` blocks from all over a file, or from the start where seeking is dear."""
        reach = self.size
        if not self.is_plain:
            reach = min(reach, _PIPE_REACH_BYTES if self.is_pipe else _UNPACKED_REACH_BYTES)
        step = max(reach // length // count, 1) * length
        for start in range(0, reach, step)[:count]:
            yield self.read(start, min(length, reach - start)).tobytes()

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
            self._file, self._buffer = None, np.empty(0, np.uint8)
