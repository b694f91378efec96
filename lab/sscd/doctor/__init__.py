"""`sscd doctor`: checks all that a node needs, and gives the remedy for each fault."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """A `note` may matter, and a `fault` keeps a node from working properly."""

    level: Literal["ok", "note", "fault"]
    topic: str
    text: str
    remedy: str = ""
