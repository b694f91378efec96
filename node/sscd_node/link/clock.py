"""The offset from a node's monotonic clock to the centre's.

The centre read its clock between a ping's departure and the pong's arrival, which bounds the
offset on both sides, whatever the delays. The bounds of all exchanges hold at once, each loosened
by the drift possible since, and the estimate is the middle of what they leave. So the quickest
trip each way counts, though they come from different exchanges, and queueing does not.
"""

from __future__ import annotations

from dataclasses import dataclass

from sscd_common.wire.messages import MAX_DRIFT


@dataclass(frozen=True)
class Offset:
    """The centre's clock minus the node's lay from `low_ns` to `high_ns` at the node's `at_ns`."""

    low_ns: int
    high_ns: int
    at_ns: int

    @classmethod
    def measure(cls, sent_ns: int, centre_ns: int, received_ns: int) -> Offset:
        return cls(centre_ns - received_ns, centre_ns - sent_ns, received_ns)

    @property
    def best_ns(self) -> int:
        return (self.low_ns + self.high_ns) // 2

    @property
    def error_ns(self) -> int:
        return (self.high_ns - self.low_ns) // 2

    def refine(self, new: Offset) -> Offset:
        """Combine with a later measurement, or take it alone if a clock has jumped since."""
        drift_ns = round((new.at_ns - self.at_ns) * MAX_DRIFT)
        low_ns = max(self.low_ns - drift_ns, new.low_ns)
        high_ns = min(self.high_ns + drift_ns, new.high_ns)
        return Offset(low_ns, high_ns, new.at_ns) if low_ns <= high_ns else new
