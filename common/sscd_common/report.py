"""What a node measured in one slot."""

from __future__ import annotations

from dataclasses import dataclass

from sscd_common.arrays import Floats


@dataclass(frozen=True)
class Tuning:
    """The settings that fix a receiver's noise floor. The centre keeps one floor for each.

    `gain` is a label such as "30" or "LNA=16,VGA=20", and empty where it is not known.
    """

    rate_hz: float
    center_hz: float
    gain: str = ""


@dataclass(frozen=True, eq=False)
class Baseline:
    """What a calibration says of the noise in a report's subbands.

    `energies` is the mean energy of noise in each subband. The rest are variances relative to
    the square of that mean: `excess` is each subband's own spread beyond that of ideal noise,
    `floor_variance` the error of `energies` itself, and `gain_variance` the change from slot to
    slot of the level that all subbands share.
    """

    energies: Floats
    excess: Floats
    floor_variance: Floats
    gain_variance: float


@dataclass(frozen=True, eq=False)
class Report:
    """One node's energies in one slot, for the subbands from `first` upwards.

    `energies` is the mean power in each subband, with full scale at 1. `samples` is the effective
    count: on white noise, an energy's variance is its mean squared over `samples`. A subband with
    no samples was not measured, and its energy means nothing. `bin_hz` is the FFT's resolution.
    `lost` says that part of the slot was not heard. `quiet_density` is the power per hertz in the
    quiet part of all that the receiver hears, inside the plan or not, and 0 where it is not known.
    """

    slot: int
    tuning: Tuning
    bin_hz: float
    first: int
    energies: Floats
    samples: Floats
    clipped: bool = False
    lost: bool = False
    baseline: Baseline | None = None
    quiet_density: float = 0.0

    @property
    def subbands(self) -> slice:
        return slice(self.first, self.first + len(self.energies))
