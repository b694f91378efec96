"""Where a node can listen, and where the centre asks it to."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reach:
    """A node hears `span_hz` at once, with its centre anywhere from `low_hz` to `high_hz`.

    The two are equal for a node with a fixed tuning.
    """

    span_hz: float
    low_hz: float
    high_hz: float


@dataclass(frozen=True)
class Hop:
    """One tuning, and the `count` subbands from `first` upwards that it serves."""

    center_hz: float
    first: int
    count: int
