"""What the centre says of one slot, and why."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from typing import Final, Literal

import numpy as np
from numpy.typing import NDArray

from sscd_common.arrays import Floats
from sscd_common.plan import Plan
from sscd_common.units import datetime_of

FREE: Final = 0
BUSY: Final = 1
UNKNOWN: Final = -1

LOWEST_SNR_DB: Final = -30.0
"""The SNR given for a level at or under the noise floor."""


@dataclass(frozen=True)
class NodeHealth:
    """How one node stands.

    `faults` holds any of "clipping", "losing samples", "stuck", "silent" and
    "local interference", and the reason that a node gives for being down.
    """

    name: str
    state: Literal["alive", "late", "down"] = "alive"
    calibrated: bool = False
    faults: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Decision:
    """Busy, free or unknown for each of K subbands in one slot.

    Levels and thresholds are linear power over the noise floor, so noise is near 1. These have
    shape (K,), and the floats are NaN where the state is UNKNOWN:

    - `state`: FREE, BUSY or UNKNOWN.
    - `level`, `threshold`: the test that decided; busy is `level > threshold`. That is the
      weighted sum, or else the one node that stood highest against its own guard.
    - `p_false_alarm`, `p_miss`: the rates that the design promises.

    These have one row for each name in `nodes`, the nodes whose reports were used:

    - `node_levels`: NaN where the node did not measure.
    - `weights`: a column sums to 1, or to 0 where the guards alone decide.
    - `guards`: the level over which that node alone makes the subband busy; NaN for none.

    `throughput` is the design's sum of rate * (1 - p_false_alarm), out of `max_throughput`, and
    `interference` its sum of cost * p_miss. `health` lists every node known, reporting or not.
    `notices` are the standing caveats in plain words; each keeps its text while it holds.
    """

    plan: Plan
    slot: int
    time_ns: int
    nodes: tuple[str, ...]
    state: NDArray[np.int8]
    level: Floats
    threshold: Floats
    p_false_alarm: Floats
    p_miss: Floats
    node_levels: Floats
    weights: Floats
    guards: Floats
    throughput: float
    max_throughput: float
    interference: float
    interference_budget: float | None
    health: tuple[NodeHealth, ...] = ()
    notices: tuple[str, ...] = ()

    @property
    def time(self) -> datetime:
        """The start of the slot."""
        return datetime_of(self.time_ns)

    @property
    def snr_db(self) -> Floats:
        """The power above the noise floor, over that floor."""
        return snr_db(self.level)


def snr_db(level: Floats) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(level - 1, 10 ** (LOWEST_SNR_DB / 10))))
