"""Scores the centre's decisions against the truth, beside simpler detectors on the same levels."""

import threading
from typing import Self

import numpy as np

from sscd.demo import scene
from sscd_common.units import format_seconds
from sscd_fusion.centre.decision import BUSY, UNKNOWN, Decision
from sscd_fusion.stats.gamma import gamma_quantile
from sscd_node.meter import Meter

_NAMES = tuple(receiver.name for receiver in scene.RECEIVERS)
_FUSED, _EQUAL, _ALONE = 0, 1, 2


class Score:
    """A sink that sets `done` once it has scored `duration_s`, from when all nodes are heard.

    Equal weights and each node alone get thresholds for the false-alarm rate that the fused design
    states, so the misses compare like with like.
    """

    def __init__(self, duration_s: float) -> None:
        self.done = threading.Event()
        self.slots = 0
        self._wanted = max(round(duration_s / scene.PLAN.slot_s), 1)
        meter = Meter(scene.PLAN, scene.TUNING)
        meter.add(scene.Air(0).samples(0))
        self._samples = meter.finish(0).samples.astype(float)
        # By truth (free, busy): cells, and the rates stated. By detector and truth: cells wrong.
        self._cells, self._stated = np.zeros(2), np.zeros(2)
        self._wrong = np.zeros((_ALONE + len(_NAMES), 2))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def write(self, decision: Decision) -> None:
        whole = len(decision.nodes) == len(_NAMES) and np.isfinite(decision.node_levels).all()
        if self.done.is_set() or not (whole or self.slots):
            return
        if whole:
            self._tally(decision)
        self.slots += 1
        if self.slots >= self._wanted:
            self.done.set()

    def _tally(self, decision: Decision) -> None:
        known = decision.state != UNKNOWN
        levels = decision.node_levels[[decision.nodes.index(name) for name in _NAMES]][:, known]
        samples, p_false_alarm = self._samples[known], decision.p_false_alarm[known]
        called_busy = np.vstack(
            [
                decision.state[known] == BUSY,
                levels.mean(axis=0) > gamma_quantile(samples * len(_NAMES), p_false_alarm),
                levels > gamma_quantile(samples, p_false_alarm),
            ]
        )
        busy = scene.truth(decision.slot)[known]
        self._wrong[:, 0] += called_busy[:, ~busy].sum(axis=1)
        self._wrong[:, 1] += (~called_busy[:, busy]).sum(axis=1)
        self._stated += p_false_alarm[~busy].sum(), decision.p_miss[known][busy].sum()
        self._cells += (~busy).sum(), busy.sum()

    def table(self) -> str:
        if not self._cells.all():
            return "Waiting for the three nodes."
        best = _ALONE + int(self._wrong[_ALONE:, 1].argmin())
        rows = {
            "Fused (sscd)": self._wrong[_FUSED],
            "  its stated limits": self._stated,
            "Equal weights": self._wrong[_EQUAL],
            f"Best single node ({_NAMES[best - _ALONE]})": self._wrong[best],
        }
        heading = f"Against the truth, {format_seconds(self.slots * scene.PLAN.slot_s)}"
        lines = [f"{heading:<28}{'missed':>8}{'false alarms':>14}"]
        for name, wrong in rows.items():
            false_alarms, missed = wrong / self._cells
            lines.append(f"{name:<28}{missed:>8.2%}{false_alarms:>14.2%}")
        return "\n".join(lines)
