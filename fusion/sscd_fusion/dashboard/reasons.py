"""The words on the cards: why a subband was decided as it was, and what is free. No Qt."""

import numpy as np

from sscd_common.arrays import Floats
from sscd_common.cli.command import printable
from sscd_common.plan import NS_PER_S
from sscd_common.units import format_seconds
from sscd_fusion.centre.decision import BUSY, FREE, LOWEST_SNR_DB, TESTS, UNKNOWN, Decision, snr_db
from sscd_fusion.dashboard.view import Held
from sscd_fusion.outputs.occupancy import free_ranges, widest_ranges
from sscd_fusion.outputs.sensitivity import whole_db
from sscd_fusion.outputs.wording import MOST_MISS_LIMIT, snr_text, span_text, width_text

FREE_LINES = 3
_ROUNDING_DB = 0.31  # stored, a node's figure and the fused one may differ by this much
_MEASURES = {"guard": "SNR", "burst": "peak SNR", "steady": "lasting SNR", "carrier": "line"}


def reason(decision: Decision, subband: int) -> str:
    if decision.state[subband] == UNKNOWN:
        if np.isnan(decision.node_levels[:, subband]).all():
            return "No node measured it in this slot, or knows its noise floor yet."
        return "No node that measured it could vouch for it being free."
    pair_db = snr_db(np.array([decision.level[subband], decision.threshold[subband]]))
    level, threshold = (snr_text(db).replace(" ", "\N{NO-BREAK SPACE}") for db in pair_db)
    side = "over" if decision.state[subband] == BUSY else "under"
    test = TESTS[decision.test[subband]]
    if test == "ofdm":  # its statistic is a correlation, and no SNR
        return "OFDM test: what looks like noise repeats as LTE, DVB-T or DAB does."
    if name := _guarding(decision, subband, pair_db):
        text = f"the SNR at {name} alone, {level}, is {side} its guard of {threshold}."
    elif pair_db[0] <= LOWEST_SNR_DB and side == "under":
        text = f"the fused level is at the noise floor, under its threshold of {threshold}."
    else:
        what = _MEASURES.get(test, "fused SNR")
        text = f"the {what}, {level}, is {side} its threshold of {threshold}."
    return text[0].upper() + text[1:] if test == "none" else f"{test.capitalize()} test: {text}"


def _guarding(decision: Decision, subband: int, pair_db: Floats) -> str | None:
    """The node whose own guard decided, among several: the one with the decision's figures."""
    if len(decision.nodes) < 2 or TESTS[decision.test[subband]] not in ("guard", "none"):
        return None
    nodes_db = snr_db(np.array([decision.node_levels[:, subband], decision.guards[:, subband]]))
    (guarding,) = np.nonzero((abs(nodes_db.T - pair_db) <= _ROUNDING_DB).all(axis=1))
    return printable(decision.nodes[guarding[0]]) if len(guarding) else None


def promise(decision: Decision, subband: int) -> str:
    if decision.state[subband] == UNKNOWN:
        return "No rates are promised."
    miss, weakest_db = decision.p_miss[subband], decision.weakest_snr_db[subband]
    parts = [f"False alarm {decision.p_false_alarm[subband]:.2g}"]
    if miss <= MOST_MISS_LIMIT or np.isnan(weakest_db):
        parts.append(f"miss {miss:.2g}")
    if np.isfinite(weakest_db):
        parts.append(f"finds {whole_db(weakest_db)}")
    return ", ".join(parts)


def node_rows(decision: Decision, subband: int) -> list[tuple[tuple[str, ...], bool]]:
    """Each node's name, SNR, weight and guard, and whether it is over that guard.

    They keep the order of their names, so that rows do not jump about from slot to slot.
    """
    levels, guards = decision.node_levels[:, subband], decision.guards[:, subband]
    weights = np.nan_to_num(decision.weights[:, subband])
    # Where the guards alone decide, there is no weighted sum.
    shares = [f"{weight:.2f}" if weights.any() else "-" for weight in weights]
    columns = decision.nodes, snr_db(levels), shares, snr_db(guards), levels > guards
    return [
        ((printable(name), snr_text(level_db), weight, snr_text(guard_db)), bool(over))
        for name, level_db, weight, guard_db, over in sorted(zip(*columns, strict=True))
    ]


def free_lines(decision: Decision, held: Held) -> list[tuple[str, str]]:
    """Ranges and their widths. A sweep adds the widest as last seen, with its age."""
    now = free_ranges(decision)
    nothing = "Nothing is known to be free." if UNKNOWN in decision.state else "Nothing is free."
    lines = [(span_text(*edges), width_text(edges[1] - edges[0])) for edges in now[:FREE_LINES]]
    lines = lines or [(nothing, "")]
    plan = decision.plan
    for low, high in widest_ranges(plan, held.state == FREE)[:1]:
        oldest_ns = held.time_ns[(plan.low_hz >= low) & (plan.high_hz <= high)].min()
        if (age_s := (decision.time_ns - oldest_ns) / NS_PER_S) > 0:
            text = f"{span_text(low, high)}, up to {format_seconds(age_s)} old"
            lines[FREE_LINES - 1 :] = [(text, width_text(high - low))]
    return lines
