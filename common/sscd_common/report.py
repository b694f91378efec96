"""What a node measured in one slot.

A *look* is one stay at one tuning. It always has its energies and its evidence, and may have a
picture. Power is linear, with full scale at 1.
"""

from __future__ import annotations

from dataclasses import dataclass

from sscd_common.arrays import Complexes, Floats

ZONES = 64
"""The coarse spectrum has this many equal zones, which span the whole sample rate."""

MAX_LINES = 64

OFDM_SHAPE = (11, 25)
"""Symbol lengths that the OFDM test tries, by lags at and beside each."""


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
class Bursts:
    """Each subband's strongest energy over a short window that slides through the look.

    `peaks` are mean powers, as energies are, and each is worth `samples`. The window took
    `windows` positions. From `start_s` to `stop_s`, counted from the look's start, is where the
    subband was active: from the first to the last window that had half the peak's excess.
    """

    peaks: Floats
    samples: Floats
    windows: int
    start_s: Floats
    stop_s: Floats


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a look shows besides its energies.

    - `zones`: the power per hertz in each of `ZONES`, lowest first, each worth `zone_samples`.
    - `line_offsets_hz`, `line_powers`: narrow lines that chance cannot explain, from the centre,
      each with its power above the spectrum round it. At most the `MAX_LINES` strongest.
    - `dc`: the samples' mean, where that was removed from the energies, and otherwise 0.
    - `bursts`: None where the look is too short to hold several windows.
    - `ofdm`: where the test ran, the quiet bins' correlation coefficients: a row for each symbol
      length, whose first value is at that lag and the rest beside it.
    """

    zones: Floats
    zone_samples: float
    line_offsets_hz: Floats
    line_powers: Floats
    dc: complex = 0j
    bursts: Bursts | None = None
    ofdm: Complexes | None = None


@dataclass(frozen=True, eq=False)
class Picture:
    """The fine spectrum in power per hertz: its mean, and its peak over short windows.

    Bins of `bin_hz` rise from the one centred on `first_hz`. No decision depends on it.
    """

    first_hz: float
    bin_hz: float
    mean: Floats
    peak: Floats


@dataclass(frozen=True, eq=False)
class Report:
    """One node's look in one slot, at the subbands from `first` upwards.

    `energies` is the mean power in each subband, with full scale at 1. `samples` is the effective
    count: on white noise, an energy's variance is its mean squared over `samples`. A subband with
    no samples was not measured, and its energy means nothing. `bin_hz` is the FFT's resolution.
    `lost` says that part of the slot was not heard. `quiet_density` is the power per hertz in the
    quiet part of all that the receiver hears, inside the plan or not, and 0 where it is not known.

    The look began `start_s` into the slot and lasted `length_s`, which is 0 where that is not
    known. `stuck` says that its samples repeat. `passband_hz` is the width that the receiver's
    filter is known to pass, or 0. A look with no subbands is a noise reference, and `references`
    are the slot's further looks of that kind. The node's cycle has `tunings` in all, references
    included; 0 says nothing.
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
    start_s: float = 0.0
    length_s: float = 0.0
    stuck: bool = False
    passband_hz: float = 0.0
    evidence: Evidence | None = None
    picture: Picture | None = None
    references: tuple[Report, ...] = ()
    tunings: int = 0

    @property
    def subbands(self) -> slice:
        return slice(self.first, self.first + len(self.energies))
