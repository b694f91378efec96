"""Bytes from a file, a compressed file or a pipe, with every failure as a clear error."""

import io
import logging
import lzma
import os
import time
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import BinaryIO, NamedTuple, cast

from sscd_common.errors import SscdError

_log = logging.getLogger(__name__)

ENDLESS = 1 << 62
"""The length of a pipe."""

PROGRESS_S = 3.0
"""How long a file may take to open before a line says how far that has come."""

_HEAD_BYTES = 1 << 16
_CODECS = {b"\x1f\x8b\x08": "gzip", b"\xfd7zXZ\x00": "lzma"} | {
    b"BZh%d1AY&SY" % level: "bz2" for level in range(1, 10)
}


class ByteRange(NamedTuple):
    """`blocks` stretches of `length` bytes of samples, `stride` apart, the first at `offset`."""

    offset: int
    length: int
    blocks: int = 1
    stride: int = 0


@dataclass(frozen=True)
class Storage:
    """A file, and how to unpack it: `codec` is a module's name, and `member` is inside a zip."""

    path: Path
    codec: str = ""
    member: str = ""

    @property
    def name(self) -> str:
        """The name that the recording program gave."""
        return PurePosixPath(self.member).name or self.path.name

    def open(self, packed: BinaryIO | None = None) -> BinaryIO:
        """`packed` is the file at `path`, if the caller has opened it and will close it."""
        if self.member:
            with zipfile.ZipFile(packed or self.path) as archive:
                return cast(BinaryIO, archive.open(self.member))
        if self.codec:
            return cast(BinaryIO, import_module(self.codec).open(packed or self.path))
        return packed or self.path.open("rb", buffering=0)

    @contextmanager
    def open_with_progress(self) -> Iterator[BinaryIO]:
        with _FileWithProgress(self.path) as packed, self.open(packed) as file:
            yield file


class _FileWithProgress(io.FileIO):
    """Says now and then how far it has been read, as unpacking it may take minutes."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._path = path
        self._due_s = time.monotonic() + PROGRESS_S

    def read(self, size: int | None = -1, /) -> bytes:
        if (now_s := time.monotonic()) >= self._due_s:
            self._due_s = now_s + PROGRESS_S
            share = self.tell() / max(os.fstat(self.fileno()).st_size, 1)
            _log.info("%s: reading through it, at %.0f%%", self._path.name, 100 * share)
        return super().read(size)


def storage_of(path: Path) -> Storage:
    """Tell a compressed file by its first bytes. The path will hold in any process."""
    with path.open("rb") as file:
        head = file.read(16)
    codec = next((name for magic, name in _CODECS.items() if head.startswith(magic)), "")
    return Storage(path.absolute(), codec)


def read_at(file: BinaryIO, offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(count)


class Pipe:
    """A stream that can be read again in its first 64 KiB, and only forwards after that."""

    def __init__(self, path: Path) -> None:
        # Unbuffered, so that a thread that waits here holds no lock when the process ends.
        self._stream = io.FileIO(0, closefd=False) if str(path) == "-" else io.FileIO(path)
        if self._stream.isatty():
            raise SscdError("it is a terminal; pipe samples in, as in `rtl_sdr - | ...`")
        os.set_blocking(self._stream.fileno(), True)  # or a pause would look like the end
        self.head = b""
        while len(self.head) < _HEAD_BYTES and (
            more := self._stream.read(_HEAD_BYTES - len(self.head))
        ):
            self.head += more
        self._position = 0
        self._taken = len(self.head)
        self._ended = False

    def seek(self, offset: int) -> None:
        self._position = offset

    def readinto(self, buffer: memoryview) -> int:
        if self._position < len(self.head):
            part = self.head[self._position : self._position + len(buffer)]
            buffer[: len(part)] = part
            self._position += len(part)
            return len(part)
        if self._ended:
            return 0
        if self._position < self._taken:
            raise SscdError("a pipe can be read only once; save it to a file first")
        while self._taken < self._position:
            if not (skipped := self._stream.read(min(self._position - self._taken, _HEAD_BYTES))):
                return 0
            self._taken += len(skipped)
        count = self._stream.readinto(buffer)
        self._position = self._taken = self._taken + count
        self._ended = not count
        return count

    def close(self) -> None:
        self._stream.close()


@contextmanager
def errors_naming(path: Path | str) -> Iterator[None]:
    """Put the file's name before each error of ours, and turn the system's into ours."""
    try:
        yield
    except SscdError as error:
        raise SscdError(f"{path}: {error}") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if not isinstance(error, OSError) or error.errno is None:
            raise SscdError(f"{path}: it cannot be unpacked ({error}); copy it again") from None
        other = error.filename and Path(error.filename).name != Path(path).name
        remedy = "its permissions" if isinstance(error, PermissionError) else "the path"
        raise SscdError(
            f"{path}: cannot read {error.filename if other else 'it'} ({error.strerror}); "
            f"check {remedy}"
        ) from None
