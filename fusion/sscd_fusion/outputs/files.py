"""A file that the user named for results, or standard output for `-`."""

import errno
import logging
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import TracebackType
from typing import BinaryIO, Self

from sscd_common.errors import SscdError

SQLITE_MAGIC = b"SQLite format 3\0"
_SQLITE_SIDECARS = ("-wal", "-shm", "-journal")
_SETTINGS_SUFFIXES = (".yaml", ".yml", ".sigmf-meta")
_HEAD_BYTES = 4096

logger = logging.getLogger(__name__)


class Output:
    """Writes bytes at once, with one clear error for any failure. It replaces only results.

    A named pipe with no reader holds up the first write, and not the start.
    """

    def __init__(self, path: str | Path) -> None:
        self.is_stdout = str(path) == "-"
        self._path = Path(path)
        self._file: BinaryIO | None = None

    def check(self) -> None:
        """Refuse what can be refused without touching the file."""
        if self.is_stdout:
            return
        with self._explained():
            path = Path(os.path.realpath(self._path))
            path.parent.stat()
            if kind := _precious(path):
                raise SscdError(
                    f"{self._path} is {kind}, so it is not overwritten; "
                    "name another file for the output, or remove that one"
                )

    def __enter__(self) -> Self:
        self.check()
        with self._explained():
            self._file = sys.stdout.buffer if self.is_stdout else self._open()
        return self

    def _open(self) -> BinaryIO | None:
        if not self._path.is_fifo():
            return self._path.open("wb")
        try:
            descriptor = os.open(self._path, os.O_WRONLY | os.O_NONBLOCK)
        except OSError as error:
            if error.errno != errno.ENXIO:
                raise
            logger.warning("%s is a named pipe; waiting for a program to read it", self._path)
            return None
        os.set_blocking(descriptor, True)
        return os.fdopen(descriptor, "wb")

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        if self._file and not self.is_stdout:
            with suppress(OSError):  # every write was flushed, so this one has been reported
                self._file.close()

    def write(self, data: bytes) -> None:
        with self._explained():
            self._file = self._file or self._path.open("wb")
            self._file.write(data)
            self._file.flush()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise
        except OSError as error:
            name = "standard output" if self.is_stdout else self._path
            raise SscdError(
                f"cannot write {name}: {error.strerror}; "
                "name a file in a folder that exists, has room and may be written to"
            ) from None


def _precious(path: Path) -> str | None:
    """What a file is, if it is no earlier result. `--jsonl *.cu8` must not cost a recording."""
    names = {path.name.removesuffix(suffix) for suffix in _SQLITE_SIDECARS} | {path.name}
    if any(_head(path.parent / name).startswith(SQLITE_MAGIC) for name in names):
        return "a history or another database"
    head = _head(path)
    if head and path.suffix.lower() in _SETTINGS_SUFFIXES:
        return "a file of settings"
    if stored := re.match(rb'\s*{\s*"format":\s*"sscd-(calibration|key)"', head):
        return f"a {stored[1].decode()}"
    if b"\0" in head or head.decode(errors="replace").count("\ufffd") > len(head) / 8:
        return "not text, and perhaps a recording"
    return None


def _head(path: Path) -> bytes:
    if path.is_file():
        with suppress(PermissionError), path.open("rb") as file:
            return file.read(_HEAD_BYTES)
    return b""
