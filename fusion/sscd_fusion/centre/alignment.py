"""Lines up the nodes' reports by slot, and has each slot decided once, in order. No I/O.

Time is the centre's clock in nanoseconds, 0 at the start of slot 0. A slot is decided as soon as
every node that is awaited has reported, and at its deadline otherwise. A node that misses a
deadline is no longer awaited, so it holds up one slot and no more. It is awaited again once a
report of its own beats the deadline, even if the others' reports had that slot decided first.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from sscd_common.hops import Hop
from sscd_common.plan import NS_PER_S, Plan
from sscd_common.report import Report
from sscd_fusion.centre.decision import Decision, NodeHealth
from sscd_fusion.centre.detector import Detector
from sscd_fusion.rule.detection import Detection

DEFAULT_DEADLINE_S = 0.75
"""After a slot's end. A dongle at 250 kS/s hands over 0.52 s of samples at a time."""

_EARLY_NS = NS_PER_S // 4
"""How long before its slot ends a report may come: room for the error of a node's clock."""

_OVERDUE_NS = 2 * NS_PER_S
_WARM_UP_NS = 5 * NS_PER_S

Drop: TypeAlias = Literal["late", "duplicate", "future", "malformed"]


@dataclass
class _NodeState:
    first_slot: int
    """The first slot that it could hear whole, since it joined or came back."""
    health: NodeHealth
    last_slot: int = -1
    punctual: bool = True
    down: str | None = None
    hops: tuple[Hop, ...] | None = None
    tunings: int = 0
    left: bool = False

    def listens(self, slot: int) -> bool:
        if self.left or self.down is not None or slot < self.first_slot:
            return False
        return self.hops is None or bool(self.hops and self.hops[slot % len(self.hops)].count)

    def owes(self, slot: int) -> bool:
        # Reports come in order, so a later one means that this one will never come.
        return self.last_slot < slot and self.punctual and self.listens(slot)


class Centre:
    """Takes reports and the time, and returns decisions.

    `start_ns` is the UTC time of slot 0. It only labels decisions, and may be set again.
    """

    def __init__(
        self, plan: Plan, detection: Detection, *, start_ns: int, deadline_s: float | None = None
    ) -> None:
        self.plan = plan
        self.start_ns = start_ns
        self.deadline_ns = round(
            (DEFAULT_DEADLINE_S if deadline_s is None else deadline_s) * NS_PER_S
        )
        self.next_slot = 0
        self._slot_ns = plan.slot_ns
        self._detector = Detector(plan, detection)
        self._nodes: dict[str, _NodeState] = {}
        self._reports: dict[int, dict[str, Report]] = {}

    def join(self, name: str, now_ns: int) -> None:
        """Take in a node, of which nothing is assumed even if its name was known before."""
        if name in self._nodes:
            self.expel(name)
        self._nodes[name] = _NodeState(self._slot_after(now_ns), NodeHealth(name))

    def leave(self, name: str) -> None:
        """Forget a node, once the slots that it has reported are decided."""
        if node := self._nodes.get(name):
            node.left = True
            if node.last_slot < self.next_slot:
                self.expel(name)

    def expel(self, name: str) -> None:
        """Forget a node now, and its reports in hand."""
        del self._nodes[name]
        for reports in self._reports.values():
            reports.pop(name, None)
        self._detector.forget(name)

    def set_down(self, name: str, reason: str | None, now_ns: int) -> None:
        """Say why a node cannot report or, with None, that it can again."""
        node = self._nodes[name]
        if reason is None and node.down is not None:
            node.first_slot, node.punctual = self._slot_after(now_ns), True
        node.down = reason

    def set_hops(self, name: str, hops: tuple[Hop, ...]) -> None:
        """Tell which slots a node listens in: those whose hop has subbands."""
        self._nodes[name].hops, self._nodes[name].tunings = hops, len(set(hops))

    def add(self, name: str, report: Report, now_ns: int) -> Drop | None:
        """Take a report from a node that has joined, or return why it is dropped."""
        node = self._nodes[name]
        end_ns = self.end_ns(report.slot)
        if report.first < 0 or report.subbands.stop > len(self.plan):
            return "malformed"
        if end_ns > now_ns + _EARLY_NS:
            return "future"
        if report.slot <= node.last_slot:
            return "duplicate"
        node.last_slot = report.slot
        node.punctual = now_ns <= end_ns + self.deadline_ns
        if not node.punctual or report.slot < self.next_slot:
            return "late"
        if not report.tunings and node.tunings > 1:  # a node of the first release does not say
            report = replace(report, tunings=node.tunings)
        self._reports.setdefault(report.slot, {})[name] = report
        return None

    def end_ns(self, slot: int) -> int:
        return (slot + 1) * self._slot_ns

    def due_ns(self) -> int:
        """When the next slot will be decided, unless more is heard first."""
        slot, nodes = self.next_slot, self._nodes.values()
        if slot in self._reports:
            if not any(node.owes(slot) for node in nodes):
                return 0
        elif not any(node.last_slot < slot and node.listens(slot) for node in nodes):
            return self.end_ns(slot)
        # With no report in hand, waiting for a node that has been late delays nothing of use.
        return self.end_ns(slot) + self.deadline_ns

    def advance(self, now_ns: int, limit: int | None = None) -> list[Decision]:
        """Decide the slots that are due, or the first `limit` of them."""
        decisions: list[Decision] = []
        while len(decisions) != limit and self.due_ns() <= now_ns:
            for node in self._nodes.values():
                if node.owes(self.next_slot):
                    node.punctual = False
            decisions.append(self._decide())
        return decisions

    def flush(self, slot: int) -> list[Decision]:
        """Decide every slot up to and including `slot`, with the reports in hand."""
        return [self._decide() for _ in range(self.next_slot, slot + 1)]

    def skip_to(self, slot: int) -> None:
        """Pass over the slots before `slot` without a decision."""
        if slot > self.next_slot:
            self.next_slot = slot
            self._reports = {i: held for i, held in self._reports.items() if i >= slot}

    def abandon(self, now_ns: int) -> tuple[Decision, int] | None:
        """If a stall or an overload has left it far behind, give up every overdue slot at once.

        Returns the first one's decision, all unknown, and the number of slots that it stands for.
        """
        if now_ns < self.end_ns(self.next_slot) + self.deadline_ns + _OVERDUE_NS:
            return None
        stop = (now_ns - self.deadline_ns) // self._slot_ns
        count = stop - self.next_slot
        self._reports.pop(self.next_slot, None)
        decision = self._decide()
        self.skip_to(stop)
        return decision, count

    def learn(self) -> None:
        """Do the learning that the last decision put off, so that the next one is quick."""
        self._detector.learn()

    def _slot_after(self, now_ns: int) -> int:
        return -(-now_ns // self._slot_ns)

    def _decide(self) -> Decision:
        slot = self.next_slot
        held = self._reports.pop(slot, {})
        # In the order of joining, so that the result does not depend on which report came first.
        reports = {name: held[name] for name in self._nodes if name in held}
        decision = self._detector.decide(slot, self.start_ns + slot * self._slot_ns, reports)
        self.next_slot += 1
        for health in decision.health:
            self._nodes[health.name].health = health
        standing = tuple(
            node.health if name in reports else self._absent(node, slot)
            for name, node in self._nodes.items()
        )
        for name in [n for n, node in self._nodes.items() if node.left and node.last_slot <= slot]:
            self.expel(name)
        return replace(decision, health=standing)

    def _absent(self, node: _NodeState, slot: int) -> NodeHealth:
        """The health of a node with no report in this slot."""
        if node.down is not None:
            return replace(node.health, state="down", faults=(node.down,))
        if node.hops == ():
            return replace(node.health, state="down", faults=("reaches no subband of the plan",))
        warming_up = (
            node.last_slot < node.first_slot
            and (slot - node.first_slot) * self._slot_ns < _WARM_UP_NS
        )
        return node.health if node.punctual or warming_up else replace(node.health, state="late")
