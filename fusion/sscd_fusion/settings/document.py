"""Reads a YAML file, in any encoding, into a bounded tree of text with line numbers.

Every value stays text until its key gives it a meaning. So `no` can name a node, `1e-12` is a
number, and `010` is ten: YAML's own guesses at these are false, text and eight.
"""

import codecs
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from sscd_common.errors import SscdError

MAX_BYTES = 4 << 20
MAX_DEPTH = 16
MAX_ALIASES = 1000
MAX_VALUES = 300_000
"""Keys and values in all, with each alias counted as what it stands for."""

_log = logging.getLogger(__name__)
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}
_TOO_DEEP = f"values nest more than {MAX_DEPTH} deep; flatten them"
_NULLS = ("", "~", "null", "Null", "NULL")
_TAGS = {None, "!"} | {
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")
}
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ufffe\uffff]")
_WIDE_SPACE = re.compile(r"[\xa0\u2000-\u200a\u202f\u3000]")


@dataclass(slots=True)
class Node:
    """A value, None where it was left empty. In a mapping, `line` is that of its key."""

    value: "str | list[Node] | dict[str, Node] | None"
    line: int


def read_document(path: Path) -> Node:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        remedy = "its permissions" if isinstance(error, PermissionError) else "the path"
        raise SscdError(f"{path}: cannot read it ({error.strerror}); check {remedy}") from None
    if len(raw) > MAX_BYTES:
        raise SscdError(f"{path}: it is over {MAX_BYTES >> 20} MiB; is this the right file?")
    text, guessed = _decode(raw)
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise SscdError(
            f"{path}, line {line}: it has the control character {control[0]!r}; "
            "save it as plain text in UTF-8"
        )
    try:
        return _Builder(path, yaml.parse(text, Loader=_LOADER), guessed).document()
    except yaml.YAMLError as error:
        raise SscdError(_syntax_message(path, text, error)) from None


def _decode(raw: bytes) -> tuple[str, bool]:
    """The text, and whether its code page had to be guessed."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:2].count(0) == 1:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text, guessed = raw.decode(encoding), False
    except UnicodeDecodeError:
        # Only the bytes that are not UTF-8, since a file may have been through two editors.
        text, guessed = raw.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252), True
    # Pasting from a web page brings no-break spaces, which would not count as indentation.
    text = _WIDE_SPACE.sub(" ", re.sub("[\ufeff\u200b]", "", text))
    return re.sub(r"\r\n?", "\n", text).rstrip("\x1a"), guessed


def _syntax_message(path: Path, text: str, error: yaml.YAMLError) -> str:
    problem = str(getattr(error, "problem", error))
    context = str(getattr(error, "context", None) or "")
    mark = getattr(error, "problem_mark", None)
    # An unclosed bracket or quote, or a lost colon, is noticed only on some later line.
    if re.search("flow (seq|map)|quoted|simple key", context):
        mark = getattr(error, "context_mark", None) or mark
    lines = text.split("\n")
    index = min(mark.line if mark else 0, len(lines) - 1)
    line = lines[index]
    if re.match(r" *\t", line):
        remedy = "indent with spaces, not tabs"
    elif "nesting" in problem:  # the parser looks ahead, and may meet its own limit before ours
        remedy = _TOO_DEEP
    elif line.startswith("```"):
        remedy = "remove the ``` lines, which belong to the page that this was copied from"
    elif re.search(r"^\s*//", text, re.MULTILINE):
        remedy = "start comments with #, not //"
    elif "\\" in line and '"' in line:
        remedy = "put a value that has a backslash in 'single quotes'"
    elif "flow" in context or "quoted" in context:
        remedy = "check that each bracket and quote is closed, with commas between values"
    else:
        remedy = "write `key: value`, with a space after the colon, and check the indentation"
    return (
        f"{path}, line {index + 1}: this is not valid YAML ({problem}); {remedy}\n"
        f"{line.strip()[:100]}"
    ).rstrip()


class _Builder:
    """Builds the tree from the parser's events, and stops at the first that passes a limit."""

    def __init__(self, path: Path, events: Iterator[Any], guessed: bool) -> None:
        self._path = path
        self._events = events
        self._guessed = guessed
        self._anchors: dict[str, tuple[Node, int, int]] = {}  # with its values and its height
        self._values = self._aliases = self._deepest = 0

    def document(self) -> Node:
        root = Node(None, 1)
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                node = self._node(next(self._events), "", 0)
                if root.value is None:
                    root = node
                elif node.value is not None:
                    raise self._error(event, "a second document starts here; remove the `---`")
        return root

    def _error(self, event: Any, message: str) -> SscdError:
        return SscdError(f"{self._path}, line {event.start_mark.line + 1}: {message}")

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise self._error(event, _TOO_DEEP)
        if self._values > MAX_VALUES:
            raise self._error(
                event, f"the file has over {MAX_VALUES:,} values, aliases expanded; use fewer"
            )

    def _node(self, event: Any, key: str, depth: int) -> Node:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, depth)
        if event.tag not in _TAGS:
            raise self._error(event, f"the tag {event.tag[:60]} is not supported; write the value")
        values_before, deepest_before, self._deepest = self._values, self._deepest, 0
        self._count(event, 1, depth)
        node = Node(None, event.start_mark.line + 1)
        if isinstance(event, yaml.ScalarEvent):
            node.value = self._scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            node.value = self._list(key, depth + 1)
        else:
            node.value = self._mapping(key, depth + 1)
        if event.anchor:
            height = self._deepest - depth
            self._anchors[event.anchor] = node, self._values - values_before, height
        self._deepest = max(self._deepest, deepest_before)
        return node

    def _alias(self, event: Any, depth: int) -> Node:
        self._aliases += 1
        if self._aliases > MAX_ALIASES:
            raise self._error(event, f"the file has over {MAX_ALIASES} aliases; use fewer")
        if event.anchor not in self._anchors:
            raise self._error(
                event, f"*{event.anchor[:60]} names no finished anchor; if it is text, quote it"
            )
        node, values, height = self._anchors[event.anchor]
        self._count(event, values, depth + height)
        return Node(node.value, event.start_mark.line + 1)

    def _scalar(self, event: Any) -> str | None:
        text: str = event.value
        if self._guessed and not text.isascii():
            self._guessed = False
            _log.warning(
                "%s, line %d: the file is not UTF-8, so it is read as Windows-1252; "
                "if '%s' is wrong, save it as UTF-8",
                *(self._path, event.start_mark.line + 1, text[:60]),
            )
        return None if not event.style and text in _NULLS else text

    def _list(self, key: str, depth: int) -> list[Node]:
        items = []
        joins = []
        previous = None
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            items.append(self._node(event, key, depth))
            joins.append(_split_number(previous, event))
            previous = event
        # [1,2,3] is three numbers, but [0,1, 0,2] was typed as two.
        paired = len(items) >= 4 and all(joins[1::2]) and not any(joins[::2])
        if paired and items[1].line == items[2].line:
            raise self._comma_error(previous, key, f"{items[0].value},{items[1].value}")
        return items

    def _mapping(self, key: str, depth: int) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        previous, inner = None, key
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if previous and _split_number(previous, event) and ":" not in event.value:
                raise self._comma_error(event, inner, f"{previous.value},{event.value}")
            name = self._node(event, key, depth).value
            name = event.value if isinstance(event, yaml.ScalarEvent) else name
            if not isinstance(name, str):
                raise self._error(event, "a key must be a word; check the brackets and colons")
            inner = f"{key}.{name[:60]}" if key else name[:60]
            if name in entries:
                raise self._error(
                    event, f"{inner} is given twice, first on line {entries[name].line}; keep one"
                )
            previous = next(self._events)
            entries[name] = Node(
                self._node(previous, inner, depth).value, event.start_mark.line + 1
            )
        if merged := entries.pop("<<", None):
            for source in merged.value if isinstance(merged.value, list) else [merged]:
                if not isinstance(source.value, dict):
                    raise self._error(previous, "<< must name a mapping, as in `<<: *anchor`")
                entries = source.value | entries
        return entries

    def _comma_error(self, event: Any, key: str, typed: str) -> SscdError:
        return self._error(
            event,
            f"{key} has '{typed[:60]}', where the comma parts two values; "
            "write decimals with a point, and leave thousands unmarked",
        )


def _split_number(before: Any, after: Any) -> bool:
    """Whether two values look like the halves of a number with a comma in it."""
    return (
        all(isinstance(event, yaml.ScalarEvent) and not event.style for event in (before, after))
        and before.end_mark.line == after.start_mark.line
        and before.end_mark.column + 1 == after.start_mark.column
        and before.value.lstrip("+-").isdigit()
        and after.value[:1].isdigit()
    )
