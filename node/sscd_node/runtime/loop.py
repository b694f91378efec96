"""A running node: takes the centre's terms from the link, and gives it a report for each slot."""

import logging
import time
from collections.abc import Callable, Iterable
from dataclasses import replace

from sscd_common.errors import SscdError
from sscd_common.hops import Reach
from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import Report
from sscd_node.link import Link
from sscd_node.meter.calibration import Calibration
from sscd_node.runtime.recorder import Recorder
from sscd_node.runtime.reporting import Reporter
from sscd_node.runtime.slots import Piece, SlotCutter, SlotEnd
from sscd_node.sources import Control, Source, Timetable
from sscd_node.sources.reader import SourceReader

_log = logging.getLogger(__name__)


_WAKE_S = 0.2
_STUCK_S = 5.0
_LATE_NS = 600_000_000  # a little under a centre's default deadline
_WARNINGS = {
    "clipped": "the radio is clipping, so it cannot vouch for a free subband; lower --gain",
    "overflows": "samples were lost in an overflow; if this goes on, lower --rate",
    "behind": "the count of samples fell behind the clock; if this goes on, lower --rate",
    "timeouts": "the samples paused; the slots that it touches are flagged",
    "stale": "the node was held up, and dropped samples that had grown old",
    "dropped": "the meter fell behind, and samples were dropped; if this goes on, lower --rate",
}


def run_node(
    source: Source,
    link: Link,
    *,
    calibration: Calibration | None = None,
    remove_dc: bool = True,
    looped: bool = False,
    recorder: Recorder | None = None,
    stopped: Callable[[], bool] = lambda: False,
) -> None:
    """Run until the source ends or `stopped()`. The source is started once the node has joined.

    A first plan that the source cannot serve raises SscdError. A later one is waited out, since
    by then nobody may be there to start the node again. `looped` says that the samples repeat on
    purpose.
    """
    node = _RunningNode(source, link, calibration, remove_dc, looped, recorder)
    try:
        while not stopped() and node.step():
            pass
    finally:
        node.stop()


class _RunningNode:
    def __init__(
        self,
        source: Source,
        link: Link,
        calibration: Calibration | None,
        remove_dc: bool,
        looped: bool,
        recorder: Recorder | None,
    ) -> None:
        self._source = source
        self._link = link
        self._calibration = calibration
        self._remove_dc = remove_dc
        self._looped = looped
        self._recorder = recorder
        self._offered_session: int | None = None
        self._offered_terms: tuple[Plan, MeterOptions] | None = None
        self._reach: Reach | None = None
        self._unfit: str | None = None
        self._session: int | None = None  # whose slots are being cut
        self._running: tuple[Control, SourceReader] | None = None
        self._cutter = SlotCutter()
        self._reporter: Reporter | None = None
        self._joined = False
        self._idle_s = 0.0
        self._warned: set[str] = set()

    def step(self) -> bool:
        """Do what is due, and say whether the source goes on."""
        self._link.poll(0 if self._running else _WAKE_S)
        self._offer()
        self._follow()
        if not self._running:
            return True
        control, reader = self._running
        blocks = reader.take(_WAKE_S)
        if blocks is None:
            self._handle(self._cutter.end(), control)
            _log.info("the samples have ended")
            return False
        for block in blocks:
            self._handle(self._cutter.cut(block, control.timetable), control)
        self._idle_s = 0.0 if blocks else self._idle_s + _WAKE_S
        self._tell_status(control)
        return True

    def stop(self) -> None:
        if self._running:
            self._running[1].stop()

    def _offer(self) -> None:
        link = self._link
        if link.plan is None or link.session == self._offered_session:
            return
        self._offered_session = link.session
        meter = replace(link.meter, remove_dc=link.meter.remove_dc and self._remove_dc)
        if (link.plan, meter) == self._offered_terms:
            return
        self._offered_terms, self._unfit = (link.plan, meter), None
        try:
            self._reach = self._source.reach(link.plan, meter)
            link.offer(self._reach)
        except SscdError as error:
            if not self._running:
                raise
            self._unfit = str(error)
            _log.error("%s. It waits for another plan", error)

    def _follow(self) -> None:
        """Keep the timetable up with the link. Without a centre, the last one stands."""
        link = self._link
        self._joined &= not link.problem
        if not link.hops or self._unfit or not self._offered_terms:
            return
        now_ns = time.monotonic_ns()
        origin_ns = now_ns - link.centre_ns(now_ns)
        table = Timetable(*self._offered_terms, link.hops, origin_ns, link.look_around)
        # A centre knows nothing of a node that joins it, even for the second time.
        joins = link.session != self._session or not (self._joined or link.problem)
        self._joined = not link.problem
        if link.session != self._session:
            if self._running:
                self._handle(self._cutter.end(), self._running[0])
            self._session = link.session
            self._cutter = SlotCutter()
            self._reporter = Reporter(
                table.plan, table.meter, self._calibration, looped=self._looped
            )
            if self._recorder and link.start_ns is not None:
                self._recorder.begin(table, link.start_ns)
        next_slot_ns = table.start_ns(table.slot_at(now_ns) + 1)
        if self._running:
            self._running[0].timetable = table
            if joins:
                self._running[0].joined_ns = next_slot_ns
        else:
            control = Control(table, joined_ns=next_slot_ns)
            self._running = control, SourceReader(self._source, control)

    def _handle(self, events: Iterable[Piece | SlotEnd], control: Control) -> None:
        assert self._reporter
        for event in events:
            if self._recorder:
                self._recorder.write(event)
            if report := self._reporter.take(event):
                self._send(report, control)

    def _send(self, report: Report, control: Control) -> None:
        if len(report.energies):
            control.faults["clipped"] += report.clipped
        if report.references or not len(report.energies):
            age_ns = time.monotonic_ns() - control.timetable.start_ns(report.slot + 1)
            control.missed |= age_ns > _LATE_NS
        if self._link.session == self._session:
            self._link.send(report)

    def _tell_status(self, control: Control) -> None:
        if self._reach and control.retune_s > self._reach.retune_s:
            self._reach = replace(self._reach, retune_s=control.retune_s)
            self._link.offer(self._reach)
        slot_s = control.timetable.plan.slot_s  # a recording waits up to a slot for its start
        stuck = "no samples are coming" if self._idle_s > _STUCK_S + slot_s else None
        self._link.status(self._unfit or control.down or stuck, control.faults)
        for fault, warning in _WARNINGS.items():
            if control.faults[fault] and fault not in self._warned:
                self._warned.add(fault)
                _log.warning("%s", warning)
