"""Settles type, rate, centre and start, when several sources speak or none does.

Flags come first, then header, sidecar and name, and last a tool's habits. The samples overrule a
habit, but against a statement they only raise a warning. Each function adds to `warnings`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from sscd_common.plan import NS_PER_S
from sscd_common.units import format_hz
from sscd_node.recordings import sniffing
from sscd_node.recordings.facts import Facts, Stamp
from sscd_node.recordings.names import Name
from sscd_node.recordings.sample_types import SampleType

FLAGS = "the flags"

_T = TypeVar("_T")
_ZONE_STEP_NS = 900 * NS_PER_S
_MAX_ZONE_NS = 14 * 3600 * NS_PER_S


@dataclass(frozen=True)
class Claim(Generic[_T]):
    value: _T
    source: str
    assumed: bool

    @property
    def origin(self) -> str:
        return f"{'assumed from' if self.assumed else 'from'} {self.source}"


def format_rate(rate_hz: float) -> str:
    return format_hz(rate_hz).replace("Hz", "S/s")


def settle_type(
    facts: Sequence[Facts], blocks: Sequence[bytes], warnings: list[str]
) -> Claim[SampleType] | None:
    if not (claims := _claims(facts, lambda fact: fact.sample_type)):
        return None
    best = claims[0]
    read_as = f"it is read as {best.value}, {best.origin}"
    if sniffing.contradicts(blocks, best.value):
        if best.assumed:
            return None
        suggested = sniffing.suggested_type(blocks)
        look = f"look like {suggested}" if suggested else "do not look like that"
        warnings.append(
            f"{read_as}, but the samples {look}; try --format {suggested or 'with another type'}"
        )
    elif best.assumed and blocks and not sniffing.confirms(blocks, best.value):
        warnings.append(f"{read_as}, which the samples do not confirm; give --format to be sure")
    elif rival := next((c for c in claims if not c.assumed and c.value != best.value), None):
        warnings.append(f"{read_as}, though it is {rival.value} by {rival.source}")
    return best


def settle_bandwidth(facts: Sequence[Facts]) -> Claim[float] | None:
    return next(iter(_claims(facts, lambda fact: fact.bandwidth_hz)), None)


def settle_rate(facts: Sequence[Facts], warnings: list[str]) -> Claim[float] | None:
    if not (claims := _claims(facts, lambda fact: fact.rate_hz)):
        return None
    best = claims[0]
    for rival in _rivals(claims, best.value / 100):
        warnings.append(_dispute("rate", "--rate", best, rival, format_rate))
    return best


def settle_center(
    facts: Sequence[Facts], name: Name, rate_hz: float, warnings: list[str]
) -> Claim[float] | None:
    # A loose number that is not well above the rate may be the rate itself, or a bandwidth.
    loose = [hz for hz in name.frequencies if hz > 2 * rate_hz]
    if len(loose) == 1 and not name.unsure:
        facts = [*facts, Facts("the name", center_hz=loose[0])]
    if not (claims := _claims(facts, lambda fact: fact.center_hz)):
        if words := [*name.unsure, *(w for hz, w in name.frequencies.items() if hz != rate_hz)]:
            warnings.append(
                f"the name has {' and '.join(words)}, which does not settle the centre; "
                "give --center"
            )
        return None
    best = claims[0]
    for rival in _rivals(claims, max(1000, rate_hz / 100)):
        if abs(rival.value % 2**32 - best.value) <= 1000:
            return rival  # an auxi chunk has only 32 bits for it
        warnings.append(_dispute("centre", "--center", best, rival, format_hz))
    return best


def settle_start(facts: Sequence[Facts]) -> Claim[Stamp] | None:
    """The first stamp, put into UTC if it has no zone and another stamp shows which."""
    if not (claims := _claims(facts, lambda fact: fact.start)):
        return None
    best, start = claims[0], claims[0].value
    for other in (claim.value for claim in claims if claim.value.is_utc and not start.is_utc):
        ahead_ns = start.time_ns - other.time_ns
        zone_ns = round(ahead_ns / _ZONE_STEP_NS) * _ZONE_STEP_NS
        if abs(ahead_ns - zone_ns) < 60 * NS_PER_S and abs(zone_ns) <= _MAX_ZONE_NS:
            return replace(best, value=Stamp(start.time_ns - zone_ns, start.precision_s, True))
    return best


def _claims(facts: Sequence[Facts], field: Callable[[Facts], _T | None]) -> list[Claim[_T]]:
    return [
        Claim(value, fact.source, fact.assumed)
        for fact in sorted(facts, key=lambda fact: fact.assumed)
        if (value := field(fact)) is not None
    ]


def _rivals(claims: Sequence[Claim[float]], tolerance: float) -> list[Claim[float]]:
    """The statements that differ from the first. A flag is there to overrule them."""
    best, *others = claims
    differing = [c for c in others if not c.assumed and abs(c.value - best.value) > tolerance]
    return [] if best.source == FLAGS else differing


def _dispute(
    what: str, flag: str, best: Claim[float], rival: Claim[float], shown: Callable[[float], str]
) -> str:
    return (
        f"its {what} is {shown(best.value)} by {best.source} but {shown(rival.value)} by "
        f"{rival.source}; the first is used, unless you give {flag}"
    )
