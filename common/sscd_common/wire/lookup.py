"""The addresses of the centre's host.

ZeroMQ would look a name up itself, but on the thread that carries its messages, for IPv4 alone,
and without a word when that fails.
"""

import ipaddress
import socket
import threading
import time

SLOW_S = 3.0


class Lookup:
    """Never blocks. `addresses` are as ZeroMQ writes them, and outlast a look-up that fails."""

    def __init__(self, host: str) -> None:
        self.addresses: tuple[str, ...] = ()
        self._host = host
        self._is_name = not _is_address(host)
        self._failure: str | None = None
        self._thread: threading.Thread | None = None
        self._began_s = time.monotonic()
        if not self._is_name:
            self.addresses = (host,)

    @property
    def pending(self) -> bool:
        """Whether the first look-up is yet to end."""
        return not (self.addresses or self._failure)

    @property
    def fault(self) -> str | None:
        """Why there is no address."""
        if self.pending and time.monotonic() - self._began_s > SLOW_S:
            return (
                f"the look-up of the name {self._host} is slow, and still goes on; "
                "check this machine's DNS, or give the centre's IP address"
            )
        return None if self.addresses else self._failure

    def refresh(self) -> None:
        """Begin a look-up, unless one is under way: the centre may have a new address."""
        if self._is_name and not (self._thread and self._thread.is_alive()):
            self._thread = threading.Thread(target=self._run, name="look-up", daemon=True)
            self._thread.start()

    def _run(self) -> None:
        try:
            found = socket.getaddrinfo(self._host, None, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or "it is no valid name"
            self._failure = (
                f"the name {self._host} cannot be looked up ({cause}); "
                "check its spelling, or give the centre's IP address"
            )
            return
        ipv4, ipv6 = [], []
        for *_, address in found:
            match address:
                case host, _:
                    ipv4.append(str(host))
                case host, _, _, zone:
                    ipv6.append(f"[{host}%{zone}]" if zone else f"[{host}]")
        # IPv4 first, since that is all that a centre listens on unless it is told otherwise.
        self.addresses = tuple(dict.fromkeys(sorted(ipv4) + sorted(ipv6)))


def _is_address(host: str) -> bool:
    try:
        ipaddress.IPv4Address(host)
    except ValueError:
        return host.startswith("[")
    return True
