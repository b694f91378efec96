"""Reads typed values from a document. Every error names the file, the line and the key."""

from __future__ import annotations

import difflib
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from sscd_common.errors import SscdError
from sscd_common.units import parse_number
from sscd_fusion.settings.document import Node, read_document

VERSION = 1

_T = TypeVar("_T")
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_MAX_TEXT = 4096


@dataclass(frozen=True)
class Entry:
    """A value in `file`, under a `key` such as `detection.max_miss[3]`."""

    file: Path
    key: str
    node: Node

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.node.line}"

    @property
    def is_list(self) -> bool:
        return isinstance(self.node.value, list)

    @property
    def is_text(self) -> bool:
        return isinstance(self.node.value, str)

    def error(self, message: str) -> SscdError:
        """`message` follows the key, as in "is 2; give a share up to 1"."""
        return SscdError(f"{self.place}: {self.key or 'the file'} {message}")

    @contextmanager
    def located(self) -> Iterator[None]:
        """Add the file and line to errors that name the key themselves."""
        try:
            yield
        except SscdError as error:
            raise SscdError(f"{self.place}: {error}") from None

    def items(self) -> list[Entry]:
        if not isinstance(self.node.value, list) or not self.node.value:
            raise self.error("must be a list of one value or more, such as [1, 2]")
        return [
            Entry(self.file, f"{self.key}[{number}]", node)
            for number, node in enumerate(self.node.value)
        ]

    def entries(self) -> dict[str, Entry]:
        """A mapping with any keys."""
        if not isinstance(self.node.value, dict):
            raise self.error("must hold `key: value` pairs, with a space after each colon")
        prefix = self.key and f"{self.key}."
        return {
            name: Entry(self.file, prefix + name[:60], node)
            for name, node in self.node.value.items()
        }

    def section(
        self, keys: Collection[str], elsewhere: Mapping[str, str] | None = None
    ) -> dict[str, Entry]:
        """A mapping with these keys, less those left empty.

        `elsewhere` gives what to suggest for words that are no keys here, but are known.
        """
        entries = self.entries()
        for name, entry in entries.items():
            if name not in keys:
                raise entry.error(f"is not a known key; {_advice(name, keys, elsewhere or {})}")
        return {name: entry for name, entry in entries.items() if entry.node.value is not None}

    def text(self) -> str:
        value = self.node.value
        if isinstance(value, list | dict):
            raise self.error("must be a single value; if it is text, put it in quotes")
        if not value or not value.strip():
            raise self.error("is empty; give it a value")
        if len(value) > _MAX_TEXT:
            raise self.error(f"is over {_MAX_TEXT} characters long; check its quotes")
        return value.strip()

    def parsed(self, parse: Callable[[str, str], _T]) -> _T:
        """Read with one of the parsers in `sscd_common.units`."""
        text = self.text()
        with self.located():
            return parse(text, self.key)

    def number(self, unit: str = "") -> float:
        return self.parsed(lambda text, key: parse_number(text, key, unit))

    def whole(self, low: int, high: int) -> int:
        number = self.number()
        if not (number.is_integer() and low <= number <= high):
            raise self.error(f"is {number:.12g}; give a whole number from {low} to {high}")
        return int(number)

    def choice(self, choices: Collection[str]) -> str:
        if (word := self.text().lower()) not in choices:
            raise self.error(f"is '{self.text()[:60]}'; give {' or '.join(choices)}")
        return word

    def flag(self) -> bool:
        word = self.text().lower()
        return _FLAGS[word if word in _FLAGS else self.choice(("true", "false"))]

    def path(self) -> Path:
        """Relative to the file's own folder, wherever the command is run."""
        text = self.text()
        if re.search(r"[\x00-\x1f\x7f-\x9f]", text):
            raise self.error("has a control character; put a path with \\ in 'single quotes'")
        if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]|\\\\", text):
            raise self.error(f"is the Windows path {text}; give a path on this machine")
        try:
            os.fsencode(text)
            return self.file.absolute().parent / Path(text.replace("\\", "/")).expanduser()
        except UnicodeEncodeError:
            raise self.error("has letters that this locale lacks; set LANG=C.UTF-8") from None
        except RuntimeError:
            raise self.error(f"is {text}, but there is no such home folder; spell it out") from None


def read_file(path: str | Path) -> Entry:
    """The whole of a file. Its version is checked first, since a newer one may have new keys."""
    node = read_document(Path(path))
    root = Entry(Path(path), "", Node({}, 1) if node.value is None else node)
    stated = root.entries().get("version")
    if stated and stated.is_text and (version := stated.whole(1, 10**9)) > VERSION:
        raise stated.error(f"is {version}, and this sscd reads version {VERSION}; upgrade sscd")
    return root


def _advice(name: str, keys: Collection[str], elsewhere: Mapping[str, str]) -> str:
    if re.search(r"\w[:=]", name):
        return "write `key: value`, with a space after the colon"
    word = re.sub(r"[-\s]", "_", name[:60].lower())
    known = {**elsewhere, **{key: key for key in keys}}
    near = difflib.get_close_matches(word, known, 1)
    near = near or [key for key in known if len(word) > 2 and (word in key or key in word)]
    return f"did you mean {known[near[0]]}?" if near else f"the keys here are {', '.join(keys)}"
