"""Meters recordings in pieces, in other processes.

Pieces end on slot boundaries and come back in order, so the reports are those of a serial run.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace

from sscd.replay.cuts import Cut
from sscd.replay.metering import Receiver, meter_cuts
from sscd_common.errors import SscdError
from sscd_common.report import Report

# A piece takes about a fifth of a second: long against handing it over, short against a replay.
_PIECE_SAMPLES = 1 << 26
_PIECE_SLOTS = 1000
_PIECE_CELLS = 1 << 19

Pending = Callable[[], list[Report]]
"""Waits for a piece, and gives its reports."""


@dataclass(frozen=True)
class Workers:
    """Starts the metering of a piece somewhere else. `count` of them can run at once."""

    submit: Callable[[bytes, list[Cut]], Pending]
    count: Callable[[], int]

    def reports(self, receiver: Receiver, cuts: Iterator[Cut]) -> Iterator[Report]:
        """Work starts with this call. It keeps only a little ahead, so memory stays flat."""
        # A recorded run's metadata lists every slot, and would dwarf the rest of each piece.
        bare = replace(receiver.recording, metadata={}, segments=())
        packed = pickle.dumps(replace(receiver, recording=bare))
        pieces = _pieces(cuts, len(receiver.plan))
        pending: deque[Pending] = deque()

        def refill() -> None:
            ahead = 4 * self.count()
            while len(pending) < ahead and (piece := next(pieces, None)):
                pending.append(self.submit(packed, piece))

        def collect() -> Iterator[Report]:
            while pending:
                reports = pending.popleft()()
                refill()
                yield from reports

        refill()
        return collect()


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


def meter_piece(packed: bytes, cuts: list[Cut]) -> list[Report]:
    """Each piece unpacks a recording of its own, since a worker's threads must not share one."""
    receiver: Receiver = pickle.loads(packed)
    with receiver.recording:
        return list(meter_cuts(receiver, cuts))


@contextmanager
def local_workers(jobs: int) -> Iterator[Workers]:
    # A fork spares each worker its imports, but is safe only on Linux and with no other thread.
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    context = multiprocessing.get_context("fork" if can_fork else "spawn")
    pool = ProcessPoolExecutor(jobs, context, _follow_parent)

    def submit(packed: bytes, cuts: list[Cut]) -> Pending:
        # A worker that starts here inherits the mask, and so leaves Ctrl-C to this process.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return pool.submit(meter_piece, packed, cuts).result
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    try:
        yield Workers(submit, lambda: jobs)
    except BrokenExecutor:
        raise SscdError(
            "--jobs: a worker process died, perhaps for lack of memory; try fewer jobs"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """End with the parent, however it ends."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    parent = multiprocessing.parent_process()
    assert parent

    def wait() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()
