"""Meters recordings in pieces, in other processes or on a Dask cluster.

Pieces end on slot boundaries and come back in order, so the reports are those of a serial run.
"""

import asyncio
import logging
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from sscd.replay.metering import MeteredRecording, Past, meter_cuts
from sscd.replay.timeline import Cut
from sscd_common.errors import SscdError
from sscd_common.report import Report, Tuning
from sscd_node.meter.repeats import REMEMBERED

# A piece takes about a fifth of a second: long against handing it over, short against a replay.
_PIECE_SAMPLES = 1 << 26
_PIECE_SLOTS = 1000
_PIECE_CELLS = 1 << 19

Pending = Callable[[], list[Report]]
"""Waits for a piece, and gives its reports."""
_log = logging.getLogger(__name__)

_CONNECT_S = 10


class Share(NamedTuple):
    """One piece's cuts, and what their reports take from the pieces before."""

    cuts: list[Cut]
    past: Past


@dataclass(frozen=True)
class Workers:
    """Starts the metering of a piece somewhere else. `count` of them can run at once."""

    submit: Callable[[bytes, Share], Pending]
    count: Callable[[], int]

    def reports(self, metered: MeteredRecording, cuts: Iterator[Cut]) -> Iterator[Report]:
        """Work starts with this call. It keeps only a little ahead, so memory stays flat."""
        # A recorded run's metadata lists every slot, and would dwarf the rest of each piece.
        bare = replace(metered.recording, metadata={}, segments=())
        packed = pickle.dumps(replace(metered, recording=bare))
        pieces = _shares(_pieces(cuts, len(metered.plan)))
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


def _shares(pieces: Iterator[list[Cut]]) -> Iterator[Share]:
    looks: Counter[Tuning] = Counter()
    runs: deque[range] = deque()
    held = 0
    for cuts in pieces:
        yield Share(cuts, Past({cut.tuning: looks[cut.tuning] for cut in cuts}, tuple(runs)))
        looks.update(cut.tuning for cut in cuts)
        for run in (run[-REMEMBERED:] for cut in cuts for run in cut.runs):
            runs.append(run)
            held += len(run)
            while held - len(runs[0]) >= REMEMBERED:
                held -= len(runs.popleft())


def meter_piece(packed: bytes, share: Share) -> list[Report]:
    """Each piece unpacks a recording of its own, since a worker's threads must not share one."""
    metered: MeteredRecording = pickle.loads(packed)
    with metered.recording:
        return list(meter_cuts(metered, *share))


@contextmanager
def local_workers(jobs: int) -> Iterator[Workers]:
    # A fork spares each worker its imports, but is safe only on Linux and with no other thread.
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    context = multiprocessing.get_context("fork" if can_fork else "spawn")
    pool = ProcessPoolExecutor(jobs, context, _follow_parent)

    def submit(packed: bytes, share: Share) -> Pending:
        # A worker that starts here inherits the mask, and so leaves Ctrl-C to this process.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return pool.submit(meter_piece, packed, share).result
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


@contextmanager
def dask_workers(address: str) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError:
        raise SscdError("--scheduler needs Dask; run: pip install 'sscd[cluster]'") from None
    # Dask logs each failure with a traceback, as well as raising it.
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise SscdError(
            f"--scheduler: no Dask scheduler answers at {address} ({error}); "
            "start one with `dask scheduler`, and give its address, such as tcp://127.0.0.1:8786"
        ) from None

    def submit(packed: bytes, share: Share) -> Pending:
        # Dask would look through a list, item by item, for tasks of its own.
        work = partial(meter_piece, packed, share)
        with _cluster_errors(address):
            future = client.submit(work, key=f"sscd-piece-{uuid.uuid4().hex}")
        pending: Pending = _cluster_errors(address)(future.result)
        return pending

    @_cluster_errors(address)
    def count() -> int:
        return int(sum(client.nthreads().values()))

    with client:
        if not count():
            _log.warning("the scheduler has no workers yet; waiting for `dask worker %s`", address)
        yield Workers(submit, lambda: max(count(), 1))


@contextmanager
def _cluster_errors(address: str) -> Iterator[None]:
    """Dask runs a lost worker's pieces again by itself. What still fails gets one message."""
    try:
        yield
    except SscdError as error:
        raise SscdError(f"on a worker, {error}; workers must see the same files") from None
    except (Exception, asyncio.CancelledError) as error:
        cause = str(error).partition("\n")[0] or type(error).__name__
        raise SscdError(
            f"--scheduler: the cluster at {address} failed ({cause}); check that it is running, "
            "and that its scheduler and workers have this version of sscd"
        ) from None
