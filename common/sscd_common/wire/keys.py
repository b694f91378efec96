"""Key files: one CURVE key pair each, with its holder's name and role and the centre's public key.

The centre admits the keys whose files are in its folder. A node or subscriber needs a copy of
its own file, and nothing else.
"""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, TypeAlias

import msgspec
import zmq
from zmq.utils import z85

from sscd_common.errors import SscdError
from sscd_common.wire.messages import check_name

CENTRE_FILE = "centre.key"

_FORMAT, _VERSION = "sscd-key", 1
_MAX_BYTES = 4096
_Z85_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")

Role: TypeAlias = Literal["centre", "node", "subscriber"]

logger = logging.getLogger(__name__)


class _Header(msgspec.Struct, frozen=True):
    format: str
    version: int


class Key(_Header, frozen=True):
    """`secret` is the holder's own and `centre` is the centre's public key, both in Z85."""

    role: Role
    name: str
    secret: str
    centre: str

    def __post_init__(self) -> None:
        check_name(self.name)
        for text in (self.secret, self.centre):
            if not (_Z85_KEY.fullmatch(text) and _fits(text)):
                raise ValueError("a key is not 40 characters of Z85")

    def __repr__(self) -> str:
        return f"Key({self.role} {self.name!r})"

    @property
    def public(self) -> str:
        return zmq.curve_public(self.secret.encode()).decode()


def _fits(text: str) -> bool:
    """Five characters of Z85 can stand for more than the 32 bits that they must fit."""
    digits = [z85.Z85MAP[ord(character)] for character in text]
    highest = [z85.Z85MAP[code] for code in z85.encode(b"\xff" * 4)]
    return all(digits[i : i + 5] <= highest for i in range(0, len(digits), 5))


def load_key(path: str | Path) -> Key:
    remedy = "give a file that `sscd keygen` made on the centre's machine"
    try:
        with Path(path).open("rb") as file:
            text = file.read(_MAX_BYTES)
            mode = os.fstat(file.fileno()).st_mode
    except OSError as error:
        raise SscdError(f"{path}: {error.strerror}; {remedy}, readable by this user") from None
    try:
        header = msgspec.json.decode(text, type=_Header)
        key = None
        if (header.format, header.version) == (_FORMAT, _VERSION):
            key = msgspec.json.decode(text, type=Key)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise SscdError(f"{path} is no key file, or is damaged ({error}); {remedy}") from None
    if header.format != _FORMAT:
        raise SscdError(f"{path} is no key file; {remedy}")
    if key is None:
        raise SscdError(f"{path} is a key of format version {header.version}; upgrade sscd")
    if os.name == "posix" and mode & 0o004:
        logger.warning("every user can read %s; run chmod 600 on it", path)
    return key


def load_centre_key(folder: Path) -> Key:
    path = folder / CENTRE_FILE
    if not os.path.lexists(path) and (os.access(folder, os.X_OK) or not os.path.lexists(folder)):
        raise SscdError(f"keys: there is no {path}; run `sscd keygen NODE --keys {folder}`")
    key = load_key(path)
    if key.role != "centre":
        raise SscdError(f"{path} is the key of a {key.role}; put the centre's own key back")
    return key


def make_keys(folder: Path, names: Sequence[str], role: Role) -> list[Path]:
    """Write a key for each name, and the centre's if it has none. Returns the new files."""
    paths: dict[Path, str] = {}
    for name in names:
        check_name(name)
        path = folder / (re.sub(r"[^\w-]", "_", name) + ".key")
        if path.name == CENTRE_FILE or path in paths:
            raise SscdError(f"{path} cannot hold the key of {name!r} too; choose another name")
        if os.path.lexists(path):
            raise SscdError(
                f"{path} exists, and a key is never overwritten; "
                "choose another name, or delete the file to withdraw that key"
            )
        paths[path] = name
    made = []
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not os.path.lexists(folder / CENTRE_FILE):
            public, secret = (half.decode() for half in zmq.curve_keypair())
            made.append(_write(folder / CENTRE_FILE, "centre", "centre", secret, public))
        centre = load_centre_key(folder).public
        for path, name in paths.items():
            made.append(_write(path, role, name, zmq.curve_keypair()[1].decode(), centre))
    except OSError as error:
        cause = "it is a file" if folder.is_file() else error.strerror
        raise SscdError(
            f"cannot write keys in {folder}: {cause}; give another folder with --keys"
        ) from None
    return made


def _write(path: Path, role: Role, name: str, secret: str, centre: str) -> Path:
    key = Key(_FORMAT, _VERSION, role, name, secret, centre)
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(msgspec.json.format(msgspec.json.encode(key)) + b"\n")
    except OSError:
        path.unlink()  # half a key would block the next attempt
        raise
    return path
