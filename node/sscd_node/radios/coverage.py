"""Chooses a radio's sample rate for a plan, and says what the radio cannot cover."""

from sscd_common.errors import SscdError
from sscd_common.hops import Reach, hops_for
from sscd_common.plan import Plan, served_hz
from sscd_common.units import format_hz
from sscd_node.radios import Abilities

_MIN_RETUNE_S = 0.05  # a tuner behind USB takes tens of milliseconds


def choose_rate(
    abilities: Abilities, plan: Plan, usable_fraction: float, center_hz: float | None
) -> tuple[float, Reach]:
    """The slowest rate that hears all that the radio can reach at once, or else a rate to sweep at.

    A `center_hz` fixes the tuning.
    """

    def reach(rate_hz: float) -> Reach:
        span_hz = served_hz(rate_hz, abilities.passbands_hz.get(rate_hz, 0), usable_fraction)
        if center_hz is not None:
            return Reach(span_hz, center_hz, center_hz)
        retune_s = max(_MIN_RETUNE_S, abilities.settle_s + 3 * abilities.burst / rate_hz)
        return Reach(span_hz, abilities.low_hz, abilities.high_hz, retune_s)

    hops = {rate_hz: hops_for(plan, reach(rate_hz)) for rate_hz in abilities.rates_hz}
    served = {rate_hz: sum(hop.count for hop in hops[rate_hz]) for rate_hz in hops}
    best = [rate_hz for rate_hz in hops if served[rate_hz] == max(served.values())]
    sweep_rate_hz = abilities.sweep_rate_hz if abilities.sweep_rate_hz in best else best[-1]
    rate_hz = next((rate_hz for rate_hz in best if len(hops[rate_hz]) == 1), sweep_rate_hz)
    return rate_hz, reach(rate_hz)


def shortfall(plan: Plan, reach: Reach, what: str, way_down: str = "") -> str | None:
    """Why some subbands are out of reach, if any are. Raises SscdError if they all are.

    `way_down` is the remedy for subbands under the radio's range, where it has one.
    """
    served = {k for hop in hops_for(plan, reach) for k in hop.subbands}
    missed = [k for k in range(len(plan)) if k not in served]
    if not missed:
        return None
    low_hz, high_hz = reach.low_hz - reach.span_hz / 2, reach.high_hz + reach.span_hz / 2
    first_hz, last_hz = plan.low_hz[missed[0]], plan.high_hz[missed[-1]]
    wide = [k for k in missed if plan.width_hz[k] > reach.span_hz]
    if wide and first_hz < high_hz and last_hz > low_hz:
        cause = (
            f"a subband is {format_hz(plan.width_hz[wide[0]])} wide, and {what} hears "
            f"{format_hz(reach.span_hz)} at once"
        )
        remedy = "Split the band into more subbands, or use a higher sample rate"
    else:
        cause = f"{what} hears {format_hz(max(low_hz, 0))} to {format_hz(high_hz)}"
        remedy = "Change the centre's band, or this node's --center or --rate"
        if way_down and first_hz < low_hz:
            remedy = way_down
    if served:
        left = f"{len(missed)} of the plan's {len(plan)} subbands are left to other nodes: {cause}"
        return f"{left}. {way_down}" if remedy == way_down else left
    raise SscdError(
        f"this node can serve no subband of the band from {format_hz(first_hz)} to "
        f"{format_hz(last_hz)}: {cause}. {remedy}"
    )
