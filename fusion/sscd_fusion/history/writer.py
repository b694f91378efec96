"""The sink that keeps decisions and fine spectra in a history."""

import errno
import logging
import shutil
import sqlite3
import threading
from collections import deque
from itertools import islice
from typing import Self

from sscd_common.errors import SscdError
from sscd_common.units import format_seconds
from sscd_common.wire.spectra import Spectrum
from sscd_fusion.centre.decision import Decision
from sscd_fusion.history import database
from sscd_fusion.history.block import Block, cut, size_of
from sscd_fusion.history.spectra import SpectrumQueue
from sscd_fusion.history.store import Store
from sscd_fusion.outputs.wording import counted, size_text
from sscd_fusion.settings import HistorySettings

_log = logging.getLogger(__name__)

_COMMIT_S = 0.7  # a crash may lose a second, and each commit wears the disk
_LIVE_WAIT_S = 0.3
_PATIENT_WAIT_S = 10.0
_CLOSING_S = 5.0
_MOST_QUEUED = 8_000_000  # codes, of 8 bytes each while they are still decisions
_MOST_WAITING = 16_000_000  # codes, of 2 bytes each
_OVERHEAD = 1000  # what the objects around the arrays weigh, in codes
_BLOCKS_PER_COMMIT = 32
_RESERVE_BYTES = 256_000_000
_RESERVE_SHARE = 0.02


class HistoryWriter:
    """Entering it refuses a file that is no history, or a place that can hold none.

    Live, `write` only queues, and a thread commits. While the disk is full or the file locked,
    decisions wait in memory; past a bound the oldest are dropped, and `dropped` counts them.
    Not live, `write` does the work, and raises SscdError in place of dropping anything.
    Spectra are stored only while no decision waits, and are merged until then.
    """

    def __init__(self, settings: HistorySettings, live: bool = True) -> None:
        self._settings = settings
        self._path = settings.path
        self._live = live
        self._store: Store | None = None
        self._queue: deque[Decision] = deque()
        self._waiting: deque[Block] = deque()
        self._refused = 0  # counted by the caller's thread
        self._discarded = 0  # counted by the writer's
        self._spectra = SpectrumQueue()
        self._unstored_spectra = 0
        self._trouble: str | None = None
        self._growth_told = False
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="history", daemon=True)

    @property
    def dropped(self) -> int:
        """Once it is being closed, this includes the slots that still wait."""
        dropped = self._refused + self._discarded
        if self._closing.is_set():
            dropped += len(self._queue) + sum(map(len, list(self._waiting)))
        return dropped

    @property
    def dropped_spectra(self) -> int:
        return self._spectra.dropped + self._unstored_spectra

    def __enter__(self) -> Self:
        if str(self._path) == "-":
            raise SscdError("a history cannot go to standard output; give a file name")
        database.check(self._path)
        try:
            self._opened()
        except (sqlite3.Error, OSError) as error:
            if not (self._live and database.is_passing(error)):
                raise self._failure(error) from None
            self._report(database.explain(error))
        if self._live:
            _log.info("history: writing to %s, %s", self._path, _limits_text(self._settings))
            self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._live:
            self._closing.set()
            self._thread.join(_CLOSING_S)
            if lost := self.dropped:
                _log.warning("history: %s could not be stored", counted(lost, "slot"))
            return
        try:
            self._flush_or_fail(closing=True)
        finally:
            self._opened().close()

    def write(self, decision: Decision) -> None:
        size = size_of(decision)
        if not self._live:
            self._queue.append(decision)
            if len(self._queue) >= self._opened().full_slots(decision.plan, size):
                self._flush_or_fail()
        elif len(self._queue) * (size + _OVERHEAD) < _MOST_QUEUED:
            self._queue.append(decision)
        else:
            if not self._refused:
                _log.warning("history: the disk of %s is too slow; slots are lost", self._path)
            self._refused += 1

    def write_spectrum(self, spectrum: Spectrum) -> None:
        self._spectra.put(spectrum)
        if not self._live:
            self._spectra.merge()

    def _opened(self) -> Store:
        if self._store is None:
            wait_s = _LIVE_WAIT_S if self._live else _PATIENT_WAIT_S
            self._store = Store(database.open_to_write(self._path, wait_s), self._settings)
        return self._store

    def _run(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_COMMIT_S)
            try:
                self._flush(closing)
            except (sqlite3.Error, OSError) as error:
                self._report(database.explain(error))
            except SscdError as error:
                self._report(str(error))
            else:
                self._tell_progress()
            size = sum(block.size + _OVERHEAD for block in self._waiting)
            while size > _MOST_WAITING:
                block = self._waiting.popleft()
                size -= block.size + _OVERHEAD
                self._discarded += len(block)
        if self._store is not None:
            self._store.close()

    def _flush(self, closing: bool) -> None:
        self._spectra.merge()
        if decisions := [self._queue.popleft() for _ in range(len(self._queue))]:
            plan, size = decisions[0].plan, size_of(decisions[0])
            most_slots = self._store.full_slots(plan, size) if self._store else len(decisions)
            self._waiting.extend(cut(decisions, most_slots))
        if self._live and self._store and not self._path.exists():
            # An open file that is deleted goes on filling the disk, unseen.
            _log.warning("history: %s was removed; beginning a new one", self._path)
            self._store.close()
            self._store = None
        try:
            while blocks := list(islice(self._waiting, _BLOCKS_PER_COMMIT)):
                self._check_room()
                self._opened().append(blocks)
                for _ in blocks:
                    self._waiting.popleft()
            self._store_spectra(closing)
        finally:
            if self._store and self._store.last_ns is not None:
                self._store.log.fold_if_due()

    def _store_spectra(self, closing: bool) -> None:
        if self._store is None or (now_ns := self._store.last_ns) is None:
            return
        if spectra := self._spectra.take_all() if closing else self._spectra.take_due(now_ns):
            try:
                self._store.append_spectra(spectra)
            except sqlite3.Error:
                self._unstored_spectra += len(spectra)
                raise

    def _flush_or_fail(self, closing: bool = False) -> None:
        try:
            self._flush(closing)
        except (sqlite3.Error, OSError) as error:
            self._waiting.clear()
            raise self._failure(error) from None

    def _check_room(self) -> None:
        """The last of a disk is left to the system, which fails in odd ways without it."""
        folder = self._path.resolve().parent
        disk = shutil.disk_usage(folder)
        reserve = min(_RESERVE_BYTES, disk.total * _RESERVE_SHARE)
        if disk.free < reserve:
            self._opened().make_room(self._waiting[0], self._waiting[-1], disk.free)
            if shutil.disk_usage(folder).free < reserve:
                raise OSError(errno.ENOSPC, "the disk is all but full")

    def _failure(self, error: sqlite3.Error | OSError) -> SscdError:
        return SscdError(f"cannot write the history {self._path}: {database.explain(error)}")

    def _report(self, trouble: str) -> None:
        if trouble != self._trouble:
            _log.warning("history: cannot write %s: %s. Sensing goes on", self._path, trouble)
        self._trouble = trouble

    def _tell_progress(self) -> None:
        if self._store is None:
            return
        if self._trouble:
            self._trouble = None
            lost = counted(self.dropped, "slot")
            _log.info("history: writing to %s again; %s lost so far", self._path, lost)
        if self._store.bytes_per_s and not self._growth_told:
            self._growth_told = True
            daily = size_text(self._store.bytes_per_s * 86_400)
            _log.info("history: a day like this takes about %s", daily)


def _limits_text(settings: HistorySettings) -> str:
    limits = []
    if settings.max_age_s:
        limits.append(format_seconds(settings.max_age_s))
    if settings.max_bytes:
        limits.append(size_text(settings.max_bytes))
    if limits:
        return f"keeping the last {' or '.join(limits)}"
    free = size_text(shutil.disk_usage(settings.path.resolve().parent).free)
    return f"keeping everything ({free} free); max_age or max_size sets a limit"
