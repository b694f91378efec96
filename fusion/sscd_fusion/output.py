"""A file that the user named for results, or standard output for `-`."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import TracebackType
from typing import BinaryIO, Self

from sscd_common.errors import SscdError

SQLITE_MAGIC = b"SQLite format 3\0"
_SQLITE_SIDECARS = ("-wal", "-shm", "-journal")


class Output:
    """Writes bytes at once, with one clear error for any failure. It never replaces a history."""

    def __init__(self, path: str | Path) -> None:
        self.is_stdout = str(path) == "-"
        self._path = Path(path)
        self._file: BinaryIO

    def check(self) -> None:
        """Refuse what can be refused without touching the file."""
        if self.is_stdout:
            return
        with self._explained():
            path = Path(os.path.realpath(self._path))
            path.parent.stat()
            if _is_database(path):
                raise SscdError(
                    f"{self._path} is a history or another database, which writing here would "
                    "destroy; name another file for the output"
                )

    def __enter__(self) -> Self:
        self.check()
        with self._explained():
            self._file = sys.stdout.buffer if self.is_stdout else self._path.open("wb")
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        if not self.is_stdout:
            with suppress(OSError):  # every write was flushed, so this one has been reported
                self._file.close()

    def write(self, data: bytes) -> None:
        with self._explained():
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


def _is_database(path: Path) -> bool:
    """Told by content, so that no link or other spelling of the path gets past."""
    for name in {path.name.removesuffix(suffix) for suffix in _SQLITE_SIDECARS} | {path.name}:
        candidate = path.parent / name
        if candidate.is_file():
            with suppress(PermissionError), candidate.open("rb") as file:
                if file.read(len(SQLITE_MAGIC)) == SQLITE_MAGIC:
                    return True
    return False
