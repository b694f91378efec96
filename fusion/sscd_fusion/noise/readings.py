"""One slot's reports over their noise: what the noise model hands to the detector."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sscd_common.arrays import Bools, Floats


@dataclass(frozen=True)
class Readings:
    """These are (N, K), nodes by subbands:

    - `levels`: the energy over the noise, and NaN where it was not measured. On noise it has a
      mean of 1 and a variance of 1 / `effective_samples`, which is 0 where it was not measured.
    - `reliable`: a signal would show in the level, so the rule may count on it. Any other level
      can only make its subband busy.
    - `can_declare_free`: reliable, and no part of a rise of the band as a whole.
    - `captures`: the share of a signal that fills the subband which the window leaves inside it.
    - `hidden_snr`: the strongest signal that the floor could hold, if that never stopped.
    - `steady_levels`: the level of a signal that never stops, and 0 where there is none.
    - `carrier_snr`: the power of the lines over the noise, which is a signal over `carrier_limits`.
    - `peak_levels`, `peak_samples`: as the first two, for the strongest short-time energy.
      `peak_tails` says how unlikely that is, as `bursts.ideal_tails` does.

    The rest have one value for each node. `ofdm_scores` is 0 where no OFDM is found, and `floors`
    says what each floor rests on.
    """

    levels: Floats
    effective_samples: Floats
    reliable: Bools
    can_declare_free: Bools
    captures: Floats
    hidden_snr: Floats
    steady_levels: Floats
    carrier_snr: Floats
    carrier_limits: Floats
    peak_levels: Floats
    peak_samples: Floats
    peak_tails: Floats
    peak_windows: Floats
    peak_spreads: Floats
    ofdm_scores: Floats
    deaf: Bools
    floors: list[str]

    @classmethod
    def blank(cls, nodes: int, subbands: int) -> Self:
        shape = nodes, subbands
        return cls(
            levels=np.full(shape, np.nan),
            effective_samples=np.zeros(shape),
            reliable=np.zeros(shape, bool),
            can_declare_free=np.zeros(shape, bool),
            captures=np.zeros(shape),
            hidden_snr=np.zeros(shape),
            steady_levels=np.zeros(shape),
            carrier_snr=np.zeros(shape),
            carrier_limits=np.zeros(shape),
            peak_levels=np.zeros(shape),
            peak_samples=np.zeros(shape),
            peak_tails=np.zeros(shape),
            peak_windows=np.ones(nodes),
            peak_spreads=np.ones(nodes),
            ofdm_scores=np.zeros(nodes),
            deaf=np.zeros(nodes, bool),
            floors=[""] * nodes,
        )
