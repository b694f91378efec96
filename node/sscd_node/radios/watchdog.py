"""Ends the process when a call into a driver never returns.

Such a call cannot be cancelled, and it keeps the radio. Only a new process can open that again,
so this one ends with a failure, which a supervisor can see.
"""

import logging
import os
import threading
import time
from dataclasses import dataclass
from functools import cache
from typing import Any

_log = logging.getLogger(__name__)

_CALL_S = 15.0
_OPEN_S = 300.0  # a USRP loads its FPGA as it opens
_OPENING = ("SoapySDRDevice_enumerate", "SoapySDRDevice_make")
_WAKE_S = 1.0
_FAILURE = 1


@dataclass
class _Call:
    name: str
    waited_s: float = 0.0


_calls: dict[int, _Call] = {}  # those in progress, by thread


def watched(function: Any, *arguments: Any) -> Any:
    """Call a function of a ctypes library."""
    _start()
    thread = threading.get_ident()
    _calls[thread] = _Call(function.__name__)
    try:
        return function(*arguments)
    finally:
        del _calls[thread]


@cache
def _start() -> None:
    threading.Thread(target=_watch, name="watchdog", daemon=True).start()


def _watch() -> None:
    while True:
        time.sleep(_WAKE_S)
        for call in list(_calls.values()):
            # Wakings are counted, so time for which the whole process stood still is not.
            call.waited_s += _WAKE_S
            if call.waited_s > (_OPEN_S if call.name in _OPENING else _CALL_S):
                try:
                    _log.error(
                        "the radio's driver hangs: %s has not returned in %.0f s. Start this "
                        "command again, and if it hangs again, plug the radio in again",
                        *(call.name, call.waited_s),
                    )
                finally:
                    os._exit(_FAILURE)  # an orderly exit would wait for the driver too
