"""The SQLite file of a history: its tables, its version, and how it is told from other files."""

import errno
import logging
import sqlite3
from contextlib import closing
from pathlib import Path

import msgspec

from sscd_common.errors import SscdError
from sscd_common.plan import Plan
from sscd_fusion.history import log
from sscd_fusion.outputs.files import SQLITE_MAGIC

logger = logging.getLogger(__name__)

VERSION = 2
_APPLICATION_ID = int.from_bytes(b"sscd")
_READ_WAIT_S = 5.0
_PAGE_BYTES = 1024  # a commit writes about eight pages, however little it adds
_MAKE_ROOM = "free some space, or set a lower max_size or max_age under `history:`"
_NO_SHARE = "if it is on a network share, use a local disk"
_MIGRATIONS = (
    (
        f"PRAGMA application_id = {_APPLICATION_ID}",
        "CREATE TABLE runs (id INTEGER PRIMARY KEY AUTOINCREMENT, plan TEXT NOT NULL)",
        """CREATE TABLE blocks (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            run INTEGER NOT NULL REFERENCES runs,
            first_ns INTEGER NOT NULL,
            last_ns INTEGER NOT NULL,
            uptime_ns INTEGER NOT NULL,
            data BLOB NOT NULL)""",
        "CREATE UNIQUE INDEX blocks_by_time ON blocks (run, last_ns)",
    ),
    (
        """CREATE TABLE spectra (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            run INTEGER NOT NULL REFERENCES runs,
            node TEXT NOT NULL,
            start_ns INTEGER NOT NULL,
            stop_ns INTEGER NOT NULL,
            data BLOB NOT NULL)""",
        "CREATE INDEX spectra_by_time ON spectra (run, stop_ns, id, start_ns, node)",
    ),
)
"""What takes a file from each version to the next, from none. Stored blocks are never rewritten."""


def plan_to_text(plan: Plan) -> str:
    edges = [(float(low), float(high)) for low, high in plan.subbands_hz]
    fields = {"subbands_hz": edges, "slot_s": float(plan.slot_s), "names": plan.names}
    return msgspec.json.encode(fields).decode()


def plan_from_text(text: str) -> Plan:
    return msgspec.json.decode(text, type=Plan)


def check(path: Path) -> bool:
    """Whether there is a history here (True) or room for a new one (False); else SscdError.

    It reads the header as plain bytes, because SQLite may change a file merely by opening it.
    """
    try:
        if path.exists() and not path.is_file():
            raise SscdError(f"{path} is not a file; give a file name such as history.db")
        with path.open("rb") as file:
            header = file.read(100)
    except FileNotFoundError:
        return False
    except OSError as error:
        raise SscdError(f"cannot read {path}: {error.strerror}; check the path") from None
    is_sqlite = header.startswith(SQLITE_MAGIC)
    pages, version, vacuums, owner = (
        int.from_bytes(header[at : at + 4]) for at in (28, 60, 64, 68)
    )
    # A writer killed after the first step of `_migrate` leaves one page, with no table in it.
    if not header or (is_sqlite and (pages, version, vacuums, owner) == (1, 0, 1, 0)):
        return False
    if not is_sqlite or owner != _APPLICATION_ID:
        raise SscdError(
            f"{path} is not an sscd history, and was left as it is; a history is the file that "
            "`history:` in lab.yaml or `sscd replay --history` names, so give another path"
        )
    _check_version(path, version)
    return True


def open_to_read(path: Path) -> sqlite3.Connection:
    if not check(path):
        cause = "is empty" if path.exists() else "does not exist"
        raise SscdError(
            f"{path} {cause}; give the history that `history:` in lab.yaml or "
            "`sscd replay --history` wrote"
        )
    if stale := log.is_stale(path, _READ_WAIT_S):
        logger.warning("%s is left from another copy of %s; ignoring it", log.log_path(path), path)
    return _reader(path, _READ_WAIT_S, with_log=not stale)


def open_to_write(path: Path, wait_s: float) -> sqlite3.Connection:
    """Open a file that has passed `check`, and make the tables that it lacks."""
    if log.is_stale(path, wait_s):
        logger.warning(
            "history: the log beside %s is left from another copy of it, and would damage this "
            "one; it is now %s",
            path,
            log.set_aside(path),
        )
    if log.log_path(path).exists() and path.exists():
        with closing(_reader(path, wait_s, with_log=True)):
            pass  # a newer version may have got no further than the log
    connection = sqlite3.connect(
        path.absolute(), timeout=wait_s, isolation_level=None, check_same_thread=False
    )
    try:
        if pragma(connection, "user_version") < VERSION:
            _migrate(connection)
        # Only now, so that the marks that `check` looks for are in the file and not in its log.
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = NORMAL")
    except BaseException:
        connection.close()
        raise
    return connection


def open_scratch() -> sqlite3.Connection:
    """A history in a nameless temporary file, which is gone however the process ends."""
    connection = sqlite3.connect("", isolation_level=None)
    connection.execute("PRAGMA journal_mode = MEMORY")
    _migrate(connection)
    return connection


def pragma(connection: sqlite3.Connection, name: str) -> int:
    return int(connection.execute(f"PRAGMA {name}").fetchone()[0])


def explain(error: sqlite3.Error | OSError, *, reading: bool = False) -> str:
    """The cause and the remedy."""
    if isinstance(error, OSError):
        if error.errno == errno.ENOSPC:
            return f"{error.strerror}; {_MAKE_ROOM}"
        return f"{error.strerror}; check that its folder is still there, and may be written to"
    match getattr(error, "sqlite_errorcode", 0) & 0xFF:
        case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_LOCKED | sqlite3.SQLITE_PROTOCOL:
            return f"it is locked by another program; close that program or, {_NO_SHARE}"
        case sqlite3.SQLITE_FULL:
            return f"the disk is full; {_MAKE_ROOM}"
        case sqlite3.SQLITE_IOERR if reading:
            return f"the disk is failing or full; copy it to another, and {_NO_SHARE}"
        case sqlite3.SQLITE_IOERR:
            return f"the disk is full or failing; free some space or, {_NO_SHARE}"
        case sqlite3.SQLITE_CANTOPEN | sqlite3.SQLITE_READONLY | sqlite3.SQLITE_PERM:
            if reading:
                return (
                    "it cannot be opened where it is; copy it, with any -wal or -journal file "
                    "beside it, to a local folder of your own"
                )
            return (
                "it cannot be opened; check that its folder exists, and that you may write to "
                "both the folder and the file"
            )
    return (
        f"it is damaged ({error}); stop whatever writes to it, and then restore a backup or move "
        "it away to start a new one"
    )


def is_passing(error: sqlite3.Error | OSError) -> bool:
    """Whether the same write may well succeed later."""
    passing = sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in passing


def _migrate(connection: sqlite3.Connection) -> None:
    connection.execute(f"PRAGMA page_size = {_PAGE_BYTES}")  # only a new file takes it
    connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
    connection.execute("BEGIN IMMEDIATE")
    with connection:
        # Read again, since another writer may have come first.
        for version in range(pragma(connection, "user_version"), VERSION):
            for statement in _MIGRATIONS[version]:
                connection.execute(statement)
            connection.execute(f"PRAGMA user_version = {version + 1}")


def _reader(path: Path, wait_s: float, *, with_log: bool) -> sqlite3.Connection:
    connection = log.connect_read_only(path, wait_s, with_log=with_log)
    try:
        _check_version(path, pragma(connection, "user_version"))
    except BaseException:
        connection.close()
        raise
    return connection


def _check_version(path: Path, version: int) -> None:
    if version > VERSION:
        raise SscdError(
            f"{path} is a history of version {version}, from a newer sscd; this one reads up to "
            f"version {VERSION} and has left it as it is. Upgrade sscd, or give another path"
        )
