"""Names the faults that show in a node's reports."""

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_common.report import Report

_MIN_SAMPLES = 0.5
_LOUD = 2.0
_WHOLE_BAND = 0.8
_MIN_SUBBANDS = 4
INTERFERENCE_SLOTS = 3
"""How long a node must be loud alone before it is named."""


def measured_subbands(report: Report) -> Bools:
    measured = (report.samples >= _MIN_SAMPLES) & (report.energies > 0)
    return measured if report.baseline is None else measured & (report.baseline.energies > 0)


def report_faults(report: Report, previous: Report | None) -> tuple[str, ...]:
    """Faults for which a report cannot vouch that anything is free."""
    silent = not measured_subbands(report).any()
    found = {
        "clipping": report.clipped,
        "losing samples": report.lost,
        "silent": silent and not report.lost,
        # Noise never repeats: the radio is handing over one buffer again and again.
        "stuck": not silent
        and previous is not None
        and np.array_equal(report.energies, previous.energies),
    }
    return tuple(fault for fault, present in found.items() if present)


def loud_alone(levels: Floats) -> Bools:
    """Which nodes hear the whole band loud where other nodes do not.

    `levels` is (N, K), and NaN where a node has no cover.
    """
    covers, loud = ~np.isnan(levels), levels > _LOUD
    shared = covers & (covers.sum(axis=0) > 1)
    count = shared.sum(axis=1)
    filled = (count >= _MIN_SUBBANDS) & ((loud & shared).sum(axis=1) >= _WHOLE_BAND * count)
    if not filled.any():
        return np.asarray(filled)
    # The others may hear primaries of their own, but not everywhere.
    alone = [
        mine
        and not (np.delete(filled, row) & np.delete(covers, row, 0)[:, shared[row]].any(1)).any()
        for row, mine in enumerate(filled)
    ]
    return np.array(alone)
