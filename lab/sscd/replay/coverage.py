"""Checks that each recording hears some of the plan, and says what is heard badly or not at all."""

import logging
from collections.abc import Sequence

import numpy as np

from sscd.replay.metering import Receiver
from sscd.replay.planning import tunings_hz
from sscd_common.arrays import Bools
from sscd_common.errors import SscdError
from sscd_common.plan import USABLE_FRACTION, Plan
from sscd_common.units import format_hz
from sscd_node.recordings import Recording

_log = logging.getLogger(__name__)


def check_coverage(plan: Plan, receivers: Sequence[Receiver]) -> None:
    heard = np.zeros(len(plan), dtype=bool)
    for receiver in receivers:
        recording, usable_fraction = receiver.recording, receiver.options.usable_fraction
        served = _served(plan, recording, usable_fraction)
        if not served.any():
            raise SscdError(_why_unheard(plan, recording, usable_fraction))
        if outer := int((served & ~_served(plan, recording, USABLE_FRACTION)).sum()):
            _log.warning(
                "%s: the band reaches into the outer tenth of the sample rate (%d of %d subbands), "
                "where a receiver's filter rolls off and signals from outside fold in",
                recording.path,
                outer,
                len(plan),
            )
        heard |= served
    if not heard.all():
        _log.warning(
            "%d of %d subbands lie partly or wholly outside what was recorded, and stay unknown; "
            "those heard run from %s to %s",
            (~heard).sum(),
            len(plan),
            format_hz(plan.low_hz[heard][0]),
            format_hz(plan.high_hz[heard][-1]),
        )


def _served(plan: Plan, recording: Recording, usable_fraction: float) -> Bools:
    served = np.zeros(len(plan), dtype=bool)
    for center_hz in tunings_hz(recording):
        subbands = plan.within(center_hz, recording.rate_hz * usable_fraction)
        served[subbands.start : subbands.stop] = True
    return served


def _why_unheard(plan: Plan, recording: Recording, usable_fraction: float) -> str:
    centers_hz = tunings_hz(recording)
    reach_hz = recording.rate_hz * usable_fraction / 2
    low_hz, high_hz = centers_hz[0] - reach_hz, centers_hz[-1] + reach_hz
    band = f"the band {format_hz(plan.low_hz[0])} to {format_hz(plan.high_hz[-1])}"
    covers = f"{format_hz(low_hz)} to {format_hz(high_hz)}"
    if np.any((plan.low_hz < high_hz) & (plan.high_hz > low_hz)):
        return (
            f"{recording.path}: no subband of {band} lies wholly inside the recording, which "
            f"covers {covers}; give more --subbands, or a --band inside it"
        )
    if recording.center_hz is None:
        return (
            f"{recording.path}: its centre frequency is not known, so {band} lies outside it; "
            f"give --center, or a --band in offsets from {covers}"
        )
    return (
        f"{recording.path}: {band} lies outside the recording, which covers {covers}; "
        "give a --band inside it, or correct --center and --rate"
    )
