"""Says in one line what "free" is worth: what would be found, and what could pass for noise."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from sscd_common.arrays import Floats, Ints
from sscd_common.cli.command import printable
from sscd_fusion.centre.decision import Decision, NodeHealth

_STEPS_DB = np.append(np.arange(-60.0, 101), np.inf)
_MUCH_WORSE_DB = 2
_FLOORS = {"own spectrum": "the radio's own spectrum", "calibration": "a calibration"}


class Sensitivity:
    """Counts cells by whole decibels, rounded up, to give the median cell and the worst."""

    def __init__(self, decisions: Sequence[Decision] = ()) -> None:
        self._weakest = np.zeros(len(_STEPS_DB), np.int64)
        self._steady = np.zeros(len(_STEPS_DB), np.int64)
        self._floors: set[str] = set()
        self.add(decisions)

    def add(self, decisions: Sequence[Decision]) -> None:
        self.add_cells(
            np.array([decision.weakest_snr_db for decision in decisions]),
            np.array([decision.steady_snr_db for decision in decisions]),
        )
        self.add_nodes(node for decision in decisions for node in decision.health)

    def add_cells(self, weakest_snr_db: Floats, steady_snr_db: Floats) -> None:
        for counts, snr_db in ((self._weakest, weakest_snr_db), (self._steady, steady_snr_db)):
            steps = np.clip(np.ceil(snr_db[~np.isnan(snr_db)]) - _STEPS_DB[0], 0, len(counts) - 1)
            counts += np.bincount(steps.astype(int), minlength=len(counts))

    def add_nodes(self, health: Iterable[NodeHealth]) -> None:
        self._floors.update(node.floor for node in health if node.floor)

    def text(self) -> str:
        """Empty where nothing was decided, and for the first release's decisions."""
        if not self._weakest.any():
            return ""
        usual_db, worst = _usual_and_worst(self._weakest)
        finds = f"Finds a signal of {whole_db(usual_db)}{worst} nine times in ten."
        clauses = []
        if floors := [_FLOORS.get(floor, printable(floor)) for floor in sorted(self._floors)]:
            clauses.append(f"the noise floor rests on {' or '.join(floors)}")
        if self._steady.any():
            usual_db, worst = _usual_and_worst(self._steady)
            clauses.append(
                f"a signal under {whole_db(usual_db)}{worst} that never stops could pass for noise"
                if usual_db < math.inf
                else "a featureless signal that never stops and fills all that is heard could "
                "pass for noise, however strong"
            )
        rest = "; ".join(clauses)
        return f"{finds} {rest[0].upper()}{rest[1:]}." if rest else finds


def whole_db(snr_db: float) -> str:
    """Rounded up, so that it claims no more than is known."""
    return f"{math.ceil(snr_db)} dB" if math.isfinite(snr_db) else "any strength"


def _usual_and_worst(counts: Ints) -> tuple[float, str]:
    cumulative = np.cumsum(counts)
    usual_db, worst_db = _STEPS_DB[np.searchsorted(cumulative, np.array([0.5, 1]) * counts.sum())]
    much_worse = worst_db > usual_db and worst_db - usual_db >= _MUCH_WORSE_DB
    return usual_db, f" (at worst {whole_db(worst_db)})" if much_worse else ""
