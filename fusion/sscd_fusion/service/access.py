"""Who may connect: the rule on listening beyond loopback, and the keys that count."""

from __future__ import annotations

import errno
import ipaddress
import logging
import os
import socket
import stat
from pathlib import Path

from sscd_common.errors import SscdError
from sscd_common.wire.keys import Key, load_centre_key, load_key
from sscd_fusion.settings import Config

logger = logging.getLogger(__name__)


def _is_loopback(address: str) -> bool:
    """Whether only this machine can reach it. A name is not trusted to resolve to loopback."""
    if address.startswith("ipc://"):
        return True
    host = address.removeprefix("tcp://").rpartition(":")[0].strip("[]")
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def local_address(endpoint: str) -> str:
    """Where a program on this machine connects to reach what is bound to `endpoint`."""
    host, _, port = endpoint.rpartition(":")
    every = {"tcp://*": "127.0.0.1", "tcp://0.0.0.0": "127.0.0.1", "tcp://[::]": "[::1]"}
    return f"tcp://{every[host]}:{port}" if host in every else endpoint


def check_exposure(config: Config) -> None:
    """Refuse to listen beyond loopback with neither keys nor consent, and warn of open ports."""
    ports = {"listen": config.listen, "publish": config.publish}
    if config.metrics:
        ports["metrics"] = config.metrics
    for setting, address in ports.items():
        if _is_loopback(address):
            continue
        if not (config.keys or config.insecure):
            raise SscdError(
                f"{setting}: {address} can be reached from other machines, and no keys are set; "
                "run `sscd keygen NODE` and add `keys: keys` to the configuration, "
                "or add `insecure: true` on a network that you trust"
            )
        if not config.keys or setting == "metrics":
            logger.warning("%s: whoever can reach %s may connect without a key", setting, address)


def check_socket_path(setting: str, endpoint: str) -> None:
    """ZeroMQ deletes whatever is at an ipc:// path. Only a socket that nobody has open may go."""
    if not endpoint.startswith("ipc://"):
        return
    path = endpoint.removeprefix("ipc://")
    try:
        is_socket = stat.S_ISSOCK(os.lstat(path).st_mode)
    except OSError:
        return  # nothing is there, or else binding will give the cause
    cause = "a file is there, and would be deleted; remove it"
    if is_socket:
        # Of the wrong type on purpose: a listener turns it away without seeing a connection.
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as probe:
            if probe.connect_ex(path) == errno.ECONNREFUSED:
                return
        cause = "it is in use; stop the centre or other program that has it"
    raise SscdError(f"{setting}: cannot open {endpoint}: {cause}, or set `{setting}:` to another")


class Keyring:
    """The keys in a folder as it now stands. Whatever cannot be read does not count."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.centre = load_centre_key(folder)
        self.by_public: dict[str, Key] = {}
        self._files: dict[str, tuple[tuple[int, ...], Key | None]] = {}
        self._removed: dict[str, Key] = {}
        self.refresh()

    def take_removed(self) -> dict[str, Key]:
        """The keys that have stopped counting since the last call."""
        self.refresh()
        removed, self._removed = self._removed, {}
        for key in removed.values():
            logger.info("the key of %s %s has been removed", key.role, key.name)
        return removed

    def refresh(self) -> None:
        """Read the files that have changed."""
        stamps = self._stamps()
        if stamps == {name: stamp for name, (stamp, _) in self._files.items()}:
            return
        self._files = {
            name: known
            if (known := self._files.get(name)) and known[0] == stamp
            else (stamp, self._load(name))
            for name, stamp in sorted(stamps.items())
        }
        before = self.by_public
        self.by_public = {key.public: key for _, key in self._files.values() if key}
        self._removed |= {p: key for p, key in before.items() if self.by_public.get(p) != key}

    def _stamps(self) -> dict[str, tuple[int, ...]]:
        stamps: dict[str, tuple[int, ...]] = {}
        for path in self.folder.glob("*.key") if os.access(self.folder, os.R_OK) else ():
            try:
                if path.is_file():
                    status = path.stat()
                    stamps[path.name] = (status.st_ino, status.st_ctime_ns, status.st_size)
            except OSError:
                continue  # removed just now
        return stamps

    def _load(self, name: str) -> Key | None:
        try:
            return load_key(self.folder / name)
        except SscdError as error:
            logger.warning("a key does not count: %s", error)
            return None
