"""One of the demo's nodes: the real node, on simulated IQ. Run as `python -m sscd.demo.node`."""

import itertools
import os
import sys
import threading
import time
from collections.abc import Iterator

from sscd.calibration.profile import find_profile
from sscd.calibration.survey import survey
from sscd.demo import scene
from sscd_common.hops import Reach
from sscd_common.plan import MeterOptions, Plan
from sscd_node.link import Link
from sscd_node.meter.calibration import Calibration
from sscd_node.runtime.loop import run_node
from sscd_node.sources import Block, Control
from sscd_node.sources.file import wait_until

_CALIBRATION_SLOTS = 100
_MOST_BEHIND_SLOTS = 25


class _SimulatedSource:
    def __init__(self, air: scene.Air) -> None:
        self._air = air

    def reach(self, plan: Plan, meter: MeterOptions) -> Reach:
        tuning = scene.TUNING
        return Reach(tuning.rate_hz * meter.usable_fraction, tuning.center_hz, tuning.center_hz)

    def blocks(self, control: Control) -> Iterator[Block]:
        slot = 0
        while True:
            present = control.timetable.slot_at(time.monotonic_ns())
            slot = slot + 1 if present - slot < _MOST_BEHIND_SLOTS and slot else present + 1
            samples = self._air.samples(slot)
            if not wait_until(control.timetable.start_ns(slot + 1), control):
                return
            yield Block(samples, control.timetable.start_ns(slot), scene.TUNING)


def _calibrate(air: scene.Air) -> Calibration:
    noise = map(air.samples, itertools.repeat(0, _CALIBRATION_SLOTS), itertools.repeat(False))
    surveyed = survey(noise, scene.TUNING, _CALIBRATION_SLOTS * scene.SLOT_SAMPLES)
    return Calibration(profiles=[find_profile(surveyed).profile])


def _end_with_parent() -> None:
    """Standard input closes however the demo ends, even when it is killed."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


def main(index: int, endpoint: str) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    receiver, air = scene.RECEIVERS[index], scene.Air(index)
    calibration = _calibrate(air) if receiver.calibrated else None
    with Link(receiver.name, endpoint, None) as link:
        run_node(_SimulatedSource(air), link, calibration=calibration)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
