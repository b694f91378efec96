"""Where the dashboard's decisions come from. Either way it reads them out of a history.

A live feed keeps its own, in a temporary file of bounded size: scrolling back then costs no
memory, and restarts, new plans and steps of the clock need no second treatment.
"""

import sqlite3
import time
from pathlib import Path

from sscd_common.errors import SscdError
from sscd_common.units import format_seconds
from sscd_fusion.centre.decision import Decision
from sscd_fusion.history import History, database
from sscd_fusion.history.block import cut
from sscd_fusion.history.reader import StoredRun
from sscd_fusion.history.store import Store
from sscd_fusion.outputs.client import Client
from sscd_fusion.settings import HistorySettings

_SCROLLBACK = HistorySettings(Path("the dashboard's temporary file"), max_bytes=256_000_000)
_MOST_AT_ONCE = 1000
_BLOCK_SLOTS = 64
_REREAD_S = 0.5
_BEHIND_S = 1.5


class HistoryFeed:
    """A history on disk, which may still be growing."""

    def __init__(self, history: History) -> None:
        self.name = history.path.name
        self.history = history
        self.runs = history.runs()
        self.trouble: str | None = None
        self._read_s = time.monotonic()

    def poll(self) -> None:
        if time.monotonic() - self._read_s >= _REREAD_S:
            try:
                self.runs, self.trouble = self.history.runs(), None
            except SscdError as error:
                self.trouble = str(error)
            self._read_s = time.monotonic()
        if not self.runs:
            self.trouble = f"{self.name} holds no decisions yet."


class LiveFeed:
    """A running centre. `trouble` says why the newest decision is not current, if it is not."""

    def __init__(self, client: Client, endpoint: str) -> None:
        self.name = endpoint
        self.runs: list[StoredRun] = []
        self.newest: Decision | None = None
        self._client = client
        self._arrived_s = self._drained_s = time.monotonic()
        self._start_afresh()

    @property
    def trouble(self) -> str | None:
        problem = self._client.problem
        if self.newest is None:
            if problem is None:
                return "The centre is running; waiting for its first slot to end."
            return f"Waiting: {problem}. This window connects as soon as sscd-fusion answers."
        age = format_seconds(round(time.monotonic() - self._arrived_s))
        if problem:
            return f"The centre is gone ({problem}). What is shown is {age} old."
        if self._client.latest is None:
            return "The centre's decisions are overdue. What is shown is not current."
        if time.monotonic() - self._drained_s > _BEHIND_S:
            return "This window has fallen behind the centre. What is shown is old."
        return None

    def poll(self) -> None:
        decisions = self._receive()
        if not decisions:
            return
        self.newest, self._arrived_s = decisions[-1], time.monotonic()
        blocks = list(cut(decisions, _BLOCK_SLOTS))
        try:
            self._store.append(blocks)
        except sqlite3.Error:  # no room for the temporary file: give up the past, not the present
            self._store.close()
            self._start_afresh()
        self.runs = self.history.runs()

    def _receive(self) -> list[Decision]:
        decisions: list[Decision] = []
        while decision := self._client.receive(0):
            decisions.append(decision)
            if len(decisions) >= _MOST_AT_ONCE:
                return decisions
        self._drained_s = time.monotonic()
        return decisions

    def _start_afresh(self) -> None:
        connection = database.open_scratch()
        self._store = Store(connection, _SCROLLBACK)
        self.history = History(_SCROLLBACK.path, connection)
