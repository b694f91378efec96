"""A stretch of time as the rows of a waterfall, filled from blocks in any order."""

import numpy as np
from numpy.typing import NDArray

from sscd_common.arrays import Floats
from sscd_common.plan import Plan
from sscd_fusion.centre.decision import BUSY, FREE, LOWEST_SNR_DB, snr_db
from sscd_fusion.history.block import Block
from sscd_fusion.outputs import colours
from sscd_fusion.outputs.occupancy import share

_MOST_CELLS = 1 << 21
# Level codes continue from the shades that mean nothing and unknown.
_LOWEST_CODE = colours.NEVER_SEEN + 1
_CODE_DB = 0.4
CODE_SNR_DB = LOWEST_SNR_DB + (np.arange(256) - _LOWEST_CODE) * _CODE_DB


class Raster:
    """Rows of whole slots that cover `span_ns` up to `stop_ns`, the oldest first.

    `shades` holds the decisions. `levels`, if asked for, holds the peak SNR as an index into
    CODE_SNR_DB: of the fused level, or of `node`.
    """

    def __init__(
        self,
        plan: Plan,
        stop_ns: int,
        span_ns: int,
        most_rows: int,
        *,
        levels: bool = False,
        node: str | None = None,
    ) -> None:
        slots = max(1, round(span_ns / plan.slot_ns))
        row_slots = -(-slots // min(most_rows, _MOST_CELLS // len(plan)))
        rows = -(-slots // row_slots)
        self.plan = plan
        self.row_ns = row_slots * plan.slot_ns
        self.stop_ns = stop_ns
        self.shades = np.zeros((rows, len(plan)), np.uint8)
        self.levels = np.zeros_like(self.shades) if levels else None
        self._node = node
        self._busy = np.zeros(self.shades.shape, np.uint32)
        self._free = np.zeros_like(self._busy)
        self._slots = np.zeros((rows, 1), np.uint32)

    @property
    def start_ns(self) -> int:
        return self.stop_ns - len(self.shades) * self.row_ns

    def slots_from(self, time_ns: int) -> int:
        """A slot belongs where its middle lies, so this is where those from `time_ns` begin."""
        return time_ns - self.plan.slot_ns // 2

    def duty(self) -> Floats:
        busy = self._busy.sum(axis=0)
        return share(busy, busy + self._free.sum(axis=0))

    def advance(self, stop_ns: int) -> None:
        """Move on by whole rows, until a slot that ends at `stop_ns` is inside."""
        rows = -((self.stop_ns - self.slots_from(stop_ns) - 1) // self.row_ns)
        if rows <= 0:
            return
        self.stop_ns += rows * self.row_ns
        for array in (self.shades, self.levels, self._busy, self._free, self._slots):
            if array is not None:
                flat, cells = array.reshape(-1), rows * array.shape[1]  # flat needs no copy
                flat[:-cells] = flat[cells:]
                flat[-cells:] = 0

    def add(self, block: Block, part: slice) -> None:
        """Count these slots of a block. Each slot must be added once at most."""
        rows = (block.times_ns[part] - self.slots_from(self.start_ns)) // self.row_ns
        first, stop = np.searchsorted(rows, (0, len(self.shades)))
        if first == stop:
            return
        rows, starts, counts = np.unique(rows[first:stop], return_index=True, return_counts=True)
        state = block.state[part][first:stop]
        self._slots[rows, 0] += counts.astype(np.uint32)
        self._busy[rows] += np.add.reduceat(state == BUSY, starts, dtype=np.uint32)
        self._free[rows] += np.add.reduceat(state == FREE, starts, dtype=np.uint32)
        self.shades[rows] = colours.of_counts(self._busy[rows], self._free[rows], self._slots[rows])
        if self.levels is not None:
            peaks = np.fmax.reduceat(block.levels(self._node)[part][first:stop], starts)
            self.levels[rows] = np.maximum(self.levels[rows], _level_codes(peaks))


def level_colours(ramp: NDArray[np.uint8], low_db: float, high_db: float) -> NDArray[np.uint8]:
    """Red, green and blue for each level code, with `ramp` stretched over a range of SNR."""
    places = np.interp(CODE_SNR_DB, (low_db, high_db), (0, len(ramp) - 1))
    table = ramp[places.astype(int), :3]
    table[:_LOWEST_CODE] = colours.palette()[:_LOWEST_CODE]
    return table


def _level_codes(levels: Floats) -> NDArray[np.uint8]:
    codes = np.minimum(_LOWEST_CODE + np.rint((snr_db(levels) - LOWEST_SNR_DB) / _CODE_DB), 254)
    return np.where(np.isnan(levels), colours.NEVER_SEEN, codes).astype(np.uint8)
