"""Consecutive decisions as arrays of codes: what a history stores and a waterfall draws.

A block read from bytes unpacks each array only when it is asked for, so a report on a day never
pays for the weights.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property

import msgspec
import numpy as np
from numpy.typing import NDArray

from sscd_common.arrays import Bools, Floats, Ints
from sscd_common.errors import SscdError
from sscd_common.plan import Plan
from sscd_fusion.centre.decision import BUSY, Decision, NodeHealth
from sscd_fusion.history import codes
from sscd_fusion.history.codes import Codes
from sscd_fusion.history.database import VERSION

_FUSED = {
    "level": codes.FINE_LEVEL,
    "threshold": codes.FINE_LEVEL,
    "p_false_alarm": codes.RATE,
    "p_miss": codes.RATE,
    "weakest_snr_db": codes.LIMIT,
    "steady_snr_db": codes.LIMIT,
}
_PER_NODE = {
    "node_levels": codes.COARSE_LEVEL,
    "weights": codes.WEIGHT,
    "guards": codes.COARSE_LEVEL,
}
_SCALES = _FUSED | _PER_NODE
_PLAIN = ("state", "test")
_ARRAYS = (*_PLAIN, *_SCALES)
_SINCE_VERSION_2 = {"test": 0, "weakest_snr_db": codes.MISSING, "steady_snr_db": codes.MISSING}
_NOISY = ("level", "node_levels")
_STRONG_CODES = 60  # 6 dB over the threshold, which a false alarm seldom reaches


class Situation(msgspec.Struct, frozen=True):
    """What seldom changes from one slot to the next."""

    nodes: tuple[str, ...]
    health: tuple[NodeHealth, ...]
    notices: tuple[str, ...]
    interference_budget: float | None


class _Head(msgspec.Struct):
    """One entry per slot in each list but `situations`, which `situation` indexes."""

    slot_steps: list[int]
    time_steps_ns: list[int]
    situation: list[int]
    situations: list[Situation]
    totals: bytes
    version: int = 1


class Block:
    """Decisions of one plan, with slots and times that both rise."""

    def __init__(
        self,
        plan: Plan,
        slots: Ints,
        times_ns: Ints,
        situations: Sequence[Situation],
        totals: Floats,
        arrays: Mapping[str, Codes | bytes],
        origin: str = "",
        version: int = VERSION,
    ) -> None:
        self.plan = plan
        self.slots = slots
        self.times_ns = times_ns
        self.situations = situations
        self._totals = totals
        self._arrays = dict(arrays)
        self._origin = origin
        self._version = version

    @classmethod
    def of(cls, decisions: Sequence[Decision]) -> Block:
        arrays = {
            name: scale.encode(np.vstack([getattr(decision, name) for decision in decisions]))
            for name, scale in _SCALES.items()
        }
        for name in _PLAIN:
            arrays[name] = np.array([getattr(decision, name) for decision in decisions], np.int16)
        plan = decisions[0].plan
        ideal_deviation = (plan.width_hz * plan.slot_s) ** -0.5
        arrays["node_levels"] = codes.coarsen_noise(
            arrays["node_levels"], arrays["guards"], ideal_deviation
        )
        situations: list[Situation] = []
        for d in decisions:
            budget = None if d.interference_budget is None else float(d.interference_budget)
            situation = Situation(d.nodes, d.health, d.notices, budget)
            repeated = situations and situation == situations[-1]
            situations.append(situations[-1] if repeated else situation)
        return cls(
            plan,
            np.array([d.slot for d in decisions], np.int64),
            np.array([d.time_ns for d in decisions], np.int64),
            situations,
            np.array([(d.throughput, d.max_throughput, d.interference) for d in decisions], "<f4"),
            arrays,
        )

    @classmethod
    def join(cls, blocks: Sequence[Block]) -> Block:
        return cls(
            blocks[0].plan,
            np.concatenate([block.slots for block in blocks]),
            np.concatenate([block.times_ns for block in blocks]),
            [situation for block in blocks for situation in block.situations],
            np.concatenate([block._totals for block in blocks]),
            {name: np.vstack([block._codes(name) for block in blocks]) for name in _ARRAYS},
        )

    @classmethod
    def unpack(cls, plan: Plan, data: bytes, origin: str = "") -> Block:
        """`origin` says where the bytes lay, in case they prove to be damaged."""
        with _undamaged(origin):
            parts = msgspec.msgpack.decode(data, type=dict[str, bytes])
            head = msgspec.msgpack.decode(zlib.decompress(parts["head"]), type=_Head)
            shape = len(head.situation), len(plan)
            absent = _SINCE_VERSION_2 if head.version == 1 else {}
            return cls(
                plan,
                np.cumsum(head.slot_steps),
                np.cumsum(head.time_steps_ns),
                [head.situations[index] for index in head.situation],
                np.frombuffer(head.totals, "<f4").reshape(-1, 3),
                {
                    name: np.broadcast_to(np.int16(absent[name]), shape)
                    if name in absent
                    else parts[name]
                    for name in _ARRAYS
                },
                origin,
                head.version,
            )

    def pack(self) -> bytes:
        distinct: dict[Situation, int] = {}
        head = _Head(
            np.diff(self.slots, prepend=0).tolist(),
            np.diff(self.times_ns, prepend=0).tolist(),
            [distinct.setdefault(situation, len(distinct)) for situation in self.situations],
            list(distinct),
            self._totals.tobytes(),
            self._version,
        )
        parts = {"head": zlib.compress(msgspec.msgpack.encode(head))}
        for name in _ARRAYS:
            array = self._codes(name)
            array = array[self._by_node] if name in _PER_NODE else array
            parts[name] = codes.pack(array, steady=self._steady(name))
        return msgspec.msgpack.encode(parts)

    def __len__(self) -> int:
        return len(self.slots)

    @cached_property
    def size(self) -> int:
        """How many codes it holds."""
        return len(self.plan) * (8 * len(self) + 3 * int(self._first_rows[-1]))

    def rows(self, start_ns: int, stop_ns: int) -> slice:
        """The slots that begin at `start_ns` or later, and before `stop_ns`."""
        return slice(*np.searchsorted(self.times_ns, (start_ns, stop_ns)).tolist())

    @cached_property
    def state(self) -> NDArray[np.int8]:
        return self._codes("state").astype(np.int8)

    def levels(self, node: str | None = None) -> Floats:
        """The fused levels, or one node's, with shape (slots, K) and NaN where there are none."""
        if node is None:
            return codes.FINE_LEVEL.decode(self._codes("level"))
        levels = np.full((len(self), len(self.plan)), np.nan)
        rows = [row for row, name in enumerate(self._row_names) if name == node]
        present = np.searchsorted(self._first_rows, rows, side="right") - 1
        levels[present] = codes.COARSE_LEVEL.decode(self._codes("node_levels")[rows])
        return levels

    def thresholds(self) -> Floats:
        return codes.FINE_LEVEL.decode(self._codes("threshold"))

    def limits_db(self, rows: slice) -> tuple[Floats, Floats]:
        """`weakest_snr_db` and `steady_snr_db`, with a row for each slot."""
        weakest, steady = self._codes("weakest_snr_db"), self._codes("steady_snr_db")
        return codes.LIMIT.decode(weakest[rows]), codes.LIMIT.decode(steady[rows])

    def decision(self, index: int, *, per_node: bool = True) -> Decision:
        """With `per_node` off, the arrays of the nodes are left packed and come back as NaN."""
        situation = self.situations[index]
        rows = slice(*self._first_rows[index : index + 2].tolist())
        values = {name: scale.decode(self._codes(name)[index]) for name, scale in _FUSED.items()}
        absent = np.full((len(situation.nodes), len(self.plan)), np.nan)
        for name, scale in _PER_NODE.items():
            values[name] = scale.decode(self._codes(name)[rows]) if per_node else absent
        throughput, max_throughput, interference = self._totals[index].tolist()
        return Decision(
            plan=self.plan,
            slot=int(self.slots[index]),
            time_ns=int(self.times_ns[index]),
            state=self.state[index],
            test=self._codes("test")[index].astype(np.int8),
            throughput=throughput,
            max_throughput=max_throughput,
            interference=interference,
            **msgspec.structs.asdict(situation),
            **values,  # type: ignore[arg-type]
        )

    def _codes(self, name: str) -> Codes:
        """A per-node array has a row for each node of the first slot, then of the next, ..."""
        array = self._arrays[name]
        if isinstance(array, bytes):
            rows = int(self._first_rows[-1]) if name in _PER_NODE else len(self)
            steady = self._steady(name)
            with _undamaged(self._origin):
                array = codes.unpack(array, rows, len(self.plan), steady=steady)
            if name in _PER_NODE:
                array = array[np.argsort(self._by_node)]
            self._arrays[name] = array
        return array

    def _steady(self, name: str) -> bool | Bools:
        """Which cells, in the stored order, are kept as differences from the one before.

        Levels are where they are a signal's, since that changes little from slot to slot.
        """
        if name not in _NOISY or self._version == 1:
            return name not in _NOISY
        if name == "level":
            return np.equal(self.state, BUSY)
        strong = self._codes("level") > self._codes("threshold").astype(np.int32) + _STRONG_CODES
        return np.repeat(strong, np.diff(self._first_rows), axis=0)[self._by_node]

    @cached_property
    def _first_rows(self) -> Ints:
        return np.cumsum([0, *(len(situation.nodes) for situation in self.situations)])

    @cached_property
    def _row_names(self) -> list[str]:
        return [name for situation in self.situations for name in situation.nodes]

    @cached_property
    def _by_node(self) -> Ints:
        """The stored order, in which each node's rows are neighbours and so differ little."""
        return np.array(sorted(range(len(self._row_names)), key=self._row_names.__getitem__), int)


def follows(earlier: Block, later: Block) -> bool:
    """False after a restart, a change of plan, or a step back of the wall clock."""
    return bool(
        later.slots[0] > earlier.slots[-1]
        and later.times_ns[0] > earlier.times_ns[-1]
        and later.plan == earlier.plan
    )


def cut(decisions: Sequence[Decision], most_slots: int) -> Iterator[Block]:
    """Blocks of these decisions, with a new one wherever they do not follow one another."""
    first = 0
    for index, (a, b) in enumerate(zip(decisions, [*decisions[1:], None], strict=False), 1):
        rising = b is not None and b.slot > a.slot and b.time_ns > a.time_ns and b.plan == a.plan
        if not rising or index - first >= most_slots:
            yield Block.of(decisions[first:index])
            first = index


def size_of(decision: Decision) -> int:
    """As `Block.size`."""
    return len(decision.plan) * (8 + 3 * len(decision.nodes))


def full_slots(plan: Plan, size_per_slot: float) -> int:
    """How many slots make a block long enough to pack well, and short enough to unpack at once."""
    return max(1, int(min(1000, 60 / plan.slot_s, 2**17 / len(plan), 2**21 / size_per_slot)))


@contextmanager
def _undamaged(origin: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, LookupError, TypeError, zlib.error, msgspec.DecodeError):
        raise SscdError(
            f"{origin} is damaged; use --from and --to for the times before or after it"
        ) from None
