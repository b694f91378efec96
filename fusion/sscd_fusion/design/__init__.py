"""Chooses weights and thresholds: `live` for a slot, `optimize` for a stated problem.

Only what a running centre needs is imported here, so that it loads no solver.
"""

from sscd_fusion.design.gamma import gamma_quantile, gamma_tail
from sscd_fusion.design.live import Rule, design_rule

__all__ = ["Rule", "design_rule", "gamma_quantile", "gamma_tail"]
