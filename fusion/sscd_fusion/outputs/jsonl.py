"""Decisions as JSON Lines: a plan, then one record for every slot."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import msgspec
import numpy as np

from sscd_common.arrays import Floats
from sscd_common.plan import Plan
from sscd_fusion.centre.decision import TESTS, UNKNOWN, Decision
from sscd_fusion.outputs.files import Output

VERSION = 1
_RATE_DIGITS = 4
_EXACT_POWERS = 22  # the largest power of ten that a double holds exactly
_BUSY = np.array([False, True, None])  # indexed by FREE, BUSY and UNKNOWN
_TESTS = np.array([None, *TESTS[1:]])
_ANY_STRENGTH_DB = 999.0  # JSON has no infinity, and null would read as no limit known


class JsonlWriter:
    """A sink that flushes each line. A new plan or a restart brings a new plan record."""

    def __init__(self, path: str | Path) -> None:
        self._output = Output(path)
        self._stack = ExitStack()
        self._previous: Decision | None = None

    def __enter__(self) -> Self:
        self._stack.enter_context(self._output)
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def write(self, decision: Decision) -> None:
        previous, self._previous = self._previous, decision
        records = [_decision_record(decision)]
        if previous is None or decision.slot <= previous.slot or decision.plan != previous.plan:
            records.insert(0, _plan_record(decision.plan))
        # msgspec writes NaN and infinity as null, so every line is strict JSON.
        self._output.write(b"".join(msgspec.json.encode(record) + b"\n" for record in records))


def iso_time(decision: Decision) -> str:
    return decision.time.isoformat(timespec="microseconds").replace("+00:00", "Z")


def plain_hz(hz: float) -> float:
    """Whole frequencies are written without a decimal point."""
    return int(hz) if hz == int(hz) else float(hz)


def written_snr_db(snr_db: Floats) -> Floats:
    return np.asarray(np.round(snr_db.astype(float), 2) + 0.0)  # the sum makes -0.0 into 0.0


def written_rates(rates: Floats) -> Floats:
    """Rounded to significant digits, so that no small rate becomes zero."""
    rates = rates.astype(float)
    powers = _RATE_DIGITS - 1 - np.floor(np.log10(np.where(rates > 0, rates, 1)))
    scale = 10 ** np.minimum(powers, _EXACT_POWERS)
    rounded: Floats = np.rint(rates * scale) / scale
    tiny = powers > _EXACT_POWERS
    rounded[tiny] = [float(f"{rate:.{_RATE_DIGITS}g}") for rate in rates[tiny].tolist()]
    return rounded


def _plan_record(plan: Plan) -> dict[str, Any]:
    return {
        "type": "plan",
        "version": VERSION,
        "slot_s": float(plan.slot_s),
        "subbands_hz": [[plain_hz(low), plain_hz(high)] for low, high in plan.subbands_hz],
    }


def _decision_record(decision: Decision) -> dict[str, Any]:
    figures = np.empty((5, len(decision.plan)))
    figures[0] = written_snr_db(decision.snr_db)
    figures[1:3] = written_rates(np.array([decision.p_false_alarm, decision.p_miss]))
    figures[3:] = decision.weakest_snr_db, decision.steady_snr_db
    figures[3:] = written_snr_db(np.minimum(figures[3:], _ANY_STRENGTH_DB))
    figures[:, decision.state == UNKNOWN] = np.nan
    snr_db, p_false_alarm, p_miss, weakest_snr_db, steady_snr_db = figures.tolist()
    floors = {node.name: node.floor for node in decision.health}
    return {
        "type": "decision",
        "slot": int(decision.slot),
        "time": iso_time(decision),
        "nodes": decision.nodes,
        "busy": _BUSY[decision.state].tolist(),
        "snr_db": snr_db,
        "p_false_alarm": p_false_alarm,
        "p_miss": p_miss,
        "test": _TESTS[decision.test].tolist(),
        "weakest_snr_db": weakest_snr_db,
        "steady_snr_db": steady_snr_db,
        "floors": [floors.get(name) or None for name in decision.nodes],
    }
