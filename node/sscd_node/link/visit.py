"""Asks a centre whether it would take this node, without joining it."""

import time
from contextlib import suppress
from pathlib import Path

import zmq

from sscd_common.plan import Plan
from sscd_common.wire.connection import SILENCE_S, Connection
from sscd_common.wire.keys import load_key
from sscd_common.wire.messages import PING_INTERVAL_S, Goodbye, Hello, Refusal, Welcome, encode
from sscd_node.link.link import GOODBYE_MS, load_node_key, read_message, trouble_text

_LONGEST_S = 30.0  # a resolver's own time-outs add up to about this


def visit(endpoint: str, key: Path | None) -> Plan | str | None:
    """The centre's plan, or else why it gave none, or None if nothing answers there."""
    name = load_key(key).name if key else "doctor"
    hello = encode(Hello(name=name, instance=0, visit=True))
    connection = Connection(zmq.DEALER, endpoint, load_node_key(key, name) if key else None)
    began_s = searched_s = time.monotonic()
    try:
        while time.monotonic() < min(searched_s + SILENCE_S, began_s + _LONGEST_S):
            connection.tend()
            if connection.searching:
                searched_s = time.monotonic()
            elif connection.fault:
                break
            socket = connection.socket
            with suppress(zmq.Again):
                socket.send(hello, zmq.NOBLOCK)
            if not socket.poll(round(1000 * PING_INTERVAL_S)):
                continue
            match read_message(socket.recv()):
                case Welcome(plan=plan):
                    with suppress(zmq.Again):  # the first release's centre lets a visitor join
                        socket.send(encode(Goodbye()), zmq.NOBLOCK)
                    return plan
                case Refusal(reason=reason):
                    return trouble_text(connection, reason)
        return trouble_text(connection, None)
    finally:
        connection.close(GOODBYE_MS)
