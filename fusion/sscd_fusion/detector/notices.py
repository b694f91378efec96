"""The caveats that go out with decisions, in plain words."""

from collections.abc import Mapping, Sequence

import numpy as np

from sscd_common.plan import Plan
from sscd_fusion.detection import Detection
from sscd_fusion.detector.floor import SETTLED_SLOTS
from sscd_fusion.detector.reach import explain_shortfall
from sscd_fusion.detector.receiver import Receiver
from sscd_fusion.detector.rules import Designed

_LISTED = 4
_LONG_BURST_SLOTS = 100
_YOUNG_SLOTS, _MATURE_SLOTS = 24, 200
_REVIEW_SLOTS = 8
_HOLD_SLOTS = 512


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _LISTED
    return ", ".join(names[:_LISTED]) + (f" and {more} more" if more > 0 else "")


class Notices:
    def __init__(self, plan: Plan, detection: Detection) -> None:
        self._plan = plan
        self._detection = detection
        self._slots = 0
        self._shortfall = ""
        self._shortfall_slot = 0
        self._exposed: dict[str, tuple[int, int]] = {}
        """When each node was first and last found exposed."""
        self.current: tuple[str, ...] = ()

    def review(
        self, receivers: Mapping[str, Receiver], names: Sequence[str], designed: Designed | None
    ) -> None:
        """Bring the notices up to date, now and then. `names` are the rows of `designed`."""
        self._slots += 1
        if self._slots > SETTLED_SLOTS and self._slots % _REVIEW_SLOTS:
            return
        floors = {name: receiver.floors for name, receiver in receivers.items()}
        oldest = self._slots - _HOLD_SLOTS
        self._exposed = {name: seen for name, seen in self._exposed.items() if seen[1] > oldest}
        if self._shortfall_slot < oldest:
            self._shortfall = ""
        if designed is not None:
            ages = [max((floor.slots for floor in floors[name]), default=0) for name in names]
            self._review_design(names, designed, max(ages))

        notices = []
        if bare := [n for n, own in floors.items() if not all(f.calibrated for f in own)]:
            notices.append(
                f"Uncalibrated: {_listed(bare)}. Such a node cannot see a steady signal within "
                "about 3 dB of the frequencies round it, nor one that fills all it hears from the "
                "start, and takes its own spurs for signals. sscd calibrate lifts these limits."
            )
        raised = [
            n for n, own in floors.items() if any(f.burst_slots > _LONG_BURST_SLOTS for f in own)
        ]
        if raised:
            notices.append(
                f"The whole band has long stood above the noise floor at {_listed(raised)}, and "
                "counts as busy. If it is the receiver or its antenna that changed, restart the "
                "node, or calibrate it again."
            )
        # A floor that has just dropped exposes its node too, but only for a few slots.
        lasting = {n for n, (first, last) in self._exposed.items() if last - first >= _YOUNG_SLOTS}
        if exposed := [name for name in receivers if name in lasting]:
            notices.append(
                f"Too noisy to protect a weak primary that no other node hears: {_listed(exposed)}."
            )
        unheard = [name for name in self._detection.gains_db if name not in receivers]
        if unheard and receivers:
            notices.append(f"gains_db names nodes that are not here: {_listed(unheard)}.")
        self.current = (*notices, self._shortfall) if self._shortfall else tuple(notices)

    def _review_design(self, names: Sequence[str], designed: Designed, slots: int) -> None:
        """A shortfall is passed over while the floors' youth could be its cause."""
        rule = designed.rule
        if slots < _YOUNG_SLOTS:
            return
        for name, exposed in zip(names, rule.exposed, strict=True):
            if exposed.any():
                self._exposed[name] = self._exposed.get(name, (self._slots,))[0], self._slots
        over = np.count_nonzero(rule.over_false_alarm)
        widespread = 2 * over > np.count_nonzero(designed.shapes.any(axis=0))
        if over and not self._shortfall and (widespread or slots > _MATURE_SLOTS):
            self._shortfall = explain_shortfall(
                self._plan, self._detection, designed.shapes, designed.snr, designed.lone_snr
            )
            self._shortfall_slot = self._slots
