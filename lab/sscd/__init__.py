"""Cooperative spectrum sensing for real radios.

The names in `__all__` are the whole public API. Every submodule, and the packages `sscd_common`,
`sscd_node` and `sscd_fusion`, are private and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sscd_common.cli.process import explain_missing_packages

if TYPE_CHECKING:
    from sscd.replay.api import replay_recordings
    from sscd.simulation.example import paper_example
    from sscd_common.errors import SscdError
    from sscd_common.plan import Plan
    from sscd_common.wire.spectra import Spectrum
    from sscd_fusion.centre.decision import BUSY, FREE, TESTS, UNKNOWN, Decision, NodeHealth
    from sscd_fusion.optimiser.methods import optimize
    from sscd_fusion.optimiser.problem import Design, Infeasible, Problem
    from sscd_fusion.outputs.client import Client

__version__ = "0.1.0"

__all__ = [
    "BUSY",
    "FREE",
    "TESTS",
    "UNKNOWN",
    "Client",
    "Decision",
    "Design",
    "Infeasible",
    "NodeHealth",
    "Plan",
    "Problem",
    "Spectrum",
    "SscdError",
    "optimize",
    "paper_example",
    "replay_recordings",
]

# Loaded on first use, because every command imports this package and must start quickly.
_MODULES = {
    "sscd.replay.api": ["replay_recordings"],
    "sscd.simulation.example": ["paper_example"],
    "sscd_common.errors": ["SscdError"],
    "sscd_common.plan": ["Plan"],
    "sscd_common.wire.spectra": ["Spectrum"],
    "sscd_fusion.outputs.client": ["Client"],
    "sscd_fusion.centre.decision": ["BUSY", "FREE", "TESTS", "UNKNOWN", "Decision", "NodeHealth"],
    "sscd_fusion.optimiser.methods": ["optimize"],
    "sscd_fusion.optimiser.problem": ["Design", "Infeasible", "Problem"],
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # or a mistyped name would pass a user's type check

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                with explain_missing_packages():
                    return getattr(import_module(module), name)
        raise AttributeError(f"module 'sscd' has no attribute {name!r}")
