"""How much wider than ideal a receiver's energies spread."""

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_fusion.noise import censored

_MEMORY = 512
_SETTLED_ERROR = 0.08
UPPER_TAIL = 1.25
"""Excess spread comes from impulses, which reach further up than the lower side shows."""


class Spread:
    """Each subband's excess variance, as a multiple of the ideal variance.

    One subband's estimate is noisy, and a noisy variance moves the false-alarm rate. So the
    subbands are pooled, and one has its own figure only where it clearly stands out. On ideal
    noise the excess comes out as exactly 0.
    """

    def __init__(self, subbands: int, excess: float, cells: float) -> None:
        self._excess = np.full(subbands, excess, dtype=float)
        self._cells = np.full(subbands, cells, dtype=float)

    def learn(self, deviates: Floats, ratios: Floats, doubts: Floats, kept: Bools) -> None:
        """`ratios` are the variances that gave the deviates, and `doubts` the floor's share.

        Both are multiples of the ideal variance.
        """
        found = ratios * (1 + (deviates**2 - censored.SQUARE) / censored.SQUARE_SLOPE) - doubts - 1
        worth = kept * (1 - doubts / ratios) ** 2
        self._excess += worth * censored.forgetting(self._cells, _MEMORY) * (found - self._excess)
        self._cells = np.minimum(self._cells + worth, 2 * _MEMORY)

    def forget(self, subbands: Bools) -> None:
        self._excess[subbands] = np.median(self._excess)
        self._cells[subbands] = 2

    def estimate(self, pooled: Bools) -> tuple[float, Floats]:
        """The pooled excess, and each subband's to decide with, allowing for what is not known."""
        cells = self._cells * pooled + 1e-6
        errors = censored.SQUARE_ERROR / np.sqrt(self._cells)
        common = float(cells @ self._excess / cells.sum())
        limits = 5 * (1 + max(common, 0)) * errors
        common = float(cells @ np.minimum(self._excess, common + limits) / cells.sum())
        error = censored.SQUARE_ERROR / float(np.sqrt(max(cells.sum(), 1)))
        common = common - (2 * error) ** 2 / common if common > 2 * error else 0.0
        excess = np.where(self._excess > common + limits, self._excess, common)
        return common, UPPER_TAIL * excess + (1 + excess) * 2 * max(error - _SETTLED_ERROR, 0)
