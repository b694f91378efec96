"""Shares an interference budget between subbands, within a slot's time.

Each subband's false-alarm rate is sampled at a few miss rates. Starting from `max_miss`, the steps
between samples are taken in order of price, throughput lost for interference saved, until the
budget holds. One sort does what a search for the price would.
"""

from collections.abc import Callable

import numpy as np

from sscd_common.arrays import Floats
from sscd_fusion.design.gamma import deviate_of, tail_of

_STEPS = np.linspace(0, 1, 20)[:, None] ** 1.5
_LAST_DEVIATE = 5.5
_LEAST_MISS = 1e-15


def share_budget(
    false_alarm_at: Callable[[Floats], Floats],
    max_miss: Floats,
    max_false_alarm: Floats,
    rate: Floats,
    cost: Floats,
    budget: float,
) -> Floats:
    """The miss rates (K,) that keep the budget and lose the least throughput.

    `false_alarm_at` maps the deviates of miss rates, (J, K), to false-alarm rates. A step past
    `max_false_alarm` is taken only when no other is left.
    """
    first = deviate_of(max_miss)
    deviates = first + _STEPS * np.maximum(_LAST_DEVIATE - first, 1)
    false_alarms = false_alarm_at(deviates)
    # A subband that breaks its limit even at max_miss has no limit left to keep.
    over = (false_alarms > max_false_alarm) & (false_alarms[0] < max_false_alarm)

    # The first sample past the limit is moved onto it.
    rows, columns = np.nonzero(over[1:] & ~over[:-1])
    before, after = (rows, columns), (rows + 1, columns)
    limit = max_false_alarm[columns]
    ends = np.stack([false_alarms[before], false_alarms[after], limit])
    start, stop, goal = deviate_of(np.minimum(np.maximum(ends, 1e-300), 1 - 1e-15))
    part = (start - goal) / np.maximum(start - stop, 1e-12)
    deviates[after] = deviates[before] + part * (deviates[after] - deviates[before])
    false_alarms[after], over[after] = limit, False

    misses = tail_of(deviates)
    steps = np.maximum(misses[:-1] - misses[1:], 0)
    savings = cost * steps
    losses = rate * (false_alarms[1:] - false_alarms[:-1])
    log_prices = np.log(np.maximum(losses, 1e-200)) - np.log(np.maximum(savings, 1e-200))
    log_prices = np.where(steps > 0, log_prices + 1e4 * over[1:], -np.inf)
    dearest_first = np.argsort(-np.maximum.accumulate(log_prices, axis=0), axis=None)

    # Counted from the last sample back, so that a small budget is not lost in rounding.
    spare = budget - cost @ misses[-1]
    if spare <= 0:
        return np.maximum(misses[-1] * budget / max(budget - spare, 1e-300), _LEAST_MISS)
    ordered = np.maximum(savings.ravel()[dearest_first], 1e-200)
    left = np.empty(savings.size)
    left[dearest_first] = (
        np.minimum(np.maximum(spare - ordered.cumsum() + ordered, 0), ordered) / ordered
    )
    shared = misses[-1] + (steps * left.reshape(steps.shape)).sum(axis=0)
    return np.where(cost > 0, np.minimum(shared, max_miss), max_miss)
