"""No output can hold up sensing or fail in silence, and logs say a thing once."""

import errno
import threading
from contextlib import nullcontext

from sscd_fusion.centre.decision import NodeHealth
from sscd_fusion.service import outlet
from sscd_fusion.service.journal import Conditions
from sscd_fusion.service.outlet import Outlet
from support.commands import wait_for
from support.decisions import PLAN, decision
from support.live import serving


class Sink(nullcontext):
    def __init__(self, write):
        super().__init__()
        self.write = write


def test_a_blocked_sink_is_reported_and_holds_up_no_other(monkeypatch, caplog):
    monkeypatch.setattr(outlet, "MAX_QUEUED_BYTES", 10_000)
    release = threading.Event()
    with serving(sinks={"printer": Sink(lambda _: release.wait())}) as live:
        wait_for(lambda: live.service.lost.get("printer", 0) > 5)
        live.slots_pass(3)
        release.set()
    assert caplog.text.count("the printer cannot keep up") == 1


def test_a_full_disk_is_reported_once_and_writing_goes_on(caplog):
    written = []

    def write(decision):
        if 2 <= decision.slot < 7:
            raise OSError(errno.ENOSPC, "No space left on device")
        written.append(decision.slot)

    with Outlet("file", Sink(write)) as file:
        for slot in range(9):
            file.put(decision("........", slot))
    assert (written, file.lost) == ([0, 1, 7, 8], 5)
    assert caplog.text.count("No space left") == 1


def test_a_stall_is_written_out_slot_by_slot():
    written, first = [], decision("????????", 10, nodes=())
    with Outlet("file", Sink(written.append)) as file:
        file.put(first, 1000)
    assert [(d.slot, d.time_ns - first.time_ns) for d in written] == [
        (10 + step, step * PLAN.slot_ns) for step in range(1000)
    ]


def test_conditions_are_logged_as_they_begin_and_end(caplog):
    caplog.set_level("INFO")
    conditions = Conditions(0.1)
    for slot in range(400):
        roof = NodeHealth("roof", faults=("clipping",) * (slot < 200 and slot % 3 == 0))
        lab = NodeHealth("lab", "down", faults=("unplugged",)) if slot < 50 else NodeHealth("lab")
        conditions.follow(decision("........", slot, health=(roof, lab), notices=("Mind.",)))
    assert caplog.messages == [
        "node roof: clipping",
        "node lab is down: unplugged",
        "Mind.",
        "node lab is back",
        "node roof: no longer clipping",
    ]
