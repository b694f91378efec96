"""The messages between a node and the centre, and their codec. See docs/messages.md.

Each is one MessagePack map with a `type` and a `version`. Those two keys, a hello's `name` and a
refusal's `reason` are the same in every version, so that any two peers can tell why they differ.
Unknown keys are ignored, which leaves room to add some without a new version.
"""

from __future__ import annotations

import math
from typing import Annotated, Any, Generic, TypeAlias, TypeVar

import msgspec
from msgspec import Meta, Struct

from sscd_common.errors import SscdError
from sscd_common.hops import Hop, Reach
from sscd_common.plan import MAX_SLOT_S, MAX_SUBBANDS, MeterOptions, Plan

VERSION = 1

DEFAULT_LISTEN = "tcp://127.0.0.1:5750"
DEFAULT_PUBLISH = "tcp://127.0.0.1:5751"

MAX_MESSAGE_BYTES = 1 << 20
"""From a node. A calibrated report of the most subbands takes under two thirds of this."""
MAX_NAME_LENGTH = 64
MAX_TEXT_LENGTH = 500
MAX_COUNTERS = 32
MAX_REFERENCES = 64
MAX_SPECTRUM_BINS = 4096
SPECTRUM_INTERVAL_S = 0.2
"""The least time between a node's fine spectra."""
MAX_HZ = 1e12
PING_INTERVAL_S = 0.25
MAX_DRIFT = 300e-6
"""Between two machines' clocks. A greater one is followed too, with an error of up to one trip."""

Count: TypeAlias = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Nanoseconds: TypeAlias = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
Label: TypeAlias = Annotated[str, Meta(max_length=MAX_NAME_LENGTH)]
Text: TypeAlias = Annotated[str, Meta(max_length=MAX_TEXT_LENGTH)]
Width: TypeAlias = Annotated[float, Meta(ge=1e-6, le=MAX_HZ)]


class Malformed(ValueError):
    """A frame that is no valid message."""


class OtherVersion(Malformed):
    """A message of another protocol version, with what all versions share."""

    def __init__(self, version: int, name: str, reason: str) -> None:
        super().__init__(f"protocol version {version}")
        self.version, self.name, self.reason = version, name, reason


class Message(Struct, tag_field="type", kw_only=True):
    version: int = VERSION


class Hello(Message, tag="hello"):
    """`instance` is drawn when the node starts: it tells a reconnection from a second node.

    A `visit` asks only for the answer: the sender does not join, and disturbs no node of its name.
    """

    name: Label
    instance: Count
    visit: bool = False

    def __post_init__(self) -> None:
        check_name(self.name)


class Ping(Message, tag="ping"):
    """Asks the time, and repeats the node's whole state, so that a lost message does no harm.

    `schedule` is the number of the last schedule received. `start_utc_ns` is the start of slot 0
    by the node's wall clock, and `clock_error_ns` the most that its slots can be off.
    """

    sent_ns: Nanoseconds
    reach: Reach | None = None
    schedule: Count = 0
    down: Text | None = None
    counters: Annotated[dict[Label, Count], Meta(max_length=MAX_COUNTERS)] = {}
    start_utc_ns: Nanoseconds | None = None
    clock_error_ns: Count | None = None

    def __post_init__(self) -> None:
        if (reach := self.reach) and not (
            0 < reach.span_hz <= MAX_HZ
            and -MAX_HZ <= reach.low_hz <= reach.high_hz <= MAX_HZ
            and 0 <= reach.retune_s <= MAX_SLOT_S
        ):
            raise ValueError("the reach is that of no radio")


class PackedBaseline(Struct):
    energies: bytes
    excess: bytes
    doubt: bytes
    wander: float


class PackedBursts(Struct):
    """`timing` is the windows' samples, the starts and the stops, as one zlib stream."""

    peaks: bytes
    windows: Annotated[int, Meta(ge=1, le=2**31)]
    timing: bytes


class PackedEvidence(Struct, omit_defaults=True):
    zones: bytes
    zone_samples: float
    line_offsets_hz: bytes = b""
    line_powers: bytes = b""
    dc: tuple[float, float] = (0.0, 0.0)
    bursts: PackedBursts | None = None
    ofdm: bytes | None = None


class PackedLook(Message, tag="look", kw_only=True):
    """All of a noise reference, which is sent inside a report and never alone."""

    rate_hz: Width
    center_hz: Annotated[float, Meta(ge=-MAX_HZ, le=MAX_HZ)]
    bin_hz: Width
    gain: Text = ""
    clipped: bool = False
    lost: bool = False
    quiet_density: float = 0.0
    start_s: float = 0.0
    length_s: float = 0.0
    stuck: bool = False
    passband_hz: Annotated[float, Meta(ge=0, le=MAX_HZ)] = 0.0
    evidence: PackedEvidence | None = None


class PackedReport(PackedLook, tag="report", kw_only=True):
    """A report, with its arrays as little-endian float32."""

    session: Count
    slot: Count
    first: Annotated[int, Meta(ge=0, le=MAX_SUBBANDS)]
    energies: bytes
    samples: bytes
    baseline: PackedBaseline | None = None
    references: Annotated[tuple[PackedLook, ...], Meta(max_length=MAX_REFERENCES)] = ()
    tunings: Annotated[int, Meta(ge=0, le=2 * MAX_SUBBANDS)] = 0


class PackedSpectrum(Message, tag="spectrum", kw_only=True):
    """From a node, its times are by the centre's clock. The centre makes them UTC, and names it."""

    start_ns: Nanoseconds
    stop_ns: Nanoseconds
    heard_s: Annotated[float, Meta(gt=0, le=1e9)]
    first_hz: Annotated[float, Meta(ge=-MAX_HZ, le=MAX_HZ)]
    bin_hz: Width
    bins: Annotated[int, Meta(ge=1, le=MAX_SPECTRUM_BINS)]
    levels: Annotated[bytes, Meta(max_length=5 * MAX_SPECTRUM_BINS)]
    gain: Text = ""
    node: Label = ""


class Goodbye(Message, tag="goodbye"):
    pass


class Welcome(Message, tag="welcome"):
    """`session` is drawn when the centre starts; its clock and its slots count from then.

    A node listens at other tunings for noise references only if the centre says `look_around`,
    and sends its fine spectrum only if it says `spectrum`.
    """

    session: Count
    plan: Plan
    meter: MeterOptions
    look_around: bool = False
    spectrum: bool = False


class Pong(Message, tag="pong"):
    """`start_utc_ns` is the start of slot 0 by the centre's wall clock."""

    session: Count
    sent_ns: Nanoseconds
    centre_ns: Nanoseconds
    start_utc_ns: Nanoseconds


class Schedule(Message, tag="schedule"):
    """The hops for a node that offered `reach`."""

    number: Count
    reach: Reach
    hops: tuple[Hop, ...]

    def __post_init__(self) -> None:
        if not all(math.isfinite(h.center_hz) and min(h.first, h.count) >= 0 for h in self.hops):
            raise ValueError("a hop is no tuning")


class Refusal(Message, tag="refusal"):
    reason: str


class Rejoin(Message, tag="rejoin"):
    """The centre does not know this connection, and wants a hello."""


class Probe(Message, tag="probe"):
    """Needs no answer: failing to send it tells the centre that a connection has closed."""


FromNode: TypeAlias = Hello | Ping | PackedReport | PackedSpectrum | Goodbye
FromCentre: TypeAlias = Welcome | Pong | Schedule | Refusal | Rejoin | Probe


class _Envelope(Struct):
    type: str
    version: int
    name: str = ""
    reason: str = ""


M = TypeVar("M", bound=Message)

_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
_read_envelope = msgspec.msgpack.Decoder(_Envelope).decode


class Decoder(Generic[M]):
    """Reads the messages of one union of types, and raises Malformed for anything else."""

    def __init__(self, types: Any) -> None:
        self._decode = msgspec.msgpack.Decoder(types).decode

    def __call__(self, frame: bytes | memoryview) -> M:
        try:
            envelope = _read_envelope(frame)
            if envelope.version != VERSION:
                name, reason = envelope.name[:MAX_NAME_LENGTH], envelope.reason[:MAX_TEXT_LENGTH]
                raise OtherVersion(envelope.version, name, reason)
            message: M = self._decode(frame)
        except _UNREADABLE as error:
            raise Malformed(str(error)[:MAX_TEXT_LENGTH]) from None
        return message


decode_from_node: Decoder[FromNode] = Decoder(FromNode)
decode_from_centre: Decoder[FromCentre] = Decoder(FromCentre)


def encode(message: Message) -> bytes:
    return msgspec.msgpack.encode(message, enc_hook=_plain_number)


def _plain_number(value: Any) -> Any:
    """NumPy's scalars pass for floats and integers everywhere but in the encoder."""
    return value.item()


def check_name(name: str) -> None:
    if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable() and name == name.strip()):
        raise SscdError(
            f"the name {name[: 2 * MAX_NAME_LENGTH]!r} cannot be used; give 1 to "
            f"{MAX_NAME_LENGTH} printable characters, with no space at either end"
        )
