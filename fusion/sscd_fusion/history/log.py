"""SQLite's write-ahead log: folding it into the file, and telling whether it is this file's.

A log holds pages that make sense only on top of the file as it was when the log began. SQLite does
not check this, so the log of a killed centre would corrupt a backup that is put in the file's
place. Each commit therefore leaves two marks: `commit`, which always rises, and `folded`, the last
commit known to be in the file itself. A log fits a file whose own `commit` lies between its two.

The marks are rows of `sqlite_sequence`, because each commit rewrites that page anyway.
"""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

FOLD_S = 8.0
"""With the wait for a commit, this leaves a copy of the file alone under ten seconds behind."""

_MODE_BYTE, _LOGGED = 18, b"\2"  # in the file's header


class Log:
    """The writer's side. A nameless temporary file has no log, and then folding does nothing."""

    def __init__(self, connection: sqlite3.Connection, most_bytes: int) -> None:
        self._connection, self._most_bytes = connection, most_bytes
        self._path = Path(connection.execute("PRAGMA database_list").fetchone()[2] + "-wal")
        self._folded = 0
        self._due_s = 0.0
        connection.execute(f"PRAGMA journal_size_limit = {most_bytes}")
        connection.execute("PRAGMA wal_autocheckpoint = 0")  # it would leave `folded` behind

    @contextmanager
    def transaction(self) -> Iterator[None]:
        execute = self._connection.execute
        execute("BEGIN IMMEDIATE")
        with self._connection:
            yield
            folded, commit = _marks(self._connection)
            execute("DELETE FROM sqlite_sequence WHERE name IN ('folded', 'commit')")
            # The time, and not a count, so that two histories do not share their marks.
            execute(
                "INSERT INTO sqlite_sequence VALUES ('folded', ?), ('commit', ?)",
                (max(folded, self._folded), max(commit + 1, time.time_ns())),
            )
        with suppress(OSError, sqlite3.Error):  # it is committed, and must not be written again
            if self._path.stat().st_size > self._most_bytes:
                self.fold()

    def fold_if_due(self) -> None:
        if time.monotonic() >= self._due_s:
            self.fold()

    def fold(self) -> None:
        """While a reader is in an older transaction, this is partly done, and stays due."""
        began_s, (_, commit) = time.monotonic(), _marks(self._connection)
        busy, pages, copied = self._connection.execute("PRAGMA wal_checkpoint").fetchone()
        if not busy and copied == pages:
            self._folded, self._due_s = commit, began_s + FOLD_S


def log_path(path: Path) -> Path:
    return Path(f"{path.resolve()}-wal")


def connect_read_only(path: Path, wait_s: float, *, with_log: bool) -> sqlite3.Connection:
    """Changes neither the file nor its log, and needs no right to write in their folder."""

    def connect(options: str, first: str) -> sqlite3.Connection:
        uri = f"{path.resolve().as_uri()}?{options}"
        connection = sqlite3.connect(uri, timeout=wait_s, isolation_level=None, uri=True)
        try:
            connection.execute(f"PRAGMA {first}")
            connection.execute("PRAGMA user_version")  # the first to read anything
        except BaseException:
            connection.close()
            raise
        return connection

    if not with_log:
        # This setting lets SQLite read a file that was left in the middle of a fold.
        return connect("immutable=1", "writable_schema = ON")
    try:
        return connect("mode=ro", "locking_mode = NORMAL")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode & 0xFF not in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY):
            raise
    # SQLite cannot make its index of the log (-shm) here. A writer would have made one, so there
    # is none to share it with, and it can be kept in memory.
    if log_path(path).exists():
        return connect("mode=ro&vfs=unix-none", "locking_mode = EXCLUSIVE")
    return connect("immutable=1", "locking_mode = NORMAL")


def is_stale(path: Path, wait_s: float) -> bool:
    """Whether a log lies beside this history that was not written on top of it."""
    # Twice, because a live writer may fold its log, or end, between two of the readings.
    return _looks_stale(path, wait_s) and _looks_stale(path, wait_s)


def set_aside(path: Path) -> Path:
    """Rename the log, which may still be wanted with the file that it belongs to."""
    log = log_path(path)
    Path(f"{path.resolve()}-shm").unlink(missing_ok=True)  # its index
    return log.rename(f"{log}.stale-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}")


def _looks_stale(path: Path, wait_s: float) -> bool:
    try:
        if not log_path(path).stat().st_size:
            return False
        with path.open("rb") as file:
            mode = file.read(_MODE_BYTE + 1)[_MODE_BYTE:]
        if mode != _LOGGED:  # it was closed, or made by VACUUM INTO; if empty, SQLite sees to it
            return bool(mode)
        with closing(connect_read_only(path, wait_s, with_log=False)) as alone:
            _, own = _marks(alone)
    except (OSError, sqlite3.Error):
        return False
    try:
        with closing(connect_read_only(path, wait_s, with_log=True)) as both:
            folded, commit = _marks(both)
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            return True
        raise
    return not folded <= own <= commit


def _marks(connection: sqlite3.Connection) -> tuple[int, int]:
    """`folded` and `commit`, which are 0 in a file of the first release."""
    rows = dict(connection.execute("SELECT name, seq FROM sqlite_sequence").fetchall())
    return rows.get("folded", 0), rows.get("commit", 0)
