"""Shares an interference budget between subbands whose curves are known at a few points.

The aim is the least sum(r Pf) with sum(c Pm) <= epsilon. A step between two points has the price
r dPf / (c |dPm|), and steps are taken, cheapest first, until the budget holds. To allow for the
curve's bend, each is phased in over a range of prices as wide as the gap to its nearer neighbour.
"""

import numpy as np

from sscd_common.arrays import Floats

_MAX_LOG_PRICE = 50.0
_HALVINGS = 14
_TINY = 1e-200


def share_budget(
    misses: Floats, false_alarms: Floats, rate: Floats, cost: Floats, budget: float
) -> Floats:
    """The miss rates (K,) that keep the budget and lose the least throughput.

    `misses` and `false_alarms` are (J, K), with misses falling down each column. The first row must
    be over the budget, and the last within it.
    """
    steps = np.maximum(misses[:-1] - misses[1:], 0)
    savings = cost * steps
    losses = rate * (false_alarms[1:] - false_alarms[:-1])
    log_prices = np.log(np.maximum(losses, _TINY)) - np.log(np.maximum(savings, _TINY))
    log_prices += np.log(cost.sum() / max(rate.sum(), _TINY))
    log_prices = np.minimum(np.maximum(log_prices, -_MAX_LOG_PRICE), _MAX_LOG_PRICE)
    log_prices = np.maximum.accumulate(log_prices, axis=0)
    gaps = log_prices[1:] - log_prices[:-1]
    widths = np.minimum(np.concatenate([gaps[:1], gaps]), np.concatenate([gaps, gaps[-1:]]))
    widths = np.minimum(np.maximum(widths, 1e-3), 2)
    ends = log_prices + widths / 2

    def untaken(log_price: float) -> Floats:
        return np.asarray(np.minimum(np.maximum((ends - log_price) / widths, 0), 1))

    # Counted back from the last row, so that a small budget is not lost in rounding.
    spare = budget * (1 - 1e-12) - cost @ misses[-1]
    cheap, dear = -_MAX_LOG_PRICE - 1, _MAX_LOG_PRICE + 1
    for _ in range(_HALVINGS):
        middle = (cheap + dear) / 2
        if np.vdot(savings, untaken(middle)) > spare:
            cheap = middle
        else:
            dear = middle
    over, within = ((steps * untaken(price)).sum(axis=0) for price in (cheap, dear))
    part = min(max(spare - cost @ within, 0) / max(cost @ (over - within), _TINY), 1)
    shared = misses[-1] + within + part * (over - within)
    return np.asarray(np.where(cost > 0, np.minimum(shared, misses[0]), misses[0]))
