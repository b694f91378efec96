"""Which node listens where in which slot, when the plan is wider than a radio.

A node is only ever given hops of its own (`hops_for`), whoever else has joined. Its noise floors
and its calibration are kept by tuning, and so stay good when other nodes come and go.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Literal

from sscd_common.hops import Hop, Reach, hops_for
from sscd_common.plan import MAX_SUBBANDS, Plan

_Hops = tuple[Hop, ...]


def schedule_hops(
    plan: Plan, reaches: Mapping[str, Reach], mode: Literal["together", "share"]
) -> dict[str, _Hops]:
    """Each node's cycle of hops: in slot i it uses `hops[i % len(hops)]`.

    A node that needs only one tuning keeps it, and one that can serve nothing gets no hop. The
    rest look at the same subbands in the same slot (`together`), or divide the band (`share`).
    """
    own = {reach: hops_for(plan, reach) for reach in set(reaches.values())}
    cycles = {name: own[reaches[name]] for name in sorted(reaches)}
    sweeping = {name: hops for name, hops in cycles.items() if len(hops) > 1}
    if mode == "together":
        retune_s = max((reaches[name].retune_s for name in sweeping), default=0.0)
        for name, hops in _in_step(sweeping).items():
            cycles[name] = _dwell(hops, retune_s, plan)
    else:
        watched = {k for hops in cycles.values() if len(hops) == 1 for k in hops[0].subbands}
        for name, hops in _shared_out(sweeping, watched).items():
            cycles[name] = _dwell(hops, reaches[name].retune_s, plan)
    return cycles


def _by_subband(hops: _Hops) -> dict[int, Hop]:
    return {k: hop for hop in hops for k in hop.subbands}


def _in_step(sweeping: Mapping[str, _Hops]) -> dict[str, list[Hop]]:
    """Take a step wherever any node's hop begins, so each subband has a slot with all on it.

    A node that cannot reach a step's subbands spends that step on one of its other hops.
    """
    firsts = sorted({hop.first for hops in sweeping.values() for hop in hops})
    cycles = {}
    for name, hops in sweeping.items():
        serving = _by_subband(hops)
        cycles[name] = [serving.get(k, hops[step % len(hops)]) for step, k in enumerate(firsts)]
    return cycles


def _shared_out(sweeping: Mapping[str, _Hops], watched: set[int]) -> dict[str, list[Hop]]:
    """Give each subband that nobody watches yet to the node with the fewest hops so far.

    Subbands that few nodes can reach go first. A node that is left with nothing sweeps it all.
    """
    serving = {name: _by_subband(hops) for name, hops in sweeping.items()}
    able: dict[int, list[str]] = {}
    for name, hops in serving.items():
        for k in hops:
            able.setdefault(k, []).append(name)
    shares: dict[str, list[Hop]] = {name: [] for name in sweeping}
    covered = set(watched)
    for k in sorted(able, key=lambda k: (len(able[k]), k)):
        if k not in covered:
            name = min(able[k], key=lambda n: (len(shares[n]), -serving[n][k].subbands.stop))
            shares[name].append(serving[name][k])
            covered.update(serving[name][k].subbands)
    return {
        name: sorted(share, key=lambda hop: hop.first) or list(sweeping[name])
        for name, share in shares.items()
    }


def _dwell(hops: Sequence[Hop], retune_s: float, plan: Plan) -> _Hops:
    """Stay on each hop for enough slots that retuning takes at most half of the time."""
    if len(hops) == 1:
        return tuple(hops)
    slots = math.ceil(round(2 * retune_s / plan.slot_s, 6))
    slots = max(1, min(slots, MAX_SUBBANDS // len(hops)))
    return tuple(hop for hop in hops for _ in range(slots))
