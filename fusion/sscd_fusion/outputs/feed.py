"""What the centre publishes, and its codec. See docs/messages.md.

Every message carries the plan, so a subscriber needs nothing that was sent before it came.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from sscd_common.plan import Plan
from sscd_common.wire.messages import Count, Decoder, Malformed, Message, Nanoseconds
from sscd_fusion.centre.decision import BUSY, TESTS, UNKNOWN, Decision, NodeHealth

BEAT_INTERVAL_S = 0.5
SPECTRUM_TOPIC = b"spectrum"
"""What a subscriber asks for to get fine spectra, and what their frames begin with."""

_PER_SUBBAND = ("level", "threshold", "p_false_alarm", "p_miss")
_PER_NODE = ("node_levels", "weights", "guards")
_OPTIONAL = {"weakest_snr_db": "<f4", "steady_snr_db": "<f4", "test": "i1"}
_AS_THEY_ARE = (
    "slot",
    "time_ns",
    "nodes",
    "throughput",
    "max_throughput",
    "interference",
    "interference_budget",
    "health",
    "notices",
)


class Beat(Message, tag="beat"):
    """Shows that the centre lives, however long a slot is. `sent_ns` is by the centre's clock.

    The plan stays encoded, so that neither end works on it again for each message.
    """

    session: Count
    sent_ns: Nanoseconds
    plan: msgspec.Raw


class PackedDecision(Beat, tag="decision"):
    """By `expires_ns` on the centre's clock, the next decision is overdue."""

    expires_ns: Nanoseconds
    slot: Count
    time_ns: Nanoseconds
    nodes: tuple[str, ...]
    state: memoryview
    level: memoryview
    threshold: memoryview
    p_false_alarm: memoryview
    p_miss: memoryview
    node_levels: memoryview
    weights: memoryview
    guards: memoryview
    throughput: float
    max_throughput: float
    interference: float
    interference_budget: float | None
    health: tuple[NodeHealth, ...]
    notices: tuple[str, ...]
    weakest_snr_db: memoryview | None = None
    steady_snr_db: memoryview | None = None
    test: memoryview | None = None


Published: TypeAlias = Beat | PackedDecision

decode_published: Decoder[Published] = Decoder(Published)
decode_plan = msgspec.msgpack.Decoder(Plan).decode


def pack_decision(decision: Decision, beat: Beat, expires_ns: int) -> PackedDecision:
    def pack(name: str, dtype: str) -> memoryview:
        return np.ascontiguousarray(getattr(decision, name), dtype).ravel().data

    # Rows by node are nearly all of the message, and only explain: single precision will do.
    with np.errstate(over="ignore"):
        fields: dict[str, Any] = {name: pack(name, "<f4") for name in _PER_NODE}
    fields |= {name: pack(name, "<f8") for name in _PER_SUBBAND}
    fields |= {name: pack(name, dtype) for name, dtype in _OPTIONAL.items()}
    fields |= {name: getattr(decision, name) for name in _AS_THEY_ARE}
    return PackedDecision(
        session=beat.session,
        sent_ns=beat.sent_ns,
        plan=beat.plan,
        expires_ns=expires_ns,
        state=pack("state", "i1"),
        **fields,
    )


def unpack_decision(packed: PackedDecision, plan: Plan) -> Decision:
    """The arrays are read-only views of the message."""

    def unpack(name: str, dtype: str, *shape: int) -> NDArray[Any]:
        try:
            return np.frombuffer(getattr(packed, name), dtype).reshape(shape)
        except ValueError:
            raise Malformed(f"{name} does not have the shape {shape}") from None

    state = unpack("state", "i1", len(plan))
    if state.min() < UNKNOWN or state.max() > BUSY:
        raise Malformed("a state is none of free, busy and unknown")
    fields = {name: getattr(packed, name) for name in _AS_THEY_ARE}
    fields |= {name: unpack(name, "<f8", len(plan)) for name in _PER_SUBBAND}
    fields |= {name: unpack(name, "<f4", len(packed.nodes), len(plan)) for name in _PER_NODE}
    for name, dtype in _OPTIONAL.items():
        if getattr(packed, name) is not None:
            fields[name] = unpack(name, dtype, len(plan))
    if (test := fields.get("test")) is not None and test.view(np.uint8).max() >= len(TESTS):
        # A later release's test has no name here, and that is no reason to lose its decision.
        fields["test"] = test * (test.view(np.uint8) < len(TESTS))
    return Decision(plan=plan, state=state, **fields)
