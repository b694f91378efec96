"""What the optimiser returns, or raises."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sscd_common.arrays import Bools, Floats
from sscd_common.errors import SscdError


@dataclass(frozen=True, eq=False)
class Design:
    """A detector for N nodes and K subbands, and its rates under the problem's model.

    A subband is busy when `(weights * energies).sum(axis=0) > thresholds`, each energy being summed
    over its samples, in the units of `noise_power`. A column of `weights` (N, K) sums to 1. In a
    voting design each energy is first turned into a vote, 1 if it is over `node_thresholds`
    (N, K), and every voter's weight is 1.

    `upper_bound` is a throughput that no weighted sum within the limits can pass; it is None only
    for a vote that meets limits which no weighted sum does. `lower_bound` is the throughput that
    the convex programme claims, and None where there is no claim. `notes` say where either holds
    only under an approximation.
    """

    method: str
    weights: Floats
    thresholds: Floats
    p_false_alarm: Floats
    p_miss: Floats
    throughput: float
    interference: float
    upper_bound: float | None = None
    lower_bound: float | None = None
    node_thresholds: Floats | None = None
    notes: tuple[str, ...] = ()

    def busy(self, energies: ArrayLike) -> Bools:
        """Decide on energies of shape (..., N, K). Those of a node with no weight are ignored."""
        terms = np.asarray(energies, dtype=float)
        if terms.shape[-2:] != self.weights.shape:
            raise SscdError(
                f"energies has the shape {terms.shape}; it must end in {self.weights.shape}, "
                "a row for each node"
            )
        terms = np.where(self.weights > 0, terms, 0)
        if not np.isfinite(terms).all():
            raise SscdError("energies holds a number that is not finite; leave that slot out")
        if self.node_thresholds is not None:
            terms = terms > self.node_thresholds
        return np.asarray((self.weights * terms).sum(axis=-2) > self.thresholds)


class Infeasible(SscdError):
    """No design of this method keeps the limits.

    `key` is the limit at fault and `nearest` the nearest value of it that works, if one is known.
    `subband` counts from 0, and is None where the fault is the budget's.
    """

    def __init__(
        self, message: str, key: str = "", nearest: float | None = None, subband: int | None = None
    ) -> None:
        super().__init__(message)
        self.key, self.nearest, self.subband = key, nearest, subband
