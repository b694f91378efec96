"""A detection problem as a user states it, and the design or the refusal that answers it."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sscd_common.arrays import Bools, Floats
from sscd_common.errors import SscdError

Model: TypeAlias = Literal["paper", "iq"]

_MOST_SAMPLES = 1e10
_HIGHEST_SNR = 1e12
_LEAST_LIMIT = 1e-15
_LARGEST = 1e100


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Problem:
    """N nodes listen to K subbands, and each sums the energy of `samples` samples in each.

    The aim is the most throughput, sum(rate * (1 - p_false_alarm)), such that
    sum(cost * p_miss) <= interference_budget, p_miss <= max_miss and
    p_false_alarm <= max_false_alarm. Where `false_alarm` is given, the aim is instead the fewest
    misses at that rate. In the paper's letters `gains` is G, `samples` M, `noise_power` sigma^2,
    `rate` r, `cost` c, `max_miss` alpha, `max_false_alarm` beta and `interference_budget` epsilon.

    - `gains`, (N, K): the primary's received power, in the units of `noise_power`.
    - `samples`, `noise_power`: one number, one for each node, one for each subband, or (N, K).
      No samples means that the node does not cover that subband.
    - `rate`, `cost` and the limits: one number, or one for each subband.
    - `model`: "iq" for complex samples with accurate tails, "paper" for the paper's real samples
      and Gaussian tails.

    The attributes are read-only arrays of full shape. `dataclasses.replace` makes a variant.
    """

    gains: Floats
    samples: Floats
    noise_power: Floats
    model: Model
    rate: Floats
    cost: Floats
    max_miss: Floats
    max_false_alarm: Floats
    interference_budget: float | None
    false_alarm: Floats | None

    def __init__(
        self,
        *,
        gains: ArrayLike,
        samples: ArrayLike,
        noise_power: ArrayLike = 1.0,
        model: Model = "iq",
        rate: ArrayLike = 1.0,
        cost: ArrayLike = 1.0,
        max_miss: ArrayLike = 0.1,
        max_false_alarm: ArrayLike = 0.5,
        interference_budget: float | None = None,
        false_alarm: ArrayLike | None = None,
    ) -> None:
        if not isinstance(model, str) or model not in ("paper", "iq"):
            raise SscdError(f"model is {model!r}; give paper or iq")
        table = _numbers("gains", gains, "a power of 0 or more, not in decibels")
        if table.ndim != 2 or not table.size:
            raise SscdError(
                f"gains has {_shape_text(table)}; give a row for each node with a number for "
                "each subband, such as [[0.3, 0.5], [0.2, 0.1]], or [[0.3, 0.5]] for one node"
            )
        nodes, subbands = table.shape
        counts = _numbers("samples", samples, "a count of 0 or more", most=_MOST_SAMPLES)
        _refuse("samples", counts, (counts > 0) & (counts < 1), "1 or more, or 0 for no cover")
        noise = _numbers("noise_power", noise_power, "a power above 0, not in decibels", 1e-300)
        self.__dict__.update(
            gains=np.broadcast_to(table, table.shape),
            samples=_per_cell("samples", counts, nodes, subbands),
            noise_power=_per_cell("noise_power", noise, nodes, subbands),
            model=model,
            rate=_per_subband("rate", _numbers("rate", rate, "0 or more"), subbands),
            cost=_per_subband("cost", _numbers("cost", cost, "0 or more"), subbands),
            max_miss=_probability("max_miss", max_miss, subbands),
            max_false_alarm=_probability("max_false_alarm", max_false_alarm, subbands),
            interference_budget=_budget(interference_budget),
            false_alarm=None,
        )
        too_loud = self.gains > _HIGHEST_SNR * self.noise_power
        _refuse("gains", table, too_loud, "at most 1e12 times noise_power, in the same units")
        if false_alarm is not None:
            fixed = _probability("false_alarm", false_alarm, subbands)
            _refuse("false_alarm", fixed.max(), fixed.max() == 1, "a probability below 1")
            self.__dict__.update(false_alarm=fixed)

    def __repr__(self) -> str:
        nodes, subbands = self.gains.shape
        return f"<Problem of {nodes} nodes and {subbands} subbands, model {self.model}>"

    @property
    def covers(self) -> Bools:
        return self.samples > 0

    @property
    def snr(self) -> Floats:
        """Linear, and 0 where a node has no cover."""
        return np.asarray(self.gains / self.noise_power * self.covers)


def _numbers(
    key: str, value: ArrayLike, wanted: str, least: float = 0.0, most: float = _LARGEST
) -> Floats:
    try:
        given = np.asarray(value)
    except ValueError:
        raise SscdError(f"{key} has rows of different lengths; make them all alike") from None
    if given.dtype.kind not in "iuf":
        raise SscdError(f"{key} holds something that is not a real number; give {wanted}")
    numbers = given.astype(float)
    _refuse(key, numbers, ~np.isfinite(numbers), f"a finite number: {wanted}")
    _refuse(key, numbers, numbers < least, wanted)
    _refuse(key, numbers, numbers > most, wanted if most == 1 else f"at most {most:g}")
    return numbers


def _refuse(key: str, numbers: Floats, wrong: Bools, wanted: str) -> None:
    if wrong.any():
        place = tuple(np.argwhere(wrong)[0])
        index = "".join(f"[{i}]" for i in place)
        raise SscdError(f"{key}{index} is {numbers[place]:g}; give {wanted}")


def _shape_text(numbers: Floats) -> str:
    if numbers.ndim == 0 or numbers.shape == (1,):
        return "one number"
    return " by ".join(map(str, numbers.shape)) + " numbers"


def _per_subband(key: str, numbers: Floats, subbands: int) -> Floats:
    if numbers.shape not in ((), (subbands,)):
        raise SscdError(
            f"{key} has {_shape_text(numbers)} in a list, and gains has {subbands} subbands; "
            "give one plain number, or a list with one for each subband"
        )
    return np.broadcast_to(numbers, subbands)


def _per_cell(key: str, numbers: Floats, nodes: int, subbands: int) -> Floats:
    if numbers.shape == (nodes,) == (subbands,) and np.ptp(numbers) > 0:
        raise SscdError(
            f"{key} has {nodes} numbers, which could be for the nodes or for the subbands; write "
            "[[a], [b], ...] for one to a node, or [[a, b, ...]] for one to a subband"
        )
    if numbers.shape == (nodes,):
        numbers = numbers[:, None]
    if numbers.shape not in ((), (subbands,), (1, subbands), (nodes, 1), (nodes, subbands)):
        raise SscdError(
            f"{key} has {_shape_text(numbers)}, and gains has {nodes} nodes by {subbands} "
            "subbands; give one plain number, one for each node, one for each subband, or a row "
            "for each node"
        )
    return np.broadcast_to(numbers, (nodes, subbands))


def _probability(key: str, value: ArrayLike, subbands: int) -> Floats:
    numbers = _numbers(key, value, f"a probability from {_LEAST_LIMIT:g} to 1", _LEAST_LIMIT, 1)
    return _per_subband(key, numbers, subbands)


def _budget(value: float | None) -> float | None:
    if value is None:
        return None
    budget = _numbers("interference_budget", value, "a number above 0", 1e-100)
    if budget.ndim:
        raise SscdError("interference_budget is a list; give one number for the whole band")
    return float(budget)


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
