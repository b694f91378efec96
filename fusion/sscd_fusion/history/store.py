"""Appends blocks to a history and keeps it within its limits.

A crash may lose only a second, so short blocks are committed as they come. Short blocks pack
badly, so when they add up to a full one, a single transaction replaces them with it.

Nothing is keyed by the wall clock alone. When it steps back a new run begins, and the age of what
this store wrote is counted in slots, so a step in either direction overwrites and deletes nothing.
"""

import sqlite3
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from sscd_common.plan import NS_PER_S, Plan
from sscd_common.wire.messages import PackedSpectrum, encode
from sscd_fusion.history import database
from sscd_fusion.history.block import Block, follows, full_slots
from sscd_fusion.history.log import Log
from sscd_fusion.settings import HistorySettings

_LOG_BYTES = 4 << 20
_LOG_SHARE = 0.1  # of a size limit, for SQLite's write-ahead log
_BLOCK_SHARE = 0.05  # of either limit, so that deleting one block takes little
_MOST_DELETED = 200  # blocks in one transaction, so that a lowered limit delays no commit for long
_MOST_MOVED = 10_000  # pages, likewise
_FEWEST_MOVED = 16  # pages, which fit in the room that the log already has
_OLDEST = "SELECT id, run, last_ns, uptime_ns FROM blocks ORDER BY id LIMIT 2"


@dataclass(frozen=True)
class _Tail:
    """Where the writing stands. It is replaced only once a transaction is committed."""

    run: int
    last: Block
    short: tuple[Block, ...] = ()
    uptime_ns: int = 0


class Store:
    """Its methods raise sqlite3.Error, and may then be called again."""

    def __init__(self, connection: sqlite3.Connection, settings: HistorySettings) -> None:
        self._settings = settings
        self._connection = connection
        self._page_bytes = database.pragma(self._connection, "page_size")
        log_bytes = min(_LOG_BYTES, int((settings.max_bytes or 1 << 60) * _LOG_SHARE))
        self.log = Log(connection, log_bytes)
        # Some builds overwrite what is deleted, which sends a whole old block through the log.
        self._connection.execute("PRAGMA secure_delete = FAST")
        self._most_bytes = settings.max_bytes and settings.max_bytes - 2 * log_bytes
        self._limited = bool(settings.max_age_s or self._most_bytes)
        self._tail: _Tail | None = None
        self._own_runs: set[int] = set()
        self._start_ns = 0
        self.bytes_per_s: float | None = None
        """The growth, as measured on the last full block."""

    def full_slots(self, plan: Plan, size_per_slot: float) -> int:
        limits = [float(full_slots(plan, size_per_slot))]
        if self._settings.max_age_s:
            limits.append(self._settings.max_age_s * _BLOCK_SHARE / plan.slot_s)
        if self._settings.max_bytes:  # a code seldom takes more than half a byte
            limits.append(self._settings.max_bytes * _BLOCK_SHARE * 2 / size_per_slot)
        return max(1, int(min(limits)))

    def append(self, blocks: Sequence[Block]) -> None:
        tail = self._tail
        if tail is None:
            self._start_ns = int(blocks[0].times_ns[0])
        with self.log.transaction():
            for block in blocks:
                tail = self._append(tail, block)
                self._prune(tail)
        self._tail = tail

    def make_room(self, oldest: Block, newest: Block, free_bytes: int) -> None:
        """Apply the limits as if the blocks that wait were stored, and shrink the file.

        This too goes through the log, so the less room there is, the less is done at once.
        """
        if not self._limited:
            return
        tail = self._tail
        if tail is None:
            self._start_ns = int(oldest.times_ns[0])
        slots = int(newest.slots[-1] - (tail.last.slots[-1] if tail else oldest.slots[0]))
        uptime_ns = (tail.uptime_ns if tail else 0) + max(0, slots) * newest.plan.slot_ns
        pages = min(_MOST_MOVED, max(_FEWEST_MOVED, free_bytes // self._page_bytes // 4))
        blocks = max(1, _MOST_DELETED * pages // _MOST_MOVED)
        if self._is_over_limit(newest, uptime_ns) or self._pages()[1]:
            self.log.fold()
            with self.log.transaction():
                self._delete_oldest(newest, uptime_ns, blocks)
                self._shrink(pages)
            self.log.fold()

    @property
    def last_ns(self) -> int | None:
        """When the last slot that it has stored began."""
        return int(self._tail.last.times_ns[-1]) if self._tail else None

    def append_spectra(self, spectra: Sequence[PackedSpectrum]) -> None:
        """They join the run of the last block, so there must have been one."""
        assert self._tail is not None
        with self.log.transaction():
            for spectrum in spectra:
                row = self._tail.run, spectrum.node, spectrum.start_ns, spectrum.stop_ns
                self._connection.execute(
                    "INSERT INTO spectra (run, node, start_ns, stop_ns, data) "
                    "VALUES (?, ?, ?, ?, ?)",
                    (*row, encode(spectrum)),
                )
            self._prune(self._tail)

    def close(self) -> None:
        with suppress(sqlite3.Error):  # all is committed, and the rest only makes it neater
            if self._tail and len(self._tail.short) > 1:
                with self.log.transaction():
                    self._replace(self._tail, Block.join(self._tail.short))
            self._connection.execute("PRAGMA busy_timeout = 0")
            self._connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            # Without a log it is one file, which can be copied, and read on a read-only disk.
            self._connection.execute("PRAGMA journal_mode = DELETE")
        self._connection.close()

    def _append(self, tail: _Tail | None, block: Block) -> _Tail:
        plan = block.plan
        if tail is not None and follows(tail.last, block):
            slots = int(block.slots[-1] - tail.last.slots[-1])
        else:
            if tail is not None and len(tail.short) > 1:
                self._replace(tail, Block.join(tail.short))
            text = database.plan_to_text(plan)
            run = self._connection.execute("INSERT INTO runs (plan) VALUES (?)", (text,)).lastrowid
            assert run is not None
            self._own_runs.add(run)
            tail = _Tail(run, block, uptime_ns=tail.uptime_ns if tail else 0)
            slots = int(block.slots[-1] - block.slots[0]) + 1
        tail = _Tail(tail.run, block, (*tail.short, block), tail.uptime_ns + slots * plan.slot_ns)
        count = sum(map(len, tail.short))
        if count < self.full_slots(plan, sum(part.size for part in tail.short) / count):
            self._replace(tail, block)
            return tail
        self.bytes_per_s = self._replace(tail, Block.join(tail.short)) / (count * plan.slot_s)
        return replace(tail, short=())

    def _replace(self, tail: _Tail, block: Block) -> int:
        """Store a block in place of the short ones that it holds, if any, and return its size."""
        first_ns, last_ns = block.times_ns[[0, -1]].tolist()
        data = block.pack()
        self._connection.execute(
            "DELETE FROM blocks WHERE run = ? AND last_ns >= ?", (tail.run, first_ns)
        )
        self._connection.execute(
            "INSERT INTO blocks (run, first_ns, last_ns, uptime_ns, data) VALUES (?, ?, ?, ?, ?)",
            (tail.run, first_ns, last_ns, tail.uptime_ns, data),
        )
        return len(data)

    def _prune(self, tail: _Tail) -> None:
        if not self._limited:
            return
        self._delete_oldest(tail.last, tail.uptime_ns, _MOST_DELETED)
        # Free pages are used again, so they go back to the disk only when there are too many.
        used, spare = self._pages()
        limit = self._most_bytes // self._page_bytes if self._most_bytes else 2 * used
        self._shrink(min(used + spare - limit, _MOST_MOVED))

    def _delete_oldest(self, newest: Block, uptime_ns: int, most_blocks: int) -> None:
        execute = self._connection.execute
        for _ in range(most_blocks):
            if not self._is_over_limit(newest, uptime_ns):
                break
            oldest, run, last_ns, _ = execute(_OLDEST).fetchall()[0]
            execute("DELETE FROM blocks WHERE id = ?", (oldest,))
            execute("DELETE FROM spectra WHERE run = ? AND stop_ns <= ?", (run, last_ns))
            if not execute("SELECT 1 FROM blocks WHERE run = ? LIMIT 1", (run,)).fetchall():
                execute("DELETE FROM spectra WHERE run = ?", (run,))
                execute("DELETE FROM runs WHERE id = ?", (run,))

    def _shrink(self, most_pages: int) -> None:
        for _ in range(min(self._pages()[1], most_pages)):
            self._connection.execute("PRAGMA incremental_vacuum(1)").fetchall()

    def _is_over_limit(self, newest: Block, uptime_ns: int) -> bool:
        """Whether the oldest block must go, now that `newest` has come. The last one never does."""
        rows = self._connection.execute(_OLDEST).fetchall()
        if len(rows) < 2:
            return False
        _, run, last_ns, then_ns = rows[0]
        if run in self._own_runs:
            age_ns = uptime_ns - then_ns
        else:
            now_ns = min(int(newest.times_ns[-1]), self._start_ns + uptime_ns)
            age_ns = max(now_ns - last_ns, uptime_ns)
        max_age_s = self._settings.max_age_s
        return bool(
            (max_age_s and age_ns > max_age_s * NS_PER_S)
            or (self._most_bytes and self._pages()[0] * self._page_bytes > self._most_bytes)
        )

    def _pages(self) -> tuple[int, int]:
        """How many of the file's pages are in use, and how many are spare."""
        spare = database.pragma(self._connection, "freelist_count")
        return database.pragma(self._connection, "page_count") - spare, spare
