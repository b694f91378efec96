"""Reads a history, also while a centre writes it.

Each query is a transaction of its own, so a slow reader never holds up the writer's log. Blocks
are found by time and never by id, because the writer replaces short blocks with long ones.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from sscd_common.errors import SscdError
from sscd_common.plan import NS_PER_S, Plan
from sscd_common.wire.messages import Malformed
from sscd_common.wire.spectra import Spectrum, decode_spectrum, unpack_spectrum
from sscd_fusion.history import database
from sscd_fusion.history.block import Block
from sscd_fusion.outputs.wording import time_text

_RUNS = """SELECT id,
    (SELECT first_ns FROM blocks WHERE run = runs.id ORDER BY last_ns LIMIT 1) AS first_ns,
    (SELECT max(last_ns) FROM blocks WHERE run = runs.id), plan
    FROM runs WHERE first_ns IS NOT NULL ORDER BY id"""
_NEXT = """SELECT id, first_ns, data FROM blocks WHERE run = ? AND last_ns >= ?
    ORDER BY last_ns LIMIT 1"""
_BEFORE = "SELECT max(last_ns) FROM blocks WHERE run = ? AND last_ns < ?"
_SPECTRA = """SELECT stop_ns, id, data FROM spectra
    WHERE run = :run AND (stop_ns, id) > (:after_ns, :id) AND start_ns < :stop_ns
    AND (:node IS NULL OR node = :node) ORDER BY stop_ns, id LIMIT 64"""
_CACHED_BLOCKS = 32
_CACHED_CODES = 6_000_000


@dataclass(frozen=True)
class StoredRun:
    """Decisions of one plan whose slots and times rise. `last_ns` is when its last slot began."""

    id: int
    plan: Plan
    start_ns: int
    last_ns: int

    @property
    def stop_ns(self) -> int:
        return self.last_ns + self.plan.slot_ns


class History:
    """The history at `path`, or the one on `connection` if that is given."""

    def __init__(self, path: Path, connection: sqlite3.Connection | None = None) -> None:
        self.path = path
        self._plans: dict[str, Plan] = {}
        self._recent: dict[int, Block] = {}
        with self._explained():
            self._connection = connection or database.open_to_read(path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._connection.close()

    def runs(self) -> list[StoredRun]:
        """In the order in which they were written, which a wrong clock does not change."""
        with self._explained():
            return [
                StoredRun(run, self._plan(text), start_ns, last_ns)
                for run, start_ns, last_ns, text in self._connection.execute(_RUNS)
            ]

    def blocks(self, run: StoredRun, start_ns: int, stop_ns: int) -> Iterator[tuple[Block, slice]]:
        """Each block with slots that begin in this time, and the rows of it that do."""
        stop_ns = min(stop_ns, run.last_ns + 1)
        while start_ns < stop_ns and (block := self._next(run, start_ns, stop_ns)):
            rows = block.rows(start_ns, stop_ns)
            if rows.start < rows.stop:
                yield block, rows
            start_ns = int(block.times_ns[-1]) + 1

    def block_before(self, run: StoredRun, stop_ns: int) -> Block | None:
        """The block with the last slot that begins before this time."""
        if block := self._next(run, stop_ns - 1, stop_ns):
            return block
        with self._explained():
            (last_ns,) = self._connection.execute(_BEFORE, (run.id, stop_ns)).fetchone()
        return None if last_ns is None else self._next(run, last_ns, stop_ns)

    def spectra(
        self, run: StoredRun, start_ns: int, stop_ns: int, node: str | None = None
    ) -> Iterator[Spectrum]:
        """The fine spectra that overlap this time, of one node or of all, by when they end."""
        where = {"run": run.id, "stop_ns": stop_ns, "node": node, "after_ns": start_ns + 1, "id": 0}
        with self._explained():
            if database.pragma(self._connection, "user_version") == 1:
                return
            while rows := self._connection.execute(_SPECTRA, where).fetchall():
                for where["after_ns"], where["id"], data in rows:
                    try:
                        yield unpack_spectrum(decode_spectrum(data))
                    except Malformed as error:
                        raise sqlite3.DatabaseError(f"a spectrum cannot be read: {error}") from None

    def _next(self, run: StoredRun, start_ns: int, stop_ns: int) -> Block | None:
        with self._explained():
            rows = self._connection.execute(_NEXT, (run.id, start_ns)).fetchall()
        if not rows or rows[0][1] >= stop_ns:
            return None
        key, first_ns, data = rows[0]
        origin = f"{self.path}: the block at {time_text(first_ns)} UTC"
        block = self._recent.pop(key, None) or Block.unpack(run.plan, data, origin)
        self._recent[key] = block
        while len(self._recent) > _CACHED_BLOCKS or (
            len(self._recent) > 2 and sum(b.size for b in self._recent.values()) > _CACHED_CODES
        ):
            del self._recent[next(iter(self._recent))]
        return block

    def _plan(self, text: str) -> Plan:
        if text not in self._plans:
            try:
                self._plans[text] = database.plan_from_text(text)
            except (ValueError, TypeError) as error:
                raise sqlite3.DatabaseError(f"a plan cannot be read: {error}") from None
        return self._plans[text]

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            cause = database.explain(error, reading=True)
            raise SscdError(f"cannot read the history {self.path}: {cause}") from None


def periods(runs: Sequence[StoredRun]) -> list[list[StoredRun]]:
    """Runs that belong on one time axis: one plan, in order, and no gap that dwarfs them."""
    groups: list[list[StoredRun]] = []
    recorded_ns = 0
    for run in runs:
        recorded_ns += run.stop_ns - run.start_ns
        previous = groups[-1][-1] if groups else None
        if (
            previous is not None
            and previous.plan == run.plan
            and 0 < run.start_ns - previous.last_ns <= 4 * recorded_ns + 60 * NS_PER_S
        ):
            groups[-1].append(run)
        else:
            groups.append([run])
            recorded_ns = run.stop_ns - run.start_ns
    return groups
