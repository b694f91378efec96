"""Meters recordings in pieces, in other processes or on a Dask cluster.

Pieces end on slot boundaries and come back in order, so the reports are those of a serial run.
"""

import logging
import multiprocessing
import os
import pickle
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import Protocol

from sscd.replay.cuts import Cut
from sscd.replay.metering import Receiver, meter_cuts
from sscd_common.errors import SscdError
from sscd_common.report import Report

_log = logging.getLogger(__name__)

# A piece takes about a tenth of a second: long against handing it over, short against a replay.
_PIECE_SAMPLES = 1 << 25
_PIECE_SLOTS = 1000
_PIECE_CELLS = 1 << 19

_CONNECT_S = 10


class _Pending(Protocol):
    def result(self) -> list[Report]: ...


@dataclass(frozen=True)
class Workers:
    """Starts the metering of a piece somewhere else. `count` of them can run at once."""

    submit: Callable[[bytes, list[Cut]], _Pending]
    count: Callable[[], int]

    def reports(self, receiver: Receiver, cuts: Iterator[Cut]) -> Iterator[Report]:
        """Work starts with this call. It keeps only a little ahead, so memory stays flat."""
        # A recorded run's metadata lists every slot, and would dwarf the rest of each piece.
        bare = replace(receiver.recording, metadata={}, segments=())
        packed = pickle.dumps(replace(receiver, recording=bare))
        pieces = _pieces(cuts, len(receiver.plan))
        pending: deque[_Pending] = deque()

        def refill() -> None:
            ahead = 4 * self.count()
            while len(pending) < ahead and (piece := next(pieces, None)):
                pending.append(self.submit(packed, piece))

        def collect() -> Iterator[Report]:
            while pending:
                reports = pending.popleft().result()
                refill()
                yield from reports

        refill()
        return collect()


def start_workers(jobs: int, scheduler: str | None) -> AbstractContextManager[Workers]:
    return _cluster(scheduler) if scheduler else _processes(jobs)


def _pieces(cuts: Iterator[Cut], subbands: int) -> Iterator[list[Cut]]:
    most_slots = min(_PIECE_SLOTS, _PIECE_CELLS // subbands)
    piece: list[Cut] = []
    samples = 0
    for cut in cuts:
        piece.append(cut)
        samples += sum(map(len, cut.runs))
        if samples >= _PIECE_SAMPLES or len(piece) >= most_slots:
            yield piece
            piece, samples = [], 0
    if piece:
        yield piece


def _meter_piece(packed: bytes, cuts: list[Cut]) -> list[Report]:
    """Each piece unpacks a recording of its own, since a worker's threads must not share one."""
    receiver: Receiver = pickle.loads(packed)
    with receiver.recording:
        return list(meter_cuts(receiver, cuts))


@contextmanager
def _processes(jobs: int) -> Iterator[Workers]:
    # Spawned, not forked: the progress bar and the history have threads.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield Workers(lambda packed, cuts: pool.submit(_meter_piece, packed, cuts), lambda: jobs)
    except BrokenExecutor:
        raise SscdError(
            "--jobs: a worker process died, perhaps for lack of memory; try fewer jobs"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent

    def wait() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError:
        raise SscdError("--scheduler needs Dask; run: pip install 'sscd[cluster]'") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SscdError(
            f"--scheduler: no Dask scheduler answers at {address} ({error}); "
            "start one with `dask scheduler`, and give its address, such as tcp://127.0.0.1:8786"
        ) from None
    with client:
        threads = sum(client.nthreads().values())
        if not threads:
            _log.warning("the scheduler has no workers yet; waiting for `dask worker %s`", address)
        yield Workers(
            lambda packed, cuts: client.submit(_meter_piece, packed, cuts, pure=False),
            lambda: max(threads, 1),
        )
