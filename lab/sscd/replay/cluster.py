"""Meters the pieces of `workers` on a Dask cluster."""

import asyncio
import logging
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from sscd.replay.cuts import Cut
from sscd.replay.workers import Pending, Workers, meter_piece
from sscd_common.errors import SscdError

_log = logging.getLogger(__name__)

_CONNECT_S = 10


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

    def submit(packed: bytes, cuts: list[Cut]) -> Pending:
        # Dask would look through a list, item by item, for tasks of its own.
        work = partial(meter_piece, packed, cuts)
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
