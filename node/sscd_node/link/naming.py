"""A name for a node that was given none."""

import errno
import hashlib
import socket
import sys
from contextlib import ExitStack
from itertools import count

from sscd_common.wire.messages import MAX_NAME_LENGTH

_MAX_HOST_LENGTH = 24
_SUFFIX_LENGTH = 4


def default_name(source: str, endpoint: str, held: ExitStack) -> str:
    """The host's name and the source's, and a number if a node on this machine has that already.

    Dongles leave the factory with one serial, and two files may share a name. The name is held
    until `held` is closed.
    """
    host = socket.gethostname().partition(".")[0][:_MAX_HOST_LENGTH]
    # The end of a long serial or file name is the part that differs.
    tail = source[len(host) + 1 + _SUFFIX_LENGTH - MAX_NAME_LENGTH :]
    base = "".join(c if c.isprintable() else "_" for c in f"{host}-{tail}").strip()
    names = (base if number == 1 else f"{base}-{number}" for number in count(1))
    return next(name for name in names if _claim(f"{endpoint} {name}", held))


def _claim(text: str, held: ExitStack) -> bool:
    """An abstract socket is a lock that needs no file, and that even kill -9 gives up."""
    if sys.platform != "linux":
        return True
    digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()
    try:
        held.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0sscd-node-{digest}")
    except OSError as error:
        return error.errno != errno.EADDRINUSE
    return True
