"""What the centre says of one slot, and why."""

from __future__ import annotations

from dataclasses import dataclass, field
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

TESTS: Final = ("none", "energy", "guard", "burst", "steady", "carrier", "ofdm")
"""The tests that can decide a subband, by their codes in `Decision.test`."""


@dataclass(frozen=True)
class NodeHealth:
    """How one node stands.

    `faults` holds any of "clipping", "losing samples", "stuck", "silent" and
    "local interference", and the reason that a node gives for being down.

    `floor` is what its noise floor rests on: "own spectrum", "other tunings" or "calibration",
    and "" while it has none. A later release may add to these.
    """

    name: str
    state: Literal["alive", "late", "down"] = "alive"
    calibrated: bool = False
    faults: tuple[str, ...] = ()
    floor: str = ""


@dataclass(frozen=True, eq=False)
class Decision:
    """Busy, free or unknown for each of K subbands in one slot.

    Levels and thresholds are linear power over the noise floor, so noise is near 1. These have
    shape (K,), and the floats are NaN where the state is UNKNOWN:

    - `state`: FREE, BUSY or UNKNOWN.
    - `test`: which test decided, as an index into `TESTS`; 0 where none did, or it is not known.
    - `level`, `threshold`: those of that test; busy is `level > threshold`.
    - `p_false_alarm`, `p_miss`: the rates that the design promises.
    - `weakest_snr_db`: the weakest signal that would be found nine times in ten.
    - `steady_snr_db`: the SNR under which a signal that never stops could pass for noise. It is
      infinite where one of any strength could, if it is featureless and fills all that is heard.

    The first release recorded neither of the last two, so they are NaN in its decisions.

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
    weakest_snr_db: Floats = field(default_factory=lambda: np.empty(0))
    steady_snr_db: Floats = field(default_factory=lambda: np.empty(0))
    test: NDArray[np.int8] = field(default_factory=lambda: np.empty(0, np.int8))

    def __post_init__(self) -> None:
        for name, unknown in (("weakest_snr_db", np.nan), ("steady_snr_db", np.nan), ("test", 0)):
            if not len(given := getattr(self, name)):
                object.__setattr__(self, name, np.full(len(self.plan), unknown, given.dtype))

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
