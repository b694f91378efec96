"""Names the faults that show in a node's reports."""

from dataclasses import replace

import numpy as np

from sscd_common.arrays import Bools, Floats
from sscd_common.report import Report

_LOUD = 2.0
_WHOLE_BAND = 0.8
_MIN_SUBBANDS = 4

INTERFERENCE_SLOTS = 3
"""How long a node must be loud alone before it is named."""


def marked_if_repeated(report: Report, previous: Report | None) -> Report:
    """Noise never repeats. Nodes of the first release do not look for that themselves."""
    if previous and report.energies.any() and np.array_equal(report.energies, previous.energies):
        return replace(report, stuck=True)
    return report


def report_faults(report: Report, measured: bool, deaf: bool) -> tuple[str, ...]:
    """The faults for which a report can declare nothing free."""
    found = {
        "clipping": report.clipped,
        "losing samples": report.lost and not report.stuck,
        "silent": (deaf and not report.clipped)
        or (len(report.energies) and not measured and not report.lost),
        "stuck": report.stuck,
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
