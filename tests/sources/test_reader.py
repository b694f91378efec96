import threading

import numpy as np
import pytest

from sscd_common.errors import SscdError
from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import Tuning
from sscd_node.sources import Block, Control, Timetable, reader


def test_a_stalled_meter_never_stalls_the_source_and_sees_the_loss(monkeypatch):
    monkeypatch.setattr(reader, "_MAX_BYTES", 1000)
    all_read = threading.Event()

    class Source:
        def blocks(self, control):
            for index in range(100):
                yield Block(np.zeros((100, 2), np.uint8), index, Tuning(1e6, 1e8))
            all_read.set()
            raise SscdError("the file has gone")

    control = Control(Timetable(Plan.uniform(1e8, 1.1e8, 1, 0.1), MeterOptions(), (), 0))
    reading = reader.SourceReader(Source(), control)
    assert all_read.wait(30)
    blocks = reading.take(30)
    assert blocks[0].lost and blocks[-1].start_ns == 99
    assert len(blocks) <= 6 and control.faults["dropped"] == 100 - len(blocks)
    with pytest.raises(SscdError, match="has gone"):
        reading.take(30)
